"""What the page of a study says."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from cosim.common.errors import InputError
from cosim.common.phrases import counted, price_label
from cosim.reports.charts import Chart, chart, label, line, packed, pen
from cosim.reports.page import Page, Section
from cosim.reports.study import Study
from cosim.reports.study_verdict import chance, shown_in
from cosim.traces.earnings import STREAMS

_MOST_CURVES = 24
_SERVICE = ("score", "shortfall_mwh", "missed_share", "violation_share")
_EVENTS = {
    "missed": "Missed a step",
    "failed_score": "Scored under the pass mark",
    "violation": "Caused an AC violation",
    "overload": "Overloaded a line in DC",
}


class _StudyPage:
    def __init__(self, study: Study, currency: str) -> None:
        self._runs, self._statistics, self._rates = study.runs(), study.statistics(), study.rates()
        self._cases = list(self._runs.index.unique("case"))
        if not self._cases:
            raise InputError(f"{study.path} has no finished run to report.")
        self._shown = shown_in(currency)
        self._money = [metric for metric in STREAMS if self._runs[metric].notna().any()]
        self._study, self._keys = study, list(study.cases[self._cases[0]])
        self._short = {case: ", ".join(map(str, study.cases[case].values())) or "all runs" for case in self._cases}
        self._heading = ", ".join(self._keys) or "Case"

    def figures(self, prices: str) -> list[tuple[str, str, str]]:
        rows, remark = (
            self._statistics.loc[self._cases],
            "mean" if len(self._cases) == 1 else "range of the cases' means",
        )
        figures = []
        for metric in ("profit", "revenue", "cost", "score", "missed_share"):
            shown = self._shown[metric]
            means = rows.xs(metric, level="metric")["mean"].dropna()
            ends = dict.fromkeys(map(shown.written, (means.min(), means.max()))) if len(means) else ["n/a"]
            figures.append((shown.name, " to ".join(ends), f"{remark}, {prices}" if metric == "revenue" else remark))
        return figures

    def _metric_table(self, table: pd.DataFrame, metrics: Sequence[str]) -> list[list[str]]:
        cases = [case for case in self._cases if case in table.index.get_level_values("case")]
        rows = [
            [self._short[case], *(self._shown[metric].estimate(table.loc[case, metric]) for metric in metrics)]
            for case in cases
        ]
        # Other units stand in the cells.
        shown = [self._shown[metric] for metric in metrics]
        headings = [each.title if each.unit == "MWh" else each.name for each in shown]
        return [[self._heading, *headings], *rows]

    def _distribution(self, metric: str) -> Chart:
        title, factor = self._shown[metric].title, self._shown[metric].chart_factor
        data = []
        for number, case in enumerate(self._cases[:_MOST_CURVES]):
            values = np.sort(self._runs.loc[case][metric].dropna().to_numpy()) * factor
            ranks = np.unique(np.linspace(0, len(values) - 1, min(len(values), 500)).round().astype(int))
            shares = np.append(0, 100 * (ranks + 1) / max(len(values), 1))
            data.append(
                line(self._short[case], np.append(values[:1], values[ranks]), shares, pen(number, 2, shape="hv"))
            )
        values = self._runs[metric].dropna() * factor
        pad = 0.03 * np.ptp(values) if len(values) else 0
        xaxis = {"range": [values.min() - pad, values.max() + pad]} if pad else {}
        return chart(title, data, title, "Runs at or below (%)", xaxis=xaxis, yaxis={"range": [-2, 102]})

    def _axis(self, metric: str, cases: list[str], axis: str) -> dict[str, Any]:
        rows = self._statistics.xs(metric, level="metric").loc[cases] * self._shown[metric].chart_factor
        bars = {"array": packed((rows["high"] - rows["mean"]).fillna(0)), "thickness": 1}
        return {axis: packed(rows["mean"]), f"error_{axis}": bars}

    def _trade_off(self, x: str, y: str) -> Chart:
        """A curve along the last swept key, for each setting of the others."""
        curves: dict[str, list[str]] = {}
        for case in self._cases:
            curves.setdefault(", ".join(map(str, list(self._study.cases[case].values())[:-1])), []).append(case)
        data = []
        for number, (name, cases) in enumerate(list(curves.items())[:_MOST_CURVES]):
            values = [self._study.cases[case][self._keys[-1]] for case in cases]
            ordered = all(isinstance(value, int | float) for value in values)
            look = {
                "mode": "markers+text" + "+lines" * ordered,
                "line": pen(number),
                "marker": {"size": 8, "color": pen(number)["color"]},
            }
            texts = {
                "name": label(name),
                "text": [label(str(v), 20) for v in values],
                "textposition": "top left",
                "cliponaxis": False,
            }
            data.append(self._axis(x, cases, "x") | self._axis(y, cases, "y") | look | texts)
        title = f"{self._shown[y].name} against {self._shown[x].name.lower()}"
        return chart(
            title, data, self._shown[x].title, self._shown[y].title, margin={"l": 50, "r": 20, "t": 24, "b": 40}
        )

    def sections(self) -> list[Section]:
        chances = [
            [self._short[case], *(chance(self._rates.loc[case, event]) for event in _EVENTS)] for case in self._cases
        ]
        sections = [
            Section(
                "Money",
                "± gives the 95% confidence interval, over independent runs.",
                table=self._metric_table(self._statistics, self._money),
            ),
            Section("Service", table=self._metric_table(self._statistics, _SERVICE)),
            Section(
                "Chances",
                "The share of runs in which it happened at all, with exact 95% intervals.",
                table=[[self._heading, *_EVENTS.values()], *chances],
            ),
            Section(
                "Distributions",
                charts=[self._distribution(metric) for metric in ("profit", "revenue", "score", "shortfall_mwh")],
            ),
        ]
        if len(self._cases) > 1:
            trades = [self._trade_off("missed_share", "revenue"), self._trade_off("score", "cost")]
            paired = f"Each case less {self._cases[0]}, run by run on the same draws."
            sections.insert(0, Section("Trade-offs", f"Points are labelled with {self._keys[-1]}.", trades))
            differences = self._study.differences(self._cases[0])
            sections += [
                Section("Paired differences in money", paired, table=self._metric_table(differences, self._money)),
                Section("Paired differences in service", table=self._metric_table(differences, _SERVICE)),
            ]
        return sections


def study_page(study: Study) -> Page:
    summary = study.summary()
    content = _StudyPage(study, summary["currency"])
    sections = content.sections()
    failures = [f"{failure['case']}, run {failure['run']}: {failure['error']}" for failure in summary["failed"][:100]]
    sections += [
        Section(title, items=items)
        for title, items in (("Failed runs", failures), ("Notes", summary["notes"]))
        if items
    ]
    subtitle = f"{counted(len(study.cases), 'case')} of {counted(summary['runs_per_case'], 'run')}"
    figures = content.figures(price_label(summary["price_source"], summary["shortage_revenue"]))
    return Page(f"Regulation study: {study.path.resolve().name}", subtitle, summary["verdict"], figures, sections)
