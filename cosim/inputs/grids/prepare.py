"""Fitting a user's network to a microgrid: one grid connection, and controllable elements as DERs."""

from typing import Any

import numpy as np
import pandapower as pp
import pandapower.topology
import pandas as pd

from cosim.errors import InputError, listed
from cosim.inputs.der_tables import DerRow
from cosim.inputs.notes import Notes
from cosim.inputs.text import folded
from cosim.network.convert import element_names
from cosim.network.feeder import element_label

_INJECTS = {"sgen": 1.0, "gen": 1.0, "storage": -1.0, "load": -1.0}


def choose_tie(net: Any, tie: int | str | None, notes: Notes) -> None:
    """Leave one ``ext_grid`` in service. A slack generator counts as one."""
    for index, gen in net.gen[net.gen.slack.astype(bool) & net.gen.in_service].iterrows():
        pp.create_ext_grid(net, gen.bus, gen.vm_pu, name=f"gen {index}")
        net.gen.loc[index, ["in_service", "slack"]] = False
    ties = net.ext_grid[net.ext_grid.in_service & net.bus.in_service[net.ext_grid.bus].to_numpy()]
    if ties.empty:
        raise InputError("the grid has no connection: no ext_grid or slack bus is in service.")
    names = dict(zip(ties.index, element_names(ties), strict=True))
    labels = {n: f"{element_label('ext_grid', n, name)} at bus {ties.bus[n]}" for n, name in names.items()}
    chosen = [n for n, name in names.items() if tie is None or str(n) == str(tie) or folded(name) == folded(str(tie))]
    if len(chosen) != 1:
        problem = f"the grid has {len(ties)} connections" if chosen else f'there is no grid connection "{tie}"'
        raise InputError(
            f"{problem}. Choose one with tie (--tie), by its number or name: {listed(labels.values(), 20)}."
        )
    net.ext_grid["in_service"] = net.ext_grid.index == chosen[0]
    if len(ties) > 1:
        notes.add(f"only {labels[chosen[0]]} is connected; the other {len(ties) - 1} are open.")


def unsupplied_buses(net: Any) -> set[int]:
    return set(pandapower.topology.unsupplied_buses(net)) | set(net.bus.index[~net.bus.in_service])


def controllable(net: Any, kind: str) -> pd.DataFrame:
    table = net[kind]
    marked = table["controllable"].eq(True).fillna(False) if "controllable" in table else False
    return table[marked & table.in_service]


def count_controllable(net: Any) -> int:
    return sum(len(controllable(net, kind)) for kind in _INJECTS)


def take_controllable(net: Any, dead: set[int]) -> list[DerRow]:
    """The elements marked ``controllable`` as DERs. They keep their reactive power or voltage control."""
    rows = []
    quadratic = {(cost.et, cost.element): cost.cp2_eur_per_mw2 for cost in net.poly_cost.itertuples()}
    for kind, sign in _INJECTS.items():
        table = controllable(net, kind)
        table = table[~table.bus.isin(dead)]
        for (index, element), name in zip(table.iterrows(), element_names(table), strict=True):
            label = element_label(kind, index, name)
            ends_mw = sign * np.array([element.get("min_p_mw"), element.get("max_p_mw")], dtype=float)
            if not np.isfinite(ends_mw).all():
                raise InputError(f"{label} is controllable, but lacks min_p_mw or max_p_mw.")
            row = {"name": label, "bus": int(element.bus), "p_base_mw": sign * float(element.p_mw * element.scaling)}
            row |= dict(zip(("p_min_mw", "p_max_mw"), ends_mw[:: int(sign)].tolist(), strict=True))
            if quadratic.get((kind, index), 0) != 0:
                row["cost_quadratic"] = abs(float(quadratic[kind, index]))
            if element.get("max_e_mwh", 0) > 0:
                row |= {"energy_mwh": float(element.max_e_mwh), "soc_min": float(element.min_e_mwh / element.max_e_mwh)}
                row |= {} if pd.isna(element.soc_percent) else {"soc_initial": float(element.soc_percent / 100)}
            rows.append((label, row))
        net[kind].loc[table.index, "p_mw"] = 0.0
    if not rows:
        raise InputError("no sgen, gen, storage or load in service is marked controllable.")
    return rows
