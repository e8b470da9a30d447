"""Seeded signals with the statistics of PJM's RegD and RegA, of any length.

A day is a sum of sinusoids with a fixed spectrum and random phases, plus a few jumps. Its values
are then replaced, rank by rank, with those of a clipped normal law, so that every day has the
same distribution and nearly the same autocorrelation.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from cosim.agc.replay import Recording
from cosim.agc.styles import STYLES, Style
from cosim.common.arrays import Complex, Vector
from cosim.common.compiled import kernel
from cosim.common.streams import stream

STEP_S = 2.0
_DAY = 43_200
_JUMPS_BELOW = 0.5  # a jump nearer to a limit would be clipped away
_KICK = 1.5  # times the largest step, so that the slew limit shapes it


@kernel
def _limit_slew(values: Vector, largest_step: float) -> None:
    for k in range(1, len(values)):
        values[k] = min(max(values[k], values[k - 1] - largest_step), values[k - 1] + largest_step)


class _Mould(NamedTuple):
    """What all the days of a style have in common."""

    gain: Vector  # by frequency
    decay: Complex  # the spectrum of what follows a jump
    ranked: Vector  # its values in rising order, before clipping


@cache
def _mould(style: Style) -> _Mould:
    j_omega = 2j * np.pi * np.fft.rfftfreq(_DAY, STEP_S)
    gain = 1 / np.abs((1 + j_omega * style.slow_s) * (1 + j_omega * style.fast_s))
    gain[0] = 0
    decay = np.fft.rfft(np.exp(-np.arange(_DAY) * STEP_S / style.slow_s))
    return _Mould(gain, decay, style.mean + style.sigma * ndtri((np.arange(_DAY) + 0.5) / _DAY))


def _day(style: Style, rng: np.random.Generator) -> Vector:
    gain, decay, ranked = _mould(style)
    smooth = np.fft.irfft(gain * np.exp(2j * np.pi * rng.random(len(gain))))
    smooth /= smooth.std()
    kicks = np.zeros(_DAY)
    at = rng.choice(np.flatnonzero(np.abs(style.mean + style.sigma * smooth) < _JUMPS_BELOW), style.jumps_per_day)
    kicks[at] = rng.choice([-_KICK, _KICK], len(at)) * style.largest_step / style.sigma
    rough = smooth + np.fft.irfft(np.fft.rfft(kicks) * decay)
    values = np.empty(_DAY)
    values[np.argsort(rough)] = ranked
    # A day is periodic. Starting each at its value nearest zero makes the days join.
    values = np.roll(np.clip(values, -1, 1), -int(np.argmin(np.abs(values))))
    _limit_slew(values, style.largest_step)
    return values


def synthetic_day(style: str, seed: int, day: int) -> Recording:
    """One day of a signal in [−1, 1]. The days of a seed follow on from each other."""
    return Recording(_day(STYLES[style], stream(seed, "signal", day)), STEP_S)
