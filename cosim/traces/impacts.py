"""What regulation did to the feeders over a whole run, from the series of ``/impact``."""

from typing import Any

import numpy as np

from cosim.common.arrays import Vector, number
from cosim.traces.layout import EACH_IMPACT, TWINS
from cosim.traces.reader import TraceReader

_TAPS = "tap_operations"


def _combined(name: str, values: Any) -> Any:
    """Along the first axis. NaN only where all are."""
    if name == _TAPS:
        return np.where(np.isnan(values).all(axis=0), np.nan, np.nansum(values, axis=0))
    return (np.fmin if name == "vm_min_pu" else np.fmax).reduce(values, initial=np.nan)


def impacts(trace: TraceReader) -> dict[str, dict[str, Vector]]:
    """For ``regulating`` and ``idle``, each figure by microgrid. Empty if the trace has no idle twin."""
    if "impact" not in trace:
        return {}
    return {
        twin: {
            name.format(""): _combined(name.format(""), trace.array(f"impact/{name.format(mark)}"))
            for name in EACH_IMPACT
        }
        for twin, mark in TWINS.items()
    }


def impact_figures(trace: TraceReader) -> dict[str, Any]:
    """The summary's fields, for the whole fleet."""
    fleet = {
        twin: {name: number(_combined(name, values)) for name, values in figures.items()}
        for twin, figures in impacts(trace).items()
    }
    counts = {f"{_TAPS}{mark}": fleet[twin].pop(_TAPS) if fleet else None for twin, mark in TWINS.items()}
    return {name: None if count is None else int(count) for name, count in counts.items()} | {"impact": fleet or None}
