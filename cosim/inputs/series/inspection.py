"""How a file was read, for the commands ``signal`` and ``profile``."""

from pathlib import Path
from typing import Any

import numpy as np

from cosim.common.errors import located
from cosim.config.sources import ProfileConfig, SignalConfig
from cosim.inputs.files.finding import find
from cosim.inputs.files.notes import Notes
from cosim.inputs.series.profiles import read_meter
from cosim.inputs.series.signals import is_normalised, read_signal
from cosim.inputs.timed.window import window


def describe_signal(config: SignalConfig, duration_s: float | None) -> dict[str, Any]:
    notes = Notes()
    signal = read_signal(find(config.source, Path(), "signals"), config, duration_s, notes)
    recording, values = signal.recording, signal.recording.values
    if not is_normalised(recording):
        notes.add("the values go beyond ±1. A run needs signal.unit or signal.full_scale.")
    if np.ptp(values) == 0:
        notes.add("the signal never changes.")
    elif values.min() >= 0 or values.max() <= 0:
        notes.add("the signal never changes sign. Is this the right column?")
    if recording.step_s > 10:
        notes.add(f"a step of {recording.step_s:g} s is long for an AGC signal.")
    return {
        "column": signal.column,
        "samples": len(values),
        "step_s": recording.step_s,
        "step_assumed": signal.step_assumed,
        "start": signal.start,
        "duration_s": recording.duration_s,
        "min": float(values.min()),
        "max": float(values.max()),
        "mean": float(values.mean()),
        "mileage_per_h": recording.mileage_per_h,
        "notes": notes.unique(),
    }


def describe_profile(config: ProfileConfig) -> dict[str, Any]:
    notes, path = Notes(), find(config.source, Path(), "profiles")
    with located(path):
        meter = read_meter(path, config, None, notes)
        part = window(meter.series, config, None, notes)
    values = part.pieces.values
    mean = float(np.average(values, weights=np.diff(part.pieces.edges_s)))
    return {
        "column": meter.header,
        "samples": part.samples,
        "step_s": meter.series.usual_step_s,
        "start": part.first,
        "end": part.last,
        "mean_mw": None if meter.mw_per_unit is None else meter.mw_per_unit * mean,
        "min": float(values.min()),
        "max": float(values.max()),
        "mean": mean,
        "notes": notes.unique(),
    }
