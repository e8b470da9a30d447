"""From an experiment with a ``[study]`` table to its cases, checked and ready to send to workers."""

import hashlib
import itertools
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cosim.coordination.choice import named_method
from cosim.errors import InputError, located
from cosim.inputs import limits
from cosim.inputs.experiment import ExperimentSource, read_experiment, with_overrides
from cosim.inputs.files import Files, read_bytes
from cosim.inputs.notes import Notes
from cosim.inputs.scenario import scenario_of


@dataclass(frozen=True, eq=False)
class Parcel:
    """All that a worker needs, so that it reads nothing from the client's disk."""

    key: str
    experiments: list[dict[str, Any]]  # by case
    files: dict[str, tuple[str, bytes]]  # by the experiment's name for it: the file's own name, and its content
    keep_traces: bool


def label(settings: Mapping[str, Any]) -> str:
    values = {key: value if isinstance(value, str) else json.dumps(value) for key, value in settings.items()}
    return ", ".join(f"{key}={value}" for key, value in values.items()) or "all"


def _combinations(sweep: Mapping[str, list[Any]]) -> Iterator[dict[str, Any]]:
    for key, values in sweep.items():
        if key.split(".")[0] in ("seed", "study"):
            raise InputError(f'study.sweep: "{key}" cannot be swept. Every case has the same seeds and runs.')
        if len({json.dumps(value) for value in values}) < len(values):
            raise InputError(f'study.sweep: "{key}" has the same value twice.')
    limits.at_most(math.prod(map(len, sweep.values())), limits.CASES, "cases")
    return (dict(zip(sweep, values, strict=True)) for values in itertools.product(*sweep.values()))


def plan_study(source: ExperimentSource, overrides: Mapping[str, Any] | None) -> tuple[dict[str, Any], Parcel]:
    """The folder's manifest, and the workers' parcel. Every case is checked before any runs."""
    notes = Notes()
    base, path = read_experiment(source, overrides, notes)
    files, data = Files(path.parent if path else Path()), base.model_dump(exclude_unset=True, exclude={"study"})
    cases, experiments = [], []
    with located(path):
        for settings in _combinations(base.study.sweep):
            with located(f"case {label(settings)}" if settings else None):
                experiment = with_overrides(data, settings, typed=False)
                named_method(experiment.coordination, scenario_of(experiment, files, notes).links)
            experiments.append(experiment.model_dump(exclude_unset=True))
            # Without the defaults, a key added in a later release does not make this a different study.
            essence = json.dumps(experiment.model_dump(exclude_defaults=True), sort_keys=True)
            digest = hashlib.sha256(essence.encode()).hexdigest()
            cases.append({"label": label(settings), "settings": settings, "digest": digest})
    contents = {name: (file.name, read_bytes(file)) for name, file in files.found.items()}
    inputs = {name: hashlib.sha256(content).hexdigest() for name, (_, content) in contents.items()}
    manifest = {"runs": base.study.runs, "cases": cases, "inputs": inputs, "experiment": data, "notes": notes.unique()}
    key = hashlib.sha256(json.dumps([experiments, inputs, base.study.keep_traces]).encode()).hexdigest()
    return manifest, Parcel(key, experiments, contents, base.study.keep_traces)
