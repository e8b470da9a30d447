"""Requests that come from the grid's frequency, through a droop curve."""

from collections.abc import Sequence

import numpy as np

from cosim.common.arrays import Vector

Points = Sequence[Sequence[float]]  # each the size of a deviation in Hz, and the share of the award that it asks for

FCR_CURVE: Points = ((0.01, 0.0), (0.01, 0.05), (0.2, 1.0))  # the dead band does not shift the line


def requested_share(deviation_hz: Vector, curve: Points | None) -> Vector:
    """Up is positive, and answers a low frequency. At a jump of the curve the lower share holds."""
    sizes_hz, shares = np.transpose([(0.0, 0.0), *(curve or FCR_CURVE)])
    # Rounding puts 49.99 Hz on the edge of the dead band, and not to one side of it.
    size_hz = np.round(np.abs(deviation_hz), 9)
    # From the far end, since interp takes the last of points that coincide.
    return np.asarray(-np.sign(deviation_hz) * np.interp(-size_hz, -sizes_hz[::-1], shares[::-1]) + 0.0)
