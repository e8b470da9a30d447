"""Lossless dispatch on radial feeders, where each line limits the sum of the DERs behind it.

Such limits are laminar, and stay so when several microgrids stand side by side. So one compiled call serves them all.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from cosim.common.arrays import Range, Vector
from cosim.common.routines import routine
from cosim.coordination.supply import put_curve
from cosim.dispatch.dispatcher import Exact, Live
from cosim.resources.draws import Draw
from cosim.solvers.allocation import blocks_each
from cosim.solvers.laminar import Laminar, MeritOrder, allocate, side_by_side, tighten


class RadialDispatch(Exact):
    """The :class:`~cosim.dispatch.dispatcher.Dispatcher` of all the fleet's radial, lossless microgrids."""

    def __init__(
        self, laminars: Mapping[int, Laminar], draws: Sequence[Draw], columns: Sequence[slice], live: Live
    ) -> None:
        """``laminars`` are their rows, by number in the fleet. The other arguments are the whole fleet's."""
        rooms_mw = []
        for number, laminar in laminars.items():
            draw, lines = draws[number], draws[number].schedule.microgrid.lines
            flow_mw = lines.flow.at(draw.schedule.base_mw, draw.load_mw)
            rooms_mw.append(laminar.group_room(lines.room_mw(flow_mw, lines.limit_mw)))
        groups = [laminar.groups for laminar in laminars.values()]
        # Microgrid ``number[k]`` of the fleet has the DERs ``groups.order[first[k]:first[k + 1]]``.
        self._number, self._first = np.array(list(laminars)), np.cumsum([0, *(len(each.order) for each in groups)])
        self._groups = side_by_side(groups, [columns[number].start for number in laminars])
        self._room_mw = Range(*map(np.hstack, zip(*rooms_mw, strict=True)))  # step × group
        # Step × k: the load error, which the DERs cover as well.
        self._error_mw = np.column_stack([draws[number].metered_error_mw for number in laminars])
        self._live, self._merit = live, MeritOrder.empty(len(self._groups.order), live.costs)

    @routine
    def supply(self, step_in_period: int, allowed_mw: Range) -> None:
        room_mw = Range(self._room_mw.low[step_in_period], self._room_mw.high[step_in_period])
        tighten(self._groups, self._live.costs, self._live.box_mw, room_mw, self._merit, self._live.scratch)
        (floor_mw, blocks), each = self._merit, blocks_each(self._live.costs)
        for k, number in enumerate(self._number):
            first, end = self._first[k], self._first[k + 1]
            lower_mw = floor_mw[first:end].sum() - self._error_mw[step_in_period, k]
            put_curve(self._live.curves, number, lower_mw, blocks[each * first : each * end])

    @routine
    def dispatch(self, step_in_period: int, setpoint_mw: Vector, optimum_mw: Vector) -> None:
        (floor_mw, blocks), each, moves = self._merit, blocks_each(self._live.costs), self._live.moves
        for k, number in enumerate(self._number):
            first, end, error_mw = self._first[k], self._first[k + 1], self._error_mw[step_in_period, k]
            order, own = self._groups.order[first:end], blocks[each * first : each * end]
            for total_mw, move_mw in ((setpoint_mw[number], moves.actual_mw), (optimum_mw[number], moves.optimal_mw)):
                allocate(order, floor_mw[first:end], own, total_mw + error_mw, move_mw, self._live.scratch)
