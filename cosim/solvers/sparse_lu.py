"""A sparse LU factorisation that compiled code can apply to many right-hand sides at once."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cosim.common.arrays import Indices, Matrix, Vector
from cosim.common.compiled import kernel
from cosim.common.routines import routine
from cosim.common.structs import Struct

_NEARBY_STEPS = 512  # only these change places, so that the rows they use stay in the cache


@dataclass(frozen=True, eq=False)
class Factors(Struct):
    """Both triangular sweeps as one list of steps ``x[target] -= weight * x[source]``.

    Put equation ``i`` in row ``equation_row[i]`` and call :func:`sweep`. Unknown ``j`` is then
    ``scale[j]`` times row ``unknown_row[j]``.
    """

    target: Indices
    source: Indices
    weight: Vector
    equation_row: Indices
    unknown_row: Indices
    scale: Vector


def decomposed(matrix: sparse.sparray, pivot_threshold: float | None = None) -> Any:
    """SciPy's LU decomposition. It raises RuntimeError if the matrix is singular."""
    # Minimum degree with diagonal pivots leaves the matrix of a tree almost without fill.
    return splu(sparse.csc_array(matrix), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=pivot_threshold)


@kernel
def _turns(target: Indices, source: Indices, rows: int) -> Indices:
    """By step: the earliest turn that leaves every result as it is, if each step takes one."""
    turn, written, read = np.empty(len(target), np.int64), np.zeros(rows, np.int64), np.zeros(rows, np.int64)
    for step in range(len(target)):
        to, of = target[step], source[step]
        turn[step] = written[to] = max(written[to] + 1, written[of] + 1, read[to])
        read[of] = max(read[of], turn[step])
    return turn


def _interleaved(factors: Factors) -> Factors:
    """With steps that need not wait for each other side by side, so that the processor overlaps them."""
    target, source, weight = factors.target, factors.source, factors.weight
    order = np.lexsort((_turns(target, source, len(factors.scale)), np.arange(len(weight)) // _NEARBY_STEPS))
    return replace(factors, target=target[order], source=source[order], weight=weight[order])


def factorise(matrix: sparse.sparray) -> Factors:
    lu = decomposed(matrix, pivot_threshold=0.01)  # keep to the diagonal unless it is under 1% of its column
    pivots = lu.U.diagonal()  # dividing U's columns by them leaves the sweeps without a division
    lower = sparse.tril(lu.L, -1, format="csr").tocoo()
    upper = sparse.triu(lu.U, 1, format="csr").tocoo()
    factors = Factors(
        target=np.concatenate([lower.row, upper.row[::-1]]).astype(np.int64),
        source=np.concatenate([lower.col, upper.col[::-1]]).astype(np.int64),
        weight=np.concatenate([lower.data, (upper.data / pivots[upper.col])[::-1]]),
        equation_row=lu.perm_r.astype(np.int64),
        unknown_row=lu.perm_c.astype(np.int64),
        scale=1 / pivots[lu.perm_c],
    )
    return _interleaved(factors)


def transposed(factors: Factors) -> Factors:
    """The same steps backwards, which solve with the matrix's transpose.

    Put ``scale[j]`` times right-hand side ``j`` in row ``unknown_row[j]``. Answer ``i`` is row ``equation_row[i]``.
    """
    target, source, weight = factors.source[::-1].copy(), factors.target[::-1].copy(), factors.weight[::-1].copy()
    return _interleaved(replace(factors, target=target, source=source, weight=weight))


@kernel
def _take(targets: Indices, sources: Indices, weights: Vector, given: Matrix, rows: Matrix, cases: int) -> None:
    for step in range(len(weights)):
        # An unsigned index needs no test for counting from the end, so the loop can use vector instructions.
        target, source, weight = np.uint64(targets[step]), np.uint64(sources[step]), weights[step]
        for case in range(cases):
            rows[target, case] -= weight * given[source, case]


@routine
def take_steps(targets: Indices, sources: Indices, weights: Vector, given: Matrix, rows: Matrix) -> None:
    """``rows[target] -= weight * given[source]`` for each step in turn. The two tables may be one."""
    # Setting up a loop over a few cases takes longer than the step. Given a constant, the compiler writes none.
    if rows.shape[1] == 1:
        _take(targets, sources, weights, given, rows, 1)
    elif rows.shape[1] == 2:
        _take(targets, sources, weights, given, rows, 2)
    elif rows.shape[1] == 3:
        _take(targets, sources, weights, given, rows, 3)
    elif rows.shape[1] == 4:
        _take(targets, sources, weights, given, rows, 4)
    else:
        _take(targets, sources, weights, given, rows, rows.shape[1])


@kernel
def sweep(factors: Factors, rows: Matrix) -> None:
    """Forward and back substitution in place, on each column of ``rows``, which is row × case."""
    take_steps(factors.target, factors.source, factors.weight, rows, rows)
