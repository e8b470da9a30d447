"""From a pandapower network to a :class:`BalancedFeeder`.

pandapower's own bus-branch model is the source, so switches, taps, parallel lines and scaling
mean here exactly what they mean in ``runpp``. Only this module, ``ratings`` and ``recycled`` read that model.
"""

from typing import Any

import numpy as np
from pandapower.pypower import idx_brch, idx_bus, idx_gen, idx_ssc
from pandapower.pypower.makeYbus import branch_vectors
from scipy import sparse

from cosim.common.arrays import Complex, Flags, Indices, Matrix, Range, Vector
from cosim.common.errors import InputError
from cosim.network.balanced_feeder import BalancedFeeder, Demand, TwoPorts, VoltageDependence
from cosim.network.coordinates import bus_coordinates
from cosim.network.feeder import Branches, Buses, Loads
from cosim.network.geography import Geography, distances_km
from cosim.network.inverters import Inverters
from cosim.network.ratings import element_labels, element_names, numbers_of, own_ratings_mva, rated_switches

# A column of our own for transformers: the part of shunts at their buses that is their own charging, at 1 pu.
CHARGING_MVAR = "matpower_charging_mvar"
_USUAL_VM_MIN_PU, _USUAL_VM_MAX_PU = 0.9, 1.1
_OPEN_END = 0.85  # of the way along its line, so that a drawing shows the gap
_UNLIMITED_MVAR = 1e8  # pandapower fills in 1e9


def _nodes(net: Any, buses: Any) -> tuple[Indices, Flags]:
    """The node of each bus, and whether the tie supplies it."""
    node = net._pd2ppc_lookups["bus"][np.asarray(buses, dtype=np.int64)].astype(np.int64)
    return node, (node >= 0) & (node < len(net._ppc["internal"]["bus"]))


def _buses(net: Any) -> Buses:
    node, supplied = _nodes(net, net.bus.index)
    table = net.bus[supplied]
    low, high = numbers_of(table, "min_vm_pu"), numbers_of(table, "max_vm_pu")
    return Buses(
        index=table.index.to_numpy(dtype=np.int64),
        names=element_names(table),
        node=node[supplied],
        # pandapower fills in 0 and 2 where no limit was given.
        vm_min_pu=np.where(low > 0, low, _USUAL_VM_MIN_PU),
        vm_max_pu=np.where((high > 0) & (high < 2), high, _USUAL_VM_MAX_PU),
    )


def _compensator_branches(net: Any) -> tuple[list[str], Matrix]:
    """pandapower keeps the reactor between a STATCOM's bus and its inner node apart from the other branches."""
    model = net._ppc["internal"]
    rows = np.zeros((len(model["ssc"]), model["branch"].shape[1]))
    own_columns = [idx_ssc.SSC_BUS, idx_ssc.SSC_INTERNAL_BUS, idx_ssc.SSC_R, idx_ssc.SSC_X]
    rows[:, [idx_brch.F_BUS, idx_brch.T_BUS, idx_brch.BR_R, idx_brch.BR_X]] = model["ssc"][:, own_columns].real
    rows[:, idx_brch.BR_STATUS] = 1
    return element_labels("ssc", net.ssc[net._is_elements["ssc"]]), rows


def _branches(net: Any) -> tuple[Branches, TwoPorts]:
    model = net._ppc["internal"]
    compensators, more_rows = _compensator_branches(net)
    table = np.vstack([model["branch"].real, more_rows])
    from_node, to_node = ends = table[:, [idx_brch.F_BUS, idx_brch.T_BUS]].T.astype(np.int64, order="C")
    # These are by element, those out of service included.
    in_service = np.concatenate([model["branch_is"], np.ones(len(compensators), dtype=bool)])
    labels = np.array([""] * len(model["branch_is"]) + compensators, dtype=object)
    base_kv, rating_mva = np.ones((2, len(labels))), np.full((2, len(labels)), np.inf)
    base_kv[:, in_service] = model["bus"][ends, idx_bus.BASE_KV]
    rates_power, charging_mvar = np.zeros(len(labels), dtype=bool), np.zeros(len(labels))
    by_power = net._options["trafo_loading"] == "power"
    for kind, (first, last) in net._pd2ppc_lookups["branch"].items():
        part, elements = slice(first, last), net[kind][net._impedance_bb_switches] if kind == "switch" else net[kind]
        sides = (" (hv)", " (mv)", " (lv)") if kind == "trafo3w" else ("",)
        labels[part] = [label + side for side in sides for label in element_labels(kind, elements)]
        rating_mva[:, part], rates_power[part] = own_ratings_mva(kind, elements, base_kv[:, part], by_power)
        if kind == "trafo":
            charging_mvar[part] = np.nan_to_num(numbers_of(elements, CHARGING_MVAR))
    table[:, idx_brch.BR_B] += charging_mvar[in_service] / model["baseMVA"]
    tap = np.where(table[:, idx_brch.TAP] == 0, 1.0, table[:, idx_brch.TAP])
    # A purely resistive branch has no DC model; its resistance is the nearest stand-in.
    reactance = np.where(table[:, idx_brch.BR_X] == 0, table[:, idx_brch.BR_R], table[:, idx_brch.BR_X])
    tt, ff, ft, tf = branch_vectors(table, len(table))
    branches = Branches(
        labels=tuple(labels[in_service]),
        from_node=from_node,
        to_node=to_node,
        susceptance_mw=model["baseMVA"] / (reactance * tap),
        shift_rad=np.deg2rad(table[:, idx_brch.SHIFT]),
        rating_mva=np.ascontiguousarray(rating_mva[:, in_service]),
        rates_power=rates_power[in_service],
        switches=rated_switches(net),
    )
    return branches, TwoPorts(*np.array([ff, ft, tf, tt], dtype=complex) * model["baseMVA"])


def _geography(net: Any, tie: int, branches: Branches) -> Geography:
    model, bus_xy = net._ppc["internal"], bus_coordinates(net)
    node, supplied = _nodes(net, net.bus.index)
    placed, node_xy = supplied & ~np.isnan(bus_xy[:, 0]), np.full((len(model["bus"]), 2), np.nan)
    node_xy[node[placed]] = bus_xy[placed]
    # Lines come first among the branches.
    lines = net.line[model["branch_is"][: len(net.line)]]
    start_xy, end_xy = (bus_xy[net.bus.index.get_indexer(lines[end])] for end in ("from_bus", "to_bus"))
    for ends, own_xy, other_xy in ((branches.from_node, start_xy, end_xy), (branches.to_node, end_xy, start_xy)):
        is_open = ~np.isin(ends[: len(lines)], node)
        node_xy[ends[: len(lines)][is_open]] = (other_xy + _OPEN_END * (own_xy - other_xy))[is_open]
    length_km = np.pad(numbers_of(lines, "length_km"), (0, len(branches.labels) - len(lines)))
    node_km = distances_km(len(node_xy), tie, branches.from_node, branches.to_node, length_km)
    if (lines.length_km == 1).all():  # the mark of a case that has only impedances, such as MATPOWER's
        node_km[:] = np.nan
    return Geography(node_xy, node_km, np.zeros(np.count_nonzero(supplied), dtype=np.int64))


def voltage_dependence(net: Any) -> VoltageDependence:
    counted = net.load.in_service.to_numpy(dtype=bool) & bool(net.user_pf_options.get("voltage_depend_loads", True))

    def share(column: str) -> Vector:
        return np.where(counted, numbers_of(net.load, column) / 100, 0.0)

    return VoltageDependence(
        p_current=share("const_i_p_percent"),
        q_current=share("const_i_q_percent"),
        p_impedance=share("const_z_p_percent"),
        q_impedance=share("const_z_q_percent"),
    )


def _loads(net: Any, tie: int, demand: Demand) -> Loads:
    node, supplied = _nodes(net, net.load.bus)
    on = supplied & net.load.in_service.to_numpy(dtype=bool)
    names = zip(net.load.index, element_names(net.load), strict=True)
    return Loads(
        index=net.load.index.to_numpy(dtype=np.int64),
        on=on,
        names=tuple(name or f"load {index}" for index, name in names),
        node=np.where(supplied, node, tie),
        p_mw=np.where(on, demand.p_mw, 0.0),
        q_mvar=np.where(on, demand.q_mvar, 0.0),
    )


def _voltage_control(net: Any, tie: int) -> tuple[Vector, Range]:
    """:attr:`BalancedFeeder.set_point_pu` and :attr:`BalancedFeeder.reactive_room_mvar`."""
    model, voltage_pu = net._ppc["internal"], voltages_pu(net)
    generators = model["gen"][model["gen"][:, idx_gen.GEN_BUS] != tie]
    node, nodes = generators[:, idx_gen.GEN_BUS].astype(np.int64), len(voltage_pu)
    set_point_pu = np.full(nodes, np.nan)
    set_point_pu[node] = generators[:, idx_gen.VG]
    injected_mvar = (voltage_pu * np.conj(model["Ybus"] @ voltage_pu)).imag * model["baseMVA"]
    room_mvar = Range(np.full(nodes, -np.inf), np.full(nodes, np.inf))
    if not net._options["enforce_q_lims"]:
        return set_point_pu, room_mvar
    for side_mvar, column in ((room_mvar.low, idx_gen.QMIN), (room_mvar.high, idx_gen.QMAX)):
        limit_mvar = np.bincount(node, generators[:, column], nodes)
        limited = np.isfinite(set_point_pu) & (np.abs(limit_mvar) < _UNLIMITED_MVAR)
        side_mvar[limited] = (limit_mvar - injected_mvar - model["bus"][:, idx_bus.QD])[limited]
    return set_point_pu, room_mvar


def feeder_of(
    net: Any, der_bus: Indices, der_base_mw: Vector, demand: Demand, dependence: VoltageDependence, inverters: Inverters
) -> BalancedFeeder:
    """Read a network on which ``runpp`` has just converged, with the DERs at their baselines.

    ``demand`` is what the loads draw at 1 pu.
    """
    model, voltage_pu = net._ppc["internal"], voltages_pu(net)
    bus, generators = model["bus"], model["gen"]
    tie = int(np.flatnonzero(bus[:, idx_bus.BUS_TYPE] == idx_bus.REF)[0])
    der_node, supplied = _nodes(net, der_bus)
    if not supplied.all():
        raise InputError(f"bus {der_bus[~supplied][0]} is cut off from the grid connection.")
    local = np.ones(len(generators), dtype=bool)
    local[model["ref_gens"]] = False
    generator_node = generators[local, idx_gen.GEN_BUS].astype(np.int64)
    injection_mw = np.bincount(generator_node, generators[local, idx_gen.PG], len(bus)) - bus[:, idx_bus.PD]
    loads = _loads(net, tie, demand)
    # The DC flow knows no voltages, so it takes every load at 1 pu.
    above_nominal_mw = loads.p_mw * (dependence.p_factor(np.abs(voltage_pu[loads.node])) - 1)
    set_point_pu, reactive_room_mvar = _voltage_control(net, tie)
    branches, two_ports_mva = _branches(net)
    return BalancedFeeder(
        tie=tie,
        buses=_buses(net),
        branches=branches,
        loads=loads,
        der_node=der_node,
        der_base_mw=der_base_mw,
        injection_mw=injection_mw - bus[:, idx_bus.GS] + np.bincount(loads.node, above_nominal_mw, len(bus)),
        level_branch=np.arange(len(branches.labels)),
        geography=_geography(net, tie, branches),
        regulator_names=(),
        two_ports_mva=two_ports_mva,
        dependence=dependence,
        admittance_mva=sparse.csr_array(model["Ybus"] * model["baseMVA"]),
        voltage_pu=voltage_pu,
        set_point_pu=set_point_pu,
        reactive_room_mvar=reactive_room_mvar,
        tie_injection_mw=float(injection_mw[tie]),
        batch_obstacle="static compensators" if net.svc.in_service.any() or net.ssc.in_service.any() else "",
        inverters=inverters,
    )


def voltages_pu(net: Any) -> Complex:
    """By node, after ``runpp``."""
    return np.array(net._ppc["internal"]["V"], dtype=complex)


def bus_voltages_pu(net: Any, buses: Any) -> Vector:
    """Their magnitudes after ``runpp``, or NaN where the tie does not supply them."""
    node, supplied = _nodes(net, buses)
    return np.where(supplied, np.abs(voltages_pu(net))[node * supplied], np.nan)


def largest_admittance_pu(net: Any) -> float:
    """Of the branches in service, after ``runpp``, whether or not that converged."""
    table = net._ppc["branch"].real
    impedance_pu = np.hypot(table[:, idx_brch.BR_R], table[:, idx_brch.BR_X])[table[:, idx_brch.BR_STATUS] > 0]
    return float(1 / impedance_pu[impedance_pu > 0].min(initial=np.inf))
