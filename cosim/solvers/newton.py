"""One iteration of ``dual``: the direction in which the multipliers move, and how far."""

from typing import NamedTuple

import numpy as np

from cosim.common.arrays import Indices, Matrix, Vector
from cosim.common.compiled import kernel
from cosim.common.routines import routine
from cosim.common.scratch import empty, zeros
from cosim.solvers.dense import dot, nonzero, orthogonalise
from cosim.solvers.knapsack import Blocks
from cosim.solvers.programme import Parts, Programme

SOLVED, NEWTON, PIVOT = 0, 1, 2
_DEPENDENT = 1e-10  # of a row's length: with less left of it, it is a sum of the rows before it
_ROUNDING = 1e-13  # of the same: a row with a smaller share in that sum has none


class Direction(NamedTuple):
    kind: int
    by_row: Vector


@kernel
def _back_substitute(lower: Matrix, values: Vector, size: int) -> None:
    """Solve lowerᵀ·x = values in place."""
    for j in range(size - 1, -1, -1):
        for k in range(j + 1, size):
            values[j] -= lower[k, j] * values[k]
        values[j] /= lower[j, j]


@routine
def direction_of(programme: Programme, side: Indices, give: Vector, shortfall: Vector) -> Direction:
    """How to move the multipliers of the working rows, whose ``side`` is not 0, so that each makes up its shortfall.

    ``give`` is by column, from the parts that are between their ends. The dual's Hessian is A·give·Aᵀ + softness. We
    factorise its root by Gram-Schmidt, which loses half as many digits. Where those parts cannot serve every row, the
    direction is a *pivot*: it leaves their prices as they are, and goes on until other parts come in.
    """
    matrix, tolerance, scratch = programme.matrix, programme.tolerance, programme.scratch
    working, free, by_row = nonzero(side, scratch), nonzero(give, scratch), zeros(scratch, len(matrix))
    count, root = len(working), empty(scratch, len(free))
    for k in range(len(free)):
        root[k] = np.sqrt(give[free[k]])
    basis, lower = empty(scratch, (count, len(free) + count)), empty(scratch, (count, count))
    kept, length, rank, unmet = empty(scratch, count, np.int64), empty(scratch, count), 0, False
    for row in working:
        for k in range(len(free)):
            basis[rank, k] = root[k] * matrix[row, free[k]]
        for k in range(count):
            basis[rank, len(free) + k] = lower[rank, k] = 0.0
        basis[rank, len(free) + rank] = np.sqrt(programme.softness[row])
        length[rank] = np.sqrt(dot(basis[rank], basis[rank]))
        left = orthogonalise(basis, rank, lower[rank])
        if left > _DEPENDENT * length[rank] or programme.softness[row] > 0.0:
            for k in range(basis.shape[1]):
                basis[rank, k] /= left
            lower[rank, rank], kept[rank] = left, row
            unmet |= abs(shortfall[row]) > tolerance[row]
            rank += 1
            continue
        # This row is a sum of those kept. Unless its shortfall is the same sum of theirs, no Newton step meets all.
        share = lower[rank]
        _back_substitute(lower, share, rank)
        conflict, noise = shortfall[row], tolerance[row]
        for k in range(rank):
            if abs(share[k]) * length[k] <= _ROUNDING * length[rank]:
                share[k] = 0.0
            conflict, noise = conflict - share[k] * shortfall[kept[k]], noise + abs(share[k]) * tolerance[kept[k]]
        if abs(conflict) > noise:
            by_row[row] = np.sign(conflict)
            for k in range(rank):
                by_row[kept[k]] = -share[k] * by_row[row]
            return Direction(PIVOT, by_row)
    step = empty(scratch, rank)
    for j in range(rank):
        step[j] = shortfall[kept[j]]
        for k in range(j):
            step[j] -= lower[j, k] * step[k]
        step[j] /= lower[j, j]
    _back_substitute(lower, step, rank)
    for j in range(rank):
        by_row[kept[j]] = step[j]
    return Direction(NEWTON if unmet else SOLVED, by_row)


@kernel
def responses(parts: Parts, wanted: Vector, price_rate: Vector, longest: float, blocks: Blocks) -> int:
    """Write how the parts make up a shortfall as the columns' prices move at these rates, and count the blocks.

    Each block has a length along the line in place of a price, so the exact line search is a knapsack problem.
    """
    count = 0
    for k in range(len(wanted)):
        rate, width = price_rate[parts.column[k]], parts.width[k]
        ahead = width - wanted[k] if rate > 0.0 else wanted[k]
        speed = abs(rate) * parts.give[k]
        if ahead > 0.0 and speed > 0.0 and ahead - width < longest * speed:
            blocks[count]["first_price"], blocks[count]["last_price"] = max(ahead - width, 0.0) / speed, ahead / speed
            blocks[count]["width"] = abs(rate) * min(ahead, width)
            count += 1
    return count
