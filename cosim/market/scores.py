"""PJM-style performance scores. The signal x and the response y are shares of the assigned MW, sampled every 10 s."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cosim.common.arrays import Matrix, Vector

SAMPLE_S = 10.0
_HOUR = 360  # samples
_LOOK_AHEAD = 90  # a last piece of an hour shorter than this only completes the hour before
_WINDOW = 30
_FLAT = 0.01  # a window of the signal with a smaller standard deviation has no correlation to measure
PASS_SCORE, BARRING_SCORE, LEAST_PAID_SCORE = 0.75, 0.40, 0.25
_RECORD_H = 100.0  # of service: the mean score over so long bars a resource
NEGLIGIBLE = 0.02  # of the signal: a smaller response is none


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


class _Windows(NamedTuple):
    centred: Matrix  # window × sample, less the window's mean
    sigma: Vector
    slope: Vector  # per sample
    mean_abs: Vector

    @property
    def number(self) -> int:
        return len(self.sigma)


def _windows(values: Vector, length: int) -> _Windows:
    evenly, time = np.full(length, 1 / length), np.arange(length) - (length - 1) / 2
    centred = sliding_window_view(values, length) - np.correlate(values, evenly)[:, None]
    sigma = np.sqrt(np.einsum("ws,ws->w", centred, centred) / length)
    return _Windows(centred, sigma, centred @ time / max(time @ time, 1e-9), np.correlate(np.abs(values), evenly))


def classic(x: Vector, y: Vector, count: int | None = None) -> Classic:
    """The score used until September 2025, of the first ``count`` samples. Later ones serve as look-ahead."""
    count, length = count or len(x), min(_WINDOW, len(x))
    # Correlation knows no size: the best of 31 shifts finds some in any noise.
    if np.abs(y[:count]).mean() < NEGLIGIBLE * np.abs(x[:count]).mean():
        return Classic(0.0, 0.0, 0.0)
    signal, response = (_windows(values[: count + 2 * _WINDOW], length) for values in (x, y))
    # From here on, tables are shift × window. Where a shift goes past the response's end, they are left at nothing.
    shift, window = np.arange(min(_WINDOW + 1, response.number))[:, None], np.arange(min(count, signal.number))
    padded = np.concatenate([response.centred, np.zeros((len(shift), length))])
    later = sliding_window_view(padded, len(shift), axis=0)[: len(window)]  # window × sample × shift
    covariance = (signal.centred[: len(window), None] @ later)[:, 0].T / length
    shifted = np.minimum(shift + window, response.number - 1)
    sigma, response_sigma = signal.sigma[window], response.sigma[shifted]
    pearson = covariance / np.maximum(sigma * response_sigma, 1e-300)
    correlation = np.where(response_sigma > NEGLIGIBLE * sigma, np.clip(pearson, 0, 1), 0.0)
    delay = np.where(correlation > 0, np.minimum(1.0, 1 - (shift - 1) / _WINDOW), 0.0)
    # On a flat signal only the slopes are compared, and standing still would match. So it must respond, if asked.
    flat = np.flatnonzero(sigma < _FLAT)
    exists, shifted, mean_abs = shift + flat < response.number, shifted[:, flat], signal.mean_abs[flat]
    responds = exists & ((response.mean_abs[shifted] >= NEGLIGIBLE * mean_abs) | (mean_abs < _FLAT))
    likeness = np.clip(1 - np.abs(signal.slope[flat] - response.slope[shifted]), 0, 1)
    correlation[:, flat], delay[:, flat] = responds * likeness, responds
    best = np.argmax(correlation + delay, axis=0), window
    precision = max(0.0, 1 - _error(x, y, count) / max(float(np.abs(x[:count]).mean()), 1e-12))
    return Classic(float(correlation[best].mean()), float(delay[best].mean()), precision)


def score_2025(x: Vector, y: Vector, count: int | None = None) -> float:
    """The score used from October 2025, of the first ``count`` samples."""
    count = count or len(x)
    return max(0.0, 1 - _error(x, y, count) / (0.5 * float(np.abs(x[:count]).mean()) + 0.5))


def _pieces(samples: int, length: int) -> Iterator[tuple[int, int]]:
    """The first sample and the count of each interval of a record."""
    return ((first, min(length, samples - first)) for first in range(0, samples, length))


def scores_2025(x: Vector, y: Vector, count: int, interval_s: float) -> Vector:
    """For each of the first ``count`` samples, the score of its interval."""
    intervals = _pieces(count, max(1, round(interval_s / SAMPLE_S)))
    return np.concatenate([np.full(length, score_2025(x[first:], y[first:], length)) for first, length in intervals])


def worst_record(scores: Vector, hours: Vector) -> float:
    """The lowest mean score over any 100 hours of service, or over all of it if there is less.

    Each score is for so many ``hours``, and is NaN where there was no service.
    """
    scores, hours = scores[np.isfinite(scores)], hours[np.isfinite(scores)]
    if not len(scores):
        return np.nan
    served_h, points = np.append(0, np.cumsum(hours)), np.append(0, np.cumsum(scores * hours))
    span_h = min(_RECORD_H, served_h[-1])
    ends = served_h >= span_h
    return float(np.min(points[ends] - np.interp(served_h[ends] - span_h, served_h, points)) / span_h)


class Scores(NamedTuple):
    classic: Classic
    of_2025: float


class Hour(NamedTuple):
    first: int  # sample
    samples: int
    scores: Scores


def hours_of(x: Vector, y: Vector) -> list[Hour]:
    """Both scores for each hour of a record."""
    hours: list[Hour] = []
    for first, samples in _pieces(len(x), _HOUR):
        if samples >= _LOOK_AHEAD or not hours:
            of_2025 = float(scores_2025(x[first:], y[first:], samples, 1800).mean())
            hours.append(Hour(first, samples, Scores(classic(x[first:], y[first:], samples), of_2025)))
    return hours


def mean_of(hours: Sequence[Hour]) -> Scores:
    """Weighted by their lengths."""
    weights = [hour.samples for hour in hours]
    return Scores(
        classic=Classic(*np.average([hour.scores.classic for hour in hours], axis=0, weights=weights).tolist()),
        of_2025=float(np.average([hour.scores.of_2025 for hour in hours], weights=weights)),
    )
