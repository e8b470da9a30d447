"""Batteries: a bid counts only on power that the charge can sustain, and the baseline steers the charge to a target.

Within a period the charge limits each step as well. That is :func:`cosim.resources.storage.step_range_mw`.
"""

from dataclasses import dataclass

import numpy as np

from cosim.common.arrays import Matrix, Range, UpDown, Vector
from cosim.resources.resource import Nameplate, Outlook
from cosim.resources.storage import Storage

_STEERING_SHARE = 0.5  # of its power, at most, so that it can still regulate both ways


@dataclass(frozen=True, eq=False)
class Battery:
    nameplate: Nameplate
    storage: Storage
    recovery_s: Vector  # the time in which it aims to be back at its target
    follows_profile = False

    def forecast_mw(self, edges_s: Vector) -> Matrix:
        return np.tile(self.nameplate.power_mw.high, (len(edges_s) - 1, 1))

    def _steering_mw(self, stored_mwh: Vector, span_s: float) -> Vector:
        # A quicker recovery than the baseline stands for would overshoot.
        wanted_mw = self.storage.power_mw(stored_mwh - self.storage.target_mwh, np.maximum(self.recovery_s, span_s))
        room_mw = self.nameplate.power_mw.less(self.nameplate.base_mw)
        return np.clip(wanted_mw, _STEERING_SHARE * room_mw.low, _STEERING_SHARE * room_mw.high)

    def outlook(self, forecast_mw: Vector, stored_mwh: Vector, span_s: float) -> Outlook:
        rated_mw = self.nameplate.power_mw
        sustainable_mw = self.storage.sustainable_mw(stored_mwh, self.storage.sustain_s)
        power_mw = Range(np.maximum(rated_mw.low, sustainable_mw.low), np.minimum(rated_mw.high, sustainable_mw.high))
        limited_by = UpDown(
            up="stored energy" if (power_mw.high < rated_mw.high).any() else "",
            down="room to charge" if (power_mw.low > rated_mw.low).any() else "",
        )
        return Outlook(power_mw, self.nameplate.base_mw, self._steering_mw(stored_mwh, span_s), limited_by=limited_by)

    def available_mw(self, forecast_mw: Matrix, sky: Vector) -> Matrix:
        return np.full(forecast_mw.shape, np.inf)
