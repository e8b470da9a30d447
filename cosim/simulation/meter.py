"""A microgrid's meter, at its tie or at its DERs' terminals. It shows the scheduled import less the import now."""

import numpy as np

from cosim.common.arrays import Indices, Matrix, Vector
from cosim.config.experiment import AcConfig
from cosim.network.ac import AcSolver
from cosim.network.flows import AcFlows, without_repeats
from cosim.network.terminals import at_terminals
from cosim.resources.draws import Draw
from cosim.traces.records import TapRecord


class Meter:
    """For one period. Its flows are solved together at the end, unless a closed loop needs each at once."""

    def __init__(self, draw: Draw, config: AcConfig) -> None:
        schedule, microgrid = draw.schedule, draw.schedule.microgrid
        self._draw, self._load_mw, self._microgrid = draw, draw.load_mw, microgrid
        self.is_reference = config.solver == "pandapower" or microgrid.network.needs_reference
        self._solver: AcSolver = microgrid.network.reference if self.is_reference else microgrid.network
        self.scheduled = self._scheduled(draw)  # by stretch
        self._schedule_mw = schedule.by_step(self._import_mw(self.scheduled, schedule.stretch_base_mw))
        self._read: list[AcFlows] = []
        self.tapped = np.zeros(len(draw.load_mw), dtype=bool)  # by step: whether a tap moved

    def _scheduled(self, draw: Draw) -> AcFlows:
        return draw.schedule.flows(self._solver)

    def _import_mw(self, flows: AcFlows, der_mw: Matrix) -> Vector:
        if not self._microgrid.meters_ders:
            return flows.import_mw
        return at_terminals(flows, der_mw, self._microgrid.network.inverters).import_mw

    def _step_flows(self, step_in_period: int, der_mw: Vector) -> AcFlows:
        return self._solver.solve(der_mw[None], self._load_mw[step_in_period : step_in_period + 1])

    def read_mw(self, step_in_period: int, der_mw: Vector) -> float:
        """At the next step, from powers by DER. A flow without a solution shows nothing."""
        self._read.append(flows := self._step_flows(step_in_period, der_mw))
        shown_mw = self._schedule_mw[step_in_period] - self._import_mw(flows, der_mw[None]).item()
        return 0.0 if np.isnan(shown_mw) else float(shown_mw)

    def flows(self, der_mw: Matrix) -> AcFlows:
        """Of the whole period, from step × DER powers."""
        if len(self._read) > 1:
            self._read = [AcFlows.joining(self._read)]
        return self._read[0] if self._read else self._solver.solve(der_mw, self._load_mw)

    @property
    def taps(self) -> TapRecord | None:
        """Of the period, once all its steps are read. None without regulators."""
        taps = self._microgrid.taps
        still = np.tile(taps, (len(self._load_mw), 1))
        return TapRecord(still, still, np.zeros_like(taps), np.zeros_like(taps)) if len(taps) else None

    def idle_solver(self, steps: Indices) -> AcSolver:
        """The feeder without regulation, for one case at each of these steps, or for any number at a single one."""
        return self._solver

    def idle_flows(self, idle_mw: Matrix) -> AcFlows:
        """Of the whole period without regulation, from the step × DER powers that the DERs would give unmoved."""
        draw = self._draw
        already_solved = self._microgrid.holds_ac and not self.is_reference  # for the dispatch
        if already_solved and np.array_equal(idle_mw, draw.schedule.base_mw) and draw.baseline_flows.converged.all():
            return draw.baseline_flows
        return without_repeats(self._solver.solve, idle_mw, self._load_mw)

    def reference(self, steps: Indices) -> AcSolver:
        """The slow solver, for one case at each of these steps of the period."""
        return self._microgrid.network.reference

    def regulation_mw(self, flows: AcFlows, der_mw: Matrix) -> Vector:
        """By step, from those flows and powers. NaN without a solution."""
        return np.asarray(self._schedule_mw - self._import_mw(flows, der_mw))

    def _undisturbed_flows(self, undisturbed_mw: Matrix) -> AcFlows:
        return self.idle_flows(undisturbed_mw)

    def exported_mw(self, import_mw: Vector, der_mw: Matrix, undisturbed_mw: Matrix) -> Vector:
        """By step: how much more it exports than the same site would, under the same loads, with its DERs undisturbed.

        ``import_mw`` is the tie's, and the powers are step × DER. Where a flow has no solution, losses are left out.
        """
        lossless_mw, microgrid = np.asarray((der_mw - undisturbed_mw).sum(axis=1)), self._microgrid
        if microgrid.meters_ders and not len(microgrid.network.inverters.der):
            return lossless_mw
        # At the terminals too, since a volt-var curve would have cut the undisturbed power.
        undisturbed_import_mw = self._import_mw(self._undisturbed_flows(undisturbed_mw), undisturbed_mw)
        exported_mw = undisturbed_import_mw - (-der_mw.sum(axis=1) if microgrid.meters_ders else import_mw)
        return np.where(np.isnan(exported_mw), lossless_mw, exported_mw)
