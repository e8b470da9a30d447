"""What must hold of a pandapower network before it becomes a feeder."""

from typing import Any

import numpy as np
import pandapower.topology
import pandas as pd

from cosim.errors import InputError, listed, suggestion
from cosim.network.convert import element_names
from cosim.network.feeder import element_label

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
_UNSUPPORTED = ("tcsc", "vsc", "line_dc")


def check_elements(net: Any) -> None:
    for kind in _UNSUPPORTED:
        if kind in net and net[kind].in_service.any():
            raise InputError(f'the grid has "{kind}" elements in service, which have no DC model here.')
    for kind, columns in _NUMBERS.items():
        table = net[kind]
        for column in columns:
            if len(table) and column not in table:
                raise InputError(f'the "{kind}" table has no column {column}.')
            values = pd.to_numeric(table.get(column, pd.Series()), errors="coerce").astype(float)
            wrong = table.index[~np.isfinite(values) & table.in_service.astype(bool)]
            if len(wrong):
                raise InputError(f"{kind} {wrong[0]}: {column} is {table.at[wrong[0], column]}, not a number.")
        for column in set(_BUS_COLUMNS) & set(table.columns):
            wrong = table.index[~table[column].isin(net.bus.index)]
            if len(wrong):
                raise InputError(f"{kind} {wrong[0]}: {column} {table.at[wrong[0], column]} is not in the grid.")
    lines = net.line[net.line.in_service.astype(bool)]
    shorted = lines.index[lines.length_km * np.hypot(lines.r_ohm_per_km, lines.x_ohm_per_km) == 0]
    if len(shorted):
        raise InputError(f"line {shorted[0]} has no impedance. Replace it with a closed bus-bus switch.")


def check_connection(net: Any) -> None:
    ties = net.ext_grid[net.ext_grid.in_service]
    if len(ties) != 1 or (net.gen.slack & net.gen.in_service).any():
        labels = [element_label("ext_grid", *tie) for tie in zip(ties.index, element_names(ties), strict=True)]
        raise InputError(f"a microgrid needs exactly one grid connection; this has {listed(labels) or 'none'}.")


class BusFinder:
    """Finds a bus by its pandapower index or its name."""

    def __init__(self, net: Any, grid: str) -> None:
        self._grid = grid
        self._indices = set(net.bus.index.tolist())
        self._dead = set(pandapower.topology.unsupplied_buses(net)) | set(net.bus.index[~net.bus.in_service])
        self._named: dict[str, list[int]] = {}
        for index, name in zip(net.bus.index.tolist(), element_names(net.bus), strict=True):
            self._named.setdefault(name, []).append(index)

    def _by_name(self, name: str) -> int:
        matches = self._named.get(name, [])
        if len(matches) > 1:
            raise InputError(f'buses {listed(matches)} of {self._grid} are all named "{name}". Give the index.')
        if matches:
            return matches[0]
        if name.isdecimal() and int(name) in self._indices:
            return int(name)
        raise InputError(f'bus "{name}" is not in {self._grid}.{suggestion(name, self._named, likeness=0.5)}')

    def index(self, bus: int | str) -> int:
        index = self._by_name(bus.strip()) if isinstance(bus, str) else bus
        if index not in self._indices:
            span = f"{min(self._indices)} to {max(self._indices)}"
            raise InputError(f"bus {bus} is not in {self._grid}, whose bus indices run from {span}.")
        if index in self._dead:
            raise InputError(f"bus {bus} of {self._grid} is cut off from the grid connection.")
        return index
