"""A sparse LU factorisation that compiled code can apply to many right-hand sides at once."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cosim.common.arrays import Indices, Matrix, Vector
from cosim.common.compiled import kernel
from cosim.common.structs import Struct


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


def factorise(matrix: sparse.sparray) -> Factors:
    lu = decomposed(matrix, pivot_threshold=0.01)  # keep to the diagonal unless it is under 1% of its column
    pivots = lu.U.diagonal()  # dividing U's columns by them leaves the sweeps without a division
    lower = sparse.tril(lu.L, -1, format="csr").tocoo()
    upper = sparse.triu(lu.U, 1, format="csr").tocoo()
    return Factors(
        target=np.concatenate([lower.row, upper.row[::-1]]).astype(np.int64),
        source=np.concatenate([lower.col, upper.col[::-1]]).astype(np.int64),
        weight=np.concatenate([lower.data, (upper.data / pivots[upper.col])[::-1]]),
        equation_row=lu.perm_r.astype(np.int64),
        unknown_row=lu.perm_c.astype(np.int64),
        scale=1 / pivots[lu.perm_c],
    )


def transposed(factors: Factors) -> Factors:
    """The same steps backwards, which solve with the matrix's transpose.

    Put ``scale[j]`` times right-hand side ``j`` in row ``unknown_row[j]``. Answer ``i`` is row ``equation_row[i]``.
    """
    return replace(
        factors,
        target=factors.source[::-1].copy(),
        source=factors.target[::-1].copy(),
        weight=factors.weight[::-1].copy(),
    )


@kernel
def sweep(factors: Factors, rows: Matrix) -> None:
    """Forward and back substitution in place, on each column of ``rows``, which is row × case."""
    targets, sources, weights = factors.target, factors.source, factors.weight
    if rows.shape[1] == 1:  # setting up the loop over the cases would take longer than the step
        only = rows.reshape(len(rows))
        for step in range(len(weights)):
            only[np.uint64(targets[step])] -= weights[step] * only[np.uint64(sources[step])]
        return
    for step in range(len(weights)):
        # An unsigned index needs no test for counting from the end, so the loop can use vector instructions.
        target, source, weight = np.uint64(targets[step]), np.uint64(sources[step]), weights[step]
        for case in range(rows.shape[1]):
            rows[target, case] -= weight * rows[source, case]
