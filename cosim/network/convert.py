"""From a pandapower network to a :class:`Feeder`.

pandapower's own bus-branch model is the source, so switches, taps, parallel lines and scaling
mean here exactly what they mean in ``runpp``. This is the one module that reads that model.
"""

from typing import Any

import numpy as np
import pandas as pd
from pandapower.pypower import idx_brch, idx_bus, idx_gen
from pandapower.pypower.makeYbus import branch_vectors
from scipy import sparse

from cosim.arrays import Flags, Indices, Matrix, Vector
from cosim.network.feeder import Branches, Buses, Feeder, Loads, element_label

# Converted cases write 99999 kA or 9900 MVA for "no limit".
_UNRATED_KA, _UNRATED_MVA = 9_999.0, 9_899.0
_VOLTAGE_BAND_PU = (0.9, 1.1)


def element_names(table: pd.DataFrame) -> tuple[str, ...]:
    return tuple("" if pd.isna(name) else str(name).strip() for name in table["name"])


def _column(table: pd.DataFrame, name: str) -> Vector:
    values = table[name] if name in table else pd.Series(np.nan, index=table.index)
    return np.asarray(pd.to_numeric(values).to_numpy(dtype=float, na_value=np.nan))


def _nodes(net: Any, buses: Any) -> tuple[Indices, Flags]:
    """The node of each bus, and whether the tie supplies it."""
    node = net._pd2ppc_lookups["bus"][np.asarray(buses, dtype=np.int64)].astype(np.int64)
    return node, (node >= 0) & (node < len(net._ppc["internal"]["bus"]))


def _buses(net: Any) -> Buses:
    node, supplied = _nodes(net, net.bus.index)
    table = net.bus[supplied]
    low, high = _column(table, "min_vm_pu"), _column(table, "max_vm_pu")
    return Buses(
        index=table.index.to_numpy(dtype=np.int64),
        names=element_names(table),
        node=node[supplied],
        # pandapower fills in 0 and 2 where no limit was given.
        vm_min_pu=np.where(low > 0, low, _VOLTAGE_BAND_PU[0]),
        vm_max_pu=np.where(high < 2, high, _VOLTAGE_BAND_PU[1]),
    )


def _labels_and_currents(net: Any, kind: str, count: int) -> tuple[list[str], Matrix]:
    """The labels of one element kind's branches, and the rated kA at their two ends."""
    table = net[kind]
    if kind == "switch":
        table = table[net._impedance_bb_switches]
    labels = [element_label(kind, *pair) for pair in zip(table.index, element_names(table), strict=True)]
    current_ka = np.full((2, count), np.inf)
    if kind == "line":
        current_ka[:] = _column(table, "max_i_ka")
        current_ka[current_ka >= _UNRATED_KA] = np.inf
    elif kind == "switch":
        current_ka[:] = _column(table, "in_ka")
    elif kind == "trafo":
        current_ka[:] = [table.sn_mva / table[f"vn_{side}_kv"] / np.sqrt(3) for side in ("hv", "lv")]
    elif kind == "trafo3w":
        sides = ("hv", "mv", "lv")
        labels = [f"{label} ({side})" for side in sides for label in labels]
        for number, side in enumerate(sides):
            rated_ka = table[f"sn_{side}_mva"] / table[f"vn_{side}_kv"] / np.sqrt(3)
            current_ka[min(number, 1), number * len(table) : (number + 1) * len(table)] = rated_ka
    if kind in ("line", "trafo"):
        current_ka *= _column(table, "df") * _column(table, "parallel")
    return labels, np.where(current_ka > 0, current_ka, np.inf)


def _branches(net: Any) -> Branches:
    model = net._ppc["internal"]
    in_service = model["branch_is"]
    labels = np.empty(len(in_service), dtype=object)
    current_ka = np.full((2, len(in_service)), np.inf)
    for kind, (first, last) in net._pd2ppc_lookups["branch"].items():
        labels[first:last], current_ka[:, first:last] = _labels_and_currents(net, kind, last - first)
    table = model["branch"].real
    ends = table[:, [idx_brch.F_BUS, idx_brch.T_BUS]].T.astype(np.int64, order="C")
    tap = np.where(table[:, idx_brch.TAP] == 0, 1.0, table[:, idx_brch.TAP])
    # A purely resistive branch has no DC model; its resistance is the nearest stand-in.
    reactance = np.where(table[:, idx_brch.BR_X] == 0, table[:, idx_brch.BR_R], table[:, idx_brch.BR_X])
    tt, ff, ft, tf = branch_vectors(model["branch"], len(table))
    rating_mva = np.sqrt(3) * current_ka[:, in_service] * model["bus"][ends, idx_bus.BASE_KV]
    rating_mva[rating_mva >= _UNRATED_MVA] = np.inf
    return Branches(
        labels=tuple(labels[in_service]),
        from_node=ends[0],
        to_node=ends[1],
        susceptance_mw=model["baseMVA"] / (reactance * tap),
        shift_rad=np.deg2rad(table[:, idx_brch.SHIFT]),
        rating_mva=np.ascontiguousarray(rating_mva),
        admittance_mva=np.array([ff, ft, tf, tt], dtype=complex) * model["baseMVA"],
    )


def _loads(net: Any, tie: int) -> Loads:
    node, supplied = _nodes(net, net.load.bus)
    on = supplied & net.load.in_service.to_numpy(dtype=bool)
    names = zip(net.load.index, element_names(net.load), strict=True)
    return Loads(
        index=net.load.index.to_numpy(dtype=np.int64),
        on=on,
        names=tuple(name or f"load {index}" for index, name in names),
        node=np.where(supplied, node, tie),
        p_mw=np.where(on, _column(net.load, "p_mw") * _column(net.load, "scaling"), 0.0),
        q_mvar=np.where(on, _column(net.load, "q_mvar") * _column(net.load, "scaling"), 0.0),
    )


def _batch_obstacle(net: Any) -> str:
    if net._options["voltage_depend_loads"]:
        return "voltage-dependent loads"
    if any(net[kind].in_service.any() for kind in ("svc", "ssc")):
        return "static compensators"
    return ""


def feeder_of(net: Any, der_bus: Indices, der_base_mw: Vector) -> Feeder:
    """Read a network on which ``runpp`` has just converged, with the DERs at their baselines."""
    model = net._ppc["internal"]
    bus, generators = model["bus"], model["gen"]
    tie = int(np.flatnonzero(bus[:, idx_bus.BUS_TYPE] == idx_bus.REF)[0])
    local = np.ones(len(generators), dtype=bool)
    local[model["ref_gens"]] = False
    generator_node = generators[local, idx_gen.GEN_BUS].astype(np.int64)
    injection_mw = np.bincount(generator_node, generators[local, idx_gen.PG], len(bus)) - bus[:, idx_bus.PD]
    return Feeder(
        tie=tie,
        buses=_buses(net),
        branches=_branches(net),
        loads=_loads(net, tie),
        der_node=_nodes(net, der_bus)[0],
        der_base_mw=der_base_mw,
        injection_mw=injection_mw - bus[:, idx_bus.GS],
        admittance_mva=sparse.csr_array(model["Ybus"] * model["baseMVA"]),
        voltage_pu=np.array(model["V"], dtype=complex),
        holds_voltage=bus[:, idx_bus.BUS_TYPE] == idx_bus.PV,
        tie_injection_mw=float(injection_mw[tie]),
        batch_obstacle=_batch_obstacle(net),
    )


def branch_powers_mva(net: Any) -> tuple[Vector, Matrix]:
    """After ``runpp``: each branch's MW at its first end, and its current at both ends in MVA at 1 pu."""
    table = net._ppc["branch"][net._ppc["internal"]["branch_is"]].real
    ends = table[:, [idx_brch.F_BUS, idx_brch.T_BUS]].T.astype(np.int64)
    power = np.hypot(table[:, [idx_brch.PF, idx_brch.PT]], table[:, [idx_brch.QF, idx_brch.QT]]).T
    return table[:, idx_brch.PF], power / net._ppc["bus"][ends, idx_bus.VM]
