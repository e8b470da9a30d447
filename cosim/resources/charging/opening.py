"""When a site can charge. Its cars' schedules count only that time, so outages and hours need no other thought."""

from typing import NamedTuple

import numpy as np

from cosim.common.arrays import Vector

_DAY_S = 86_400


class Opening(NamedTuple):
    """The corners of open time, which stands still while the site is shut, against the run's time."""

    time_s: Vector
    so_far_s: Vector

    def open_s(self, time_s: Vector | float) -> Vector:
        """How long the site has been open by these times of the run."""
        return np.asarray(np.interp(time_s, self.time_s, self.so_far_s))


def opening_of(outage_s: tuple[float, float], hours: tuple[float, float], clock_s: float, until_s: float) -> Opening:
    """Open daily from one hour to the other, but for the outage. ``clock_s`` is the time of day at the run's start."""
    from_s, to_s = 3600 * hours[0], 3600 * hours[1]
    midnights_s = _DAY_S * np.arange(until_s // _DAY_S + 2 if to_s - from_s < _DAY_S else 0) - clock_s
    corners_s = np.concatenate([[0, until_s], outage_s, midnights_s + from_s, midnights_s + to_s])
    time_s = np.unique(np.clip(corners_s, 0, until_s))
    middle_s = (time_s[:-1] + time_s[1:]) / 2
    of_day_s = (clock_s + middle_s) % _DAY_S
    early, late = of_day_s < from_s, of_day_s >= to_s
    shut = (early & late if from_s >= to_s else early | late) | ((middle_s >= outage_s[0]) & (middle_s < outage_s[1]))
    return Opening(time_s, np.append(0.0, np.cumsum(np.diff(time_s) * ~shut)))
