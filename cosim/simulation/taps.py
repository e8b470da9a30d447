"""A microgrid whose regulators act: its taps through a run, and its meter, which is read at every step to move them."""

from typing import NamedTuple

import numpy as np

from cosim.bidding.taps.ranges import ranges_of
from cosim.common.arrays import Indices, Matrix, Vector
from cosim.config.experiment import AcConfig
from cosim.dispatch.ac_bounds import Watch
from cosim.network.ac import AcSolver
from cosim.network.flows import AcFlows
from cosim.network.regulators import Regulators
from cosim.network.tap_changer import TapChanger
from cosim.network.tap_guard import TapGuard
from cosim.resources.draws import Draw
from cosim.resources.microgrid import Microgrid
from cosim.simulation.meter import Meter
from cosim.traces.records import TapRecord


class Changers(NamedTuple):
    """The same regulators three times, under the same loads."""

    regulators: Regulators
    actual: TapChanger
    idle: TapChanger  # with the DERs at their baselines
    undisturbed: TapChanger  # with the DERs as they would be without any market, which energy is measured from


def changers_of(first: Microgrid, step_s: float, config: AcConfig) -> Changers | None:
    """``first`` is the microgrid in the run's first stretch."""
    if first.regulators is None:
        return None
    each = (TapChanger(first.regulators, first.taps, step_s, config.solver == "pandapower") for _ in range(3))
    return Changers(first.regulators, *each)


class MovingMeter(Meter):
    def __init__(self, draw: Draw, config: AcConfig, changers: Changers, stretches: list[Microgrid]) -> None:
        """``stretches`` has the microgrid in each, with the DERs' ranges that its bids count on."""
        self._changers, self._regulators = changers, changers.regulators
        self._ranges = ranges_of(stretches, self._regulators)
        super().__init__(draw, config)
        self._before = changers.actual.operations.copy(), changers.idle.operations.copy()
        self._idle_mw = draw.limits.range_mw.clip(draw.schedule.base_mw)
        self._idle = changers.idle.follow(self._idle_mw, draw.load_mw)
        self._taps = np.empty_like(self._idle.taps)

    def _scheduled(self, draw: Draw) -> AcFlows:
        solver = self._regulators.solver(self._ranges.present, self.is_reference)
        return solver.solve(draw.schedule.stretch_base_mw, draw.schedule.stretch_load_mw)

    def watch(self) -> Watch:
        """The dispatch knows where the taps stand, but not when they will next move."""
        schedule, regulators, actual = self._draw.schedule, self._regulators, self._changers.actual
        stretch_of = np.repeat(np.arange(len(schedule.steps)), schedule.steps)
        by_stretch, guard = TapGuard(regulators, self._ranges), TapGuard(regulators, self._ranges.part(0))
        by_step = TapGuard(regulators, self._ranges.part(stretch_of)._replace(present=self._idle.taps))

        def go_to(step: int) -> None:
            if guard.range.present is not actual.taps or stretch_of[step] != stretch_of[step - 1]:
                guard.range = self._ranges.part(int(stretch_of[step]))._replace(present=actual.taps)

        return Watch(
            guard, by_stretch.solve(schedule.stretch_base_mw, schedule.stretch_load_mw), by_stretch, by_step, go_to
        )

    def _step_flows(self, step_in_period: int, der_mw: Vector) -> AcFlows:
        actual, before = self._changers.actual, self._changers.actual.taps
        flows, self._taps[step_in_period] = actual.follow(der_mw[None], self._load_mw[[step_in_period]])
        self.tapped[step_in_period] = actual.taps is not before
        return flows

    @property
    def taps(self) -> TapRecord:
        _, actual, idle, _ = self._changers
        return TapRecord(
            self._taps, self._idle.taps, actual.operations - self._before[0], idle.operations - self._before[1]
        )

    def idle_solver(self, steps: Indices) -> AcSolver:
        return self._regulators.solver(self._idle.taps[steps], self.is_reference)

    def idle_flows(self, idle_mw: Matrix) -> AcFlows:
        """The twin's taps do not know of batteries that ran out."""
        if np.array_equal(idle_mw, self._idle_mw):
            return self._idle.flows
        return self.idle_solver(np.arange(len(idle_mw))).solve(idle_mw, self._load_mw)

    def reference(self, steps: Indices) -> AcSolver:
        return self._regulators.solver(self._taps[steps], reference=True)

    def _undisturbed_flows(self, undisturbed_mw: Matrix) -> AcFlows:
        return self._changers.undisturbed.follow(undisturbed_mw, self._load_mw).flows
