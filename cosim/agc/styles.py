"""The kinds of synthetic signal. Their names are needed before Numba loads, to check an experiment."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Style:
    mean: float  # before clipping
    sigma: float
    slow_s: float  # the two lags that shape the spectrum
    fast_s: float
    jumps_per_day: int
    largest_step: float


STYLES = {
    "synthetic-regd": Style(0.0, 0.765, 118.0, 34.0, 24, 0.24),
    # RegA rests at a limit a sixth of the time yet varies little, which takes a bias.
    "synthetic-rega": Style(-0.48, 0.545, 560.0, 140.0, 4, 0.2),
}
