"""A run's figures, from its trace alone."""

from collections import defaultdict
from typing import Any

import numpy as np

from cosim.common.arrays import number
from cosim.common.phrases import GIVEN, OWN_AUCTION
from cosim.market.scores import worst_record
from cosim.traces.earnings import STREAMS, earnings_of, energy_figures, shortage_revenue
from cosim.traces.expectations import plan_figures
from cosim.traces.impacts import impact_figures
from cosim.traces.layout import DIRECTIONS, ERROR_CAUSES, EV, QUANTILES
from cosim.traces.reader import TraceReader
from cosim.traces.remarks import remarks
from cosim.traces.verdict import verdict

_REACH_MW = 1e-9
_MISS = 0.01  # of what was sold
_SLIVER = 0.1  # of the other direction's award
_ROUNDING_PRICE = 1e-6  # per MW awarded and hour: a cost below it is rounding, and has no gap


def _ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom > 1e-12 else np.nan


def _miss_tolerance_mw(trace: TraceReader, up_mw: Any, down_mw: Any) -> Any:
    """(Up, down) × period. Where more was bought than a full signal asks for, that is the measure."""
    full_mw = trace.experiment["signal"]["scale_mw"]
    if trace.terms.signal_of == "award":
        full_mw = [trace.array(f"market/requirement_{way}_mw") for way in DIRECTIONS]
    sold_mw = np.minimum([up_mw, down_mw], full_mw)
    larger_mw = sold_mw.max(axis=0)
    # A direction with no award, or a sliver of one, must still hold the schedule for the other's sake.
    measure_mw = np.where(sold_mw > 0, np.maximum(sold_mw, _SLIVER * larger_mw), larger_mw)
    return np.where(larger_mw > 0, _MISS * measure_mw, np.inf)


def _step_totals(trace: TraceReader) -> tuple[dict[str, Any], float]:
    """Sums over the steps, and the largest error on a request that could be met."""
    sums: dict[str, Any] = defaultdict(int)
    worst_mw = np.nan
    up_mw, down_mw = (trace.array(f"market/award_{way}_mw").sum(axis=1) for way in DIRECTIONS)
    up_tolerance_mw, down_tolerance_mw = _miss_tolerance_mw(trace, up_mw, down_mw)
    sums["causes"] = np.zeros(len(ERROR_CAUSES), dtype=int)
    for rows in trace.blocks():
        for name in ("messages", "messages_lost", "bytes", "rounds", "optimal_cost_per_h"):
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
        allowed_mw = np.where(request_mw >= 0, up_tolerance_mw[period], down_tolerance_mw[period])
        missed = (np.abs(tracked_mw - sold_mw) > allowed_mw) | (np.isnan(metered_mw) & np.isfinite(allowed_mw))
        if "agc/error_cause" in trace:
            sums["causes"] += np.bincount(trace.array("agc/error_cause", rows)[missed], minlength=len(ERROR_CAUSES))
        metered_error_mw = np.abs(np.nan_to_num(metered_mw) - request_mw)
        # Whoever is sent only its own part of the signal is not scored while it has none.
        scored = np.isfinite(allowed_mw) | (trace.terms.signal_of == "scale")
        for name, values in (
            ("asked_mw", np.abs(request_mw)),
            ("error_mw", error_mw),
            ("metered_error_mw", metered_error_mw),
            ("scored_error_mw", metered_error_mw[scored]),
            ("feasible", feasible),
            ("feasible_metered_error_mw", metered_error_mw[feasible]),
            ("missed", missed),
            ("fallback", trace.array("agc/fallback", rows).any(axis=1)),
        ):
            sums[name] += values.sum()
    return sums, worst_mw


def mean_score(trace: TraceReader, periods: slice) -> float:
    """The mean of those periods' scores that exist, weighted by any energy that was due, or else by their lengths."""
    scores, weights = trace.array("market/score", periods), trace.steps_by_period[periods]
    if "market/due_mwh" in trace and np.nansum(due_mwh := trace.array("market/due_mwh", periods)) > 1e-9:
        weights = due_mwh
    return _ratio(np.nansum(scores * weights), weights[np.isfinite(scores)].sum())


def _area(trace: TraceReader) -> dict[str, Any]:
    def figures(twin: str) -> dict[str, Any]:
        lowest_hz = min(
            (trace.array(f"area/frequency_min{twin}_hz", rows).min() for rows in trace.blocks()), default=np.nan
        )
        return {
            "frequency_min_hz": number(lowest_hz),
            "cps1_percent": number(trace.mean_over_periods(f"area/cps1{twin}_percent")),
        }

    return {"area": figures("") | {"without_fleet": figures("_without_fleet")}} if "area" in trace else {}


def _market(trace: TraceReader, way: str) -> dict[str, Any]:
    paths = {name: f"market/{name}_{way}" for name in ("capacity_price", "mileage_price")}
    paths |= {f"{name}_mw": f"market/{name}_{way}_mw" for name in ("requirement", "offer", "award", "shortage")}
    return {name: number(np.sum(trace.mean_over_periods(path))) for name, path in paths.items()}


def _findings(trace: TraceReader) -> dict[str, Any]:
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
    for name, kind in (("baseline_violation_steps", int), ("curtailed_mwh", float)):
        figures[name] = kind(trace.array(f"findings/{name}").sum()) if f"findings/{name}" in trace else None
    return figures


def _available_share(trace: TraceReader) -> float | None:
    """Of the capacity that was sold. None if none was, or in a trace that does not say."""
    if "market/available_up_mw" not in trace:
        return None
    there_mw, sold_mw = (
        sum(np.sum(trace.mean_over_periods(f"market/{name}_{way}_mw")) for way in DIRECTIONS)
        for name in ("available", "award")
    )
    return number(np.round(_ratio(there_mw, sold_mw), 12))


def _barred(trace: TraceReader) -> bool | None:
    """None if the market bars nobody, or there is no score."""
    record = worst_record(trace.array("market/score"), trace.steps_by_period * trace.step_s / 3600)
    return record < trace.terms.barring_score if trace.terms.barring_score and np.isfinite(record) else None


def _outside_energy_rule_s(trace: TraceReader) -> float | None:
    return float(trace.array("market/outside_energy_rule_s").sum()) if trace.terms.watches_energy else None


def _kinds(trace: TraceReader) -> dict[str, Any] | None:
    if "ders" not in trace:
        return None
    figures = {name: trace.array(f"ders/{name}") for name in ("count", "p_min_mw", "p_max_mw", "energy_mwh")}
    sums_mw = np.zeros((3, len(figures["count"])))
    for rows in trace.blocks():
        power_mw = trace.array("ders/power_mw", rows)
        move_mw = power_mw - trace.array("ders/base_mw", rows)
        sums_mw += np.sum([power_mw, np.maximum(move_mw, 0), np.maximum(-move_mw, 0)], axis=1)
    figures |= dict(zip(("net_mwh", "up_mwh", "down_mwh"), sums_mw * trace.step_s / 3600, strict=True))
    return {
        kind: {name: values[n].item() for name, values in figures.items()}
        for n, kind in enumerate(trace.array("ders/kind"))
    }


def _cycles(trace: TraceReader) -> float | None:
    """The energy taken out of the batteries, over their nameplate energy."""
    if "ders/discharged_mwh" not in trace:
        return None
    size_mwh = trace.array("ders/energy_mwh")[list(trace.array("ders/kind")).index("battery")]
    return float(sum(trace.array("ders/discharged_mwh", rows).sum() for rows in trace.blocks()) / size_mwh)


def _charge(trace: TraceReader) -> dict[str, Any] | None:
    if "ders/soc_mean" not in trace or not trace.steps:
        return None
    return {
        "lowest": number(min(trace.array("ders/soc_lowest", rows).min() for rows in trace.blocks())),
        "highest": number(max(trace.array("ders/soc_highest", rows).max() for rows in trace.blocks())),
        "end": {name: number(trace.array(f"ders/soc_{name}", slice(-1, None))[0]) for name in (*QUANTILES, "mean")},
        "equivalent_full_cycles": _cycles(trace),
    }


def _ev(trace: TraceReader) -> dict[str, Any] | None:
    return {name: trace.array(f"ev/{name}").sum().item() for name in EV} if "ev" in trace else None


def summarise(trace: TraceReader) -> dict[str, Any]:
    """The fields are listed in docs/commands.md."""
    sums, worst_mw = _step_totals(trace)
    step_h = trace.step_s / 3600
    earnings = earnings_of(trace)
    cost, optimal_cost = earnings.cost, float(sums["optimal_cost_per_h"] * step_h)
    accuracy = np.maximum(0, 1 - _ratio(sums["scored_error_mw"], sums["asked_mw"]))
    available_share, given = _available_share(trace), trace.experiment["market"]["prices"] is not None
    market = {way: _market(trace, way) for way in DIRECTIONS}
    if available_share == 0 or not any(means["award_mw"] for means in market.values()):
        accuracy *= 0  # whatever the meters show is no response
    awarded_mwh = max(means["award_mw"] or 0.0 for means in market.values()) * trace.steps * step_h
    cost_gap = _ratio(cost.sum(), optimal_cost) - 1 if optimal_cost > _ROUNDING_PRICE * awarded_mwh else np.nan
    each = {name: getattr(earnings, name) for name in STREAMS}
    for way in DIRECTIONS:
        each |= {f"{name}_{way}_mw": trace.mean_over_periods(f"market/{name}_{way}_mw") for name in ("offer", "award")}
    run = {
        "trace": str(trace.path),
        "complete": trace.complete,
        "steps": trace.steps,
        "periods": trace.periods,
        "duration_s": trace.steps * trace.step_s,
        "scale_mw": trace.experiment["signal"]["scale_mw"],
        "method": trace.method,
        "cost": float(cost.sum()),
        "optimal_cost": optimal_cost,
        "cost_gap": number(cost_gap),
        "rules": trace.experiment["market"]["rules"],
        "score": number(mean_score(trace, slice(None)) if trace.terms.run_score == "mean" else accuracy),
        "pass_score": trace.terms.pass_score,
        "barred": _barred(trace),
        "outside_energy_rule_s": _outside_energy_rule_s(trace),
        "currency": trace.terms.currency,
        "revenue": float(earnings.revenue.sum()),
        "capacity_revenue": float(earnings.capacity_revenue.sum()),
        "mileage_revenue": float(earnings.mileage_revenue.sum()),
        "energy_revenue": number(earnings.energy_revenue.sum()),
        "stored_energy_value": number(earnings.stored_energy_value.sum()),
        "profit": float(earnings.profit.sum()),
        "price_source": GIVEN if given else OWN_AUCTION,
        "shortage_revenue": 0.0 if given else shortage_revenue(trace),
        "available_share": available_share,
        "shortfall_mwh": round(float(sums["error_mw"] * step_h), 12),
        "tracking": {
            "feasible_steps": int(sums["feasible"]),
            "feasible_error_max_mw": number(worst_mw),
            "metered_error_mean_mw": number(_ratio(sums["metered_error_mw"], trace.steps)),
            "feasible_metered_error_mean_mw": number(_ratio(sums["feasible_metered_error_mw"], sums["feasible"])),
            "missed_steps": int(sums["missed"]),
            "missed_by_cause": {cause: int(n) for cause, n in zip(ERROR_CAUSES, sums["causes"], strict=True) if n},
            "fallback_steps": int(sums["fallback"]),
        },
        "communication": {name: int(sums[name]) for name in ("rounds", "messages", "messages_lost", "bytes")},
        "market": market,
        "energy": energy_figures(trace),
        "plan": plan_figures(trace),
        "ac": _findings(trace) | impact_figures(trace),
        **_area(trace),
        "kinds": _kinds(trace),
        "charge": _charge(trace),
        "ev": _ev(trace),
        "notes": trace.notes + remarks(trace),
        "microgrids": {
            name: {field: number(values[i]) for field, values in each.items()}
            for i, name in enumerate(trace.microgrids)
        },
    }
    return {"verdict": verdict(trace, run), **run}
