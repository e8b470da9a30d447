"""A flow that is carried on past the inverters' ratings. A bid's mileage needs it, as that knows no power limits."""

import numpy as np

from cosim.common.arrays import Indices, Matrix, Vector
from cosim.network.ac import AcNetwork, Reading

_INSIDE = 0.02  # of its room: how far within that each inverter stands where slopes are taken
_NUDGE = 0.005  # of a rating


class BeyondRatings:
    """An :class:`~cosim.network.ac.OperatingPoint` on the tangent at one flow, whatever the loads. It cuts no power."""

    def __init__(self, network: AcNetwork, der_mw: Vector, load_mw: Vector) -> None:
        self._point, self._inverters, self._site = network.operating_point(), network.inverters, network.der_site
        self._der_mw, self._load_mw = der_mw, load_mw
        self._here = self._point.read(der_mw, load_mw)
        room_mw = self._here.inverter_room_mw if self._here else self._inverters.sure_mw
        self._inside_mw = self._inverters.flowing_mw(der_mw, (1 - _INSIDE) * room_mw)
        self._inside = self._point.read(self._inside_mw, load_mw)
        self._import_slopes = self._point.slopes(np.zeros(0, dtype=np.int64))[0] if self._inside else np.zeros(0)
        self._slopes: dict[int, Vector] = {}  # by level, of those that were asked for

    def read(self, der_mw: Vector, load_mw: Vector) -> Reading | None:
        """The levels without slopes follow a difference quotient, which shows well enough whether they need them."""
        change_mw, der, s_max_mva = der_mw - self._der_mw, self._inverters.der, self._inverters.s_max_mva
        nudges = np.max(np.abs(change_mw[der]) / (_NUDGE * s_max_mva + 1e-12), initial=1.0)
        nudged = self._point.read(self._inside_mw + change_mw / nudges, self._load_mw)
        if not (self._here and self._inside and nudged):
            return None
        percent = self._here.percent + nudges * (nudged.percent - self._inside.percent)
        site_mw = np.bincount(self._site, change_mw)
        for level, slopes in self._slopes.items():
            percent[level] = self._here.percent[level] + slopes @ site_mw
        return Reading(percent, self._here.import_mw + float(self._import_slopes @ site_mw), np.full(len(der), np.inf))

    def slopes(self, levels: Indices) -> Matrix:
        if new := [level for level in levels.tolist() if level not in self._slopes]:
            self._point.read(self._inside_mw, self._load_mw)
            self._slopes.update(zip(new, self._point.slopes(np.array(new))[1:], strict=True))
        return np.array([self._import_slopes, *(self._slopes[level] for level in levels.tolist())])
