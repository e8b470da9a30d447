"""PJM-style performance scores. Signal and response are shares of the assigned MW, sampled every 10 s."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cosim.arrays import Matrix, Vector

SAMPLE_S = 10.0
HOUR = 360  # samples
_WINDOW = 30
_FLAT = 0.01  # a window of the signal with a smaller standard deviation has no correlation to measure


class Classic(NamedTuple):
    correlation: float
    delay: float
    precision: float

    @property
    def score(self) -> float:
        return sum(self) / 3


def _error(x: Vector, y: Vector, count: int) -> float:
    """The mean error of the first ``count`` samples, allowing the response 10 s of latency."""
    advanced = np.append(y[1 : count + 1], y[-1])[:count]
    return float(min(np.abs(y[:count] - x[:count]).mean(), np.abs(advanced - x[:count]).mean()))


def _windows(values: Vector, size: int) -> tuple[Matrix, Vector, Vector]:
    """Every window less its mean, with its standard deviation and its slope per sample."""
    windows = sliding_window_view(values, size)
    centred, time = windows - windows.mean(axis=1, keepdims=True), np.arange(size) - (size - 1) / 2
    return centred, centred.std(axis=1), centred @ time / max(time @ time, 1e-9)


def classic(x: Vector, y: Vector, count: int | None = None) -> Classic:
    """The score used until September 2025, of the first ``count`` samples. Later ones serve as look-ahead."""
    count, size = count or len(x), min(_WINDOW, len(x))
    (wx, sigma_x, slope_x), (wy, sigma_y, slope_y) = (_windows(v[: count + 2 * _WINDOW], size) for v in (x, y))
    best = np.zeros((2, min(count, len(wx))))
    for shift in range(min(_WINDOW + 1, len(wy))):
        early = slice(min(best.shape[1], len(wy) - shift))
        late = slice(shift, shift + early.stop)
        pearson = (wx[early] * wy[late]).mean(axis=1) / np.maximum(sigma_x[early] * sigma_y[late], 1e-300)
        correlation = np.where(sigma_y[late] > 1e-12, np.clip(pearson, 0, 1), 0.0)
        delay = np.where(correlation > 0, min(1.0, 1 - (shift - 1) / _WINDOW), 0.0)
        by_slope = [np.clip(1 - np.abs(slope_x[early] - slope_y[late]), 0, 1), np.ones(early.stop)]
        found = np.where(sigma_x[early] < _FLAT, by_slope, [correlation, delay])
        best[:, early] = np.where(found.sum(axis=0) > best[:, early].sum(axis=0), found, best[:, early])
    precision = max(0.0, 1 - _error(x, y, count) / max(float(np.abs(x[:count]).mean()), 1e-12))
    return Classic(float(best[0].mean()), float(best[1].mean()), precision)


def score_2025(x: Vector, y: Vector, count: int | None = None) -> float:
    """The score used from October 2025, of the first ``count`` samples."""
    count = count or len(x)
    return max(0.0, 1 - _error(x, y, count) / (0.5 * float(np.abs(x[:count]).mean()) + 0.5))


def pieces(samples: int, size: int) -> Iterator[tuple[int, int]]:
    """The first sample and the count of each interval of a record."""
    return ((first, min(size, samples - first)) for first in range(0, samples, size))


def mean_2025(x: Vector, y: Vector, count: int, interval_s: float) -> float:
    """The mean over the intervals within the first ``count`` samples, weighted by their lengths."""
    intervals = pieces(count, max(1, round(interval_s / SAMPLE_S)))
    return sum(size * score_2025(x[first:], y[first:], size) for first, size in intervals) / count


def credit_per_h(mw: Vector, score: float, price: float, least_score: float) -> Vector:
    """``price`` is the capability price, or the performance price times the mileage ratio."""
    return mw * price * (score if score >= least_score else 0.0)
