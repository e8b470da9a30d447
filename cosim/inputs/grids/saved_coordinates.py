"""The buses' coordinates in a pandapower file. They are kept from pandapower's conversion, which damaged ones stop."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from cosim.inputs.grids.saved_values import SavedTable
from cosim.network.coordinates import point_at, point_in

OLD_TABLE = "bus_geodata"


def _cells(table: Any, *names: str) -> Iterator[tuple[int, list[Any]]]:
    """Each row's index and its cells in these columns, where it has them all."""
    if not isinstance(table, SavedTable) or not isinstance(table.labels, list):
        return
    for label, row in zip(table.labels, table.rows, strict=False):
        with suppress(ValueError, TypeError, LookupError, AttributeError, OverflowError):
            yield int(float(label)), [row[table.columns.index(name)] for name in names]


def saved_coordinates(saved: Mapping[str, Any]) -> pd.DataFrame:
    """``x`` and ``y`` by bus, from a file's tables by name."""
    old = [(bus, point_at(*cells)) for bus, cells in _cells(saved.get(OLD_TABLE), "x", "y")]
    new = [(bus, point_in(*cells)) for bus, cells in _cells(saved.get("bus"), "geo")]
    points = {bus: point for bus, point in old + new if not np.isnan(point[0])}
    return pd.DataFrame(list(points.values()), pd.Index(list(points), dtype=object), ["x", "y"], dtype=float)
