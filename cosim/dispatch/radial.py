"""Lossless dispatch on radial feeders, where each line limits the sum of the DERs behind it.

Such limits are laminar, and stay so when several microgrids stand side by side. So one compiled call serves them all.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cosim.common.arrays import Indices, Matrix, Range, Vector
from cosim.common.compiled import bound, kernel
from cosim.coordination.supply import Curves, put_curve
from cosim.resources.draws import Draw
from cosim.solvers.allocation import Costs, blocks_each
from cosim.solvers.knapsack import Blocks
from cosim.solvers.laminar import Groups, Laminar, allocate, side_by_side, tighten


class _Layout(NamedTuple):
    """Microgrid ``number[k]`` of the fleet has the DERs ``groups.order[first[k]:first[k + 1]]``."""

    number: Indices
    first: Indices
    groups: Groups
    costs: Costs  # by DER of the whole fleet
    room_mw: Range  # step × group
    error_mw: Matrix  # step × k: the load error, which the DERs cover as well


class MeritOrder(NamedTuple):
    """One step's DERs, once the lines have become limits on each: what :func:`~cosim.solvers.laminar.tighten` gives."""

    floor_mw: Vector
    blocks: Blocks


@kernel
def _supply(layout: _Layout, box_mw: Range, curves: Curves, step_in_period: int) -> tuple[Vector, Blocks]:
    room_mw = Range(layout.room_mw.low[step_in_period], layout.room_mw.high[step_in_period])
    floor_mw, blocks = tighten(layout.groups, layout.costs, box_mw, room_mw)
    each = blocks_each(layout.costs)
    for k in range(len(layout.number)):
        first, end = layout.first[k], layout.first[k + 1]
        lower_mw = floor_mw[first:end].sum() - layout.error_mw[step_in_period, k]
        put_curve(curves, layout.number[k], lower_mw, blocks[each * first : each * end])
    return floor_mw, blocks


@kernel
def _dispatch(
    order: Indices, firsts: Indices, floor_mw: Vector, blocks: Blocks, total_mw: Vector, move_mw: Vector
) -> None:
    each = len(blocks) // len(order)
    for k in range(len(total_mw)):
        first, end = firsts[k], firsts[k + 1]
        allocate(order[first:end], floor_mw[first:end], blocks[each * first : each * end], total_mw[k], move_mw)


class RadialDispatch:
    """The fleet's radial, lossless microgrids for one period."""

    def __init__(
        self,
        laminars: Mapping[int, Laminar],
        draws: Sequence[Draw],
        columns: Sequence[slice],
        costs: Costs,
        box_mw: Range,
        curves: Curves,
    ) -> None:
        """``laminars`` are their rows, by number in the fleet. The other arguments are the whole fleet's."""
        rooms_mw = []
        for number, laminar in laminars.items():
            draw, lines = draws[number], draws[number].schedule.microgrid.lines
            flow_mw = lines.flow.at(draw.schedule.base_mw, draw.load_mw)
            rooms_mw.append(laminar.group_room(lines.room_mw(flow_mw, lines.limit_mw)))
        groups = [laminar.groups for laminar in laminars.values()]
        self._layout = _Layout(
            number=np.array(list(laminars)),
            first=np.cumsum([0, *(len(each.order) for each in groups)]),
            groups=side_by_side(groups, [columns[number].start for number in laminars]),
            costs=costs,
            room_mw=Range(*map(np.hstack, zip(*rooms_mw, strict=True))),
            error_mw=np.column_stack([draws[number].metered_error_mw for number in laminars]),
        )
        self._supply = bound(_supply, self._layout, box_mw, curves)

    def supply(self, step_in_period: int) -> MeritOrder:
        """Write their supply curves, for the box as it now stands."""
        return MeritOrder(*self._supply(step_in_period))

    def dispatch(self, step_in_period: int, merit: MeritOrder, setpoint_mw: Vector, move_mw: Vector) -> None:
        """From the fleet's set points by microgrid, write these microgrids' part of its moves by DER."""
        layout = self._layout
        total_mw = setpoint_mw.take(layout.number) + layout.error_mw[step_in_period]
        _dispatch(layout.groups.order, layout.first, merit.floor_mw, merit.blocks, total_mw, move_mw)
