"""An experiment with everything that it names read and checked: all that a simulation needs."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cosim.agc.replay import Recording
from cosim.agc.synthetic import STYLES, synthetic_signal
from cosim.aggregator.microgrid import Microgrid
from cosim.config import Experiment, ticks
from cosim.coordination.links import Links
from cosim.errors import InputError, located
from cosim.inputs.experiment import ExperimentSource, read_experiment
from cosim.inputs.files import checksum, find
from cosim.inputs.links import links_of
from cosim.inputs.microgrids import MicrogridReader
from cosim.inputs.signals import read_signal

_SYNTHETIC_DURATION_S = 3600.0


@dataclass(frozen=True, eq=False)
class Scenario:
    experiment: Experiment
    steps: int
    signal: Recording
    microgrids: tuple[Microgrid, ...]
    links: Links
    files: dict[str, Path]  # by the name that the experiment uses
    checksums: dict[str, str]

    @property
    def periods(self) -> int:
        return -(-self.steps // self.experiment.period_steps)


def _steps(experiment: Experiment, signal: Recording) -> int:
    available = signal.steps(experiment.signal.step_s)
    if experiment.duration_s is None:
        return available
    steps = ticks(experiment.duration_s) // ticks(experiment.signal.step_s)
    if steps > available:
        raise InputError(
            f"duration_s = {experiment.duration_s:g} is longer than the signal, which lasts "
            f"{signal.duration_s:g} s. Shorten it, or leave it out to use the whole signal."
        )
    return steps


def scenario_of(experiment: Experiment, folder: Path) -> Scenario:
    source, files = experiment.signal.source, {}
    if source in STYLES:
        signal = synthetic_signal(source, experiment.duration_s or _SYNTHETIC_DURATION_S, experiment.seed)
    else:
        with located("signal.source"):
            files[source] = find(source, folder, "signals", STYLES)
        signal = read_signal(files[source])
    steps = _steps(experiment, signal)
    links = links_of(experiment)
    reader, microgrids = MicrogridReader(folder), []
    for config in experiment.microgrid:
        with located(f'microgrid "{config.name}"'):
            microgrids.append(reader.microgrid(config, experiment))
    files |= reader.files
    checksums = {name: checksum(path) for name, path in files.items()}
    return Scenario(experiment, steps, signal, tuple(microgrids), links, files, checksums)


def load_scenario(source: ExperimentSource, overrides: Mapping[str, Any] | None = None) -> Scenario:
    experiment, path = read_experiment(source, overrides)
    with located(path) if path else nullcontext():
        scenario = scenario_of(experiment, path.parent if path else Path())
    if path:
        scenario.files[path.name], scenario.checksums[path.name] = path, checksum(path)
    return scenario
