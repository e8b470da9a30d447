"""Dense linear algebra for kernels, in plain loops: most arrays are too short to repay a call to BLAS."""

import numpy as np

from cosim.common.arrays import Indices, Matrix, Vector
from cosim.common.compiled import kernel
from cosim.common.scratch import Scratch, empty


@kernel
def dot(a: Vector, b: Vector) -> float:
    """Four sums side by side, so that an addition need not wait for the one before."""
    first = second = third = fourth = 0.0
    for k in range(len(a) // 4):
        j = 4 * k
        first, second = first + a[j] * b[j], second + a[j + 1] * b[j + 1]
        third, fourth = third + a[j + 2] * b[j + 2], fourth + a[j + 3] * b[j + 3]
    for j in range(len(a) - len(a) % 4, len(a)):
        first += a[j] * b[j]
    return (first + second) + (third + fourth)


@kernel
def nonzero(values: Vector | Indices, scratch: Scratch) -> Indices:
    """As ``np.flatnonzero``."""
    places = empty(scratch, len(values), np.int64)
    count = 0
    for i in range(len(values)):
        if values[i] != 0:
            places[count] = i
            count += 1
    return places[:count]


@kernel
def orthogonalise(basis: Matrix, count: int, parts: Vector) -> float:
    """One step of modified Gram-Schmidt: remove the first ``count`` rows, which are orthonormal, from the next.

    What was removed of each is added to ``parts``. Returns the norm of what is left.
    """
    for _ in range(2):  # the second pass removes the first one's rounding
        for k in range(count):
            part = dot(basis[k], basis[count])
            parts[k] += part
            for j in range(basis.shape[1]):
                basis[count, j] -= part * basis[k, j]
    return float(np.sqrt(dot(basis[count], basis[count])))


@kernel
def eliminate(matrix: Matrix, values: Vector, size: int) -> None:
    """Solve the leading ``size`` equations in place, by Gaussian elimination. It does not pivot."""
    for pivot in range(size):
        for row in range(pivot + 1, size):
            weight = matrix[row, pivot] / matrix[pivot, pivot]
            values[row] -= weight * values[pivot]
            for column in range(pivot, size):
                matrix[row, column] -= weight * matrix[pivot, column]
    for row in range(size - 1, -1, -1):
        for column in range(row + 1, size):
            values[row] -= matrix[row, column] * values[column]
        values[row] /= matrix[row, row]
