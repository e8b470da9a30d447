"""Arithmetic on the start of a table's rows, for kernels, in the processor's vector lanes.

Left to itself, the compiler guards a short loop with tests that take longer than its sums. The tables are contiguous,
and each ``count`` is a multiple of ``LANES``.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from cosim.common.arrays import Matrix

LANES = 16
_CACHE_LINE_BYTES = 64
_LANES = ir.VectorType(ir.DoubleType(), LANES)


def blank_table(rows: int, columns: int) -> Matrix:
    """Zeros that start on a cache line, as every row then does. A vector that straddles two takes twice as long."""
    spare = np.zeros(rows * columns + LANES)
    first = -spare.ctypes.data % _CACHE_LINE_BYTES // spare.itemsize
    return spare[first : first + rows * columns].reshape(rows, columns)


def split_row(target: Matrix, to: int, source: Matrix, row: int, given: float, kept: float, count: int) -> None:
    target[to, :count] = source[row, :count] * given
    source[row, :count] *= kept


def add_row(target: Matrix, to: int, source: Matrix, row: int, count: int) -> None:
    target[to, :count] += source[row, :count]


@contextmanager
def _each_piece(context: Any, builder: Any, signature: Any, values: Any) -> Iterator[list[Any]]:
    """Write a loop. Its body gets pointers to a piece of the target's row, and to that of the source's."""
    starts = []
    for place in (0, 2):
        table = context.make_array(signature.args[place])(context, builder, values[place])
        first = builder.mul(values[place + 1], builder.extract_value(table.shape, 1))
        starts.append(builder.bitcast(builder.gep(table.data, [first]), _LANES.as_pointer()))
    with cgutils.for_range(builder, builder.udiv(values[-1], values[-1].type(LANES))) as loop:
        yield [builder.gep(start, [loop.index]) for start in starts]


def _in_every_lane(builder: Any, number: Any) -> Any:
    numbers = _LANES(None)
    for lane in range(LANES):
        numbers = builder.insert_element(numbers, number, ir.IntType(32)(lane))
    return numbers


def _split(context: Any, builder: Any, signature: Any, values: Any) -> None:
    given, kept = (_in_every_lane(builder, share) for share in values[4:6])
    with _each_piece(context, builder, signature, values) as (target, source):
        whole = builder.load(source, align=8)
        builder.store(builder.fmul(whole, given), target, align=8)
        builder.store(builder.fmul(whole, kept), source, align=8)


def _add(context: Any, builder: Any, signature: Any, values: Any) -> None:
    with _each_piece(context, builder, signature, values) as (target, source):
        builder.store(builder.fadd(builder.load(target, align=8), builder.load(source, align=8)), target, align=8)


_ROW = types.float64[:, ::1], types.int64
extending.type_callable(split_row)(lambda _: lambda target, to, source, row, given, kept, count: types.none)
extending.lower_builtin(split_row, *_ROW, *_ROW, types.float64, types.float64, types.int64)(_split)
extending.type_callable(add_row)(lambda _: lambda target, to, source, row, count: types.none)
extending.lower_builtin(add_row, *_ROW, *_ROW, types.int64)(_add)
