"""Reducing the steps of a period to its figures, the series of ``/periods``. A summary needs no more of them.

The recorder does so after each period, and the reader for an older trace that lacks them. Each series comes as
period × step, or period × step × microgrid or kind, and each figure leaves without the axis of steps.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from cosim.common.arrays import Matrix, UpDown, Vector
from cosim.market.terms import Terms
from cosim.traces.layout import AREA_TWINS, ERROR_CAUSES, SPREAD

_REACH_MW = 1e-9
_MISS = 0.01  # of what was sold
_SLIVER = 0.1  # of the other direction's award
Arrays = Mapping[str, Any]


class Sale(NamedTuple):
    """The fleet's totals, by period."""

    award_mw: UpDown[Vector]
    requirement_mw: UpDown[Vector]


def _miss_tolerance_mw(sale: Sale, terms: Terms, scale_mw: float) -> Matrix:
    """(Up, down) × period. Where more was bought than a full signal asks for, that is the measure."""
    sold_mw = np.minimum(sale.award_mw, sale.requirement_mw if terms.signal_of == "award" else scale_mw)
    larger_mw = np.maximum(*sold_mw)
    # A direction with no award, or a sliver of one, must still hold the schedule for the other's sake.
    measure_mw = np.where(sold_mw > 0, np.maximum(sold_mw, _SLIVER * larger_mw), larger_mw)
    return np.where(larger_mw > 0, _MISS * measure_mw, np.inf)


def _counts_by_cause(error_cause: Any, missed: Any) -> Any:
    periods, causes = len(missed), len(ERROR_CAUSES)
    cells = missed.nonzero()[0] * causes + error_cause[missed]
    return np.bincount(cells, minlength=periods * causes).reshape(periods, causes)


def fleet_figures(agc: Arrays, step_s: float, sale: Sale, terms: Terms, scale_mw: float) -> dict[str, Any]:
    """From the series of ``/agc``."""
    step_h = step_s / 3600
    request_mw, tracked_mw, metered_mw = agc["request_mw"], agc["tracked_mw"], agc["metered_mw"]
    lower_mw, upper_mw = agc["lower_mw"].sum(axis=2), agc["upper_mw"].sum(axis=2)
    feasible = (request_mw >= lower_mw - _REACH_MW) & (request_mw <= upper_mw + _REACH_MW)
    unsolved = np.isnan(metered_mw)
    error_mw = np.abs(tracked_mw - request_mw)
    metered_error_mw = np.abs(np.where(unsolved, 0, metered_mw) - request_mw)
    metered_error_mwh = metered_error_mw.sum(axis=1) * step_h

    up_tolerance_mw, down_tolerance_mw = _miss_tolerance_mw(sale, terms, scale_mw)
    has_award = np.isfinite(up_tolerance_mw)
    sold_mw = np.minimum(np.maximum(request_mw, -sale.award_mw.down[:, None]), sale.award_mw.up[:, None])
    allowed_mw = np.where(request_mw >= 0, up_tolerance_mw[:, None], down_tolerance_mw[:, None])
    missed = (np.abs(tracked_mw - sold_mw) > allowed_mw) | (unsolved & has_award[:, None])
    # Whoever is sent only its own part of the signal is not scored while it has none.
    scored_error_mwh = metered_error_mwh if terms.signal_of == "scale" else np.where(has_award, metered_error_mwh, 0)

    figures = {
        "request_min_mw": request_mw.min(axis=1),
        "request_max_mw": request_mw.max(axis=1),
        "metered_min_mw": np.fmin.reduce(metered_mw, axis=1),
        "metered_max_mw": np.fmax.reduce(metered_mw, axis=1),
        "asked_mwh": np.abs(request_mw).sum(axis=1) * step_h,
        "shortfall_mwh": error_mw.sum(axis=1) * step_h,
        "metered_error_mwh": metered_error_mwh,
        "scored_error_mwh": scored_error_mwh,
        "feasible_steps": feasible.sum(axis=1),
        "feasible_error_max_mw": np.fmax.reduce(np.where(feasible, error_mw, np.nan), axis=1),
        "feasible_metered_error_mwh": np.where(feasible, metered_error_mw, 0).sum(axis=1) * step_h,
        "missed_steps": missed.sum(axis=1),
        "fallback_steps": agc["fallback"].any(axis=2).sum(axis=1),
        "setpoint_mwh": np.abs(agc["setpoint_mw"]).sum(axis=1) * step_h,
        "cost": agc["cost_per_h"].sum(axis=1) * step_h,
        "optimal_cost": agc["optimal_cost_per_h"].sum(axis=1) * step_h,
    }
    for name in ("rounds", "messages", "messages_lost", "bytes"):
        figures[name] = agc[name].sum(axis=1)
    if "error_cause" in agc:
        figures["missed_by_cause"] = _counts_by_cause(agc["error_cause"], missed)
    return figures


def der_figures(ders: Arrays, step_s: float) -> dict[str, Any]:
    """From the series of ``/ders``."""
    step_h, move_mw = step_s / 3600, ders["power_mw"] - ders["base_mw"]
    figures = {
        "net_mwh": ders["power_mw"].sum(axis=1) * step_h,
        "up_mwh": np.maximum(move_mw, 0).sum(axis=1) * step_h,
        "down_mwh": np.maximum(-move_mw, 0).sum(axis=1) * step_h,
    }
    if "soc_mean" in ders:
        figures |= {"soc_min": ders["soc_lowest"].min(axis=1), "soc_max": ders["soc_highest"].max(axis=1)}
        figures |= {f"soc_end_{name}": ders[f"soc_{name}"][:, -1] for name in SPREAD}
    if "discharged_mwh" in ders:
        figures["discharged_mwh"] = ders["discharged_mwh"].sum(axis=1)
    return figures


def area_figures(area: Arrays) -> dict[str, Any]:
    """From the series of ``/area``."""
    figures = {}
    for twin in AREA_TWINS:
        figures[f"frequency_min{twin}_hz"] = area[f"frequency_min{twin}_hz"].min(axis=1)
        figures[f"frequency_max{twin}_hz"] = area[f"frequency{twin}_hz"].max(axis=1)
        figures[f"ace_max{twin}_mw"] = np.abs(area[f"ace{twin}_mw"]).max(axis=1)
    return figures
