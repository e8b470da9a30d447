"""The mixed-integer programme that chooses a range of taps. ``chooser`` gives it a linear model of the flows.

Its variables are each group's move at full regulation up and down, and how many taps each regulator may go up and down.
Every level must hold at both of those moves and at rest.
"""

from typing import NamedTuple

import numpy as np

from cosim.common.arrays import DOWN, SIGNS, UP, Indices, Matrix, Range, Vector
from cosim.solvers.linear import LinearProgramme, Term, Unsolved

_ONE_WAY = 0.3  # the worth of a megawatt in one direction, where one that can go both ways is worth 1 more
_TAP_COST = 1e-4  # of the fleet's range, so that no tap is taken for nothing
_ROWS_AT_ONCE = 120
_MOST_PASSES = 8
_SLACK_PERCENT = 1e-3
_LIFTED_PERCENT = 50.0  # added to the room of a control whose tap is at its end
_SPARE_TAPS = 4
SPARE_PERCENT = 0.05  # a level that has less room than this is near its bound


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


class _Limits(NamedTuple):
    """Rows of the form by_up·up + by_down·down + by_taps·taps ≤ room, in per cent."""

    by_up: Matrix  # row × group, per MW
    by_down: Matrix
    by_taps: Matrix  # row × tap, like the next two
    once_it_moves: Matrix  # added if a tap is other than 0
    at_its_end: Matrix
    room: Vector


def _side_limits(problem: TapProblem, tangents: Tangents, way: int, side: int) -> _Limits:
    """The upper or the lower limits at the moves of one ``way``, which is 0 at rest. Only those that could break."""
    bound, (low_mw, high_mw) = problem.bounds.end(side), problem.range_mw
    room, slopes, by_taps = side * (bound - tangents.at_zero), side * abs(way) * tangents.slopes, side * problem.by_taps
    reach = np.maximum(slopes * low_mw, slopes * high_mw).sum(axis=1) + np.maximum(by_taps, 0) @ problem.most_taps
    of_control = np.arange(len(room))[:, None] == problem.controls
    levels = np.flatnonzero(np.where(of_control.any(axis=1), np.isfinite(room), reach > room))
    margin = side * (bound[levels] - problem.wary.end(side)[levels])
    return _Limits(
        by_up=slopes[levels] * (way == UP),
        by_down=slopes[levels] * (way == DOWN),
        by_taps=by_taps[levels],
        once_it_moves=of_control[levels] * margin[:, None],
        at_its_end=of_control[levels] * -_LIFTED_PERCENT,
        room=room[levels] + _SLACK_PERCENT,
    )


def best_choice(problem: TapProblem) -> Choice | None:
    """Most limits never bind, so each is added only once an answer breaks it. None if there is no answer."""
    (low_mw, high_mw), most_taps, programme = problem.range_mw, problem.most_taps, LinearProgramme()
    scale_mw = max(float(np.sum(high_mw - low_mw)), 1e-9)  # moves are shares of this, so that kilowatts solve as well
    at_up, _, at_down = problem.tangents
    up, down = (
        programme.columns(low_mw.shape, low_mw / scale_mw, high_mw / scale_mw, _ONE_WAY * worth)
        for worth in (at_up.worth, -at_down.worth)
    )
    taps = programme.whole_columns(most_taps.shape, most_taps, -_TAP_COST)
    moves, at_end = programme.whole_columns((2, len(taps)), 1.0)
    both_ways = programme.columns((1,), -1.0, 1.0, 1.0)
    programme.rows(taps.shape, [Term(taps), Term(moves, -most_taps)], high=0.0)
    programme.rows(taps.shape, [Term(taps), Term(at_end, -most_taps)], low=0.0)
    for capacity in (Term(up[None], at_up.worth), Term(down[None], -at_down.worth)):
        programme.rows((1,), [capacity, Term(both_ways, -1.0)], low=0.0)

    cases = zip(problem.tangents, (UP, 0, DOWN), strict=True)
    parts = [_side_limits(problem, tangents, way, side) for tangents, way in cases for side in SIGNS]
    limits = _Limits(*map(np.concatenate, zip(*parts, strict=True)))
    columns = np.concatenate([up, down, taps, moves, at_end])
    by_moves = scale_mw * limits.by_up, scale_mw * limits.by_down
    matrix = np.hstack([*by_moves, limits.by_taps, limits.once_it_moves, limits.at_its_end])
    held, adding = np.zeros(len(matrix), dtype=bool), np.asarray(limits.at_its_end.any(axis=1))
    adding[np.argsort(limits.room, kind="stable")[:_ROWS_AT_ONCE]] = True
    for _ in range(_MOST_PASSES):
        programme.rows((int(adding.sum()),), [Term(columns[None], matrix[adding])], high=limits.room[adding])
        try:
            values = programme.solve().values
        except Unsolved:
            return None
        held |= adding
        excess = np.where(held, 0.0, matrix @ values[columns] - limits.room)
        adding = np.asarray(excess > _SLACK_PERCENT)
        adding[np.argsort(-excess, kind="stable")[_ROWS_AT_ONCE:]] = False
        if not adding.any():
            break
    return Choice(scale_mw * values[up], scale_mw * values[down], np.rint(values[taps]).astype(np.int64))


def widened(problem: TapProblem, choice: Choice) -> Indices:
    """Its taps, with a few more for each regulator where its moves leave room for them."""
    moves_mw = choice.up_mw, np.zeros(len(choice.up_mw)), choice.down_mw
    percent = np.array(
        [each.at_zero + each.slopes @ at_mw for each, at_mw in zip(problem.tangents, moves_mw, strict=True)]
    )
    percent, taps, (low, high) = percent + problem.by_taps @ choice.taps, choice.taps.copy(), problem.bounds
    # A level that is nearly at its bound may come no nearer.
    fall = np.maximum(percent.min(axis=0) - low - SPARE_PERCENT, _SLACK_PERCENT)
    rise = np.maximum(high - percent.max(axis=0) - SPARE_PERCENT, _SLACK_PERCENT)
    for tap in np.tile(np.arange(len(taps)), _SPARE_TAPS):
        change = problem.by_taps[:, tap]
        if taps[tap] < problem.most_taps[tap] and (change <= rise).all() and (-change <= fall).all():
            taps[tap], rise, fall = taps[tap] + 1, rise - change, fall + change
    return taps
