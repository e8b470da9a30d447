"""From an experiment with a ``[study]`` table to its cases, checked and ready to send to workers."""

import hashlib
import itertools
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cosim.common.errors import InputError, located
from cosim.common.phrases import case_label
from cosim.config.base import chosen
from cosim.config.microgrid import DerConfig
from cosim.coordination.choice import named_method
from cosim.inputs.experiment.reading import ExperimentSource, read_experiment, with_overrides
from cosim.inputs.files import limits
from cosim.inputs.files.finding import Files, read_bytes
from cosim.inputs.files.notes import Notes
from cosim.inputs.scenario import scenario_of, under_its_rules


@dataclass(frozen=True, eq=False)
class Parcel:
    """All that a worker needs, so that it reads nothing from the client's disk."""

    key: str
    experiments: list[dict[str, Any]]  # by case
    files: dict[str, tuple[str, bytes]]  # by the experiment's name for it: the file's own name, and its content
    keep_traces: bool


def _combinations(sweep: Mapping[str, list[Any]]) -> Iterator[dict[str, Any]]:
    for key, values in sweep.items():
        if key.split(".")[0] in ("seed", "study"):
            raise InputError(f'study.sweep: "{key}" cannot be swept. Every case has the same seeds and runs.')
        if len({json.dumps(value) for value in values}) < len(values):
            raise InputError(f'study.sweep: "{key}" has the same value twice.')
    limits.at_most(math.prod(map(len, sweep.values())), limits.CASES, "cases")
    return (dict(zip(sweep, values, strict=True)) for values in itertools.product(*sweep.values()))


def _overrides(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A table for a key that ends in a DER's name changes those of its keys together, as a size needs."""
    overrides: dict[str, Any] = {}
    for key, value in settings.items():
        if isinstance(value, dict) and ".der." in key and key.rpartition(".")[2] not in DerConfig.model_fields:
            overrides |= {f"{key}.{part}": each for part, each in value.items()}
        else:
            overrides[key] = value
    return overrides


def _texts_under(key: str, data: Any) -> Iterator[str]:
    """The texts that an experiment holds under any key of this name, a file's name included."""
    for name, value in data.items() if isinstance(data, dict) else enumerate(data) if isinstance(data, list) else ():
        text = value.get("source") if isinstance(value, dict) else value
        if name == key and isinstance(text, str):
            yield text
        yield from _texts_under(key, value)


def _as_stored(settings: Mapping[str, Any], stored: dict[str, Any]) -> dict[str, Any]:
    """A case's settings, with its choices spelt as the checked experiment has them."""
    spelt = dict(settings)
    for key, value in settings.items():
        if isinstance(value, str):
            spelt[key] = chosen(value, _texts_under(key.rpartition(".")[2], stored))
        elif isinstance(value, dict):
            spelt[key] = _as_stored(value, stored)
    return spelt


def plan_study(source: ExperimentSource, overrides: Mapping[str, Any] | None) -> tuple[dict[str, Any], Parcel]:
    """The folder's manifest, and the workers' parcel. Every case is checked before any runs."""
    notes = Notes()
    base, path = read_experiment(source, overrides, notes)
    files, data = Files(path.parent if path else Path()), base.model_dump(exclude_unset=True, exclude={"study"})
    cases: list[dict[str, Any]] = []
    experiments = []
    with located(path):
        for settings in _combinations(base.study.sweep):
            with located(f"case {case_label(settings)}" if settings else None):
                experiment = with_overrides(data, _overrides(settings), typed=False, folder=files.folder)
                named_method(experiment.coordination, scenario_of(experiment, files, notes).links)
            experiments.append(experiment.model_dump(exclude_unset=True))
            settings = _as_stored(settings, experiments[-1])
            if any(case["label"] == case_label(settings) for case in cases):
                raise InputError(f"study.sweep: the case {case_label(settings)} comes twice.")
            # Without the defaults, a key added in a later release does not make this a different study.
            essence = json.dumps(under_its_rules(experiment).model_dump(exclude_defaults=True), sort_keys=True)
            digest = hashlib.sha256(essence.encode()).hexdigest()
            cases.append({"label": case_label(settings), "settings": settings, "digest": digest})
    contents = {name: (file.name, read_bytes(file)) for name, file in files.found.items()}
    inputs = {name: hashlib.sha256(content).hexdigest() for name, (_, content) in contents.items()}
    manifest = {"runs": base.study.runs, "cases": cases, "inputs": inputs, "experiment": data, "notes": notes.unique()}
    key = hashlib.sha256(json.dumps([experiments, inputs, base.study.keep_traces]).encode()).hexdigest()
    return manifest, Parcel(key, experiments, contents, base.study.keep_traces)
