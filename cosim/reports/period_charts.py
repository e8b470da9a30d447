"""The charts of a run whose trace has no steps."""

from typing import Any

import numpy as np

from cosim.common.arrays import Vector
from cosim.reports.charts import GREY, Chart, chart, pen
from cosim.reports.palette import COLOURS, tint
from cosim.reports.run_charts import RunCharts
from cosim.reports.time_axis import Line


class PeriodCharts(RunCharts):
    """Each chart by step gives way to one of the periods' means and extremes."""

    def _mean(self, total: str) -> Any:
        """Of a total in ``/periods``, for each hour: MW of MWh, say."""
        trace = self._trace
        return (trace.period_figures[total].T / (trace.steps_by_period * trace.step_s / 3600)).T

    def _band(self, name: str, low: Vector, high: Vector, colour: str, opacity: float = 0.25) -> list[Line]:
        edge = {"color": colour, "width": 1}
        below, above = (self._time.by_period(name, values, edge) | {"legendgroup": name} for values in (low, high))
        return [below | {"showlegend": False}, above | {"fill": "tonexty", "fillcolor": tint(colour, opacity)}]

    def tracking(self) -> list[Chart]:
        figures, time = self._trace.period_figures, self._time
        ranges = self._band("Request", figures["request_min_mw"], figures["request_max_mw"], GREY, 0.6)
        for end in ("min", "max"):
            metered = time.by_period("Metered (AC)", figures[f"metered_{end}_mw"], pen(1, dash="dot"))
            ranges.append(metered | {"legendgroup": "metered", "showlegend": end == "max"})
        means = [
            time.by_period("Request, either way", self._mean("asked_mwh"), {"color": GREY, "width": 3}),
            time.by_period("Error at the meter", self._mean("metered_error_mwh"), pen(1)),
        ]
        missed = [time.by_period("Missed", figures["missed_steps"] / self._trace.steps_by_period, pen(1))]
        from_zero = {"rangemode": "nonnegative"}
        return [
            chart(
                "Lowest and highest of each period", ranges, time.title, "Regulation (MW, up is positive)", wide=True
            ),
            chart("Mean of each period", means, time.title, "Regulation (MW)", yaxis={"rangemode": "tozero"}),
            chart(
                "Steps that missed what was sold", missed, time.title, "Share", yaxis=from_zero | {"tickformat": ".1~%"}
            ),
        ]

    def shares(self) -> list[Chart]:
        sizes_mw = self._mean("setpoint_mwh")[:, self._named].T
        data = [self._time.by_period(name, sizes_mw[n], pen(n)) for n, name in enumerate(self._names)]
        title = "Set point, either way (MW)"
        return [chart("Mean of each period", data, self._time.title, title, wide=True, yaxis={"rangemode": "tozero"})]

    def kinds(self) -> list[Chart]:
        time, powers, moves = self._time, [], []
        net_mw, up_mw, down_mw = (self._mean(f"{name}_mwh").T for name in ("net", "up", "down"))
        for n, (name, style) in enumerate(zip(*self._kind_styles(), strict=True)):
            powers.append(time.by_period(name, net_mw[n], style))
            up, down = (
                time.by_period(name, mw.round(9), style) | {"legendgroup": name} for mw in (up_mw[n], -down_mw[n])
            )
            moves += [up, down | {"showlegend": False}]
        return [
            chart("Mean power", powers, time.title, "Power (MW, injection is positive)"),
            chart("Mean moves above and below the baselines", moves, time.title, "Move (MW, up is positive)"),
        ]

    def charge_spread(self) -> list[Chart]:
        figures = self._trace.period_figures
        band = self._band("Lowest to highest in the period", figures["soc_min"], figures["soc_max"], COLOURS[0])
        return self._charge([*band, self._time.at_ends("Mean at its end, by energy", figures["soc_end_mean"], pen(1))])

    def frequency(self) -> list[Chart]:
        figures, time, frequency, ace = self._trace.period_figures, self._time, [], []
        for name, twin, number in (("Without the fleet", "_without_fleet", 1), ("With the fleet", "", 0)):
            low_hz, high_hz = figures[f"frequency_min{twin}_hz"], figures[f"frequency_max{twin}_hz"]
            frequency += self._band(name, low_hz, high_hz, COLOURS[number])
            ace.append(time.by_period(name, figures[f"ace_max{twin}_mw"], pen(number)))
        return [
            chart("Lowest and highest of each period", frequency, time.title, "Frequency (Hz)", wide=True),
            chart("Largest area control error", ace, time.title, "ACE, either way (MW)"),
            self._cps1(),
        ]

    def _cost_lines(self) -> tuple[list[Line], list[Line]]:
        optimal_per_h, actual_per_h = self._mean("optimal_cost"), self._mean("cost").sum(axis=1)
        rates = [
            self._time.by_period("Central optimum", optimal_per_h, {"color": GREY, "width": 5}),
            self._time.by_period(self._trace.method, actual_per_h, pen(0)),
        ]
        return rates, [self._time.by_period("Excess", (actual_per_h - optimal_per_h).round(9), pen(1))]

    def _tie_error(self) -> Chart:
        largest_mw = np.fmax.reduce(self._trace.array("findings/tie_error_max_mw"), axis=1).round(12)
        data = [self._time.by_period("Largest", largest_mw, pen(0))]
        return chart("Largest difference at a tie, by period", data, self._time.title, "Difference (MW)")
