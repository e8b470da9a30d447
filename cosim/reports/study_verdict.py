"""A study's result in plain sentences, for the terminal and the page alike."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cosim.common.currency import DOLLARS, currency_sign, money
from cosim.common.errors import listed
from cosim.common.phrases import GIVEN, MIXED, OWN_AUCTION, WITHOUT_ENERGY, counted, foresight_phrase, price_caveat
from cosim.market.scores import PASS_SCORE
from cosim.traces.layout import ERROR_CAUSES


class Shown(NamedTuple):
    """How a metric appears."""

    name: str
    unit: str
    written: Callable[[float], str]

    @property
    def title(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    @property
    def chart_factor(self) -> int:
        return 100 if self.unit == "%" else 1

    def estimate(self, row: pd.Series) -> str:
        """Of a row of statistics."""
        if np.isnan(row["mean"]):
            return "n/a"
        return self.written(row["mean"]) + (
            "" if np.isnan(row["high"]) else f" ± {self.written(row['high'] - row['mean'])}"
        )


_MONEY = {
    "profit": "Profit",
    "revenue": "Revenue",
    "energy_revenue": "Energy",
    "stored_energy_value": "Stored energy",
    "cost": "Cost",
    "capacity_revenue": "Capacity",
    "mileage_revenue": "Mileage",
    "planned_profit": "Planned profit",
    "realised_profit": "Realised profit",
}
MONEY = tuple(_MONEY)
_OTHERS = {
    "score": Shown("Score", "", "{:z.4f}".format),
    "shortfall_mwh": Shown("Shortfall", "MWh", "{:z.3g}".format),
    "missed_share": Shown("Steps missed", "%", "{:z.2%}".format),
    "violation_share": Shown("AC flows out of limits", "%", "{:z.2%}".format),
    "fallback_share": Shown("Periods without a plan", "%", "{:z.2%}".format),
    "equivalent_full_cycles": Shown("Battery cycles", "", "{:z.2f}".format),
    "ev_unmet_mwh": Shown("Cars left short", "MWh", "{:z.3g}".format),
    "tap_operations": Shown("Tap operations", "", "{:z,.1f}".format),
    "tap_operations_idle": Shown("Tap operations without regulation", "", "{:z,.1f}".format),
}


def shown_in(currency: str) -> dict[str, Shown]:
    """By metric. Amounts in mixed currencies have no sign."""
    currency = "" if currency == MIXED else currency
    amounts = {
        key: Shown(name, currency_sign(currency), partial(money, currency=currency)) for key, name in _MONEY.items()
    }
    return amounts | _OTHERS


def chance(row: pd.Series) -> str:
    return "n/a" if not row["trials"] else f"{row['rate']:.0%} ({row['low']:.1%} to {row['high']:.1%})"


def comparison(
    statistics: pd.DataFrame, rates: pd.DataFrame, differences: Callable[[str], pd.DataFrame], currency: str
) -> list[str]:
    """What a run earns and risks; with several cases, in the most profitable and in the safest."""
    shown = shown_in(currency)

    def outcome(case: str) -> str:
        metrics = "revenue", "cost", "profit", "missed_share"
        revenue, cost, profit, missed = (shown[metric].estimate(statistics.loc[case, metric]) for metric in metrics)
        return (
            f"earns {revenue} at a cost of {cost}, makes a profit of {profit}, "
            f"misses what it sold in {missed} of its steps, "
            f"and takes a feeder out of limits in {chance(rates.loc[case, 'violation'])} of runs"
        )

    profits, misses = (statistics.xs(metric, level="metric")["mean"].dropna() for metric in ("profit", "missed_share"))
    if len(profits) < 2:
        return [f"A run {outcome(case)}." for case in profits.index]
    richest, safest = str(profits.idxmax()), str(misses.idxmin())
    sentences = [f"The most profitable case, {richest}, {outcome(richest)}."]
    if misses[safest] == misses[richest]:
        return [*sentences, "No other case misses less often."]
    return [
        *sentences,
        f"The case that misses least, {safest}, {outcome(safest)}.",
        f"That safety costs {shown['profit'].estimate(differences(safest).loc[richest, 'profit'])} of profit a run.",
    ]


@dataclass
class Caveats:
    """What the runs' summaries say that their statistics do not. An earlier release's summaries lack some of it."""

    runs: int = 0
    older_runs: int = 0
    revenue: float = 0.0
    shortage_revenue: float = 0.0
    runs_out_of_limits: int = 0  # without the fleet's moves
    barred_runs: int = 0
    runs_without_energy: int = 0
    runs_that_fell_back: int = 0
    currencies: dict[str, str] = field(default_factory=dict)  # by case
    pass_scores: dict[str, float] = field(default_factory=dict)  # by case
    foresights: dict[str, str] = field(default_factory=dict)  # by case, of those that plan
    sources: set[str] = field(default_factory=set)
    causes: Counter[str] = field(default_factory=Counter)
    notes: dict[str, list[str]] = field(default_factory=dict)  # of each case's first run

    def add(self, case: str, run: dict[str, Any], priced: bool) -> None:
        """``priced`` says whether the study names prices, for a summary that does not."""
        self.runs += 1
        self.older_runs += "profit" not in run
        self.barred_runs += bool(run.get("barred"))
        self.runs_without_energy += run.get("energy_revenue") is None
        self.pass_scores[case] = run.get("pass_score", PASS_SCORE)
        self.currencies[case] = run.get("currency", DOLLARS)
        self.revenue += run["revenue"]
        self.shortage_revenue += run.get("shortage_revenue", 0.0)
        self.runs_out_of_limits += run["ac"]["violation_steps"] > run["ac"]["caused_violation_steps"]
        self.sources.add(run.get("price_source", GIVEN if priced else OWN_AUCTION))
        self.causes.update(run["tracking"].get("missed_by_cause", {}))
        self.notes.setdefault(case, run["notes"])
        if plan := run.get("plan"):
            self.foresights[case] = plan["foresight"]
            self.runs_that_fell_back += plan["fallback_periods"] > 0

    @property
    def foresight(self) -> str | None:
        return MIXED if len(set(self.foresights.values())) > 1 else next(iter(self.foresights.values()), None)

    def _plans(self) -> list[str]:
        sentences = []
        for foresight in dict.fromkeys(self.foresights.values()):
            cases = [case for case, own in self.foresights.items() if own == foresight]
            which = "" if len(cases) == len(self.notes) else f"{listed(cases, 2)}: "
            sentences.append(which + foresight_phrase(foresight))
        if self.runs_that_fell_back:
            runs = counted(self.runs_that_fell_back, "run")
            sentences.append(f'In {runs} some period had no plan, and fell back to the bid of strategy = "cost".')
        return sentences

    @property
    def price_source(self) -> str | None:
        return MIXED if len(self.sources) > 1 else next(iter(self.sources), None)

    @property
    def currency(self) -> str:
        return MIXED if len(set(self.currencies.values())) > 1 else next(iter(self.currencies.values()), DOLLARS)

    @property
    def mean_shortage_revenue(self) -> float:
        return self.shortage_revenue / max(self.runs, 1)

    def sentences(self) -> list[str]:
        sentences = []
        if self.barred_runs:
            sentences.append(
                f"WARNING: in {counted(self.barred_runs, 'run')} the score would BAR the fleet from its market."
            )
        if self.currency == MIXED:
            each = listed(f"{case} in {currency}" for case, currency in self.currencies.items())
            sentences.append(f"The cases are in different currencies, so their money is not compared: {each}.")
        sentences += self._plans()
        if self.runs_without_energy:
            some = f"In {counted(self.runs_without_energy, 'run')} the profit leaves energy out."
            sentences.append(WITHOUT_ENERGY if self.runs_without_energy == self.runs else some)
        if OWN_AUCTION in self.sources:
            sentences.append(price_caveat(self.shortage_revenue, self.revenue))
        if self.causes:
            sentences.append(f"The commonest cause of a miss is that {ERROR_CAUSES[self.causes.most_common(1)[0][0]]}.")
        if self.runs_out_of_limits:
            runs = counted(self.runs_out_of_limits, "run")
            sentences.append(f"In {runs} the loads or the DERs' baselines broke a limit without any regulation.")
        if 0 < self.older_runs < self.runs:
            runs = counted(self.older_runs, "run")
            sentences.append(f"{runs} came from an earlier release, whose results can differ. Use a new folder.")
        return sentences

    def notes_beyond(self, known: list[str]) -> list[str]:
        """The runs' own notes, each with the cases that have it, unless all do."""
        cases: dict[str, list[str]] = {}
        for case, notes in self.notes.items():
            for note in notes:
                cases.setdefault(note, []).append(case)
        return [
            note if len(these) == len(self.notes) else f"{listed(these, 2)}: {note}"
            for note, these in cases.items()
            if note not in known
        ]
