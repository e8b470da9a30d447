"""An experiment with everything that it names read and checked: all that a simulation needs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from cosim.agc.frequency import FCR_CURVE, Points
from cosim.agc.replay import Recording
from cosim.agc.synthetic import STYLES, synthetic_signal
from cosim.agc.synthetic_frequency import CONTINENTAL, GRIDS, synthetic_deviation_hz
from cosim.bidding.aggregator import Aggregator
from cosim.common.clock import Clock, ticks
from cosim.common.errors import InputError, located
from cosim.config.base import AREA, LONGEST_RUN_S
from cosim.config.experiment import Experiment
from cosim.coordination.links import Links
from cosim.inputs.experiment.links import links_of
from cosim.inputs.experiment.reading import ExperimentSource, read_experiment
from cosim.inputs.files import limits
from cosim.inputs.files.finding import Files, checksum
from cosim.inputs.files.notes import Notes
from cosim.inputs.microgrids.reader import MicrogridReader
from cosim.inputs.prices.market import market_data, with_rule_defaults
from cosim.inputs.series.frequencies import HZ_IN, FrequencyScale
from cosim.inputs.series.signals import SignalFile, as_request, is_normalised, read_signal
from cosim.market.rule_book import MarketData, terms_of
from cosim.market.terms import Terms
from cosim.resources.microgrid import Microgrid

_SYNTHETIC_DURATION_S = 3600.0
_QUICK_STEP_S = 0.2  # a frequency's nadir comes within seconds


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
        return _terms(self.experiment)

    @property
    def loop_curve(self) -> Points | None:
        """The curve by which the fleet follows a closed loop's frequency. None if it follows the AGC."""
        return _loop_curve(self.experiment)

    @property
    def microgrids(self) -> list[Microgrid]:
        """As they stand before the first period."""
        return [aggregator.first_schedule.microgrid for aggregator in self.aggregators]


def _terms(experiment: Experiment) -> Terms:
    return terms_of(experiment.market.model_dump())


def _loop_curve(experiment: Experiment) -> Points | None:
    follows = _terms(experiment).follows_frequency or experiment.signal.unit in HZ_IN
    return experiment.signal.curve or (FCR_CURVE if follows else None)


def under_its_rules(experiment: Experiment) -> Experiment:
    """With the rule book's defaults for the keys that were left out."""
    signal = experiment.signal
    wants_frequency = _terms(experiment).follows_frequency or signal.curve or signal.unit in HZ_IN
    if wants_frequency and "source" not in signal.model_fields_set:
        signal = signal.model_copy(update={"source": CONTINENTAL})
    unset_step = "step_s" not in signal.model_fields_set and experiment.coordination.substep_s <= _QUICK_STEP_S
    if wants_frequency and signal.source == AREA and unset_step:
        signal = signal.model_copy(update={"step_s": _QUICK_STEP_S})
    return experiment.model_copy(update={"market": with_rule_defaults(experiment.market), "signal": signal})


def _synthetic(experiment: Experiment) -> SignalFile:
    config, duration_s = experiment.signal, experiment.duration_s or _SYNTHETIC_DURATION_S
    if config.source in GRIDS:
        if config.full_scale or config.unit in ("MW", "kW"):
            raise InputError(
                f'signal: "{config.source}" is a frequency, which a curve scales. Leave out unit and full_scale.'
            )
        deviation_hz = synthetic_deviation_hz(config.source, duration_s, experiment.seed)
        return SignalFile(deviation_hz, "", "", step_assumed=False, frequency=FrequencyScale("Hz", 0.0))
    if config.curve or config.unit in HZ_IN:
        raise InputError(f'signal: "{config.source}" is no frequency, so it takes no curve. Try "{CONTINENTAL}".')
    return SignalFile(synthetic_signal(config.source, duration_s, experiment.seed), "", "", step_assumed=False)


def _note_fit(signal: SignalFile, request: Recording, terms: Terms, notes: Notes) -> None:
    if terms.follows_frequency and not signal.frequency:
        notes.add(
            "the signal is no frequency record, so it was taken as the request itself. If it is one, set signal.unit."
        )
    if terms.signal_of == "award" and not is_normalised(request):
        notes.add(
            f"the signal reaches {np.abs(request.values).max():.3g} times signal.scale_mw, and so asks for that many "
            "times the award. To scale an operator's whole signal, give its size as signal.full_scale."
        )


def _signal(experiment: Experiment, files: Files, notes: Notes) -> tuple[Recording, float]:
    """The signal, and its scale in MW."""
    config = experiment.signal
    if config.source == AREA:  # its requests are made during the run, so only the length counts
        if _loop_curve(experiment) and config.step_s > _QUICK_STEP_S:
            notes.add(
                f"the fleet sees the frequency only every {config.step_s:g} s, which misses the nadir "
                "and can make the loop swing. Shorten signal.step_s."
            )
        return Recording(np.zeros(1), experiment.duration_s or _SYNTHETIC_DURATION_S), config.scale_mw
    signal = _synthetic(experiment) if config.source in (*STYLES, *GRIDS) else _recorded(experiment, files, notes)
    with located(files.found.get(config.source)):
        request, scale_mw = as_request(signal, config)
    _note_fit(signal, request, _terms(experiment), notes)
    return request, scale_mw


def _recorded(experiment: Experiment, files: Files, notes: Notes) -> SignalFile:
    config = experiment.signal
    with located("signal.source"):
        path = files.find(config.source, "signals", [*STYLES, *GRIDS, AREA])
    signal = read_signal(path, config, experiment.duration_s, notes)
    if signal.dated and experiment.start is not None and config.start is None:
        notes.at(path.name).add(
            f"the top-level start does not move a signal, so it is played from its first row, {signal.start}. "
            "Set signal.start to begin elsewhere."
        )
    if signal.recording.step_s != config.step_s:
        notes.at(path.name).add(
            f"its step is {signal.recording.step_s:g} s; each {config.step_s:g} s AGC step takes the latest sample."
        )
    return signal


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
    signal, scale_mw = _signal(experiment, files, notes)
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
    if experiment.signal.source in (*STYLES, *GRIDS):
        signal, _ = _signal(experiment, Files(Path()), Notes())
    return replace(scenario, experiment=experiment, signal=signal, links=links_of(experiment))


def load_scenario(source: ExperimentSource, overrides: Mapping[str, Any] | None = None) -> Scenario:
    notes = Notes()
    experiment, path = read_experiment(source, overrides, notes)
    files = Files(path.parent if path else Path())
    if path:
        files.find(path.name)
    with located(path):
        return scenario_of(experiment, files, notes)
