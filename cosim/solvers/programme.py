"""An allocation problem under any linear rows, in the form that ``dual`` solves.

Variables that have the same entry in every row share a *column*, so the rows stay short however many there are.
Row 0 is the total.
"""

from typing import NamedTuple

import numpy as np

from cosim.common.arrays import Indices, Matrix, Range, Vector
from cosim.common.compiled import kernel
from cosim.common.routines import routine
from cosim.common.scratch import Scratch, copied, copy_into, empty, zeros
from cosim.solvers.allocation import Costs, blocks_each, write_blocks
from cosim.solvers.knapsack import BLOCK

# A block must rise in price, or its amount would not follow from the price. Flat ones then share ties by their widths,
# and the least cost changes by less than these shares of their own price and of the dearest.
_LEAST_RISE, _LEAST_RISE_OF_DEAREST = 1e-6, 1e-8
_TOLERANCE = 1e-12  # of a row's size


class Rows(NamedTuple):
    """A *soft* row has one value as its room, and missing that by m costs m² / (2·softness). They come last."""

    column: Indices  # by variable
    matrix: Matrix  # row × column
    room: Range  # that of the total is not read
    softness: Vector


class Parts(NamedTuple):
    """The blocks that have any width. At a price p, each gives give·(p − first_price), between 0 and its width."""

    first_price: Vector
    give: Vector
    width: Vector
    column: Indices
    variable: Indices


class Programme(NamedTuple):
    parts: Parts
    floor: Vector  # by variable: the low end of its box
    column_floor: Vector
    matrix: Matrix
    room: Range  # no hard row asks for more than the box allows. That of the total is all that it allows
    softness: Vector
    tolerance: Vector  # by row
    dearest: float
    most_price: float  # of the total. What would cost more counts as out of reach
    scratch: Scratch  # where it lies, and where its solvers work


@kernel
def _parts(costs: Costs, box: Range, column: Indices, scratch: Scratch) -> Parts:
    each, variables = blocks_each(costs), empty(scratch, len(column), np.int64)
    most = each * len(column)
    blocks = empty(scratch, most, BLOCK)
    for j in range(len(variables)):
        variables[j] = j
    write_blocks(costs, box, variables, blocks)
    first_price, give, width = empty(scratch, most), empty(scratch, most), empty(scratch, most)
    columns, variable = empty(scratch, most, np.int64), empty(scratch, most, np.int64)
    count = 0
    for j in range(len(column)):
        for part in range(each):
            block = blocks[each * j + part]
            first, last = block["first_price"], block["last_price"]
            if block["width"] > 0.0:
                rise = max(last - first, _LEAST_RISE * abs(first), _LEAST_RISE_OF_DEAREST * costs.dearest)
                first_price[count] = last - rise if 2 * part < each else first  # the rise is away from zero
                give[count], width[count] = block["width"] / rise, block["width"]
                columns[count], variable[count] = column[j], j
                count += 1
    return Parts(first_price[:count], give[:count], width[:count], columns[:count], variable[:count])


@routine
def programme_of(costs: Costs, box: Range, rows: Rows, most_price: float, scratch: Scratch) -> Programme:
    count, columns = rows.matrix.shape
    floor, ceiling = zeros(scratch, columns), zeros(scratch, columns)
    for j in range(len(rows.column)):
        floor[rows.column[j]] += box.low[j]
        ceiling[rows.column[j]] += box.high[j]
    low, high, tolerance = copied(scratch, rows.room.low), copied(scratch, rows.room.high), empty(scratch, count)
    for i in range(count):
        least = most = size = 0.0
        for column in range(columns):
            one, other = rows.matrix[i, column] * floor[column], rows.matrix[i, column] * ceiling[column]
            least, most, size = least + min(one, other), most + max(one, other), size + abs(one) + abs(other)
        if i == 0:
            low[i], high[i] = least, most
        elif rows.softness[i] == 0.0:
            low[i], high[i] = min(low[i], most), max(high[i], least)
        else:
            size += abs(low[i])
        tolerance[i] = _TOLERANCE * size
    parts, room = _parts(costs, box, rows.column, scratch), Range(low, high)
    return Programme(
        parts, box.low, floor, rows.matrix, room, rows.softness, tolerance, costs.dearest, most_price, scratch
    )


@kernel
def column_prices(matrix: Matrix, multiplier: Vector, scratch: Scratch) -> Vector:
    """By column: the sum over the rows of multiplier times entry. What cancels but for rounding is zero."""
    price, size = zeros(scratch, matrix.shape[1]), zeros(scratch, matrix.shape[1])
    for i in range(len(matrix)):
        if multiplier[i] != 0.0:
            for column in range(len(price)):
                price[column] += multiplier[i] * matrix[i, column]
                size[column] += abs(multiplier[i] * matrix[i, column])
    for column in range(len(price)):
        if abs(price[column]) <= 1e-14 * size[column]:
            price[column] = 0.0
    return price


@kernel
def write_values(programme: Programme, wanted: Vector, values: Vector) -> None:
    """By variable, from what each part would give if it had no ends."""
    parts = programme.parts
    copy_into(values, programme.floor)
    for k in range(len(wanted)):
        values[parts.variable[k]] += min(max(wanted[k], 0.0), parts.width[k])
