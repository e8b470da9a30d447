"""An experiment with everything that it names read and checked: all that a simulation needs."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from cosim.agc.frequency import FCR_CURVE, Points
from cosim.agc.replay import Recording
from cosim.agc.synthetic_frequency import GRIDS
from cosim.bidding.aggregator import Aggregator
from cosim.bidding.bids import BindingBid
from cosim.bidding.blocks import block_bids
from cosim.common.arrays import UpDown
from cosim.common.clock import Clock, ticks
from cosim.common.errors import InputError, listed, located
from cosim.common.memo import Memo
from cosim.config.base import AREA, LONGEST_RUN_S
from cosim.config.experiment import Experiment
from cosim.coordination.links import Links
from cosim.inputs.experiment.links import links_of
from cosim.inputs.experiment.reading import ExperimentSource, read_experiment
from cosim.inputs.files import limits
from cosim.inputs.files.finding import Files, checksum
from cosim.inputs.files.notes import Notes
from cosim.inputs.microgrids.fleet import ReadFleet, read_fleet
from cosim.inputs.prices.market import market_data, with_rule_defaults
from cosim.inputs.series.requests import SYNTHETIC, curve_of, signal_of, with_frequency_defaults
from cosim.market.rule_book import MarketData, terms_of
from cosim.market.terms import Terms
from cosim.planning.bidder import ProfitBidder
from cosim.planning.microgrid import PlannedMicrogrid
from cosim.planning.planner import Planner, least_offers_mw
from cosim.planning.prospect import MarketView
from cosim.resources.microgrid import Microgrid

_WEEK_S, _SHORT_HORIZON_H = 7 * 86_400.0, 4.0


@dataclass(frozen=True, eq=False)
class Scenario:
    experiment: Experiment  # with the defaults that come from its rule book and its files
    clock: Clock
    signal: Recording  # as a share of the experiment's scale_mw
    aggregators: tuple[Aggregator, ...]
    market_data: MarketData
    links: Links
    files: dict[str, Path]  # by the name that the experiment uses
    checksums: dict[str, str]
    notes: list[str]
    fleet: ReadFleet  # its aggregators as they were read

    @cached_property
    def shared(self) -> Memo:
        """The bids and plans that are the same in every run, whatever its seed."""
        return Memo()

    @cached_property
    def terms(self) -> Terms:
        return terms_of(self.experiment.market.model_dump())

    @property
    def loop_curve(self) -> Points | None:
        """The curve by which the fleet follows a closed loop's frequency. None if it follows the AGC."""
        return curve_of(self.experiment)

    @property
    def open_loop_signal(self) -> Recording | None:
        return None if self.experiment.signal.source == AREA else self.signal

    def market_view(self) -> MarketView:
        """A new one, for one run's plans."""
        frequency = curve_of(self.experiment) or (FCR_CURVE if self.experiment.signal.source in GRIDS else None)
        return MarketView(self.experiment, self.clock, self.market_data, frequency)

    def _planned(self, aggregator: Aggregator) -> PlannedMicrogrid:
        return self.shared.once(lambda: PlannedMicrogrid(aggregator, self.terms), "planned", aggregator)

    def planners(self, view: MarketView, knows_arrivals: bool, limited: bool = True) -> dict[int, Planner]:
        """By number, for the microgrids that plan for profit."""
        least_mw = least_offers_mw([each.der_model.rated.range_mw for each in self.aggregators], view.least_mw)
        return {
            number: Planner(self._planned(aggregator), view, least_mw[number], knows_arrivals, limited)
            for number, aggregator in enumerate(self.aggregators)
            if self.experiment.microgrid[number].strategy == "profit"
        }

    def profit_bidders(self, view: MarketView) -> dict[int, ProfitBidder]:
        planners = self.planners(view, view.perfect)
        return {number: ProfitBidder(planner, view, self.shared) for number, planner in planners.items()}

    def first_bids(self) -> list[UpDown[BindingBid]]:
        """By microgrid, for the first block."""
        block, bids = self.market_data.blocks.around(0), []
        planning = self.profit_bidders(self.market_view()) if self.experiment.plans else {}
        for number, aggregator in enumerate(self.aggregators):
            stored = aggregator.der_model.initial_stored
            offer = planning[number].offer(block, stored) if number in planning else None
            bids.append(offer.bids if offer else block_bids(aggregator, block, stored, self.terms))
        return bids

    def frozen(self) -> "Scenario":
        """With every tap held where it starts."""
        still = (replace(each, nominal=replace(each.nominal, regulators=None)) for each in self.aggregators)
        return replace(self, aggregators=tuple(still))

    def check_output(self, output: Path) -> None:
        if output.exists() and any(path.exists() and output.samefile(path) for path in self.files.values()):
            raise InputError(f'the output "{output}" is one of the experiment\'s own files. Choose another name.')

    @property
    def microgrids(self) -> list[Microgrid]:
        """As they stand before the first period."""
        return [aggregator.first_schedule.microgrid for aggregator in self.aggregators]


def under_its_rules(experiment: Experiment) -> Experiment:
    """With the rule book's defaults for the keys that were left out."""
    defaults = {"market": with_rule_defaults(experiment.market), "signal": with_frequency_defaults(experiment)}
    return experiment.model_copy(update=defaults)


def _steps(experiment: Experiment, signal: Recording, needs_signal: bool) -> int:
    available = signal.steps(experiment.signal.step_s)
    if experiment.duration_s is None:
        limits.at_most(signal.duration_s, LONGEST_RUN_S, "seconds of signal")
        return available
    steps = ticks(experiment.duration_s) // ticks(experiment.signal.step_s)
    if steps > available and needs_signal:
        raise InputError(
            f"duration_s = {experiment.duration_s:g} is longer than the signal, which lasts "
            f"{signal.duration_s:g} s. Shorten it, or leave it out to use the whole signal."
        )
    return steps


def scenario_of(
    experiment: Experiment, files: Files, notes: Notes, needs_signal: bool = True, siblings: Iterable[Scenario] = ()
) -> Scenario:
    """Unless it ``needs_signal`` throughout, only the first week of that is read, or as much as there is.

    ``siblings`` came from the very same files. The microgrids of one are used again if they are the same.
    """
    experiment = for_signal = under_its_rules(experiment)
    if not needs_signal and experiment.duration_s is not None:
        for_signal = experiment.model_copy(update={"duration_s": min(experiment.duration_s, _WEEK_S)})
    signal, scale_mw = signal_of(for_signal, files, notes)
    experiment = experiment.model_copy(update={"signal": experiment.signal.model_copy(update={"scale_mw": scale_mw})})
    steps = _steps(experiment, signal, needs_signal)
    limits.at_most(steps, limits.SAMPLES, "AGC steps")
    links = links_of(experiment)
    clock = Clock(experiment.signal.step_s, experiment.period_steps, steps)
    data, currency = market_data(experiment, clock, files, notes)
    experiment = experiment.model_copy(update={"market": experiment.market.model_copy(update={"currency": currency})})
    fleet = read_fleet(experiment, clock, files, (each.fleet for each in siblings))
    files.found |= fleet.files
    notes.texts += fleet.notes
    experiment = experiment.model_copy(update={"microgrid": fleet.configs})
    if experiment.plans and experiment.plan.horizon_h < min(_SHORT_HORIZON_H, clock.duration_s / 3600):
        notes.add("plan.horizon_h is short. Each plan must end at soc_target, so it may earn less than the cost bid.")
    checksums = {name: fleet.checksums.get(name) or checksum(path) for name, path in files.found.items()}
    return Scenario(
        experiment, clock, signal, fleet.aggregators, data, links, files.found, checksums, notes.unique(), fleet
    )


def reseeded(scenario: Scenario, seed: int) -> Scenario:
    """The same scenario with another seed, without reading its files or making its first bids again."""
    experiment = scenario.experiment.model_copy(update={"seed": seed})
    signal = scenario.signal
    if experiment.signal.source in SYNTHETIC:
        signal, _ = signal_of(experiment, Files(Path()), Notes())
    links = links_of(experiment) if experiment.coordination.graph == "random" else replace(scenario.links, seed=seed)
    other = replace(scenario, experiment=experiment, signal=signal, links=links)
    vars(other)["shared"] = scenario.shared  # any other change to a scenario leaves that behind
    return other


def load_scenario(
    source: ExperimentSource, overrides: Mapping[str, Any] | None = None, plan_only: bool = False
) -> Scenario:
    """For ``plan_only`` every microgrid plans for profit, and the signal may be shorter than the run."""
    notes = Notes()
    experiment, path = read_experiment(source, overrides, notes)
    if plan_only and (by_cost := [config.name for config in experiment.microgrid if config.strategy == "cost"]):
        notes.add(f'{listed(by_cost, 3)} had strategy = "cost". A run follows this plan only with "profit".')
        experiment, _ = read_experiment(source, {**(overrides or {}), "microgrid.*.strategy": "profit"}, notes)
    files = Files(path.parent if path else Path())
    if path:
        files.find(path.name)
    with located(path):
        return scenario_of(experiment, files, notes, needs_signal=not plan_only)
