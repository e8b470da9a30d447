"""A microgrid over a whole run, and how it stands before each period."""

from dataclasses import dataclass, replace

import numpy as np

from cosim.aggregator.bids import region_of
from cosim.aggregator.loads import Forecasts
from cosim.aggregator.microgrid import Microgrid
from cosim.aggregator.resources import Resources
from cosim.arrays import Vector

_STEERING_SHARES = np.linspace(1, 0, 21)


@dataclass(frozen=True, eq=False)
class Site:
    nominal: Microgrid  # with its DERs' nameplate limits and the first period's loads
    forecasts: Forecasts
    resources: Resources

    def at(self, period: int, stored_mwh: Vector) -> Microgrid:
        """The very same object for as long as nothing changes, so that its bids can be kept."""
        resources, microgrid = self.resources, self.nominal
        if self.forecasts.varies:
            microgrid = replace(microgrid, loads=self.forecasts.at(period))
        if not resources.varies:
            return microgrid
        steering_mw = resources.steering_mw(stored_mwh)
        plain = replace(microgrid, ders=resources.plan(period, stored_mwh, np.zeros_like(steering_mw)))
        if not steering_mw.any():
            return plain
        # Recharging must not break a limit either.
        steered_mw = resources.plan(period, stored_mwh, steering_mw).p_base_mw - plain.ders.p_base_mw
        holds = region_of(plain).holds(np.outer(_STEERING_SHARES, steered_mw)) | (_STEERING_SHARES == 0)
        return replace(
            microgrid, ders=resources.plan(period, stored_mwh, _STEERING_SHARES[holds.argmax()] * steered_mw)
        )

    def first(self) -> Microgrid:
        return self.at(0, self.resources.batteries.initial_mwh)
