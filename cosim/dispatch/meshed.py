"""Lossless dispatch where the lines form loops, so that every line may depend on every DER."""

import numpy as np

from cosim.common.arrays import Indices, Matrix, Range, Vector
from cosim.common.routines import routine
from cosim.common.scratch import copy_into
from cosim.coordination.supply import put_curve, put_flat_curve
from cosim.dispatch.dispatcher import Exact, Live
from cosim.network.line_limits import widest_loop_mw
from cosim.resources.draws import Draw
from cosim.solvers.allocation import Costs
from cosim.solvers.dense import dot
from cosim.solvers.dual import solve
from cosim.solvers.programme import Programme, Rows, programme_of, write_values
from cosim.solvers.sampled_curve import LOSSLESS_MOST_PRICE, SAMPLES, sampled_curve


def lossless_rows(column: Indices, ders: int, matrix: Matrix, room_mw: Range) -> Rows:
    """The total of the first ``ders`` variables, and then these rows. They share no column with the other variables."""
    total = np.zeros(matrix.shape[1])
    total[column[:ders]] = 1.0
    room_mw = Range(np.append(0.0, room_mw.low), np.append(0.0, room_mw.high))
    return Rows(column, np.vstack([total, matrix]), room_mw, np.zeros(1 + len(matrix)))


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


class MeshedDispatch(Exact):
    """The :class:`~cosim.dispatch.dispatcher.Dispatcher` of a lossless microgrid whose rows are not laminar."""

    def __init__(self, draw: Draw, live: Live, priced: bool) -> None:
        lines = draw.schedule.microgrid.lines
        room_mw = lines.room_mw(lines.flow.at(draw.schedule.base_mw, draw.load_mw), lines.limit_mw)
        self._room_mw = Range(*map(np.ascontiguousarray, room_mw))  # step × row
        self._live, self._error_mw, self._priced = live, draw.metered_error_mw, priced
        # These are by variable, and follow the DERs' own at each step.
        self._rows = lossless_rows(lines.column, len(live.base_mw), lines.rows, self._room_mw.part(0))
        self._costs, self._box_mw = padded(live.costs, len(lines.column)), Range(*np.empty((2, len(lines.column))))
        self._values_mw = np.empty(len(lines.column))
        # Each kind of solution starts from the last of its kind.
        self._multiplier, self._at_lower, self._at_upper = np.zeros((3, len(self._rows.matrix)))

    @routine
    def _programme(self) -> Programme:
        scratch = self._live.scratch
        scratch.used = 0
        return programme_of(self._costs, self._box_mw, self._rows, LOSSLESS_MOST_PRICE * self._costs.dearest, scratch)

    @routine
    def _follow(self, step_in_period: int) -> None:
        """Bring the costs, the box and the rows' room up to a step."""
        live, costs, box_mw = self._live, self._costs, self._box_mw
        room_mw = Range(self._room_mw.low[step_in_period], self._room_mw.high[step_in_period])
        widest_mw = widest_loop_mw(live.box_mw, room_mw)
        box_mw.low.fill(-widest_mw)
        box_mw.high.fill(widest_mw)
        copy_into(costs.tilt, live.costs.tilt)
        for end in range(2):
            copy_into(costs.usual[end], live.costs.usual[end])
            copy_into(box_mw[end], live.box_mw[end])
            copy_into(self._rows.room[end][1:], room_mw[end])

    @routine
    def supply(self, step_in_period: int, allowed_mw: Range) -> None:
        self._follow(step_in_period)
        programme, curves, number = self._programme(), self._live.curves, self._live.number
        error_mw = self._error_mw[step_in_period]
        least_mw, most_mw = allowed_mw.low[number] + error_mw, allowed_mw.high[number] + error_mw
        if self._priced:
            lower_mw, blocks = sampled_curve(programme, least_mw, most_mw, SAMPLES, self._multiplier)
            put_curve(curves, number, lower_mw - error_mw, blocks)
        else:
            lower_mw = dot(programme.matrix[0], solve(programme, least_mw, self._at_lower).amount)
            upper_mw = dot(programme.matrix[0], solve(programme, most_mw, self._at_upper).amount)
            put_flat_curve(curves, number, lower_mw - error_mw, upper_mw - error_mw, 0.0)

    @routine
    def dispatch(self, step_in_period: int, setpoint_mw: Vector, optimum_mw: Vector) -> None:
        programme, number, moves = self._programme(), self._live.number, self._live.moves
        last_mw, values_mw = np.nan, self._values_mw
        for total_mw, move_mw in ((setpoint_mw[number], moves.actual_mw), (optimum_mw[number], moves.optimal_mw)):
            if total_mw != last_mw:
                point = solve(programme, total_mw + self._error_mw[step_in_period], self._multiplier)
                write_values(programme, point.wanted, values_mw)
            copy_into(move_mw, values_mw[: len(move_mw)])
            last_mw = total_mw
