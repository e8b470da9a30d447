"""The :class:`~cosim.network.ac.AcNetwork` of a balanced feeder: the batch solver, with pandapower behind it."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from cosim.common.arrays import Indices, Matrix, Range, Vector
from cosim.network.ac import OperatingPoint
from cosim.network.balanced_feeder import BalancedFeeder
from cosim.network.batch import BatchFlow
from cosim.network.flows import AcFlows
from cosim.network.inverters import Inverters
from cosim.network.limits import AcLimits
from cosim.network.matrices import factorising
from cosim.network.reference import PandapowerFlow
from cosim.network.sensitivities import BalancedPoint
from cosim.solvers.sparse_lu import decomposed

_DENSE_SITES = 64  # up to here the losses' curvature is kept as a table


class BalancedNetwork:
    """Microgrids on the same grid with the same DERs share one of these."""

    def __init__(
        self,
        net: Any,
        der_bus: Indices,
        der_base_mw: Vector,
        load_scale: float = 1.0,
        with_limits: Callable[[BalancedFeeder], BalancedFeeder] = lambda feeder: feeder,
        inverters: Inverters | None = None,
    ) -> None:
        """``with_limits`` lays the user's own ratings and voltage limits over those of the pandapower ``net``."""
        self.inverters = inverters or Inverters.none(len(der_bus))
        self.reference = PandapowerFlow(net, der_bus, der_base_mw, load_scale, self.inverters)
        feeder = self.feeder = self.reference.feeder = with_limits(self.reference.feeder)
        self.needs_reference = bool(feeder.batch_obstacle)
        self.der_site = feeder.ac_sites.of_der
        self.limits = AcLimits(
            bus_labels=tuple(map(feeder.buses.label, range(len(feeder.buses.node)))),
            vm_pu=Range(feeder.buses.vm_min_pu, feeder.buses.vm_max_pu),
            branch_labels=feeder.branches.labels,
            rated=np.isfinite(feeder.branches.limit_mw),
        )

    @cached_property
    def batch(self) -> BatchFlow:
        return BatchFlow(self.feeder)

    def solve(self, der_mw: Matrix, load_mw: Matrix) -> AcFlows:
        if self.needs_reference:
            return self.reference.solve(der_mw, load_mw)
        flows = self.batch.solve(der_mw, load_mw)
        flows.retry(lambda failed: self.reference.solve(der_mw[failed], load_mw[failed]))
        return flows

    def solve_quickly(self, der_mw: Matrix, load_mw: Matrix) -> AcFlows:
        return (self.reference if self.needs_reference else self.batch).solve(der_mw, load_mw)

    def operating_point(self) -> OperatingPoint:
        return BalancedPoint(self.feeder, self.batch.model)

    @cached_property
    def _impedance(self) -> Any:
        """Factors of the admittance matrix, with the tie as ground."""
        free = np.arange(self.feeder.nodes) != self.feeder.tie
        with factorising():
            return decomposed(self.feeder.admittance_mva[free][:, free])

    @cached_property
    def _site_curvature(self) -> Matrix:
        return self._curvature(np.eye(len(self.feeder.ac_sites.node)))

    def loss_curvature(self, moves_mw: Matrix) -> Matrix:
        return self._site_curvature @ moves_mw if len(moves_mw) <= _DENSE_SITES else self._curvature(moves_mw)

    def _curvature(self, moves_mw: Matrix) -> Matrix:
        """Currents I lose Re(Iᴴ·Z·I), with Z the impedance matrix. They are taken at the base case's voltages."""
        feeder, free = self.feeder, np.arange(self.feeder.nodes) != self.feeder.tie
        if not free.any():
            return np.zeros_like(moves_mw)
        sites = feeder.ac_sites
        per_mw = np.conj(sites.mva_per_mw / feeder.voltage_pu[sites.node])[:, None]
        current = np.zeros((feeder.nodes, moves_mw.shape[1]), dtype=complex)
        np.add.at(current, sites.node, per_mw * moves_mw)
        rise = np.zeros_like(current)
        rise[free] = self._impedance.solve(current[free]) + self._impedance.solve(current[free], "H")
        return np.asarray((np.conj(per_mw) * rise[sites.node]).real)
