"""What must hold of a pandapower network before it becomes a feeder."""

import re
from typing import Any

import numpy as np
import pandas as pd

from cosim.errors import InputError, listed, suggestion
from cosim.inputs import limits
from cosim.inputs.grids import schema
from cosim.inputs.text import folded
from cosim.network.convert import element_names

_NUMBERS = {
    "bus": ("vn_kv",),
    "ext_grid": ("vm_pu",),
    "load": ("p_mw", "q_mvar", "scaling"),
    "sgen": ("p_mw", "q_mvar", "scaling"),
    "storage": ("p_mw", "q_mvar", "scaling"),
    "gen": ("p_mw", "vm_pu", "scaling"),
    "line": ("length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "parallel", "df"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent", "parallel", "df"),
}
_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "lv_bus")


def check_elements(net: Any) -> None:
    try:
        _check_tables(net)
    except (AttributeError, KeyError, TypeError) as error:
        raise InputError(f"a table of the grid is damaged, or lacks a column: {error}") from error


def _check_tables(net: Any) -> None:
    limits.at_most(len(net.bus), limits.BUSES, "buses")
    if len(net.bus) and not (net.bus.index.is_unique and 0 <= net.bus.index.min() <= net.bus.index.max() < 1e8):
        raise InputError("the bus indices must be distinct, and from 0 to 100,000,000.")
    for kind in schema.UNSUPPORTED:
        if kind in net and len(net[kind]) and net[kind].in_service.any():
            raise InputError(f'the grid has "{kind}" elements in service, which have no DC model here.')
        net[kind] = schema.blank_table(kind)
    for kind, columns in _NUMBERS.items():
        table = net[kind]
        table["in_service"] = table.in_service.astype(bool)
        for column in columns:
            if len(table) and column not in table:
                raise InputError(f'the "{kind}" table has no column {column}.')
            values = pd.to_numeric(table.get(column, pd.Series()), errors="coerce").astype(float)
            wrong = table.index[~np.isfinite(values) & table.in_service]
            if len(wrong):
                raise InputError(f"{kind} {wrong[0]}: {column} is {table.at[wrong[0], column]}, not a number.")
        for column in set(_BUS_COLUMNS) & set(table.columns):
            wrong = table.index[~table[column].isin(net.bus.index)]
            if len(wrong):
                raise InputError(f"{kind} {wrong[0]}: {column} {table.at[wrong[0], column]} is not in the grid.")
    lines = net.line[net.line.in_service]
    shorted = lines.index[lines.length_km * np.hypot(lines.r_ohm_per_km, lines.x_ohm_per_km) == 0]
    if len(shorted):
        raise InputError(f"line {shorted[0]} has no impedance. Replace it with a closed bus-bus switch.")


class BusFinder:
    """Finds a bus by its pandapower index or its name."""

    def __init__(self, net: Any, grid: str, dead: set[int]) -> None:
        self._grid, self._dead = grid, dead
        self._names = dict(zip(net.bus.index.tolist(), element_names(net.bus), strict=True))
        self._named: dict[str, list[int]] = {}
        for index, name in self._names.items():
            self._named.setdefault(folded(name), []).append(index)

    def _by_name(self, name: str, may_be_index: bool) -> int:
        matches = self._named.get(folded(name), []) if name else []
        matches = [index for index in matches if self._names[index] == name] or matches
        number = re.fullmatch(r"(\d{1,18})(?:[.,]0*)?", folded(name))
        index = int(number[1]) if number else None
        if may_be_index and index in self._names and matches and matches != [index]:
            raise InputError(
                f"bus {name} is ambiguous in {self._grid}: it is an index, and also the name of bus {matches[0]}. "
                "Call the column bus_index or bus_name."
            )
        if len(matches) > 1:
            raise InputError(f'buses {listed(matches)} of {self._grid} are all named "{name}". Give the index.')
        if matches or index is not None:
            return matches[0] if matches else int(index or 0)
        raise InputError(f'bus "{name}" is not in {self._grid}.{suggestion(name, self._names.values(), 0.5)}')

    def index(self, bus: int | str, may_be_index: bool = False) -> int:
        """Text is a name first. With ``may_be_index``, text that could be either is refused."""
        index = self._by_name(bus.strip(), may_be_index) if isinstance(bus, str) else bus
        if index not in self._names:
            span = f"{min(self._names)} to {max(self._names)}"
            raise InputError(f"bus {bus} is not in {self._grid}, whose bus indices run from {span}.")
        if index in self._dead:
            raise InputError(f"bus {bus} of {self._grid} is cut off from the grid connection.")
        return index
