"""What the plans expected of a run, beside what it made."""

from typing import Any, NamedTuple

import numpy as np

from cosim.common.arrays import Flags, Matrix
from cosim.traces.earnings import earnings_by_period, stored_energy_price
from cosim.traces.reader import TraceReader


class Profits(NamedTuple):
    """Period × microgrid. Both are 0 where no plan was followed, so that they compare like with like."""

    planned: Matrix
    realised: Matrix


def followed_plan(trace: TraceReader) -> Flags:
    """Period × microgrid: where the strategy is "profit", and a plan was found."""
    if "plan" not in trace:
        return np.zeros((trace.periods, len(trace.microgrids)), dtype=bool)
    return np.asarray(np.isfinite(trace.array("plan/baseline_mw")))


def profits_of(trace: TraceReader) -> Profits:
    planned = trace.array("plan/revenue") - trace.array("plan/cost")
    if "energy" in trace:
        planned += trace.array("plan/energy_revenue")
        planned += stored_energy_price(trace) * trace.array("plan/stored_change_mwh")
    followed = followed_plan(trace)
    return Profits(np.where(followed, planned, 0), np.where(followed, earnings_by_period(trace).profit, 0))


def plan_figures(trace: TraceReader) -> dict[str, Any] | None:
    if "plan" not in trace:
        return None
    profits, settings = profits_of(trace), trace.experiment["plan"]
    return {
        "foresight": settings["foresight"],
        "horizon_h": settings["horizon_h"],
        "planned_profit": float(profits.planned.sum()),
        "realised_profit": float(profits.realised.sum()),
        "fallback_periods": int(trace.array("plan/fallback").any(axis=1).sum()),
    }
