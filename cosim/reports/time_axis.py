"""A run's series as lines over one axis of time."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cosim.common.arrays import Indices, Matrix, Vector
from cosim.reports.charts import bucket_size, extremes, line, pen, thinned
from cosim.traces.trace import Trace

_THIN_POINTS = 2_400
_HOUR_S, _DAY_S = 3600, 86_400
Line = dict[str, Any]


def first_periods(trace: Trace, span_s: float) -> Indices:
    """Of each hour, say. A period belongs to the one in which it starts."""
    return np.unique((trace.array("market/period_start_s") + 1e-6) // span_s, return_index=True)[1]


class TimeAxis:
    """However long the run, a line has a bounded number of points.

    With ``firsts``, the periods from each of those to the next count as one.
    """

    def __init__(self, trace: Trace, firsts: Indices | None = None) -> None:
        self._trace, duration_s = trace, trace.steps * trace.step_s
        self._unit_s, unit = (
            (_DAY_S, "days") if duration_s > 4 * _DAY_S else (_HOUR_S, "h") if duration_s > 4 * _HOUR_S else (60, "min")
        )
        self.title = f"Time ({unit})"
        self._edges = np.append(0, np.cumsum(trace.steps_by_period)) * trace.step_s / self._unit_s  # of the periods
        if firsts is not None:
            self._edges = self._edges[np.append(firsts, -1)]
        self.end = float(self._edges[-1])

    def by_step(
        self,
        read: Callable[[slice], Matrix],
        names: Sequence[str],
        pens: Sequence[Any] = (),
        points: int = _THIN_POINTS,
    ) -> list[Line]:
        series = enumerate(zip(names, thinned(self._trace, read, points), strict=True))
        return [line(name, t / self._unit_s, y, pens[n] if pens else pen(n)) for n, (name, (t, y)) in series]

    def _at_edges(self, name: str, values: Vector, style: dict[str, Any]) -> Line:
        kept = np.unique([0, *extremes(values[:, None], bucket_size(len(values), _THIN_POINTS))[:, 0], len(values) - 1])
        return line(name, self._edges[kept], values[kept], style)

    def by_period(self, name: str, values: Vector, style: dict[str, Any]) -> Line:
        """Each value holds for its period."""
        return self._at_edges(name, np.append(values, values[-1]), style | {"shape": "hv"})

    def at_ends(self, name: str, values: Vector, style: dict[str, Any]) -> Line:
        """Each value is that at the end of its period."""
        return self._at_edges(name, np.append(np.nan, values), style)

    def so_far(self, name: str, amounts: Vector, style: dict[str, Any]) -> Line:
        """The running total of an amount for each period."""
        return self._at_edges(name, np.append(0, np.cumsum(amounts)), style)
