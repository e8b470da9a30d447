"""A flow that is carried on past the inverters' ratings. A bid's mileage needs it, as that knows no power limits."""

from dataclasses import dataclass

import numpy as np

from cosim.common.arrays import Indices, Matrix, Vector
from cosim.network.ac import OperatingPoint, Reading
from cosim.network.inverters import Inverters

_STEP_BACK = 0.05  # of a rating


@dataclass(frozen=True)
class BeyondRatings:
    """An :class:`~cosim.network.ac.OperatingPoint` that extrapolates, along a secant, whatever the flow has cut."""

    point: OperatingPoint
    inverters: Inverters

    def read(self, der_mw: Vector, load_mw: Vector) -> Reading | None:
        edge = self.point.read(der_mw, load_mw)
        if edge is None:
            return None
        flowing_mw = self.inverters.flowing_mw(der_mw, edge.inverter_room_mw)
        cut_mw, boundless_mw = der_mw - flowing_mw, np.full(len(self.inverters.der), np.inf)
        if not cut_mw.any():
            return edge._replace(inverter_room_mw=boundless_mw)
        steps = max(np.max(np.abs(cut_mw[self.inverters.der]) / (_STEP_BACK * self.inverters.s_max_mva + 1e-12)), 1.0)
        back = self.point.read(flowing_mw - cut_mw / steps, load_mw)
        if back is None:
            return None
        percent = edge.percent + steps * (edge.percent - back.percent)
        return Reading(percent, edge.import_mw + steps * (edge.import_mw - back.import_mw), boundless_mw)

    def slopes(self, levels: Indices) -> Matrix:
        return self.point.slopes(levels)
