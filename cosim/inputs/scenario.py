"""An experiment with everything that it names read and checked: all that a simulation needs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from cosim.agc.frequency import Points
from cosim.agc.replay import Recording
from cosim.bidding.aggregator import Aggregator
from cosim.bidding.bids import BindingBid
from cosim.bidding.blocks import block_bids
from cosim.common.arrays import UpDown
from cosim.common.clock import Clock, ticks
from cosim.common.errors import InputError, located
from cosim.config.base import LONGEST_RUN_S
from cosim.config.experiment import Experiment
from cosim.coordination.links import Links
from cosim.inputs.experiment.links import links_of
from cosim.inputs.experiment.reading import ExperimentSource, read_experiment
from cosim.inputs.files import limits
from cosim.inputs.files.finding import Files, checksum
from cosim.inputs.files.notes import Notes
from cosim.inputs.microgrids.reader import MicrogridReader
from cosim.inputs.prices.market import market_data, with_rule_defaults
from cosim.inputs.series.requests import SYNTHETIC, curve_of, signal_of, with_frequency_defaults
from cosim.market.rule_book import MarketData, terms_of
from cosim.market.terms import Terms
from cosim.resources.microgrid import Microgrid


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

    @cached_property
    def terms(self) -> Terms:
        return terms_of(self.experiment.market.model_dump())

    @property
    def loop_curve(self) -> Points | None:
        """The curve by which the fleet follows a closed loop's frequency. None if it follows the AGC."""
        return curve_of(self.experiment)

    def first_bids(self) -> list[UpDown[BindingBid]]:
        """By microgrid, for the first block."""
        block = self.market_data.blocks.around(0)
        return [block_bids(each, block, each.der_model.initial_stored, self.terms) for each in self.aggregators]

    @property
    def microgrids(self) -> list[Microgrid]:
        """As they stand before the first period."""
        return [aggregator.first_schedule.microgrid for aggregator in self.aggregators]


def under_its_rules(experiment: Experiment) -> Experiment:
    """With the rule book's defaults for the keys that were left out."""
    defaults = {"market": with_rule_defaults(experiment.market), "signal": with_frequency_defaults(experiment)}
    return experiment.model_copy(update=defaults)


def _steps(experiment: Experiment, signal: Recording) -> int:
    available = signal.steps(experiment.signal.step_s)
    if experiment.duration_s is None:
        limits.at_most(signal.duration_s, LONGEST_RUN_S, "seconds of signal")
        return available
    steps = ticks(experiment.duration_s) // ticks(experiment.signal.step_s)
    if steps > available:
        raise InputError(
            f"duration_s = {experiment.duration_s:g} is longer than the signal, which lasts "
            f"{signal.duration_s:g} s. Shorten it, or leave it out to use the whole signal."
        )
    return steps


def scenario_of(experiment: Experiment, files: Files, notes: Notes) -> Scenario:
    experiment = under_its_rules(experiment)
    signal, scale_mw = signal_of(experiment, files, notes)
    experiment = experiment.model_copy(update={"signal": experiment.signal.model_copy(update={"scale_mw": scale_mw})})
    steps = _steps(experiment, signal)
    limits.at_most(steps, limits.SAMPLES, "AGC steps")
    links = links_of(experiment)
    clock = Clock(experiment.signal.step_s, experiment.period_steps, steps)
    data, currency = market_data(experiment, clock, files, notes)
    experiment = experiment.model_copy(update={"market": experiment.market.model_copy(update={"currency": currency})})
    reader, aggregators = MicrogridReader(experiment, clock, files, notes), []
    for config in experiment.microgrid:
        with located(f'microgrid "{config.name}"'):
            aggregators.append(reader.aggregator(config))
    checksums = {name: checksum(path) for name, path in files.found.items()}
    return Scenario(experiment, clock, signal, tuple(aggregators), data, links, files.found, checksums, notes.unique())


def reseeded(scenario: Scenario, seed: int) -> Scenario:
    """The same scenario with another seed, without reading its files again."""
    experiment = scenario.experiment.model_copy(update={"seed": seed})
    signal = scenario.signal
    if experiment.signal.source in SYNTHETIC:
        signal, _ = signal_of(experiment, Files(Path()), Notes())
    return replace(scenario, experiment=experiment, signal=signal, links=links_of(experiment))


def load_scenario(source: ExperimentSource, overrides: Mapping[str, Any] | None = None) -> Scenario:
    notes = Notes()
    experiment, path = read_experiment(source, overrides, notes)
    files = Files(path.parent if path else Path())
    if path:
        files.find(path.name)
    with located(path):
        return scenario_of(experiment, files, notes)
