"""Arithmetic on the start of a table's rows, for kernels, in the processor's vector lanes.

Left to itself, the compiler guards a short loop with tests that take longer than its sums. The tables are contiguous,
and each ``count`` is a multiple of ``LANES``.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from cosim.common.arrays import Matrix

LANES = 16
_LANES = ir.VectorType(ir.DoubleType(), LANES)


def scale_row(target: Matrix, to: int, source: Matrix, row: int, factor: float, count: int) -> None:
    target[to, :count] = source[row, :count] * factor


def add_row(target: Matrix, to: int, source: Matrix, row: int, count: int) -> None:
    target[to, :count] += source[row, :count]


def _each_piece(context: Any, builder: Any, signature: Any, values: Any, result: Callable[[Any, Any], Any]) -> None:
    """Write a loop that sets each piece of the target's row to the ``result`` of itself and of the source's."""
    starts = []
    for place in (0, 2):
        table = context.make_array(signature.args[place])(context, builder, values[place])
        first = builder.mul(values[place + 1], builder.extract_value(table.shape, 1))
        starts.append(builder.bitcast(builder.gep(table.data, [first]), _LANES.as_pointer()))
    with cgutils.for_range(builder, builder.udiv(values[-1], values[-1].type(LANES))) as loop:
        target, source = (builder.gep(start, [loop.index]) for start in starts)
        builder.store(result(builder.load(target, align=8), builder.load(source, align=8)), target, align=8)


_ROW = types.float64[:, ::1], types.int64


def _scale(context: Any, builder: Any, signature: Any, values: Any) -> None:
    factors = _LANES(None)
    for lane in range(LANES):
        factors = builder.insert_element(factors, values[4], ir.IntType(32)(lane))
    _each_piece(context, builder, signature, values, lambda _, source: builder.fmul(source, factors))


def _add(context: Any, builder: Any, signature: Any, values: Any) -> None:
    _each_piece(context, builder, signature, values, builder.fadd)


extending.type_callable(scale_row)(lambda _: lambda target, to, source, row, factor, count: types.none)
extending.lower_builtin(scale_row, *_ROW, *_ROW, types.float64, types.int64)(_scale)
extending.type_callable(add_row)(lambda _: lambda target, to, source, row, count: types.none)
extending.lower_builtin(add_row, *_ROW, *_ROW, types.int64)(_add)
