"""Damping for fixed-point iterations that overshoot, many side by side."""

import numpy as np

from cosim.common.arrays import Matrix, Vector
from cosim.common.compiled import kernel
from cosim.common.routines import routine

_LEAST_RELAXATION = 0.01


@kernel
def next_relaxation(last: float, turn: float, size: float) -> float:
    """The share of a step to take, by Aitken's secant rule.

    Of the last whole step a and this one b, ``turn`` is a·(a − b) and ``size`` is |a − b|².
    """
    secant = last * turn / size if turn > 0.0 else 1.0
    return min(max(secant, _LEAST_RELAXATION), 2 * last, 1.0)


@routine
def relax(before: Matrix, solved: Matrix, last_step: Matrix, relaxation: Vector) -> None:
    """Shorten the step from ``before`` to ``solved``, each row × lane, in the lanes that swing.

    ``last_step`` starts at 0 and ``relaxation`` at 1, and both are kept from one iteration to the next.
    """
    turn, size = np.zeros(len(relaxation)), np.zeros(len(relaxation))
    for row in range(len(solved)):
        for lane in range(len(relaxation)):
            step, last = solved[row, lane] - before[row, lane], last_step[row, lane]
            turn[lane] += last * (last - step)
            size[lane] += (last - step) ** 2
            last_step[row, lane] = step
    for lane in range(len(relaxation)):
        relaxation[lane] = next_relaxation(relaxation[lane], turn[lane], size[lane])
    for row in range(len(solved)):
        for lane in range(len(relaxation)):
            solved[row, lane] -= (1 - relaxation[lane]) * last_step[row, lane]
