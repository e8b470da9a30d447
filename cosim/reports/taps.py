"""The regulators' taps over time."""

from functools import partial

import numpy as np

from cosim.common.arrays import Matrix
from cosim.reports.charts import Chart, chart, pen
from cosim.reports.run_charts import MOST_NAMED
from cosim.reports.time_axis import TimeAxis
from cosim.traces.trace import Trace

_TITLES = {"_idle": "Without regulation", "": "With regulation"}
_MOST_APART = 0.2  # of a step, either way


def tap_charts(trace: Trace, microgrid: str, heading: str) -> list[Chart]:
    """Of its busiest regulators, without regulation and with it, on one scale. ``heading`` goes before each title."""
    group, time, charts = trace.group(microgrid), TimeAxis(trace), []
    regulators = trace.array(f"{group}/regulator")
    counts = {twin: trace.array(f"{group}/tap_operations{twin}").sum(axis=0) for twin in _TITLES}
    busiest = sorted(np.argsort(-counts[""], kind="stable")[:MOST_NAMED].tolist())
    apart = (np.arange(len(busiest)) - (len(busiest) - 1) / 2) * min(0.08, 2 * _MOST_APART / len(busiest))

    def taps(twin: str, rows: slice) -> Matrix:
        return np.asarray(trace.array(f"{group}/tap{twin}", rows, busiest) + apart)

    ends = [end(taps(twin, rows)) for twin in _TITLES for rows in trace.blocks() for end in (np.min, np.max)]
    low, high = round(min(ends)), round(max(ends))
    axis = {"range": [low - 0.7, high + 0.7], "dtick": 1 + (high - low) // 12, "hoverformat": ".0f", "zeroline": False}
    pens = [pen(n, shape="hv") for n in range(len(busiest))]
    for twin, title in _TITLES.items():
        data = time.by_step(partial(taps, twin), [f"{regulators[n]} ({counts[twin][n]:,})" for n in busiest], pens)
        charts.append(chart(heading + title, data, time.title, "Tap (steps from neutral)", yaxis=axis, showlegend=True))
    return charts
