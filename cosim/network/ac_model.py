"""A feeder in the form that the batch solver's kernels take, with its Jacobian factorised at the base case."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cosim.common.arrays import Complex, Indices, Vector
from cosim.common.structs import Struct
from cosim.network.balanced_feeder import BalancedFeeder, TwoPorts, VoltageDependence
from cosim.network.inverters import Inverters
from cosim.network.matrices import factorising
from cosim.network.reactive import ReactiveLimits, reactive_limits
from cosim.solvers.sparse_lu import Factors, factorise, transposed


class DependentLoads(NamedTuple):
    """The loads whose power depends on their voltage."""

    load: Indices
    base_mvar: Vector
    mvar_per_mw: Vector
    shares: VoltageDependence


@dataclass(frozen=True, eq=False)
class MeasuredBranches(Struct):
    """By branch. Each weight is the squared per cent of a limit, at one end and 1 pu voltage, for each squared MVA."""

    from_node: Indices
    to_node: Indices
    admittance_mva: TwoPorts
    from_current_weight: Vector
    to_current_weight: Vector
    from_power_weight: Vector
    to_power_weight: Vector


class PlacedInverters(NamedTuple):
    laws: Inverters
    node: Indices  # by inverter
    frozen_mvar_per_pu: Vector  # the slope that the Jacobian gives its curve


@dataclass(frozen=True, eq=False)
class AcModel(Struct):
    factors: Factors  # of the Jacobian
    transposed: Factors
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
    inverters: PlacedInverters
    load_node: Indices
    load_base_mw: Vector
    load_mw_per_mw: Vector  # drawn at the base case voltage, for each MW at 1 pu
    load_mvar_per_mw: Vector
    dependent: DependentLoads
    bus_node: Indices
    branches: MeasuredBranches


def _placed(feeder: BalancedFeeder) -> PlacedInverters:
    """With half of its steepest slope, no part of a curve is further from the Jacobian than that is from flat."""
    laws = feeder.inverters
    node = feeder.der_node[laws.der]
    return PlacedInverters(laws, node, np.where(node == feeder.tie, 0.0, laws.steepest_mvar_per_pu / 2))


def _curves_part(feeder: BalancedFeeder, inverters: PlacedInverters) -> sparse.sparray:
    """The inverters' part of the Jacobian. A change of voltage along V₀ draws Mvar, whose current is across it."""
    along = feeder.voltage_pu[inverters.node] / np.abs(feeder.voltage_pu[inverters.node])
    across = 1j * inverters.frozen_mvar_per_pu / np.conj(feeder.voltage_pu[inverters.node])
    places = 2 * inverters.node + np.arange(2)[:, None]
    values = np.array([across.real, across.imag])[:, None] * np.array([along.real, along.imag])
    rows, columns = np.broadcast_arrays(places[:, None], places)
    return sparse.csr_array((values.ravel(), (rows.ravel(), columns.ravel())), (2 * feeder.nodes, 2 * feeder.nodes))


def _jacobian(feeder: BalancedFeeder, power_mva: Complex, held: Indices, inverters: PlacedInverters) -> sparse.sparray:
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
        + _curves_part(feeder, inverters)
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
    branches, loads, inverters = feeder.branches, feeder.loads, _placed(feeder)
    with factorising():
        factors = factorise(_jacobian(feeder, power_mva, held, inverters))
    load_pu, dependent = np.abs(feeder.voltage_pu[loads.node]), feeder.dependence.dependent
    shares = VoltageDependence(*(share[dependent] for share in feeder.dependence))
    return AcModel(
        factors=factors,
        transposed=transposed(factors),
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
        inverters=inverters,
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
            *(1e4 / limit_mva**2 for limit_mva in (*branches.current_limit_mva, *branches.power_limit_mva)),
        ),
    )
