"""Where volt-var inverters come to rest in the engine, which knows them only as loads."""

from collections.abc import Callable

import numpy as np

from cosim.common.arrays import Vector

_DAMPED_ROUNDS, _NEWTON_ROUNDS, _HALVINGS = 60, 30, 12
_SETTLED, _NUDGE = 3e-8, 1e-5  # as shares of a rating


def _damped(change_at: Callable[[Vector], Vector], shares: Vector) -> tuple[Vector, Vector]:
    change, damping = change_at(shares), 0.5
    for _ in range(_DAMPED_ROUNDS):
        if not (last := np.linalg.norm(change)) >= _SETTLED:
            break
        shares = shares + damping * change
        change = change_at(shares)
        damping = damping / 2 if np.linalg.norm(change) > last else min(1.05 * damping, 1.0)
    return shares, change


def settles(change_at: Callable[[Vector], Vector], count: int) -> bool:
    """Look for the shares at which no change is wanted. On success, the last call of ``change_at`` was there.

    A damped iteration is cheap. Steep curves slow it down, and Newton's method with a line search then takes over.
    """
    shares, change = _damped(change_at, np.zeros(count))
    for _ in range(_NEWTON_ROUNDS):
        if not (last := np.linalg.norm(change)) >= _SETTLED:
            break
        slopes = np.column_stack([(change_at(shares + nudge) - change) / _NUDGE for nudge in _NUDGE * np.eye(count)])
        if not np.isfinite(slopes).all():
            return False
        step = np.linalg.lstsq(slopes, -change, rcond=None)[0]
        for halvings in range(_HALVINGS):
            change = change_at(tried := shares + step / 2**halvings)
            if np.linalg.norm(change) < last:
                break
        shares = tried
    return bool(np.linalg.norm(change) < _SETTLED)
