"""The cost curve of an allocation under any linear rows, from a few solutions of ``dual``.

The price is piecewise linear in the total, and each solution gives the whole straight *piece* that it lies on. The next
sample goes into the *gap* between two pieces that leaves the cost least certain. A curve with few corners so comes out
exact. With thousands, gaps are left, and each is bridged so that the cost at both its ends is exact.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cosim.common.arrays import Range, Vector
from cosim.common.compiled import kernel
from cosim.common.routines import routine
from cosim.common.scratch import HEAP, Scratch, copy_into, empty, zeros
from cosim.common.structs import Struct
from cosim.solvers.allocation import Costs
from cosim.solvers.dense import dot
from cosim.solvers.dual import IDLE, Point, is_free, longest_advance, solve
from cosim.solvers.knapsack import BLOCK, Blocks
from cosim.solvers.newton import PIVOT, direction_of
from cosim.solvers.programme import Programme, Rows, column_prices, programme_of, write_values

LOSSLESS_MOST_PRICE = 1e6  # times the dearest variable's
SAMPLES = 40  # of a curve that is made at every step
MOST_BLOCKS = 3 * SAMPLES  # a piece and a bridge for each, and there is one gap fewer
_SLIVER = 1e-9  # of the range of the total
_MOST_SKEW = 8.0  # of a bridge. The price at the very end of a curve can be that of the cap

_CORNER = np.dtype([("total", float), ("price", float), ("cost", float)])


@kernel
def _cost(programme: Programme, point: Point) -> float:
    """Over that of every variable at its floor."""
    parts, cost = programme.parts, 0.0
    for i in range(len(point.multiplier)):
        cost += programme.softness[i] * point.multiplier[i] ** 2 / 2
    for k in range(len(point.wanted)):
        taken = min(max(point.wanted[k], 0.0), parts.width[k])
        cost += taken * (parts.first_price[k] + taken / parts.give[k] / 2)
    return float(cost)


@kernel
def _straight_for(programme: Programme, point: Point, by_row: Vector) -> float:
    """How far the multipliers can move at these rates until a part or a row starts or stops."""
    parts, price_rate = programme.parts, column_prices(programme.matrix, by_row, programme.scratch)
    length, _ = longest_advance(programme, point, by_row)
    for k in range(len(point.wanted)):
        speed = price_rate[parts.column[k]] * parts.give[k]
        ahead = parts.width[k] - point.wanted[k] if speed > 0.0 else point.wanted[k]
        if speed != 0.0 and is_free(point.wanted[k], parts.width[k]):
            length = min(length, max(ahead, 0.0) / abs(speed))
        elif speed != 0.0 and ahead > 0.0:
            length = min(length, (ahead - parts.width[k]) / abs(speed))
    amount_rate = empty(programme.scratch, len(price_rate))
    for column in range(len(price_rate)):
        amount_rate[column] = price_rate[column] * point.give[column]
    for i in range(1, len(by_row)):
        rate = dot(programme.matrix[i], amount_rate) if point.side[i] == IDLE else 0.0
        if rate != 0.0:
            bound = (
                point.room.high[i] + programme.tolerance[i]
                if rate > 0.0
                else point.room.low[i] - programme.tolerance[i]
            )
            length = min(length, max((bound - dot(programme.matrix[i], point.amount)) / rate, 0.0))
    return length


@routine
def _sample(programme: Programme, total: float, least: float, most: float, multiplier: Vector, piece: Blocks) -> None:
    """Write the two corners of the ``piece`` through this total, as far as it is between ``least`` and ``most``."""
    scratch, used = programme.scratch, programme.scratch.used
    point = solve(programme, total, multiplier)
    total, price, cost = dot(programme.matrix[0], point.amount), multiplier[0], _cost(programme, point)
    one_more, rates = zeros(scratch, len(multiplier)), empty(scratch, len(multiplier))
    one_more[0] = 1.0
    kind, by_row = direction_of(programme, point.side, point.give, one_more)
    for corner, sign, room in ((piece[0], -1.0, total - least), (piece[1], 1.0, most - total)):
        change = 0.0
        if kind != PIVOT and point.side[0] != IDLE:
            for i in range(len(rates)):
                rates[i] = sign * by_row[i]
            change = sign * min(_straight_for(programme, point, rates), max(room, 0.0))
        corner["total"], corner["price"] = total + change, price + change * by_row[0]
        corner["cost"] = cost + change * (price + corner["price"]) / 2
    scratch.used = used


@kernel
def _join(corners: Blocks, sliver: float, scratch: Scratch) -> Blocks:
    """From the corners of the pieces in order, the blocks of those pieces and of the gaps between them."""
    blocks, count, reached = empty(scratch, 3 * len(corners) // 2, BLOCK), 0, corners[0]["total"]
    for k in range(len(corners) - 1):
        start, stop = corners[k], corners[k + 1]
        first, last, width = start["price"], max(start["price"], stop["price"]), stop["total"] - reached
        if stop["total"] - start["total"] <= sliver or width <= 0.0:
            continue
        if k % 2:  # a gap. Two blocks that meet at its mean price can give it its true cost
            mean = min(max((stop["cost"] - start["cost"]) / (stop["total"] - start["total"]), first), last)
            below, above = min(mean - first, _MOST_SKEW * (last - mean)), min(last - mean, _MOST_SKEW * (mean - first))
            share = above / (below + above) if below + above > 0.0 else 0.5
            blocks[count]["first_price"], blocks[count]["last_price"] = mean - below, mean
            blocks[count]["width"] = share * width
            first, last, width, count = mean, mean + above, (1 - share) * width, count + 1
        blocks[count]["first_price"], blocks[count]["last_price"], blocks[count]["width"] = first, last, width
        count, reached = count + 1, stop["total"]
    if count:
        blocks[count - 1]["width"] += max(corners[-1]["total"] - reached, 0.0)
    return blocks[:count]


@routine
def sampled_curve(programme: Programme, least: float, most: float, samples: int, start: Vector) -> tuple[float, Blocks]:
    """The least total, and the blocks above it, between two totals or the nearest. ``start`` is any multipliers."""
    scratch = programme.scratch
    corners, multipliers = empty(scratch, (samples, 2), _CORNER), empty(scratch, (samples, len(start)))
    copy_into(multipliers[0], start)
    copy_into(multipliers[1], start)
    _sample(programme, least, np.inf, most, multipliers[0], corners[0])
    _sample(programme, most, corners[0, 1]["total"], -np.inf, multipliers[1], corners[1])
    sliver, count = _SLIVER * (programme.room.high[0] - programme.room.low[0]), 2
    while count < samples:
        worst, after = sliver * programme.dearest, 0
        for k in range(1, count):
            before, beyond = corners[k - 1, 1], corners[k, 0]
            doubt = (beyond["total"] - before["total"]) * min(abs(beyond["price"] - before["price"]), programme.dearest)
            if doubt > worst:
                worst, after = doubt, k
        if not after:
            break
        for k in range(count, after, -1):
            corners[k, 0], corners[k, 1] = corners[k - 1, 0], corners[k - 1, 1]
            copy_into(multipliers[k], multipliers[k - 1])
        if abs(multipliers[after - 1, 0]) < abs(multipliers[after, 0]):  # the far one may be at the cap
            copy_into(multipliers[after], multipliers[after - 1])
        low, high = corners[after - 1, 1]["total"], corners[after + 1, 0]["total"]
        # Off the middle, where a symmetric curve has a corner.
        _sample(programme, low + 0.487 * (high - low), low, high, multipliers[after], corners[after])
        count += 1
    return corners[0, 0]["total"], _join(corners[:count].reshape(2 * count), sliver, scratch)


@dataclass(frozen=True, eq=False)
class _Problem(Struct):
    costs: Costs
    box: Range
    rows: Rows
    scratch: Scratch

    @routine
    def curve(self, most_price: float) -> tuple[float, Blocks]:
        programme = programme_of(self.costs, self.box, self.rows, most_price, self.scratch)
        return sampled_curve(programme, -np.inf, np.inf, 10 * SAMPLES, np.zeros(len(programme.matrix)))

    @routine
    def values(self, total: float, most_price: float) -> Vector:
        programme = programme_of(self.costs, self.box, self.rows, most_price, self.scratch)
        values = np.empty(len(programme.floor))
        write_values(programme, solve(programme, total, np.zeros(len(programme.matrix))).wanted, values)
        return values


class SampledCurve:
    """The :class:`~cosim.solvers.allocation.CostCurve` of a ``box`` by variable under any rows."""

    def __init__(self, costs: Costs, box: Range, rows: Rows) -> None:
        self._problem, self._most_price = _Problem(costs, box, rows, HEAP), LOSSLESS_MOST_PRICE * costs.dearest

    @cached_property
    def _traced(self) -> tuple[float, Blocks]:
        return self._problem.curve(self._most_price)

    @property
    def least(self) -> float:
        return self._traced[0]

    @property
    def blocks(self) -> Blocks:
        return self._traced[1]

    def values_at(self, total: float) -> Vector:
        return self._problem.values(float(total), self._most_price)

    def cheapest(self) -> Vector:
        """The values, whatever their total."""
        return self._problem.values(0.0, 0.0)
