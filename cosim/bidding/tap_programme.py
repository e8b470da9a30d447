"""The mixed-integer programme that chooses a range of taps. ``tap_ranges`` gives it a linear model of the flows.

Its variables are each group's move at full regulation up and down, and how many taps each regulator may go up and down.
Every level must hold at both of those moves and at rest.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from cosim.common.arrays import Indices, Matrix, Range, Vector

_ONE_WAY = 0.3  # the worth of a megawatt in one direction, where one that can go both ways is worth 1 more
_TAP_COST = 1e-4  # of the fleet's range, so that no tap is taken for nothing
_ROWS_AT_ONCE = 120
_MOST_PASSES = 8
_SLACK_PERCENT = 1e-3
_LIFTED_PERCENT = 50.0  # added to the room of a control whose tap is at its end
_SPARE_TAPS, _SPARE_PERCENT = 4, 0.05


class Tangents(NamedTuple):
    """The levels about one set of moves."""

    at_zero: Vector  # by level, in per cent, where they would be without moves and taps
    slopes: Matrix  # level × group, per MW
    worth: Vector  # by group: what its megawatt adds at the tie


class TapProblem(NamedTuple):
    """The *taps* are those up by regulator, and then those down."""

    tangents: list[Tangents]  # up, at rest, and down
    by_taps: Matrix  # level × tap
    bounds: Range  # by level: with margins for load errors, but no tighter than it is at rest
    wary: Range  # with those margins in full. They hold for a control whose tap may move
    controls: Indices  # by tap: the level of its control
    range_mw: Range  # by group
    most_taps: Indices


class Choice(NamedTuple):
    up_mw: Vector  # by group
    down_mw: Vector
    taps: Indices


class _Columns(NamedTuple):
    up: slice
    down: slice
    taps: slice
    moves_at_all: slice  # by tap, 0 or 1, like the next
    at_end: slice
    both_ways: slice  # the lesser of the two capacities

    @classmethod
    def of(cls, groups: int, taps: int) -> "_Columns":
        edges = np.cumsum([0, groups, groups, taps, taps, taps, 1]).tolist()
        return cls(*map(slice, edges[:-1], edges[1:]))


def _limit_rows(problem: TapProblem, columns: _Columns, scale_mw: float) -> tuple[Matrix, Vector]:
    """As matrix·variables ≤ room, in per cent, without those that nothing could break."""
    matrices, rooms = [], []
    low_mw, high_mw = problem.range_mw
    for tangents, moves in zip(problem.tangents, (columns.up, None, columns.down), strict=True):
        for side, bound, wary in zip((-1.0, 1.0), problem.bounds, problem.wary, strict=True):
            room, slopes = side * (bound - tangents.at_zero), side * tangents.slopes * (moves is not None)
            reach = np.maximum(slopes * low_mw, slopes * high_mw).sum(axis=1)
            reach += np.maximum(side * problem.by_taps, 0) @ problem.most_taps
            matters = reach > room
            matters[problem.controls] = np.isfinite(room[problem.controls])
            levels = np.flatnonzero(matters)
            matrix = np.zeros((len(levels), columns.both_ways.stop))
            matrix[:, moves or columns.up] = slopes[levels] * scale_mw
            matrix[:, columns.taps] = side * problem.by_taps[levels]
            own = np.flatnonzero(matters[problem.controls])
            rows, level = np.searchsorted(levels, problem.controls[own]), problem.controls[own]
            matrix[rows, columns.moves_at_all.start + own] = side * (bound[level] - wary[level])
            matrix[rows, columns.at_end.start + own] = -_LIFTED_PERCENT
            matrices.append(matrix)
            rooms.append(room[levels])
    return np.vstack(matrices), np.concatenate(rooms) + _SLACK_PERCENT


def _own_rows(problem: TapProblem, columns: _Columns) -> Matrix:
    """As matrix·variables ≤ 0: what ties the helper variables to the others."""
    count, most = len(problem.most_taps), np.diag(problem.most_taps)
    matrix = np.zeros((2 * count + 2, columns.both_ways.stop))
    matrix[:count, columns.taps], matrix[:count, columns.moves_at_all] = np.eye(count), -most
    matrix[count:-2, columns.taps], matrix[count:-2, columns.at_end] = -np.eye(count), most
    matrix[-2, columns.up], matrix[-1, columns.down] = -problem.tangents[0].worth, problem.tangents[2].worth
    matrix[-2:, columns.both_ways] = 1.0
    return matrix


def best_choice(problem: TapProblem) -> Choice | None:
    """Most limits never bind, so each is added only once an answer breaks it. None if there is no answer."""
    (low_mw, high_mw), count = problem.range_mw, len(problem.most_taps)
    columns, scale_mw = _Columns.of(len(low_mw), count), max(float(np.sum(high_mw - low_mw)), 1e-9)
    (matrix, room), own = _limit_rows(problem, columns, scale_mw), _own_rows(problem, columns)
    least, most, cost, whole = np.zeros((4, columns.both_ways.stop))
    for moves in (columns.up, columns.down):
        least[moves], most[moves] = low_mw / scale_mw, high_mw / scale_mw
    most[columns.taps], most[columns.taps.stop :], least[columns.both_ways] = problem.most_taps, 1.0, -1.0
    whole[columns.taps.start : columns.at_end.stop] = 1
    cost += _ONE_WAY * own[-2:].sum(axis=0)
    cost[columns.taps], cost[columns.both_ways] = _TAP_COST, -1.0
    held = np.zeros(len(room), dtype=bool)
    held[np.argsort(room, kind="stable")[:_ROWS_AT_ONCE]] = True
    held |= matrix[:, columns.at_end].any(axis=1)
    for _ in range(_MOST_PASSES):
        rows = LinearConstraint(np.vstack([own, matrix[held]]), ub=np.append(np.zeros(len(own)), room[held]))
        options = {"mip_rel_gap": 0.005, "node_limit": 500}  # a time limit would make results depend on the machine
        values = milp(cost, integrality=whole, bounds=Bounds(least, most), constraints=rows, options=options).x
        if values is None:
            return None
        excess = np.where(held, 0.0, matrix @ values - room)
        broken = np.argsort(-excess, kind="stable")[: min(_ROWS_AT_ONCE, np.count_nonzero(excess > _SLACK_PERCENT))]
        if not len(broken):
            break
        held[broken] = True
    return Choice(
        scale_mw * values[columns.up], scale_mw * values[columns.down], np.rint(values[columns.taps]).astype(np.int64)
    )


def widened(problem: TapProblem, choice: Choice) -> Indices:
    """Its taps, with a few more for each regulator where its moves leave room for them."""
    moves_mw = choice.up_mw, np.zeros(len(choice.up_mw)), choice.down_mw
    percent = np.array(
        [each.at_zero + each.slopes @ at_mw for each, at_mw in zip(problem.tangents, moves_mw, strict=True)]
    )
    percent, taps, (low, high) = percent + problem.by_taps @ choice.taps, choice.taps.copy(), problem.bounds
    # A level that is nearly at its bound may come no nearer.
    fall = np.maximum(percent.min(axis=0) - low - _SPARE_PERCENT, _SLACK_PERCENT)
    rise = np.maximum(high - percent.max(axis=0) - _SPARE_PERCENT, _SLACK_PERCENT)
    for tap in np.tile(np.arange(len(taps)), _SPARE_TAPS):
        change = problem.by_taps[:, tap]
        if taps[tap] < problem.most_taps[tap] and (change <= rise).all() and (-change <= fall).all():
            taps[tap], rise, fall = taps[tap] + 1, rise - change, fall + change
    return taps
