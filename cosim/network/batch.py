"""The AC power flow of many cases at once.

It is Newton's method on the current balance, with the Jacobian frozen at the baseline. One
factorisation then serves the whole run, and the cases advance side by side in the processor's
vector lanes. The fixed point is the exact AC solution; only the speed of convergence depends on
the distance from the baseline.

The unknowns are departures from the baseline: the real and imaginary voltage of node ``i`` in
rows ``2i`` and ``2i + 1``, then the reactive power of each node that holds its voltage.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from cosim.arrays import Complex, Flags, Indices, Matrix, Vector
from cosim.compiled import kernel
from cosim.network.feeder import Feeder
from cosim.network.flows import AcFlows
from cosim.network.lu import Factors, factorise, sweep

TOLERANCE_PU = 1e-9
_MOST_ITERATIONS = 80
_LANES = 64


class AcModel(NamedTuple):
    """A feeder in the form that the kernels take."""

    factors: Factors
    tie: int
    voltage_pu: Complex
    power_mva: Complex
    held: Indices
    tie_neighbours: Indices
    tie_admittance_mva: Complex
    tie_injection_mw: float
    der_node: Indices
    der_base_mw: Vector
    load_node: Indices
    load_base_mw: Vector
    load_mvar_per_mw: Vector
    bus_node: Indices
    from_node: Indices
    to_node: Indices
    branch_admittance_mva: Complex
    rating_mva: Matrix


def _jacobian(feeder: Feeder, power_mva: Complex, held: Indices) -> sparse.sparray:
    voltage = feeder.voltage_pu
    free = sparse.diags_array((np.arange(feeder.nodes) != feeder.tie).astype(float))
    admittance = free @ feeder.admittance_mva @ free + (sparse.eye_array(feeder.nodes) - free)
    slope = free @ sparse.diags_array(np.conj(power_mva / voltage**2))
    core = (
        sparse.kron(admittance.real, [[1, 0], [0, 1]], "csr")
        + sparse.kron(admittance.imag, [[0, -1], [1, 0]], "csr")
        + sparse.kron(slope.real, [[1, 0], [0, -1]], "csr")
        + sparse.kron(slope.imag, [[0, 1], [1, 0]], "csr")
    )
    where = (np.concatenate([2 * held, 2 * held + 1]), np.tile(np.arange(len(held)), 2))

    def columns(values: Complex) -> sparse.sparray:
        parts = np.concatenate([values.real, values.imag])
        return sparse.csr_array((parts, where), (2 * feeder.nodes, len(held)))

    reactive, magnitude = columns(1j / np.conj(voltage[held])), columns(2 * voltage[held])
    return sparse.block_array([[core, reactive], [magnitude.T, None]])


def ac_model(feeder: Feeder) -> AcModel:
    power_mva = feeder.voltage_pu * np.conj(feeder.admittance_mva @ feeder.voltage_pu)
    held = np.flatnonzero(feeder.holds_voltage)
    tie_row = feeder.admittance_mva[[feeder.tie]]
    branches, loads = feeder.branches, feeder.loads
    return AcModel(
        factorise(_jacobian(feeder, power_mva, held)),
        feeder.tie,
        feeder.voltage_pu,
        power_mva,
        held,
        tie_row.indices.astype(np.int64),
        tie_row.data,
        feeder.tie_injection_mw,
        feeder.der_node,
        feeder.der_base_mw,
        loads.node,
        loads.p_mw,
        loads.mvar_per_mw,
        feeder.buses.node,
        branches.from_node,
        branches.to_node,
        branches.admittance_mva,
        branches.rating_mva,
    )


@kernel
def node_powers(model: AcModel, der_mw: Matrix, load_mw: Matrix) -> Matrix:
    """Each node's extra MW (row ``2i``) and Mvar (row ``2i + 1``) over the baseline, by case."""
    extra = np.zeros((2 * len(model.voltage_pu), len(der_mw)))
    for j in range(len(model.der_node)):
        row, base_mw = 2 * model.der_node[j], model.der_base_mw[j]
        for case in range(len(der_mw)):
            extra[row, case] += der_mw[case, j] - base_mw
    for j in range(len(model.load_node)):
        row, base_mw, ratio = 2 * model.load_node[j], model.load_base_mw[j], model.load_mvar_per_mw[j]
        for case in range(len(der_mw)):
            extra[row, case] -= load_mw[case, j] - base_mw
            extra[row + 1, case] -= (load_mw[case, j] - base_mw) * ratio
    return extra


@kernel
def _remainder(model: AcModel, extra: Matrix, state: Matrix, rows: Matrix) -> None:
    """The right-hand side: the change of injected current, less the part that the Jacobian holds."""
    place, nodes, cases = model.factors.equation_row, len(model.voltage_pu), state.shape[1]
    for node in range(nodes):
        real_row, imag_row = rows[place[2 * node]], rows[place[2 * node + 1]]
        if node == model.tie:
            real_row[:] = 0.0
            imag_row[:] = 0.0
            continue
        voltage, power = model.voltage_pu[node], model.power_mva[node]
        current = (power / voltage).conjugate()
        slope = current / voltage.conjugate()
        de, df, dp, dq = state[2 * node], state[2 * node + 1], extra[2 * node], extra[2 * node + 1]
        for case in range(cases):
            e, f = voltage.real + de[case], voltage.imag + df[case]
            p, q = power.real + dp[case], power.imag + dq[case]
            inverse = 1.0 / (e * e + f * f)
            linear = slope * complex(de[case], -df[case]) - current
            real_row[case] = (p * e + q * f) * inverse + linear.real
            imag_row[case] = (p * f - q * e) * inverse + linear.imag
    for k in range(len(model.held)):
        node = model.held[k]
        voltage = model.voltage_pu[node]
        for case in range(cases):
            change = complex(state[2 * node, case], state[2 * node + 1, case])
            bend = 1j * state[2 * nodes + k, case] * (1 / voltage - 1 / (voltage + change)).conjugate()
            rows[place[2 * node], case] += bend.real
            rows[place[2 * node + 1], case] += bend.imag
            rows[place[2 * nodes + k], case] = -(change.real**2 + change.imag**2)


@kernel
def iterate(model: AcModel, extra: Matrix, state: Matrix, tolerance_pu: float) -> Flags:
    """Improve ``state`` in place, and tell which cases converged."""
    cases = state.shape[1]
    rows = np.empty_like(state)
    squared_step = np.empty(cases)
    converged = np.zeros(cases, np.bool_)
    for _ in range(_MOST_ITERATIONS):
        _remainder(model, extra, state, rows)
        sweep(model.factors, rows)
        squared_step[:] = 0.0
        for unknown in range(len(state)):
            old, new = state[unknown], rows[model.factors.unknown_row[unknown]]
            scale, counts = model.factors.scale[unknown], 1.0 if unknown < len(extra) else 0.0
            for case in range(cases):
                value = new[case] * scale
                squared_step[case] += counts * (value - old[case]) ** 2
                old[case] = value
        for case in range(cases):
            converged[case] = squared_step[case] < tolerance_pu**2
        if converged.all():
            break
    return converged


@kernel
def measure(model: AcModel, extra: Matrix, state: Matrix, flows: AcFlows, first: int) -> None:
    """Write the results of ``state`` into ``flows``, from case ``first`` on."""
    cases, base = state.shape[1], model.voltage_pu
    imports = flows.import_mw[first : first + cases]
    for case in range(cases):
        imports[case] = -model.tie_injection_mw - extra[2 * model.tie, case]
    for k in range(len(model.tie_neighbours)):
        node = model.tie_neighbours[k]
        weight = base[model.tie].conjugate() * model.tie_admittance_mva[k]
        for case in range(cases):
            voltage = base[node] + complex(state[2 * node, case], state[2 * node + 1, case])
            imports[case] += (weight * voltage).real
    for bus in range(len(model.bus_node)):
        node = model.bus_node[bus]
        start, de, df, vm_pu = base[node], state[2 * node], state[2 * node + 1], flows.vm_pu[bus, first:]
        for case in range(cases):
            vm_pu[case] = np.sqrt((start.real + de[case]) ** 2 + (start.imag + df[case]) ** 2)
    for branch in range(len(model.from_node)):
        a, b = model.from_node[branch], model.to_node[branch]
        admittance = model.branch_admittance_mva[:, branch]
        ff, ft, tf, tt = admittance[0], admittance[1], admittance[2], admittance[3]
        weight_a, weight_b = 1e4 / model.rating_mva[0, branch] ** 2, 1e4 / model.rating_mva[1, branch] ** 2
        base_a, ea, fa = base[a], state[2 * a], state[2 * a + 1]
        base_b, eb, fb = base[b], state[2 * b], state[2 * b + 1]
        loading, flow_mw = flows.loading_percent[branch, first:], flows.flow_mw[branch, first:]
        for case in range(cases):
            va, vb = base_a + complex(ea[case], fa[case]), base_b + complex(eb[case], fb[case])
            ia, ib = ff * va + ft * vb, tf * va + tt * vb
            squared = max((ia.real**2 + ia.imag**2) * weight_a, (ib.real**2 + ib.imag**2) * weight_b)
            loading[case] = np.sqrt(squared)
            flow_mw[case] = va.real * ia.real + va.imag * ia.imag


@kernel
def _solve(model: AcModel, der_mw: Matrix, load_mw: Matrix, flows: AcFlows) -> None:
    for first in range(0, len(der_mw), _LANES):
        extra = node_powers(model, der_mw[first : first + _LANES], load_mw[first : first + _LANES])
        state = np.zeros((len(model.factors.scale), extra.shape[1]))
        converged = iterate(model, extra, state, TOLERANCE_PU)
        measure(model, extra, state, flows, first)
        for case in range(len(converged)):
            if not converged[case]:
                flows.import_mw[first + case] = np.nan
                for table in (flows.vm_pu, flows.loading_percent, flows.flow_mw):
                    table[:, first + case] = np.nan


class BatchFlow:
    """The batch solver of one feeder."""

    def __init__(self, feeder: Feeder) -> None:
        self._feeder = feeder
        self.model = ac_model(feeder)

    def solve(self, der_mw: Matrix, load_mw: Matrix) -> AcFlows:
        flows = AcFlows.unsolved(self._feeder, len(der_mw))
        _solve(self.model, np.ascontiguousarray(der_mw), np.ascontiguousarray(load_mw), flows)
        return flows
