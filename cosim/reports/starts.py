"""A sweep over ``start``. Seeds change the signal and the loads, but only other days show how sure a profit is."""

from typing import Any

import pandas as pd

from cosim.common import intervals
from cosim.common.phrases import counted
from cosim.reports.study_verdict import Shown
from cosim.reports.sweep import START, Sweep

_CENT = 0.01


def means_by_start(runs: pd.DataFrame, sweep: Sweep, metric: str) -> pd.DataFrame:
    """Start × pooled case: the mean of its runs. Only the starts that every case has are kept, so that they compare."""
    cases, starts = runs.index.get_level_values("case"), [str(start) for start in sweep.values(START)]
    keys = [[str(sweep.cases[case][START]) for case in cases], [sweep.pooled_label(case) for case in cases]]
    finished = set(zip(*keys, strict=True))
    pooled = list(sweep.pooled().cases)
    kept = [start for start in starts if all((start, case) in finished for case in pooled)]
    means = runs[metric].groupby(keys).mean().unstack() if kept else pd.DataFrame()
    return means.reindex(index=kept, columns=pooled).astype(float)


def spread(means: pd.Series) -> dict[str, Any]:
    """Of one value for each start."""
    statistics = intervals.mean(means.to_numpy())
    return {"starts": statistics.pop("runs"), **statistics, "lowest": means.min(), "highest": means.max()}


def comparison_over_starts(profits: pd.DataFrame, rates: pd.DataFrame, shown: Shown) -> list[str]:
    """``profits`` is start × pooled case."""
    if not len(profits):
        return []

    def estimate(values: pd.Series) -> str:
        return shown.estimate(pd.Series(intervals.mean(values.to_numpy())))

    best, *others = profits.mean().sort_values(ascending=False, kind="stable").index
    own, who = profits[best], f"the most profitable case, {best}," if others else "a run"
    sentences = [
        f"Over {counted(len(own), 'start')}, {who} makes a profit of {estimate(own)}: from "
        f"{shown.written(own.min())} at {own.idxmin()} to {shown.written(own.max())} at {own.idxmax()}."
    ]
    if others:
        lead = own - profits[others[0]]
        ahead = (lead >= _CENT / 2).sum()
        sentences.append(
            f"It leads the next, {others[0]}, by {estimate(lead)}, and is ahead at {ahead:,} of the starts."
        )
    counts = rates.groupby(level="event")[["count", "trials"]].sum()
    return [
        *sentences,
        "± is over the starts alone, which all meet the same seeds. Neighbouring days are alike, so choose some from "
        "every season.",
        f"Of all {counted(counts.trials['missed'], 'run')}, {counts['count']['missed']:,} missed a step, "
        f"and {counts['count']['violation']:,} took a feeder out of limits.",
    ]
