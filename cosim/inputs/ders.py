"""DERs from the experiment, a table or the grid itself, checked and placed on the grid."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cosim.aggregator.ders import Ders
from cosim.config import DerConfig
from cosim.errors import InputError, located
from cosim.inputs import limits
from cosim.inputs.der_tables import DerRow
from cosim.inputs.grids.checks import BusFinder
from cosim.inputs.validation import validated


def _bus_of(row: dict[str, Any], finder: BusFinder, from_table: bool) -> int:
    """Takes the bus out of ``row``. A table's cell does not say whether 7 is an index or a name."""
    index, name, either = row.pop("bus_index", None), row.pop("bus_name", None), row.pop("bus", None)
    if index is not None:
        if not index.isdecimal():
            raise InputError(f'bus_index "{index}" is not a whole number.')
        return finder.index(int(index))
    if name is None and either is None:
        raise InputError("the bus is missing.")
    return finder.index(either if name is None else name, may_be_index=from_table and name is None)


def placed_ders(
    tabled: Sequence[DerRow], inline: Sequence[DerRow], defaults: Mapping[str, Any], finder: BusFinder
) -> list[DerConfig]:
    """Each with a name of its own, and a pandapower index for its bus."""
    limits.at_most(len(tabled) + len(inline), limits.DERS, "DERs")
    ders: dict[str, DerConfig] = {}
    for number, (place, given) in enumerate([*tabled, *inline], 1):
        with located(place):
            row = {"name": f"der {number}", **defaults, **given}
            bus = _bus_of(row, finder, from_table=number <= len(tabled))
            if row["name"] in ders:
                raise InputError(f'two DERs are named "{row["name"]}".')
            ders[row["name"]] = validated(DerConfig, row | {"bus": bus})
    return list(ders.values())


def ders_of(configs: Sequence[DerConfig], step_s: float) -> Ders:
    def column(key: str) -> Any:
        return np.array([getattr(der, key) for der in configs], dtype=float)

    ramp_mw = column("ramp_mw_per_s") * step_s
    return Ders(
        names=tuple(str(der.name) for der in configs),
        p_min_mw=column("p_min_mw"),
        p_max_mw=column("p_max_mw"),
        p_base_mw=column("p_base_mw"),
        ramp_mw=np.where(np.isnan(ramp_mw), column("p_max_mw") - column("p_min_mw"), ramp_mw),
        cost_quadratic=column("cost_quadratic"),
        cost_linear=column("cost_linear"),
    )
