"""PV: it gives at most what the sun makes available, and runs below its forecast so that it can regulate upward."""

from dataclasses import dataclass

import numpy as np

from cosim.common.arrays import Matrix, Range, Vector
from cosim.common.piecewise import Scaled, means_of
from cosim.resources.resource import Nameplate, Outlook
from cosim.resources.storage import Storage


@dataclass(frozen=True, eq=False)
class Solar:
    nameplate: Nameplate
    profiles_mw: list[Scaled]  # the forecast of the power available
    sigma: Vector  # of the forecast's error, as a share of it. One sky moves all systems together
    headroom: Vector  # the share of the forecast that the baseline leaves unused
    follows_profile = True

    @property
    def storage(self) -> Storage:
        return Storage.none(len(self.nameplate.positions))

    def forecast_mw(self, edges_s: Vector) -> Matrix:
        # Meters read slightly below zero at night.
        return np.clip(means_of(self.profiles_mw, edges_s), 0, self.nameplate.power_mw.high)

    def outlook(self, forecast_mw: Vector, stored_mwh: Vector, span_s: float) -> Outlook:
        least_mw = self.nameplate.power_mw.low
        return Outlook(
            power_mw=Range(np.minimum(least_mw, forecast_mw), forecast_mw),
            base_mw=(1 - self.headroom) * forecast_mw,
            curtailable_to_mw=np.maximum(least_mw, 0),
            sigma_mw=self.sigma * forecast_mw,
        )

    def available_mw(self, forecast_mw: Matrix, sky: Vector) -> Matrix:
        return np.clip(forecast_mw * (1 + np.outer(sky, self.sigma)), 0, self.nameplate.power_mw.high)
