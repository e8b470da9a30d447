"""A signal that exists before the run, played back."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cosim.common.arrays import Indices, Vector
from cosim.common.clock import ticks


class Signal(ABC):
    """Evenly spaced samples, each of which holds until the next."""

    step_s: float

    @property
    @abstractmethod
    def samples(self) -> int:
        """How many samples it has."""

    @abstractmethod
    def _at(self, places: Indices) -> Vector:
        """The samples at these places, which never fall."""

    @property
    def duration_s(self) -> float:
        return self.samples * self.step_s

    def steps(self, step_s: float) -> int:
        """How many AGC steps begin within it."""
        return -(-self.samples * ticks(self.step_s) // ticks(step_s))

    def sample(self, first: int, count: int, step_s: float) -> Vector:
        """The value in force at each of ``count`` AGC steps from step ``first``."""
        return self._at(np.arange(first, first + count) * ticks(step_s) // ticks(self.step_s))

    def every(self, step_s: float) -> Vector:
        """The whole of it at another step."""
        return self.sample(0, self.steps(step_s), step_s)


@dataclass(frozen=True, eq=False)
class Recording(Signal):
    values: Vector
    step_s: float

    @property
    def samples(self) -> int:
        return len(self.values)

    def _at(self, places: Indices) -> Vector:
        return self.values[places]

    @property
    def mileage_per_h(self) -> float:
        moves = np.abs(np.diff(self.values))
        return float(moves.mean() * 3600 / self.step_s) if len(moves) else 0.0


class DayByDay(Signal):
    """One whose days are made as they are needed, so that a year takes no more memory than a day."""

    def __init__(self, day: Callable[[int], Recording], duration_s: float) -> None:
        """``day`` makes one from its number. All are as long as the first."""
        self._day = lru_cache(maxsize=2)(day)
        self.step_s, self._per_day = self._day(0).step_s, self._day(0).samples
        self._samples = int(np.ceil(duration_s / self.step_s))

    @property
    def samples(self) -> int:
        return self._samples

    def _at(self, places: Indices) -> Vector:
        days, within = np.divmod(places, self._per_day)
        starts = np.flatnonzero(np.diff(days, prepend=-1))
        parts = zip(days[starts].tolist(), np.split(within, starts[1:]), strict=False)
        return np.concatenate([np.zeros(0), *(self._day(day).values[part] for day, part in parts)])
