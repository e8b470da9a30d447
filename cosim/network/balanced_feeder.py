"""What a balanced feeder's AC flow needs beyond its single line."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cosim.common.arrays import Complex, Indices, Range, Vector
from cosim.network.feeder import Feeder
from cosim.network.flows import Rows
from cosim.network.inverters import Inverters


class TwoPorts(NamedTuple):
    """Each branch's admittances: I_from = ff·V_from + ft·V_to, and I_to = tf·V_from + tt·V_to."""

    ff: Complex
    ft: Complex
    tf: Complex
    tt: Complex


class Demand(NamedTuple):
    """By load."""

    p_mw: Vector
    q_mvar: Vector


class VoltageDependence(NamedTuple):
    """The ZIP model: each load's shares of constant current and constant impedance. The rest is constant power."""

    p_current: Vector
    q_current: Vector
    p_impedance: Vector
    q_impedance: Vector

    @property
    def dependent(self) -> Indices:
        return np.flatnonzero(np.any(self, axis=0))

    def p_factor(self, vm_pu: Vector) -> Vector:
        """The active power that each load draws at its voltage, over what it draws at 1 pu."""
        return 1 + self.p_current * (vm_pu - 1) + self.p_impedance * (vm_pu**2 - 1)

    def q_factor(self, vm_pu: Vector) -> Vector:
        return 1 + self.q_current * (vm_pu - 1) + self.q_impedance * (vm_pu**2 - 1)


class AcSites(NamedTuple):
    """The DERs of one node are one site only if they have the same power factor."""

    node: Indices  # by site
    mva_per_mw: Complex
    of_der: Indices


@dataclass(frozen=True, eq=False)
class BalancedFeeder(Feeder):
    """With the AC solution of its base case, in which the DERs have no reactive power."""

    two_ports_mva: TwoPorts
    dependence: VoltageDependence
    admittance_mva: sparse.csr_array
    voltage_pu: Complex
    set_point_pu: Vector  # by node: the voltage that its generators hold, or NaN
    reactive_room_mvar: Range  # by node: from the base case to those generators' enforced limits
    tie_injection_mw: float  # by elements on the tie's own node
    batch_obstacle: str  # what only pandapower can solve, if anything
    inverters: Inverters

    @cached_property
    def ac_sites(self) -> AcSites:
        kinds, of_der = np.unique(self.der_node + 1j * self.inverters.q_per_p, return_inverse=True)
        return AcSites(kinds.real.astype(np.int64), 1 + 1j * kinds.imag, of_der)

    @property
    def rows(self) -> Rows:
        return Rows(len(self.buses.node), len(self.branches.labels), len(self.branches.labels), len(self.inverters.der))

    def flows_at(self, voltage_pu: Complex) -> tuple[Vector, Vector]:
        """At these voltages of the nodes: each branch's MW at its first end, and its loading in per cent."""
        branches = self.branches
        from_pu, to_pu = voltage_pu[branches.from_node], voltage_pu[branches.to_node]
        ff, ft, tf, tt = self.two_ports_mva
        current_mva = np.array([ff * from_pu + ft * to_pu, tf * from_pu + tt * to_pu])
        from_mva, _ = power_mva = np.array([from_pu, to_pu]) * np.conj(current_mva)
        by_current = np.abs(current_mva) / branches.current_limit_mva
        loading = np.maximum(by_current, np.abs(power_mva) / branches.power_limit_mva)
        return from_mva.real, 100 * loading.max(axis=0)
