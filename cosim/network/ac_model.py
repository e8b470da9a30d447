"""A feeder in the form that the batch solver's kernels take, with its Jacobian factorised at the base case."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from cosim.common.arrays import Complex, Indices, Vector
from cosim.network.balanced_feeder import BalancedFeeder, TwoPorts, VoltageDependence
from cosim.network.matrices import factorising
from cosim.network.reactive import ReactiveLimits, reactive_limits
from cosim.solvers.sparse_lu import Factors, factorise


class DependentLoads(NamedTuple):
    """The loads whose power depends on their voltage."""

    load: Indices
    base_mvar: Vector
    mvar_per_mw: Vector
    shares: VoltageDependence


class MeasuredBranches(NamedTuple):
    """By branch. The limits are those of each end, at 1 pu voltage."""

    from_node: Indices
    to_node: Indices
    admittance_mva: TwoPorts
    from_current_limit_mva: Vector
    to_current_limit_mva: Vector
    from_power_limit_mva: Vector
    to_power_limit_mva: Vector


class AcModel(NamedTuple):
    factors: Factors  # of the Jacobian
    tie: int
    voltage_pu: Complex  # by node, at the base case
    power_mva: Complex  # by node: injected at the base case
    current_mva: Complex  # by node: conj(S₀ / V₀)
    current_slope_mva: Complex  # conj(S₀ / V₀²)
    held: Indices  # the nodes whose generators hold their voltage
    held_gap_pu2: Vector  # the squared set point less the squared base case voltage, which a reactive limit parts
    limits: ReactiveLimits
    tie_neighbours: Indices  # with the next field, the tie's row of the admittance matrix
    tie_admittance_mva: Complex
    tie_injection_mw: float
    der_node: Indices
    der_base_mw: Vector
    load_node: Indices
    load_base_mw: Vector
    load_mw_per_mw: Vector  # drawn at the base case voltage, for each MW at 1 pu
    load_mvar_per_mw: Vector
    dependent: DependentLoads
    bus_node: Indices
    branches: MeasuredBranches


def _jacobian(feeder: BalancedFeeder, power_mva: Complex, held: Indices) -> sparse.sparray:
    """Of the current balance Y·V − conj(S / V) = 0, in real and imaginary parts, bordered by |V|² at the held nodes."""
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


def ac_model(feeder: BalancedFeeder) -> AcModel:
    power_mva = feeder.voltage_pu * np.conj(feeder.admittance_mva @ feeder.voltage_pu)
    held = np.flatnonzero(np.isfinite(feeder.set_point_pu))
    tie_row = feeder.admittance_mva[[feeder.tie]]
    branches, loads = feeder.branches, feeder.loads
    with factorising():
        factors = factorise(_jacobian(feeder, power_mva, held))
    load_pu, dependent = np.abs(feeder.voltage_pu[loads.node]), feeder.dependence.dependent
    shares = VoltageDependence(*(share[dependent] for share in feeder.dependence))
    return AcModel(
        factors=factors,
        tie=feeder.tie,
        voltage_pu=feeder.voltage_pu,
        power_mva=power_mva,
        current_mva=np.conj(power_mva / feeder.voltage_pu),
        current_slope_mva=np.conj(power_mva / feeder.voltage_pu**2),
        held=held,
        held_gap_pu2=feeder.set_point_pu[held] ** 2 - np.abs(feeder.voltage_pu[held]) ** 2,
        limits=reactive_limits(factors, 2 * feeder.nodes + np.arange(len(held)), feeder.reactive_room_mvar.part(held)),
        tie_neighbours=tie_row.indices.astype(np.int64),
        tie_admittance_mva=tie_row.data,
        tie_injection_mw=feeder.tie_injection_mw,
        der_node=feeder.der_node,
        der_base_mw=feeder.der_base_mw,
        load_node=loads.node,
        load_base_mw=loads.p_mw,
        load_mw_per_mw=feeder.dependence.p_factor(load_pu),
        load_mvar_per_mw=loads.mvar_per_mw * feeder.dependence.q_factor(load_pu),
        dependent=DependentLoads(dependent, loads.q_mvar[dependent], loads.mvar_per_mw[dependent], shares),
        bus_node=feeder.buses.node,
        branches=MeasuredBranches(
            branches.from_node,
            branches.to_node,
            feeder.two_ports_mva,
            *branches.current_limit_mva,
            *branches.power_limit_mva,
        ),
    )
