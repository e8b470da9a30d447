"""Seeded records of a grid's frequency, of any length.

The deviation is a sum of first-order Gauss-Markov processes, smoothed by one more short lag. Their sizes and times were
fitted, by least squares, to the RMS deviation of real records and to their RMS change over each span of time.
"""

from typing import NamedTuple

import numpy as np

from cosim.agc.replay import Recording
from cosim.common.streams import stream

STEP_S = 1.0


class _Wander(NamedTuple):
    sigma_hz: float
    correlation_time_s: float


class _Grid(NamedTuple):
    wanders: tuple[_Wander, ...]
    smoothing_s: float


CONTINENTAL = "synthetic-frequency"
GRIDS = {
    CONTINENTAL: _Grid((_Wander(0.0106, 36.0), _Wander(0.0156, 1600.0)), 1.2),  # an hour at each of five sites
    "synthetic-frequency-gb": _Grid((_Wander(0.0835, 600.0),), 3.5),  # a week
}


def synthetic_deviation_hz(name: str, duration_s: float, seed: int) -> Recording:
    """A longer record with the same seed begins with the shorter."""
    from scipy.signal import lfilter  # slow to load

    from cosim.common.noise import Autoregression  # as is Numba

    grid, count = GRIDS[name], int(np.ceil(duration_s / STEP_S))
    rough_hz = np.zeros(count)
    for number, wander in enumerate(grid.wanders):
        noise = Autoregression(1, STEP_S, wander.correlation_time_s, stream(seed, "frequency", number))
        rough_hz += wander.sigma_hz * noise.draw(count).ravel()
    memory = np.exp(-STEP_S / grid.smoothing_s)
    smooth_hz, _ = lfilter([1 - memory], [1, -memory], rough_hz, zi=memory * rough_hz[:1])
    return Recording(smooth_hz, STEP_S)
