"""A microgrid's meter, at its tie or at its DERs' terminals. It shows the scheduled import less the import now."""

import numpy as np

from cosim.common.arrays import Indices, Matrix, Vector
from cosim.config.experiment import AcConfig
from cosim.network.ac import AcSolver
from cosim.network.flows import AcFlows
from cosim.network.terminals import at_terminals
from cosim.resources.draws import Draw
from cosim.traces.records import TapRecord


class Meter:
    """For one period. Its flows are solved together at the end, unless a closed loop needs each at once."""

    def __init__(self, draw: Draw, config: AcConfig) -> None:
        schedule, microgrid = draw.schedule, draw.schedule.microgrid
        self.is_reference = config.solver == "pandapower" or microgrid.network.needs_reference
        self.solver: AcSolver = microgrid.network.reference if self.is_reference else microgrid.network
        self.scheduled = schedule.flows(self.solver)  # by stretch
        self._meters_ders, self._load_mw = microgrid.meters_ders, draw.load_mw
        self._schedule_mw = schedule.by_step(self._import_mw(self.scheduled, schedule.stretch_base_mw))
        self._reference = microgrid.network.reference
        self._read: list[AcFlows] = []
        self.taps: TapRecord | None = None

    def _import_mw(self, flows: AcFlows, der_mw: Matrix) -> Vector:
        return (at_terminals(flows, der_mw) if self._meters_ders else flows).import_mw

    def read_mw(self, step_in_period: int, der_mw: Vector) -> float:
        """At the next step, from powers by DER. A flow without a solution shows nothing."""
        flows = self.solver.solve(der_mw[None], self._load_mw[step_in_period : step_in_period + 1])
        self._read.append(flows)
        return float(np.nan_to_num(self._schedule_mw[step_in_period] - self._import_mw(flows, der_mw[None]).item()))

    def flows(self, der_mw: Matrix) -> AcFlows:
        """Of the whole period, from step × DER powers."""
        return AcFlows.joining(self._read) if self._read else self.solver.solve(der_mw, self._load_mw)

    def idle_flows(self, idle_mw: Matrix) -> AcFlows:
        """Of the whole period without regulation, from the step × DER powers that the DERs would give unmoved."""
        return self.solver.solve(idle_mw, self._load_mw)

    def reference(self, steps: Indices) -> AcSolver:
        """The slow solver, for one case at each of these steps of the period."""
        return self._reference

    def regulation_mw(self, flows: AcFlows, der_mw: Matrix) -> Vector:
        """By step, from those flows and powers. NaN without a solution."""
        return np.asarray(self._schedule_mw - self._import_mw(flows, der_mw))

    def exported_mw(self, import_mw: Vector, der_mw: Matrix, undisturbed_mw: Matrix) -> Vector:
        """By step: how much more it exports than the same site would, under the same loads, with its DERs undisturbed.

        ``import_mw`` is the tie's, and the powers are step × DER. Where a flow has no solution, losses are left out.
        """
        lossless_mw = np.asarray((der_mw - undisturbed_mw).sum(axis=1))
        if self._meters_ders:
            return lossless_mw
        with_losses_mw = self.solver.solve(undisturbed_mw, self._load_mw).import_mw - import_mw
        return np.where(np.isnan(with_losses_mw), lossless_mw, with_losses_mw)
