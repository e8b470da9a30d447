"""The paper's functions of the regulation x: f(x), f(x, x⁻) and R(x), at the forecast load.

Each takes a vector of regulations in MW, and gives a value for each.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import linprog

from cosim.bidding.dc_region import DcRegion
from cosim.bidding.region import TOLERANCE_MW
from cosim.common.arrays import Matrix, Range, Vector
from cosim.common.errors import InputError
from cosim.dispatch.costs import exact_costs
from cosim.dispatch.meshed import lossless_rows, padded
from cosim.solvers.sampled_curve import SampledCurve

_MOST_DERS = 2_000  # in a problem of two steps, which has a dense row for each


class _TwoSteps(NamedTuple):
    """A later and an earlier dispatch, a ramp apart. The variables are the region's for the later, then the earlier."""

    box_mw: Range
    rows: Matrix
    room_mw: Range


def _two_steps(region: DcRegion, earlier_total_mw: float) -> _TwoSteps:
    if len(region.ders.names) > _MOST_DERS:
        raise InputError(
            f"this function takes a microgrid of at most {_MOST_DERS:,} DERs, and this one has "
            f"{len(region.ders.names):,}. Join like DERs at one bus into one."
        )
    ders, rows, room_mw = region.ders, region.lines.rows[:, region.lines.column], region.room_mw
    box_mw = region.lines.with_loops(ders.range_mw, room_mw)
    moves = np.eye(len(ders.names), len(box_mw.low))
    earlier_total = np.concatenate([np.zeros(len(box_mw.low)), moves.sum(axis=0)])
    return _TwoSteps(
        box_mw=Range(np.tile(box_mw.low, 2), np.tile(box_mw.high, 2)),
        rows=np.ascontiguousarray(np.vstack([block_diag(rows, rows), np.hstack([moves, -moves]), earlier_total])),
        room_mw=Range(
            low=np.hstack([room_mw.low, room_mw.low, -ders.ramp_mw, earlier_total_mw]),
            high=np.hstack([room_mw.high, room_mw.high, ders.ramp_mw, earlier_total_mw]),
        ),
    )


def _where_reached(move_mw: Matrix, regulation_mw: Vector, values: Vector, otherwise: float) -> Vector:
    return np.where(np.abs(move_mw.sum(axis=1) - regulation_mw) <= TOLERANCE_MW, values, otherwise)


def least_cost_per_h(region: DcRegion, regulation_mw: Vector) -> Vector:
    """f(x), infinite out of reach."""
    if region.why_empty():
        return np.full(len(regulation_mw), np.inf)
    move_mw = region.cheapest_mw(regulation_mw)
    return _where_reached(move_mw, regulation_mw, region.ders.cost_per_h(move_mw), np.inf)


def ramped_cost_per_h(region: DcRegion, regulation_mw: Vector, previous_mw: float) -> Vector:
    """f(x, x⁻), infinite out of reach. As in the paper, the earlier dispatch is chosen to suit the later."""
    if np.isinf(least_cost_per_h(region, np.array([previous_mw]))).any():
        return np.full(len(regulation_mw), np.inf)
    problem, count = _two_steps(region, previous_mw), len(region.ders.names)
    variables = len(problem.box_mw.low)
    rows = lossless_rows(np.arange(variables), count, problem.rows, problem.room_mw)
    curve = SampledCurve(padded(exact_costs(region.ders), variables), problem.box_mw, rows)
    move_mw = np.array([curve.values_at(total_mw)[:count] for total_mw in regulation_mw]).reshape(-1, count)
    return _where_reached(move_mw, regulation_mw, region.ders.cost_per_h(move_mw), np.inf)


def _best_ramp_mw(region: DcRegion, move_mw: Vector, sign: int) -> float:
    """The greatest ℛ among the moves that cost as little as ``move_mw``: one linear programme."""
    ders, count = region.ders, len(move_mw)
    (low_mw, high_mw), rows, room_mw = _two_steps(region, float(move_mw.sum()))
    width = len(low_mw) // 2
    low_mw[:width], high_mw[:width] = -np.inf, np.inf  # power limits play no part in the ramp
    curved = np.flatnonzero(ders.cost_quadratic)  # their cheapest moves are unique
    low_mw[width + curved], high_mw[width + curved] = move_mw[curved] - 1e-9, move_mw[curved] + 1e-9
    # Further variables bound each |move| from above, and the linear cost may not rise.
    earlier, size = np.eye(count, 2 * width, width), np.eye(count)
    matrix = np.block(
        [
            [np.vstack([rows, -rows]), np.zeros((2 * len(rows), count))],
            [np.vstack([earlier, -earlier]), -np.vstack([size, size])],
            [np.zeros(2 * width), ders.cost_linear],
        ]
    )
    limits = np.concatenate([room_mw.high, -room_mw.low, np.zeros(2 * count), [ders.cost_linear @ np.abs(move_mw)]])
    bounds = [*zip(low_mw, high_mw, strict=True), *[(0, np.inf)] * count]
    result = linprog(-sign * (np.arange(len(bounds)) < count), matrix, limits + 1e-9, bounds=bounds)
    return max(0.0, float(-result.fun - sign * move_mw.sum()))


def ramp_at_mw(region: DcRegion, regulation_mw: Vector, sign: int) -> Vector:
    """R(x), NaN out of reach. Where several dispatches are cheapest, the one that ramps best counts."""
    if region.why_empty():
        return np.full(len(regulation_mw), np.nan)
    move_mw = region.cheapest_mw(regulation_mw)
    unique = np.count_nonzero(region.ders.cost_quadratic == 0) < 2
    ramp_mw = [region.ramp_mw(move, sign) if unique else _best_ramp_mw(region, move, sign) for move in move_mw]
    return _where_reached(move_mw, regulation_mw, np.array(ramp_mw), np.nan)
