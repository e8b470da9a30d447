"""Lossless dispatch where the lines form loops, so that every line may depend on every DER."""

import numpy as np

from cosim.common.arrays import Indices, Matrix, Range, Vector
from cosim.common.compiled import bound, kernel
from cosim.dispatch.dispatcher import Live, StepSupply, unpriced
from cosim.resources.der_state import Moves
from cosim.resources.draws import Draw
from cosim.solvers.allocation import Costs
from cosim.solvers.dense import dot
from cosim.solvers.dual import solve
from cosim.solvers.knapsack import Blocks
from cosim.solvers.programme import Programme, Rows, programme_of, values_of
from cosim.solvers.sampled_curve import LOSSLESS_MOST_PRICE, SAMPLES, sampled_curve


def lossless_rows(column: Indices, ders: int, matrix: Matrix, room_mw: Range) -> Rows:
    """The total of the first ``ders`` variables, and then these rows. They share no column with the other variables."""
    total = np.zeros(matrix.shape[1])
    total[column[:ders]] = 1.0
    room_mw = Range(np.append(0.0, room_mw.low), np.append(0.0, room_mw.high))
    return Rows(column, np.vstack([total, matrix]), room_mw, np.zeros(1 + len(matrix)))


@kernel
def padded(costs: Costs, variables: int) -> Costs:
    """With variables that cost nothing after the DERs."""
    if variables == len(costs.kink):
        return costs
    zeros, far = np.zeros(variables - len(costs.kink)), np.full(variables - len(costs.kink), np.inf)
    usual = Range(np.append(costs.usual.low, -far), np.append(costs.usual.high, far))
    curvature, kink, tilt = (
        np.append(costs.curvature, zeros),
        np.append(costs.kink, zeros),
        np.append(costs.tilt, zeros),
    )
    return Costs(curvature, kink, tilt, usual, costs.surcharge, costs.dearest)


@kernel
def _programme(costs: Costs, box_mw: Range, rows: Rows) -> Programme:
    return programme_of(padded(costs, len(rows.column)), box_mw, rows, LOSSLESS_MOST_PRICE * costs.dearest)


@kernel
def _ends_mw(costs: Costs, box_mw: Range, rows: Rows, multipliers: Matrix, least_mw: float, most_mw: float) -> Vector:
    programme, ends_mw = _programme(costs, box_mw, rows), np.array([least_mw, most_mw])
    for end in range(2):
        ends_mw[end] = dot(rows.matrix[0], solve(programme, ends_mw[end], multipliers[end]).amount)
    return ends_mw


@kernel
def _curve(
    costs: Costs, box_mw: Range, rows: Rows, multiplier: Vector, least_mw: float, most_mw: float
) -> tuple[float, Blocks]:
    return sampled_curve(_programme(costs, box_mw, rows), least_mw, most_mw, SAMPLES, multiplier)


@kernel
def _moves_mw(costs: Costs, box_mw: Range, rows: Rows, multiplier: Vector, total_mw: float) -> Vector:
    programme = _programme(costs, box_mw, rows)
    return values_of(programme, solve(programme, total_mw, multiplier).wanted)[: len(costs.kink)]


class MeshedDispatch:
    """The :class:`~cosim.dispatch.dispatcher.Dispatcher` of a lossless microgrid whose rows are not laminar."""

    def __init__(self, draw: Draw, live: Live, priced: bool) -> None:
        costs, box_mw = live.costs, live.box_mw
        lines = self._lines = draw.schedule.microgrid.lines
        self._room_mw = lines.room_mw(lines.flow.at(draw.schedule.base_mw, draw.load_mw), lines.limit_mw)
        self._error_mw, self._box_mw, self._priced = draw.metered_error_mw.tolist(), box_mw, priced
        # The kernels see these two change in place.
        rows = self._rows = lossless_rows(lines.column, len(costs.kink), lines.rows, self._room_mw.part(0))
        self._variables_mw = Range(*np.empty((2, len(lines.column))))
        fixed, multipliers = (costs, self._variables_mw, rows), np.zeros((3, len(rows.matrix)))
        self._ends_mw = bound(_ends_mw, *fixed, multipliers[1:])
        self._curve, self._moves_mw = bound(_curve, *fixed, multipliers[0]), bound(_moves_mw, *fixed, multipliers[0])

    def supply(self, step_in_period: int, least_mw: float, most_mw: float) -> StepSupply:
        room_mw, error_mw = self._room_mw.part(step_in_period), self._error_mw[step_in_period]
        self._rows.room.low[1:], self._rows.room.high[1:] = room_mw
        self._variables_mw.low[:], self._variables_mw.high[:] = self._lines.with_loops(self._box_mw, room_mw)
        if self._priced:
            lower_mw, blocks = self._curve(least_mw + error_mw, most_mw + error_mw)
        else:
            lower_mw, upper_mw = self._ends_mw(least_mw + error_mw, most_mw + error_mw)
            blocks = unpriced(upper_mw - lower_mw)

        def moves_for(setpoint_mw: float, optimum_mw: float) -> Moves:
            actual_mw = self._moves_mw(setpoint_mw + error_mw)
            return Moves(actual_mw, actual_mw if optimum_mw == setpoint_mw else self._moves_mw(optimum_mw + error_mw))

        return StepSupply(lower_mw - error_mw, blocks, moves_for)
