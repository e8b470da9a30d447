"""One microgrid's part in a run: its draws before each period, and its results after."""

import numpy as np

from cosim.aggregator.loads import LoadNoise, load_noise
from cosim.aggregator.plant import ACTUAL
from cosim.aggregator.resources import HARD_HIGH
from cosim.arrays import Indices, Vector
from cosim.inputs.scenario import Scenario
from cosim.simulation.audit import ac_solver, audit, steps_to_check
from cosim.simulation.period import Outcome, Period
from cosim.simulation.recorder import Recorder
from cosim.streams import stream


class Member:
    def __init__(self, scenario: Scenario, number: int, columns: slice, checks: Indices) -> None:
        experiment, config = scenario.experiment, scenario.experiment.microgrid[number]
        self._site, self._columns, self._checks = scenario.sites[number], columns, checks
        self.microgrid = scenario.microgrids[number]
        self._solver = ac_solver(self.microgrid.network, experiment.ac)
        step_s, seed = experiment.signal.step_s, experiment.seed
        self._noise = load_noise(self.microgrid.loads.sources, config.load, step_s, seed, config.name)
        self._sky = LoadNoise(1, step_s, config.sky_correlation_time_s, stream(seed, "sky", config.name))

    def begin_period(self, period: int, steps: int, stored_mwh: Vector) -> None:
        """Loads and sunshine do not depend on the dispatch, so a period's are drawn at once."""
        resources = self._site.resources
        if period:
            self.microgrid = self._site.at(period, stored_mwh[self._columns][resources.batteries.index])
        ders, loads = self.microgrid.ders, self.microgrid.loads
        self.load_mw = loads.mean_mw + loads.error_mw(self._noise.draw(steps))
        self.limits_mw = resources.limits_mw(
            period, ders, self._sky.draw(steps)[:, 0] if resources.varies else np.zeros(1)
        )
        self._schedule = self._solver.solve(ders.p_base_mw[None], loads.mean_mw[None])

    def metered_mw(self, period: Period, row: int) -> float:
        """One step's reading, for a closed loop that cannot wait for the period's end."""
        flows = self._solver.solve(period.power_mw[row : row + 1, self._columns, ACTUAL], self.load_mw[row : row + 1])
        return float(self._schedule.import_mw[0] - flows.import_mw[0]) if flows.converged[0] else 0.0

    def close_period(self, period: Period, recorder: Recorder) -> Outcome:
        """Solve every step in AC, and store the microgrid's own series."""
        microgrid, batteries = self.microgrid, self._site.resources.batteries
        power_mw = period.power_mw[:, self._columns].transpose(2, 0, 1)
        der_mw = np.ascontiguousarray(power_mw[ACTUAL])
        lossless_mw = (der_mw - microgrid.ders.p_base_mw).sum(axis=1) - (self.load_mw - microgrid.loads.mean_mw).sum(
            axis=1
        )
        checks = self._checks[(self._checks >= period.first) & (self._checks < period.first + period.steps)]
        found = audit(microgrid, self._solver, self._schedule, der_mw, self.load_mw, lossless_mw, checks - period.first)
        if len(batteries.index):
            found.steps["soc"] = np.full(der_mw.shape, np.nan)
            found.steps["soc"][:, batteries.index] = (
                period.stored_mwh[:, self._columns][:, batteries.index] / batteries.size_mwh
            )
        if len(solar := self._site.resources.solar.index):
            found.steps["available_mw"] = np.full(der_mw.shape, np.nan)
            found.steps["available_mw"][:, solar] = self.limits_mw[:, HARD_HIGH, solar]
        recorder.write_microgrid(microgrid, period.first, found)
        metered_mw = found.steps["metered_mw"]
        tracked_mw = np.nan_to_num(metered_mw) if microgrid.holds_ac else lossless_mw
        return Outcome(lossless_mw, metered_mw, tracked_mw, microgrid.ders.spent_per_h(power_mw), found.findings)


def members_of(scenario: Scenario, columns: list[slice]) -> list[Member]:
    experiment = scenario.experiment
    checks = steps_to_check(scenario.microgrids, scenario.steps, experiment.ac.check_steps, experiment.seed)
    return [Member(scenario, number, *parts) for number, parts in enumerate(zip(columns, checks, strict=True))]
