"""A run's figures, from its trace alone."""

from collections import defaultdict
from typing import Any

import numpy as np

from cosim.traces.layout import DIRECTIONS
from cosim.traces.reader import Trace

_REACH_MW = 1e-9
_MISS = 0.01  # of the signal's scale


def number(value: Any) -> float | None:
    """JSON has no NaN."""
    return float(value) if np.isfinite(value) else None


def _ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom > 1e-12 else np.nan


def _step_totals(trace: Trace) -> tuple[dict[str, Any], float]:
    """Sums over the steps, and the largest error on a request that could be met."""
    sums: dict[str, Any] = defaultdict(int, cost_per_h=np.zeros(len(trace.microgrids)))
    worst_mw = np.nan
    up_mw, down_mw = (trace.array(f"market/award_{way}_mw").sum(axis=1) for way in DIRECTIONS)
    for rows in trace.blocks():
        for name in ("messages", "messages_lost", "bytes", "rounds", "optimal_cost_per_h", "cost_per_h"):
            sums[name] += trace.array(f"agc/{name}", rows).sum(axis=0)
        request_mw, tracked_mw, metered_mw = (
            trace.array(f"agc/{n}_mw", rows) for n in ("request", "tracked", "metered")
        )
        lower_mw, upper_mw = (trace.array(f"agc/{end}_mw", rows).sum(axis=1) for end in ("lower", "upper"))
        feasible = (request_mw >= lower_mw - _REACH_MW) & (request_mw <= upper_mw + _REACH_MW)
        error_mw = np.abs(tracked_mw - request_mw)
        worst_mw = np.fmax.reduce(error_mw[feasible], initial=worst_mw)
        period = np.arange(rows.start, rows.stop) // trace.period_steps
        sold_mw = np.clip(request_mw, -down_mw[period], up_mw[period])
        for name, values in (
            ("asked_mw", np.abs(request_mw)),
            ("error_mw", error_mw),
            ("metered_error_mw", np.abs(np.nan_to_num(metered_mw) - request_mw)),
            ("feasible", feasible),
            ("feasible_metered_error_mw", np.abs(np.nan_to_num(metered_mw) - request_mw)[feasible]),
            ("missed", np.abs(tracked_mw - sold_mw) > _MISS * trace.experiment["signal"]["scale_mw"]),
            ("fallback", trace.array("agc/fallback", rows).any(axis=1)),
        ):
            sums[name] += values.sum()
    return sums, worst_mw


def _period_steps(trace: Trace) -> Any:
    return np.minimum(trace.period_steps, trace.steps - trace.period_steps * np.arange(trace.periods))


def mean_score(trace: Trace, periods: slice) -> float:
    """The mean of those periods' scores that exist, weighted by the periods' lengths."""
    scores, steps = trace.array("market/score", periods), _period_steps(trace)[periods]
    return _ratio(np.nansum(scores * steps), steps[np.isfinite(scores)].sum())


def _area(trace: Trace) -> dict[str, Any]:
    def figures(twin: str) -> dict[str, Any]:
        lowest_hz = min(
            (trace.array(f"area/frequency_min{twin}_hz", rows).min() for rows in trace.blocks()), default=np.nan
        )
        return {
            "frequency_min_hz": number(lowest_hz),
            "cps1_percent": number(_over_periods(trace, f"area/cps1{twin}_percent")),
        }

    return {"area": figures("") | {"without_fleet": figures("_without_fleet")}} if "area" in trace else {}


def _over_periods(trace: Trace, path: str) -> Any:
    """The mean of a per-period series, weighted by the periods' lengths."""
    return _period_steps(trace) @ trace.array(path) / (trace.steps or np.nan)


def _market(trace: Trace, way: str) -> dict[str, Any]:
    paths = {name: f"market/{name}_{way}" for name in ("capacity_price", "mileage_price")}
    paths |= {f"{name}_mw": f"market/{name}_{way}_mw" for name in ("requirement", "offer", "award", "shortage")}
    return {name: number(np.sum(_over_periods(trace, path))) for name, path in paths.items()}


def _findings(trace: Trace) -> dict[str, Any]:
    figures: dict[str, Any] = {}
    for name in (
        "vm_min_pu",
        "vm_max_pu",
        "loading_max_percent",
        "tie_error_max_mw",
        "flow_error_max_mw",
        "check_error_pu",
    ):
        extreme = np.fmin if name == "vm_min_pu" else np.fmax
        figures[name] = number(extreme.reduce(trace.array(f"findings/{name}"), axis=None, initial=np.nan))
    for name in ("unconverged", "violation", "caused_violation", "overload", "checked"):
        figures[f"{name}_steps"] = int(trace.array(f"findings/{name}_steps").sum())
    return figures


def summarise(trace: Trace) -> dict[str, Any]:
    """The fields are listed in docs/commands.md."""
    sums, worst_mw = _step_totals(trace)
    step_h = trace.step_s / 3600
    cost, optimal_cost = sums["cost_per_h"] * step_h, float(sums["optimal_cost_per_h"] * step_h)
    capacity_pay, mileage_pay = (
        np.sum([trace.array(f"market/{kind}_payment_{way}") for way in DIRECTIONS], axis=(0, 1))
        for kind in ("capacity", "mileage")
    )
    rules = trace.experiment["market"]["rules"]
    accuracy = np.maximum(0, 1 - _ratio(sums["metered_error_mw"], sums["asked_mw"]))
    each = {"cost": cost, "revenue": capacity_pay + mileage_pay}
    for way in DIRECTIONS:
        each |= {f"{name}_{way}_mw": _over_periods(trace, f"market/{name}_{way}_mw") for name in ("offer", "award")}
    return {
        "trace": str(trace.path),
        "complete": trace.complete,
        "steps": trace.steps,
        "periods": trace.periods,
        "duration_s": trace.steps * trace.step_s,
        "scale_mw": trace.experiment["signal"]["scale_mw"],
        "method": trace.method,
        "cost": float(cost.sum()),
        "optimal_cost": optimal_cost,
        "cost_gap": number(_ratio(cost.sum(), optimal_cost) - 1),
        "rules": rules,
        "score": number(mean_score(trace, slice(None)) if rules == "pjm" else accuracy),
        "revenue": float(each["revenue"].sum()),
        "capacity_revenue": float(capacity_pay.sum()),
        "mileage_revenue": float(mileage_pay.sum()),
        "shortfall_mwh": float(sums["error_mw"] * step_h),
        "tracking": {
            "feasible_steps": int(sums["feasible"]),
            "feasible_error_max_mw": number(worst_mw),
            "metered_error_mean_mw": number(_ratio(sums["metered_error_mw"], trace.steps)),
            "feasible_metered_error_mean_mw": number(_ratio(sums["feasible_metered_error_mw"], sums["feasible"])),
            "missed_steps": int(sums["missed"]),
            "fallback_steps": int(sums["fallback"]),
        },
        "communication": {name: int(sums[name]) for name in ("rounds", "messages", "messages_lost", "bytes")},
        "market": {way: _market(trace, way) for way in DIRECTIONS},
        "ac": _findings(trace),
        **_area(trace),
        "notes": trace.notes,
        "microgrids": {
            name: {field: number(values[i]) for field, values in each.items()}
            for i, name in enumerate(trace.microgrids)
        },
    }
