"""One run: what the operator and the aggregators do at each event of the timeline."""

from collections.abc import Callable

import numpy as np

from cosim.agc.sources import Source
from cosim.bidding.bidder import BidRule
from cosim.bidding.blocks import activation_steps, quick_part
from cosim.coordination.agents import Agents
from cosim.coordination.gdac import Gdac
from cosim.coordination.method import Method, Problem
from cosim.coordination.saddle_point import SaddlePoint
from cosim.dispatch.fleet import FleetDispatch, Sold, der_columns
from cosim.inputs.scenario import Scenario
from cosim.market.offers import offers_of
from cosim.market.rule_book import Market, rule_book
from cosim.resources.der_state import dynamics_of, initial_state
from cosim.resources.draws import Draw, Sampler
from cosim.resources.storage import Stored
from cosim.simulation.audit import audit, steps_to_check
from cosim.simulation.bidders import Bidders
from cosim.simulation.charging import Cars
from cosim.simulation.energy import energy_of
from cosim.simulation.impact import Twins
from cosim.simulation.meter import Meter
from cosim.simulation.outcome import Outcome, der_period, fleet_steps, outcome_of, service_of
from cosim.simulation.state import Period, Step, StepLog
from cosim.simulation.taps import MovingMeter, changers_of
from cosim.traces.recorder import Recorder

Progress = Callable[[int, int], None]


class Run:
    """It holds what outlasts a period: the DERs' and cars' state, the random streams and the operator's books."""

    def __init__(
        self,
        scenario: Scenario,
        method: Method,
        source: Source,
        bid_rule: BidRule | None,
        recorder: Recorder,
        progress: Progress | None,
    ) -> None:
        experiment, aggregators, clock = scenario.experiment, scenario.aggregators, scenario.clock
        self.scenario, self.rounds = scenario, method.rounds
        self.rounds_per_event = experiment.coordination.substeps_per_event or max(method.rounds, 1)
        self._method, self._source, self._recorder, self._progress = method, source, recorder, progress
        terms, data = scenario.terms, scenario.market_data
        market = Market(
            experiment.market, terms, data, clock, experiment.signal.scale_mw, len(aggregators), source.recording
        )
        self._rule_book = rule_book(experiment.market.rules)(market)
        self._bidders = Bidders(scenario, bid_rule, source.recording)
        self._samplers = [
            Sampler(config, aggregator.der_model, aggregator.nominal.loads.sources, experiment.seed)
            for config, aggregator in zip(experiment.microgrid, aggregators, strict=True)
        ]
        self._checks = steps_to_check(scenario.microgrids, clock.steps, experiment.ac.check_steps, experiment.seed)
        self._twins = [Twins(microgrid.network.limits) for microgrid in scenario.microgrids]
        self._columns = der_columns([len(aggregator.nominal.ders.names) for aggregator in aggregators])
        self._cars = Cars([aggregator.der_model for aggregator in aggregators], self._columns)
        self._dynamics = dynamics_of([aggregator.der_model for aggregator in aggregators], clock.step_s)
        base_mw = np.concatenate([aggregator.first_schedule.base_mw[0] for aggregator in aggregators])
        self._ders = initial_state(self._dynamics, base_mw)
        # Gradient methods follow prices even when alone, and a user's agent may read them.
        self._priced = len(aggregators) > 1 or isinstance(method, Agents | Gdac | SaddlePoint)
        firsts = [aggregator.first_schedule for aggregator in aggregators]
        self._changers = [
            changers_of(one.microgrid.at(one.stretches[0]), clock.step_s, experiment.ac) for one in firsts
        ]
        self._with_moving_taps = [number for number, changers in enumerate(self._changers) if changers]
        self._watched = set(recorder.watched_steps)

    def _meter(self, number: int, draw: Draw) -> Meter:
        scenario, schedule = self.scenario, draw.schedule
        if (changers := self._changers[number]) is None:
            return Meter(draw, scenario.experiment.ac)
        steps = activation_steps(scenario.aggregators[number], scenario.terms)
        stretches = [quick_part(schedule.microgrid.at(stretch), steps) for stretch in schedule.stretches]
        return MovingMeter(draw, scenario.experiment.ac, changers, stretches)

    def clear(self, number: int) -> Period:
        """Before a block the aggregators bid, and the operator awards. Before each period they make their schedules."""
        steps = self.scenario.clock.steps_of(number)
        stored = [Stored(self._ders.stored_mwh[at], self._cars.session_mwh[n]) for n, at in enumerate(self._columns)]
        tenders = self._bidders.tenders(number, stored)
        offers = offers_of(bids := [tender.bids for tender in tenders])
        awards = self._rule_book.clear(number, offers)
        backings = self._bidders.backings(awards, stored)
        sold = Sold(
            offers.each(lambda each: each.capacity_mw), awards.capacity_mw, self.scenario.links.online_during(steps)
        )
        draws = [sampler.draw(number, backings[n].schedule) for n, sampler in enumerate(self._samplers)]
        meters = [self._meter(n, draw) for n, draw in enumerate(draws)]
        watches = {n: meter.watch() for n, meter in enumerate(meters) if isinstance(meter, MovingMeter)}
        fleet = FleetDispatch(self._dynamics, self._ders, draws, bids, sold, self._priced, watches)
        return Period(
            number=number,
            steps=steps,
            draws=draws,
            tenders=tenders,
            backings=backings,
            awards=awards,
            awarded_mw=(awards.capacity_mw, awards.mileage_mw),
            requests=self._source.requests(steps, awards.scale_mw),
            fleet=fleet,
            meters=meters,
            watches=list(watches.values()),
            log=StepLog(fleet, sold.online),
        )

    def request(self, period: Period, number: int) -> Step:
        """The operator's request arrives, each aggregator forms its supply curve, and a negotiation opens."""
        at, fleet = number - period.steps.start, period.fleet
        for watch in period.watches:
            watch.go_to(at)
        fleet.supply(at, request_mw := period.requests.request_mw(at))
        problem = Problem(number, request_mw, fleet.curves, *period.awarded_mw, fleet.optimum_mw)
        return Step(at, problem, self._method.begin(problem), [] if number in self._watched else None)

    def negotiate(self, step: Step, first_round: int, count: int) -> None:
        if step.history is None:
            step.negotiation.advance(first_round, count)
            return
        for number in range(first_round, first_round + count):
            step.negotiation.advance(number, 1)
            step.history.append(step.negotiation.setpoints_mw())

    def dispatch(self, period: Period, step: Step) -> None:
        """Each aggregator takes its answer as it stands, and moves its DERs."""
        period.fleet.wanted_mw[:] = step.negotiation.setpoints_mw()
        period.fleet.dispatch(step.step_in_period)

    def record(self, period: Period, step: Step) -> None:
        period.log.add(step.step_in_period, step.problem.request_mw, *step.negotiation.traffic())
        at, feed_back, metered_mw = step.step_in_period, period.requests.feed_back, 0.0
        for number in range(len(period.meters)) if feed_back else self._with_moving_taps:
            metered_mw += period.meters[number].read_mw(at, self._ders.power_mw[self._columns[number]])
        if feed_back:
            feed_back(at, metered_mw)
        if step.history is not None:
            self._recorder.write_negotiation(step.problem.step, step.history, step.problem.optimum_mw)
        if self._progress:
            self._progress(step.problem.step + 1, self.scenario.clock.steps)

    def _close(self, period: Period, number: int) -> Outcome:
        """Solve one microgrid's steps in AC, and store its own series."""
        draw, model, checks = period.draws[number], self.scenario.aggregators[number].der_model, self._checks[number]
        ders = der_period(period.log, self._columns[number], draw, model, self.scenario.terms.watches_energy)
        checked = checks[(checks >= period.steps.start) & (checks < period.steps.stop)] - period.steps.start
        found = audit(draw, period.meters[number], ders.steps.power_mw, ders.idle_mw, checked, self._twins[number])
        self._recorder.write_microgrid(number, period.number, found.period, found.steps, ders.steps)
        return outcome_of(draw, model, ders, found, period.meters[number].tapped)

    def settle(self, period: Period) -> None:
        """The meters are read, the operator scores and pays, and the period goes to the trace."""
        outcomes = [self._close(period, number) for number in range(len(period.draws))]
        settlements = self._rule_book.settle(period.awards, service_of(period, outcomes))
        recorder, findings = self._recorder, [outcome.findings for outcome in outcomes]
        recorder.write_fleet(period.awards, fleet_steps(period, outcomes, self.rounds), findings)
        bases_mw = [draw.schedule.base_mw for draw in period.draws]
        recorder.write_totals(period.number, period.log.power_mw, period.log.stored_mwh, bases_mw)
        self._cars.close(period, recorder)
        if period.requests.area:
            recorder.write_area(period.number, period.requests.area)
        if prices := self.scenario.market_data.energy_prices:
            recorder.write_energy(
                period.number, energy_of(period, outcomes, self.scenario.aggregators, self._columns, prices)
            )
        recorder.write_awards(period.awards, period.tenders)
        for settlement in settlements:
            recorder.write_settlement(settlement)
        self._bidders.close(period, settlements, recorder)
        recorder.finish_period(period.number)
