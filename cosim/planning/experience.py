"""What a plan expects of the signal and of its own score. It comes from finished periods alone."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from cosim.agc.frequency import Points, requested_share
from cosim.agc.replay import Recording
from cosim.agc.synthetic import synthetic_day
from cosim.agc.synthetic_frequency import CONTINENTAL, GRIDS, synthetic_deviation_hz
from cosim.common.arrays import DOWN, SIGNS, UP, UpDown, Vector
from cosim.market.rule_book import Awards, Settlement
from cosim.planning.problem import Levels

_GRID = np.linspace(-1, 1, 201)
_DAY_S = 86_400.0
_MEMORY_H = 7 * 24.0
# What the synthetic signal counts for. An hour's mean says little about the next hour's, but its size says much.
_PRIOR_LEANING_H, _PRIOR_SIZE_H = 6.0, 1.0
_SMALL_CALL = 0.4  # of the mean one. Without such a level, a small baseline would seem to wear a battery too much
_PAY_MEMORY_H, _PRIOR_PAY_H = 24.0, 1.0
_SLOW = ("synthetic-rega", "reg-a")


def _shared(values: Vector, weights: Vector, levels: Vector) -> Vector:
    """By level. Each value's weight is shared between its two nearest levels, which keeps the mean."""
    place = np.interp(values, levels, np.arange(len(levels)))
    below = np.minimum(place.astype(np.int64), len(levels) - 2)
    upper = weights * (place - below)
    return np.asarray(np.bincount(below, weights - upper, len(levels)) + np.bincount(below + 1, upper, len(levels)))


@cache
def _synthetic_day(name: str) -> Recording:
    return synthetic_deviation_hz(name, _DAY_S, 0) if name in GRIDS else synthetic_day(name, 0, 0)


def signal_of_its_kind(source: str, curve: Points | None) -> Recording:
    """A synthetic day that stands in for a signal not yet seen."""
    if curve is None:
        return _synthetic_day(_SLOW[0] if source in _SLOW else "synthetic-regd")
    day = _synthetic_day(source if source in GRIDS else CONTINENTAL)
    return Recording(requested_share(np.append(day.values, -day.values), curve), day.step_s)


class SignalSeen:
    def __init__(self, prior: Recording, step_s: float) -> None:
        self._step_h, self._last = step_s / 3600, np.zeros(0)
        values = prior.every(step_s)
        self._prior = _shared(values, np.full(len(values), 1 / len(values)), _GRID)
        self._prior_mileage_per_h = _mileage(values) * 3600 / prior.duration_s
        self._seen_h, self._mileage = np.zeros(len(_GRID)), np.zeros(2)

    def add(self, values: Vector) -> None:
        """The next steps, as shares of a full signal."""
        if not len(values):
            return
        kept = np.exp(-len(values) * self._step_h / _MEMORY_H)
        self._seen_h = kept * self._seen_h + _shared(values, np.full(len(values), self._step_h), _GRID)
        self._mileage, self._last = kept * self._mileage + _mileage(np.append(self._last, values)), values[-1:]

    def _blended(self, seen: Vector, prior_per_h: Vector, prior_h: float) -> Vector:
        return np.asarray((seen + prior_h * prior_per_h) / (self._seen_h.sum() + prior_h))

    @property
    def mileage_per_h(self) -> UpDown[float]:
        return UpDown(*self._blended(self._mileage, self._prior_mileage_per_h, _PRIOR_SIZE_H).tolist())

    @property
    def _spread(self) -> Vector:
        """By point of the grid. The size of the calls is learnt sooner than any leaning to one side."""
        size, leaning = (self._blended(self._seen_h, self._prior, each) for each in (_PRIOR_SIZE_H, _PRIOR_LEANING_H))
        spread = np.maximum(size + size[::-1] + leaning - leaning[::-1], 0)
        return np.asarray(spread / spread.sum())

    @property
    def levels(self) -> Levels:
        """None, and either way a small call, the mean call and a full one. A frequency's calls are mostly small."""
        spread = self._spread

        def calls(sign: int) -> Vector:
            side = sign * _GRID > 0
            mean = np.clip(sign * _GRID[side] @ spread[side] / max(spread[side].sum(), 1e-300), 0.05, 0.95)
            return np.array([_SMALL_CALL * mean, mean, 1.0])

        values = np.concatenate([-calls(DOWN)[::-1], [0.0], calls(UP)])
        return Levels(values, _shared(_GRID, spread, values)[None])


def _mileage(values: Vector) -> Vector:
    """Up and down. Each direction counts its own side of zero."""
    return np.array([np.abs(np.diff(np.maximum(sign * values, 0))).sum() for sign in SIGNS])


class PaySeen:
    """The share of its full price that each microgrid's capacity has been paid lately."""

    def __init__(self, microgrids: int, period_h: float, symmetric: bool) -> None:
        self._microgrids, self._period_h, self._symmetric = microgrids, period_h, symmetric
        self._due: dict[int, Vector] = {}  # by period, for a whole one
        self._paid: dict[int, Vector] = {}

    def add(self, awards: Awards, settlements: Sequence[Settlement]) -> None:
        due = sum(each.award_mw * each.capacity_price * self._period_h for each in awards.clearings)
        self._due[awards.period] = np.asarray(due) / (2 if self._symmetric else 1)
        for each in settlements:
            self._paid[each.period] = each.payments.up.for_capacity + each.payments.down.for_capacity
        recent = [period for period in self._due if (awards.period - period) * self._period_h < _PAY_MEMORY_H]
        self._due, self._paid = ({period: books[period] for period in recent} for books in (self._due, self._paid))

    @property
    def share(self) -> Vector:
        """By microgrid. An hour at full pay counts too, so that one bad hour does not end all selling."""
        due, paid = (np.reshape(list(books.values()), (-1, self._microgrids)) for books in (self._due, self._paid))
        sold = due > 0
        shares = np.divide(paid, due, np.zeros(due.shape), where=sold).clip(0, 1)
        prior = _PRIOR_PAY_H / self._period_h
        return np.asarray((prior + shares.sum(axis=0)) / (prior + sold.sum(axis=0)))
