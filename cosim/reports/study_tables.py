"""A study's summary as narrow tables of text, for the terminal."""

from typing import Any

from cosim.common.currency import currency_sign
from cosim.common.phrases import MIXED, figure
from cosim.reports.sweep import Sweep

Fields = dict[str, Any]
Table = list[list[str]]  # the first row is the header

# By metric: its header, in which {} stands for the currency, and its format.
_MAIN = {
    "profit": ("Profit{}", ",.2f"),
    "revenue": ("Revenue{}", ",.2f"),
    "cost": ("Cost{}", ",.2f"),
    "score": ("Score", ".4f"),
    "missed_share": ("Steps missed", ".2%"),
}
_WHERE_KNOWN = {
    "planned_profit": ("Planned{}", ",.2f"),
    "realised_profit": ("Realised{}", ",.2f"),
    "energy_revenue": ("Energy{}", ",.2f"),
    "equivalent_full_cycles": ("Battery cycles", ",.2f"),
    "ev_unmet_mwh": ("Cars short MWh", ".3g"),
    "tap_operations": ("Tap operations", ",.1f"),
}


def _estimate(statistic: Fields, spec: str) -> str:
    half = "" if statistic["high"] is None else f"\n± {statistic['high'] - statistic['mean']:{spec}}"
    return figure(statistic["mean"], spec) + half


def _last_column(summary: Fields) -> list[str]:
    if summary["across_starts"]:
        profits = (metrics["profit"] for metrics in summary["across_starts"].values())
        return ["Profit by start", *(f"{figure(each['lowest'])}\nto {figure(each['highest'])}" for each in profits)]
    rates = (events["violation"] for events in summary["rates"].values())
    cells = (f"{each['count']} of {each['trials']}\n{each['low']:.0%} to {each['high']:.0%}" for each in rates)
    return ["Runs out of limits", *cells]


def study_tables(summary: Fields) -> list[Table]:
    """A row for each case. Under a sweep over ``start``, one for all the starts of each."""
    sweep, metrics = Sweep(summary["cases"]).pooled(), summary["across_starts"] or summary["metrics"]
    coin = "" if summary["currency"] == MIXED else f" {currency_sign(summary['currency'])}"

    def table(shown: dict[str, tuple[str, str]]) -> Table:
        return [["Case", *(header.format(coin) for header, _ in shown.values())]] + [
            [
                sweep.short(settings) or case,
                *(_estimate(metrics[case][name], spec) for name, (_, spec) in shown.items()),
            ]
            for case, settings in sweep.cases.items()
        ]

    main = [[*row, cell] for row, cell in zip(table(_MAIN), _last_column(summary), strict=True)]
    known = {
        name: look
        for name, look in _WHERE_KNOWN.items()
        if any(each[name]["mean"] is not None for each in metrics.values())
    }
    return [main, table(known)] if known else [main]
