"""The :class:`~cosim.network.ac.OperatingPoint` of a balanced feeder, with its slopes by the adjoint method.

The batch solver's fixed point is J·x = r(x, p), with x the state and p the sites' powers. For a level with the
gradient c in x, solve Jᵀ·z = c + (∂r/∂x)ᵀ·z. Its slopes at every site are then (∂r/∂p)ᵀ·z. That equation is solved by
the same iteration as the flow, on the transposed factors, and each level takes one lane however many DERs there are.
"""

import math
from typing import NamedTuple

import numpy as np

from cosim.common.arrays import Complex, Indices, Matrix, Vector
from cosim.common.compiled import bound, kernel
from cosim.network.ac import Reading
from cosim.network.ac_model import AcModel, MeasuredBranches
from cosim.network.balanced_feeder import AcSites, BalancedFeeder
from cosim.network.batch import (
    Injections,
    cut_mw,
    imaginary,
    injections_of,
    iterate,
    measure,
    reactive,
    real,
    right_hand_side,
)
from cosim.network.flows import AcFlows
from cosim.network.reactive import hold_pins_in_adjoint
from cosim.solvers.relaxation import relax
from cosim.solvers.sparse_lu import Factors, sweep, transposed

_TOLERANCE_PU = 1e-7  # of the last iteration's step, as a root mean square over the nodes
_INVERTERS_TOLERANCE_PU = 1e-9  # the same with inverters, whose curves magnify an error of the voltage
_SLOPE_TOLERANCE = 1e-4  # of a level's steepest, on the last iteration's step
_MOST_ITERATIONS, _MOST_WITH_INVERTERS = 80, 2000
_NUDGE_PU = 1e-7
_NEGLIGIBLE_MVA = 1e-8


class _Workspace(NamedTuple):
    """The last flow, as one case."""

    state: Matrix
    extra: Injections
    pin_mvar: Matrix
    flows: AcFlows
    transposed: Factors
    sites: AcSites


class _Coupling(NamedTuple):
    """The entries of ∂r/∂x."""

    equation: Indices
    unknown: Indices
    value: Vector


class _Sites(NamedTuple):
    """∂r/∂p, by site: the rows of its two equations, and the current that its power injects."""

    e_row: Indices
    f_row: Indices
    current_per_mw: Complex


@kernel
def _read(model: AcModel, work: _Workspace, der_mw: Vector, load_mw: Vector) -> tuple[Vector, float]:
    """The levels and the import of a :class:`~cosim.network.ac.Reading`. The import is NaN without a solution."""
    extra, flows = (
        injections_of(model, der_mw.reshape((1, len(der_mw))), load_mw.reshape((1, len(load_mw)))),
        work.flows,
    )
    for kept, new in zip(work.extra, extra):  # noqa: B905
        for i in range(len(kept)):
            kept[i, 0] = new[i, 0]
    buses = len(flows.vm_pu)
    percent = np.empty(buses + len(flows.loading_percent))
    tolerance_pu = _INVERTERS_TOLERANCE_PU if len(model.inverters.node) else _TOLERANCE_PU
    if not iterate(model, extra, work.state, tolerance_pu * np.sqrt(len(model.voltage_pu)), work.pin_mvar)[0]:
        work.state[:] = 0.0
        return percent, np.nan
    measure(model, extra, work.state, flows, 0)
    for level in range(len(percent)):
        percent[level] = 100 * flows.vm_pu[level, 0] if level < buses else flows.loading_percent[level - buses, 0]
    return percent, flows.import_mw[0]


@kernel
def _repeated(column: Matrix, cases: int) -> Matrix:
    table = np.empty((len(column), cases))
    for i in range(len(column)):
        for case in range(cases):
            table[i, case] = column[i, 0]
    return table


@kernel
def _coupling(model: AcModel, work: _Workspace) -> _Coupling:
    """By differences. A node's equations hold only its own unknowns, so one nudge serves all nodes."""
    nodes, place, point = len(model.voltage_pu), model.factors.equation_row, work.extra
    state, rhs = _repeated(work.state, 4), np.empty((len(work.state), 4))
    places = np.full((nodes, 3), -1)  # of each node's unknowns, which the first three cases nudge
    for node in range(nodes):
        places[node, 0], places[node, 1] = real(node), imaginary(node)
    for k in range(len(model.held)):
        places[model.held[k], 2] = reactive(nodes, k)
    for unknown in range(len(state)):
        state[unknown, unknown % 2 if unknown < 2 * nodes else 2] += _NUDGE_PU
    # The inverters' cuts are held as they are: each comes off its node's power, and is not made again.
    uncut_mw = np.zeros((len(point.inverter_mw), 4))
    extra = Injections(_repeated(point.mw, 4), _repeated(point.mvar, 4), _repeated(point.dependent_mw, 4), uncut_mw)
    for k in range(len(uncut_mw)):
        off_mw = cut_mw(point.inverter_mw[k, 0], work.flows.inverter_room_mw[k, 0])
        for case in range(4):
            extra.mw[model.inverters.node[k], case] -= off_mw
    right_hand_side(model, extra, state, rhs)
    equation, unknown_of, value, count = (
        np.empty(9 * nodes, np.int64),
        np.empty(9 * nodes, np.int64),
        np.empty(9 * nodes),
        0,
    )
    for node in range(nodes):
        own = 2 if places[node, 2] < 0 else 3
        for k in range(own):
            row = place[places[node, k]]
            for case in range(own):
                slope = (rhs[row, case] - rhs[row, 3]) / _NUDGE_PU
                if abs(slope) > _NEGLIGIBLE_MVA:
                    equation[count], unknown_of[count], value[count] = places[node, k], places[node, case], slope
                    count += 1
    return _Coupling(equation[:count], unknown_of[:count], value[:count])


@kernel
def _add(gradient: Matrix, lane: int, node: int, weight: complex) -> None:
    """Add the gradient of Re(weight·V) at this node."""
    gradient[real(node), lane] += weight.real
    gradient[imaginary(node), lane] -= weight.imag


@kernel
def _add_loading(branches: MeasuredBranches, branch: int, voltage: Complex, gradient: Matrix, lane: int) -> None:
    """That of whichever end's current or power sets the loading."""
    a, b, ports = branches.from_node[branch], branches.to_node[branch], branches.admittance_mva
    ends = (
        (a, ports.ff[branch], ports.ft[branch], branches.from_current_limit_mva, branches.from_power_limit_mva),
        (b, ports.tf[branch], ports.tt[branch], branches.to_current_limit_mva, branches.to_power_limit_mva),
    )
    percent, by_a, by_b = 0.0, 0j, 0j  # the last two are relative changes
    for node, of_a, of_b, current_limit_mva, power_limit_mva in ends:
        current = of_a * voltage[a] + of_b * voltage[b]
        by_current, by_power = 100 / current_limit_mva[branch], 100 * abs(voltage[node]) / power_limit_mva[branch]
        if abs(current) * max(by_current, by_power) > percent:
            percent, by_a, by_b = abs(current) * max(by_current, by_power), of_a / current, of_b / current
            if by_power > by_current and node == a:
                by_a += 1 / voltage[a]
            elif by_power > by_current:
                by_b += 1 / voltage[b]
    _add(gradient, lane, a, percent * by_a)
    _add(gradient, lane, b, percent * by_b)


@kernel
def _gradients(model: AcModel, voltage: Complex, levels: Indices) -> Matrix:
    """Unknown × lane: those of the import, and then of each level."""
    gradient, buses = np.zeros((len(model.factors.scale), 1 + len(levels))), len(model.bus_node)
    for k in range(len(model.tie_neighbours)):
        _add(gradient, 0, model.tie_neighbours[k], voltage[model.tie].conjugate() * model.tie_admittance_mva[k])
    for k, level in enumerate(levels):
        if level < buses:
            node = model.bus_node[level]
            _add(gradient, k + 1, node, 100 * abs(voltage[node]) / voltage[node])
        else:
            _add_loading(model.branches, level - buses, voltage, gradient, k + 1)
    return gradient


@kernel
def _at_sites(sites: _Sites, adjoint: Matrix, slopes: Matrix, relaxation: Vector, tolerance: float) -> bool:
    """Write lane × site ``slopes`` from an adjoint, and tell whether they stood still."""
    (e_row, f_row, current), settled = sites, True
    for lane in range(len(slopes)):
        steepest = change = 0.0
        for site in range(len(current)):
            slope = current[site].real * adjoint[e_row[site], lane] + current[site].imag * adjoint[f_row[site], lane]
            steepest, change = max(steepest, abs(slope)), max(change, abs(slope - slopes[lane, site]))
            slopes[lane, site] = slope
        settled &= change <= relaxation[lane] * tolerance * steepest + 1e-9
    return settled


@kernel
def _sites(model: AcModel, placed: AcSites, voltage: Complex) -> _Sites:
    count, place = len(placed.node), model.factors.equation_row
    sites = _Sites(np.empty(count, np.uint64), np.empty(count, np.uint64), np.zeros(count, np.complex128))
    for site, node in enumerate(placed.node):
        sites.e_row[site], sites.f_row[site] = place[real(node)], place[imaginary(node)]
        if node != model.tie:
            per_mva = voltage[node] * (1 / (voltage[node].real ** 2 + voltage[node].imag ** 2))
            sites.current_per_mw[site] = per_mva * placed.mva_per_mw[site].conjugate()
    return sites


@kernel
def _slopes(model: AcModel, work: _Workspace, levels: Indices, adjoint: Matrix) -> tuple[Matrix, Matrix]:
    """The slopes and their adjoint z, as row of the factorisation × lane. It starts from ``adjoint``."""
    factors, voltage = model.factors, model.voltage_pu.copy()
    for node in range(len(voltage)):
        voltage[node] += complex(work.state[real(node), 0], work.state[imaginary(node), 0])
    coupling, gradient, lanes = _coupling(model, work), _gradients(model, voltage, levels), 1 + len(levels)
    slopes = np.zeros((lanes, len(work.sites.node)))
    sites, pinned = _sites(model, work.sites, voltage), not np.isnan(work.pin_mvar).all()
    unknown_row, scale = factors.unknown_row.astype(np.uint64), factors.scale
    source, target = factors.equation_row[coupling.equation].astype(np.uint64), unknown_row[coupling.unknown]
    weight, own = coupling.value * scale[coupling.unknown], np.empty_like(gradient)
    for unknown in range(len(gradient)):
        for lane in range(lanes):
            own[unknown_row[unknown], lane] = scale[unknown] * gradient[unknown, lane]
    inverters = len(model.inverters.node)
    tolerance = _SLOPE_TOLERANCE / (10 if inverters else 1)  # a slower iteration stops further from its end
    last_step, relaxation = np.zeros((len(own) if inverters else 0, lanes)), np.ones(lanes)
    _at_sites(sites, adjoint, slopes, relaxation, tolerance)
    for _ in range(_MOST_WITH_INVERTERS if inverters else _MOST_ITERATIONS):
        rows = own.copy()
        for k in range(len(weight)):
            for lane in range(lanes):
                rows[target[k], lane] += weight[k] * adjoint[source[k], lane]
        if pinned:
            hold_pins_in_adjoint(model.limits, work.transposed, work.pin_mvar, rows)
        sweep(work.transposed, rows)
        if inverters:
            relax(adjoint, rows, last_step, relaxation)
        adjoint = rows
        if _at_sites(sites, adjoint, slopes, relaxation, tolerance):
            break
    slopes[0][work.sites.node == model.tie] = -1.0
    return slopes, adjoint


class BalancedPoint:
    def __init__(self, feeder: BalancedFeeder, model: AcModel) -> None:
        work = _Workspace(
            state=np.zeros((len(model.factors.scale), 1)),
            extra=injections_of(model, feeder.der_base_mw[None], feeder.loads.p_mw[None]),
            pin_mvar=np.zeros((len(model.limits.unknown), 1)),
            flows=AcFlows.unsolved(feeder.rows, 1),
            transposed=transposed(model.factors),
            sites=feeder.ac_sites,
        )
        self._read, self._slopes = bound(_read, model, work), bound(_slopes, model, work)
        self._room_mw = work.flows.inverter_room_mw[:, 0]
        self._levels, self._adjoint = b"", np.zeros((len(work.state), 1))

    def read(self, der_mw: Vector, load_mw: Vector) -> Reading | None:
        reading = Reading(*self._read(der_mw, load_mw), self._room_mw.copy())
        return None if math.isnan(reading.import_mw) else reading

    def slopes(self, levels: Indices) -> Matrix:
        if levels.tobytes() != self._levels:  # else the last adjoint is a good start
            self._levels, self._adjoint = levels.tobytes(), np.zeros((len(self._adjoint), 1 + len(levels)))
        slopes, self._adjoint = self._slopes(levels, self._adjoint)
        return slopes
