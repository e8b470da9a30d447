"""One run: what the operator and the aggregators do at each event of the timeline."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from cosim.aggregator.bids import Bids, checked, make_bids
from cosim.aggregator.fleet import ACTUAL, OPTIMAL, Fleet
from cosim.aggregator.loads import load_noise
from cosim.aggregator.microgrid import Microgrid
from cosim.coordination.agents import AgentFactory, Agents
from cosim.coordination.central import optimum_mw
from cosim.coordination.choice import named_method
from cosim.coordination.method import Method, Negotiation, safe_setpoints_mw
from cosim.errors import InputError
from cosim.inputs.scenario import Scenario
from cosim.simulation.audit import audit, steps_to_check
from cosim.simulation.operator import Operator
from cosim.simulation.recorder import Recorder
from cosim.simulation.timeline import Observer, Timeline

Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Plugins:
    """A user's own parts, in place of the experiment's."""

    method: AgentFactory | None = None
    bid_rule: Callable[[Microgrid], Bids] | None = None


class _Period:
    """A period's steps, held until it is settled."""

    def __init__(self, first: int, steps: int, microgrids: int, ders: int) -> None:
        self.first = first
        self.request_mw = np.empty(steps)
        self.wanted_mw, self.setpoint_mw, self.lower_mw, self.upper_mw = np.empty((4, steps, microgrids))
        self.online = np.ones((steps, microgrids), dtype=bool)
        self.traffic = np.zeros((steps, 3), dtype=np.int64)
        self.der_mw = np.empty((steps, ders))
        self.move_mw = np.empty((steps, ders, 2))


class Run:
    """The :class:`~cosim.simulation.timeline.Actors` of a scenario."""

    def __init__(
        self, scenario: Scenario, method: Method, plugins: Plugins, recorder: Recorder, progress: Progress | None
    ) -> None:
        experiment = self._experiment = scenario.experiment
        self._scenario, self._method, self._recorder, self._progress = scenario, method, recorder, progress
        self._microgrids = scenario.microgrids
        self._fleet = Fleet(scenario.microgrids)
        self._operator = Operator(experiment)
        self._bid_rule = plugins.bid_rule
        self._bids: dict[Microgrid, Bids] = {}
        self._watched = set(recorder.watched_steps if method.rounds else ())
        self._checks = steps_to_check(scenario.microgrids, scenario.steps, experiment.ac.check_steps, experiment.seed)
        self._noise = [
            load_noise(microgrid.loads.sources, config.load, experiment.signal.step_s, experiment.seed, microgrid.name)
            for microgrid, config in zip(scenario.microgrids, experiment.microgrid, strict=True)
        ]

    def clear(self, period: int) -> None:
        experiment = self._experiment
        microgrids = self._microgrids = [site.at(period) for site in self._scenario.sites]
        self._bids = {each: self._bids.get(each) or make_bids(each) for each in microgrids}
        bids = [checked(self._bid_rule(each), each) for each in microgrids] if self._bid_rule else self._bids.values()
        self._market = self._operator.clear(list(bids))
        self._award_mw, self._mileage_award_mw = self._operator.award_mw, self._operator.mileage_award_mw
        self._range_mw = -self._award_mw[1], self._award_mw[0]

        first = period * experiment.period_steps
        steps = min(experiment.period_steps, self._scenario.steps - first)
        self._period = _Period(first, steps, len(microgrids), len(self._fleet.power_mw))
        signal = self._scenario.signal.sample(first, steps, experiment.signal.step_s)
        self._period.request_mw[:] = experiment.signal.scale_mw * signal
        # Loads do not depend on the dispatch, so a period's draws are made at once and revealed step by step.
        self._load_mw = [
            each.loads.mean_mw + each.loads.error_mw(noise.draw(steps))
            for each, noise in zip(microgrids, self._noise, strict=True)
        ]
        self._fleet.begin_period(microgrids, self._load_mw)

    def request(self, step: int) -> tuple[int, int]:
        row = self._row = step - self._period.first
        least_mw, most_mw = self._range_mw
        if self._scenario.links.dropouts:  # whoever is cut off can only make for its schedule
            online = self._period.online[row] = self._scenario.links.online(step)
            least_mw, most_mw = least_mw * online, most_mw * online
        curves = self._fleet.offer(row, least_mw, most_mw)
        request_mw = float(self._period.request_mw[row])
        self._negotiation = Negotiation(step, request_mw, curves, self._award_mw, self._mileage_award_mw)
        self._method.begin(self._negotiation)
        self._history: list[Any] | None = [] if step in self._watched else None
        rounds = self._method.rounds
        return rounds, self._experiment.coordination.substeps_per_event or max(rounds, 1)

    def negotiate(self, first_round: int, count: int) -> None:
        if self._history is None:
            self._method.advance(first_round, count)
            return
        for number in range(first_round, first_round + count):
            self._method.advance(number, 1)
            self._history.append(self._method.setpoints_mw())

    def dispatch(self) -> None:
        period, row = self._period, self._row
        period.wanted_mw[row] = self._method.setpoints_mw()
        period.setpoint_mw[row] = safe_setpoints_mw(period.wanted_mw[row], self._negotiation.curves)
        self._optimum_mw = optimum_mw(self._negotiation)
        self._fleet.dispatch(row, period.setpoint_mw[row], self._optimum_mw)

    def record(self) -> None:
        period, row, (step, _, curves, *_) = self._period, self._row, self._negotiation
        period.lower_mw[row], period.upper_mw[row] = curves.lower_mw, curves.upper_mw
        period.traffic[row] = self._method.traffic()
        period.der_mw[row], period.move_mw[row] = self._fleet.power_mw, self._fleet.move_mw
        if self._history is not None:
            self._recorder.write_negotiation(step, {"setpoint_mw": self._history, "optimum_mw": self._optimum_mw})
        if self._progress:
            self._progress(step + 1, self._scenario.steps)

    def settle(self, period: int) -> None:
        done, fleet = self._period, self._fleet
        steps = len(done.request_mw)
        audits, costs = [], []
        delivered_mw = np.zeros(steps)
        for i, (microgrid, columns) in enumerate(zip(self._microgrids, fleet.columns, strict=True)):
            der_mw = np.ascontiguousarray(done.der_mw[:, columns])
            lossless_mw = (der_mw - microgrid.ders.p_base_mw).sum(axis=1) - fleet.load_error_mw[:, i]
            delivered_mw += lossless_mw
            checks = self._checks[i] - done.first
            checks = checks[(checks >= 0) & (checks < steps)]
            audits.append(audit(microgrid, self._experiment.ac, der_mw, self._load_mw[i], lossless_mw, checks))
            costs.append([microgrid.ders.cost_per_h(done.move_mw[:, columns, case]) for case in (ACTUAL, OPTIMAL)])
        cost_per_h, optimal_cost_per_h = np.transpose(costs, (1, 2, 0))
        metered_mw = np.column_stack([each.steps["metered_mw"] for each in audits])
        agc = {
            "request_mw": done.request_mw,
            "delivered_mw": delivered_mw,
            "metered_mw": metered_mw.sum(axis=1),
            "optimal_cost_per_h": optimal_cost_per_h.sum(axis=1),
            "rounds": np.full(steps, self._method.rounds),
            "messages": done.traffic[:, 0],
            "messages_lost": done.traffic[:, 1],
            "bytes": done.traffic[:, 2],
            "setpoint_mw": done.setpoint_mw,
            "lower_mw": done.lower_mw,
            "upper_mw": done.upper_mw,
            "cost_per_h": cost_per_h,
            "online": done.online,
            "fallback": np.isnan(done.wanted_mw) | ~done.online,
        }
        payments = self._operator.settle(done.request_mw, done.setpoint_mw, metered_mw)
        self._recorder.write_period(period, agc, self._market | payments, audits)


def simulate(
    scenario: Scenario,
    output: Path,
    plugins: Plugins = Plugins(),
    progress: Progress | None = None,
    observer: Observer | None = None,
) -> None:
    """Run a scenario and store its trace."""
    if output.exists() and any(path.exists() and output.samefile(path) for path in scenario.files.values()):
        raise InputError(f'the output "{output}" is one of the experiment\'s own files. Choose another name.')
    links, config = scenario.links, scenario.experiment.coordination
    method = Agents(links, plugins.method) if plugins.method else named_method(config, links)
    method_name = getattr(plugins.method, "__name__", "custom") if plugins.method else config.method
    recorder = Recorder(scenario, output, method_name, method.rounds)
    # The matrices are small: more BLAS threads only spin, and could change the last digits of a result.
    with recorder.writer, threadpool_limits(1, "blas"):
        recorder.write_feeders()
        run = Run(scenario, method, plugins, recorder, progress)
        period_steps = scenario.experiment.period_steps
        Timeline(run, scenario.steps, period_steps, links.step_ticks, links.round_ticks).run(observer)
