"""DERs from an experiment or a table, placed on a grid."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cosim.aggregator.ders import Ders
from cosim.config import DerConfig
from cosim.errors import InputError, located
from cosim.inputs.files import read_bytes
from cosim.inputs.validation import validated

Placed = tuple[str, DerConfig]  # where the user wrote it, and what


def read_ders(path: Path) -> list[Placed]:
    ders = []
    for number, row in enumerate(csv.DictReader(read_bytes(path).decode("utf-8-sig").splitlines()), 2):
        place = f"{path}, row {number}"
        with located(place):
            try:
                cells: dict[str, Any] = {k: v if k in ("name", "bus") else float(v) for k, v in row.items() if v}
            except (TypeError, ValueError) as error:
                raise InputError(str(error)) from error
            ders.append((place, validated(DerConfig, cells)))
    return ders


def ders_of(placed: Sequence[Placed], step_s: float) -> Ders:
    configs = [der for _, der in placed]
    names = [der.name or f"der {number}" for number, der in enumerate(configs, 1)]
    seen: set[str] = set()
    for (place, _), name in zip(placed, names, strict=True):
        if name in seen:
            raise InputError(f'{place}: two DERs are named "{name}".')
        seen.add(name)

    def column(key: str) -> Any:
        return np.array([getattr(der, key) for der in configs], dtype=float)

    ramp_mw = column("ramp_mw_per_s") * step_s
    return Ders(
        names=tuple(names),
        p_min_mw=column("p_min_mw"),
        p_max_mw=column("p_max_mw"),
        p_base_mw=column("p_base_mw"),
        ramp_mw=np.where(np.isnan(ramp_mw), column("p_max_mw") - column("p_min_mw"), ramp_mw),
        cost_quadratic=column("cost_quadratic"),
        cost_linear=column("cost_linear"),
    )
