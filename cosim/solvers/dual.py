"""Allocation under any linear rows, solved in the dual.

Each row has a *multiplier*, positive where the row stands at the low end of its room. That of the total is the price.
The multipliers set a price for each column, and at its price each variable is a clipped line. So the unknowns are the
few multipliers of the *working* rows, and an iteration is one pass over the variables.

Newton's method with an exact line search makes the working rows meet their bounds. A row leaves when its multiplier
reaches zero, and the most violated row joins once the others are met. The last answer is a good start for the next.

The rows come before the total, whose price has a cap. If the rows conflict, their largest excess is made least.
"""

from typing import NamedTuple

import numpy as np

from cosim.common.arrays import Indices, Range, Vector
from cosim.common.compiled import kernel
from cosim.common.routines import routine
from cosim.common.scratch import copied, empty
from cosim.solvers.dense import dot, nonzero
from cosim.solvers.knapsack import BLOCK, bracket, total_at
from cosim.solvers.newton import PIVOT, SOLVED, Direction, direction_of, responses
from cosim.solvers.programme import Programme, column_prices

IDLE, AT_LOW, AT_HIGH = 0, 1, -1  # a row's side, which is also its multiplier's sign
_EDGE = 1e-9  # of a part's width


class Point(NamedTuple):
    """Where the method stands."""

    multiplier: Vector  # by row
    side: Indices  # by row. The total and soft rows count as at their low end, whatever their multipliers' signs
    room: Range  # by row, with the total's target, and widened where rows conflict
    # By part: what it would give if it had no ends. It moves with the multipliers, and is not worked out anew from
    # them, so rounding only bends the costs a little, and never breaks a row.
    wanted: Vector
    amount: Vector  # by column
    give: Vector  # by column: how fast its amount rises with its price


@kernel
def is_free(wanted: float, width: float) -> bool:
    """Whether a part follows its price. One at its very end must count, or two rows could pass it to and fro."""
    return -_EDGE * width <= wanted <= (1 + _EDGE) * width


@kernel
def _add_up(programme: Programme, point: Point) -> None:
    parts, wanted, amount, give = programme.parts, point.wanted, point.amount, point.give
    for column in range(len(amount)):
        amount[column], give[column] = programme.column_floor[column], 0.0
    for k in range(len(wanted)):
        amount[parts.column[k]] += min(max(wanted[k], 0.0), parts.width[k])
        if is_free(wanted[k], parts.width[k]):
            give[parts.column[k]] += parts.give[k]


@kernel
def _start(programme: Programme, total: float, multiplier: Vector) -> Point:
    scratch = programme.scratch
    room = Range(copied(scratch, programme.room.low), copied(scratch, programme.room.high))
    room.low[0] = room.high[0] = min(max(total, room.low[0]), room.high[0])
    multiplier[0] = min(max(multiplier[0], -programme.most_price), programme.most_price)
    side = empty(scratch, len(multiplier), np.int64)
    side[0] = AT_LOW if abs(multiplier[0]) < programme.most_price else IDLE
    for i in range(1, len(side)):
        if programme.softness[i] > 0.0 or (multiplier[i] > 0.0 and np.isfinite(room.low[i])):
            side[i] = AT_LOW
        elif multiplier[i] < 0.0 and np.isfinite(room.high[i]):
            side[i] = AT_HIGH
        else:
            side[i], multiplier[i] = IDLE, 0.0
    parts, price = programme.parts, column_prices(programme.matrix, multiplier, scratch)
    wanted = empty(scratch, len(parts.width))
    for k in range(len(wanted)):
        wanted[k] = parts.give[k] * (price[parts.column[k]] - parts.first_price[k])
    point = Point(multiplier, side, room, wanted, empty(scratch, len(price)), empty(scratch, len(price)))
    _add_up(programme, point)
    return point


@kernel
def _falls_short(programme: Programme, point: Point, shortfall: Vector) -> bool:
    """Write, by row, how far each working one is below its bound (the dual's gradient). Tell whether any is off."""
    found = False
    for i in range(len(shortfall)):
        shortfall[i] = 0.0
        if point.side[i] != IDLE:
            bound = point.room.low[i] if point.side[i] == AT_LOW else point.room.high[i]
            shortfall[i] = bound - programme.softness[i] * point.multiplier[i] - dot(programme.matrix[i], point.amount)
            found |= abs(shortfall[i]) > programme.tolerance[i]
    return found


@kernel
def _add_most_violated(programme: Programme, point: Point) -> bool:
    worst, chosen, side = 1.0, -1, IDLE
    for i in range(len(point.side)):
        if point.side[i] != IDLE or programme.tolerance[i] == 0.0:
            continue
        level = dot(programme.matrix[i], point.amount)
        below, above = point.room.low[i] - level, level - point.room.high[i]
        if i == 0 and (below - above) * point.multiplier[0] >= 0.0:  # the price can go no further that way
            continue
        if max(below, above) > worst * programme.tolerance[i]:
            worst, chosen = max(below, above) / programme.tolerance[i], i
            side = AT_LOW if below > above or i == 0 else AT_HIGH
    if chosen >= 0:
        point.side[chosen] = side
    return chosen >= 0


@kernel
def longest_advance(programme: Programme, point: Point, by_row: Vector) -> tuple[float, int]:
    """How far the multipliers can move at these rates, and the row that then stops working, or −1."""
    longest, leaving = np.inf, -1
    for i in range(len(by_row)):
        length = np.inf
        if i == 0 and by_row[i] != 0.0:
            length = (np.sign(by_row[i]) * programme.most_price - point.multiplier[i]) / by_row[i]
        elif i > 0 and programme.softness[i] == 0.0 and by_row[i] * point.side[i] < 0.0:
            length = -point.multiplier[i] / by_row[i]
        if length < longest:
            longest, leaving = max(length, 0.0), i
    return longest, leaving


@routine
def _widen(programme: Programme, point: Point, by_row: Vector, lacking: float) -> None:
    """These rates prove that no point of the box holds their rows. Give each the least excess that the proof allows.

    Every such excess is at most the least largest one, so the last of them is just that.
    """
    weight, given, rows = 0.0, programme.room, nonzero(by_row, programme.scratch)
    for i in rows:
        widened = given.low[i] - point.room.low[i] if by_row[i] > 0.0 else point.room.high[i] - given.high[i]
        lacking, weight = lacking + abs(by_row[i]) * widened, weight + abs(by_row[i])
    for i in rows:
        if by_row[i] > 0.0:
            point.room.low[i] = min(point.room.low[i], given.low[i] - lacking / weight)
        else:
            point.room.high[i] = max(point.room.high[i], given.high[i] + lacking / weight)


@kernel
def _line_search(programme: Programme, point: Point, direction: Direction, shortfall: Vector) -> None:
    """Move along a direction to the dual's highest point on it."""
    parts, by_row, scratch = programme.parts, direction.by_row, programme.scratch
    price_rate = column_prices(programme.matrix, by_row, scratch)
    if direction.kind == PIVOT:
        for column in nonzero(point.give, scratch):
            price_rate[column] = 0.0
    needed, noise, softness = dot(by_row, shortfall), 0.0, 0.0
    for i in range(len(by_row)):
        noise += abs(by_row[i]) * programme.tolerance[i] / 2
        softness += by_row[i] ** 2 * programme.softness[i]
    longest, leaving = longest_advance(programme, point, by_row)
    blocks = empty(scratch, len(parts.width) + 1, BLOCK)
    count = responses(parts, point.wanted, price_rate, longest, blocks)
    if softness > 0.0:  # soft rows give way at a steady rate
        block = blocks[count]
        block["first_price"], block["last_price"], block["width"] = 0.0, 2 * needed / softness, 2 * needed
        count += 1
    available = total_at(blocks[:count], np.inf, True)
    if needed > available + noise and leaving >= 0:
        length = longest
    elif needed >= available:
        length = 0.0
        for block in blocks[:count]:
            length = max(length, block["last_price"])
        if needed > available + noise:
            _widen(programme, point, by_row, needed - available)
    else:
        low, high, share = bracket(blocks[:count], needed, 1.0)  # 1 is a whole Newton step
        length = low + share * (high - low) if needed > 0.0 else 0.0
    length = min(length, longest)
    for i in range(len(by_row)):
        point.multiplier[i] += length * by_row[i]
    if length == longest:
        point.side[leaving] = IDLE
        point.multiplier[leaving] = np.sign(by_row[0]) * programme.most_price if leaving == 0 else 0.0
    for k in range(len(point.wanted)):
        point.wanted[k] += length * price_rate[parts.column[k]] * parts.give[k]
    _add_up(programme, point)


@routine
def solve(programme: Programme, total: float, multiplier: Vector) -> Point:
    """The cheapest way to this total, or to the nearest. It starts from ``multiplier``, and updates it in place."""
    point, scratch = _start(programme, total, multiplier), programme.scratch
    shortfall, used = empty(scratch, len(multiplier)), scratch.used
    # A handful of iterations is usual. The cap is against cycling, and leaves a point that is still within the box.
    for _ in range(200 + 50 * len(multiplier)):
        scratch.used = used
        if _falls_short(programme, point, shortfall):
            direction = direction_of(programme, point.side, point.give, shortfall)
            if direction.kind != SOLVED:
                _line_search(programme, point, direction, shortfall)
                continue
        if not _add_most_violated(programme, point):
            break
    return point
