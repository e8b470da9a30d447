"""Engines and flexible loads: any power within the nameplate, for as long as wanted. A load's power is negative."""

from dataclasses import dataclass

import numpy as np

from cosim.common.arrays import Matrix, Vector
from cosim.resources.resource import Nameplate, Outlook
from cosim.resources.storage import Storage


@dataclass(frozen=True, eq=False)
class Dispatchable:
    nameplate: Nameplate
    follows_profile = False

    @property
    def storage(self) -> Storage:
        return Storage.none(len(self.nameplate.positions))

    def forecast_mw(self, edges_s: Vector) -> Matrix:
        return np.tile(self.nameplate.power_mw.high, (len(edges_s) - 1, 1))

    def outlook(self, forecast_mw: Vector, stored_mwh: Vector, span_s: float) -> Outlook:
        return Outlook(self.nameplate.power_mw, self.nameplate.base_mw)

    def available_mw(self, forecast_mw: Matrix, sky: Vector) -> Matrix:
        return np.full(forecast_mw.shape, np.inf)
