"""What PJM's classic and present rules both keep of a period, and how much of it they pay for."""

from typing import NamedTuple

import numpy as np

from cosim.agc.replay import Recording
from cosim.common.arrays import Matrix, UpDown, Vector
from cosim.market.availability import available_mw
from cosim.market.clearing import Clearing
from cosim.market.mileage import MileageMeter, Performance
from cosim.market.rule_book import Awards, Payment, Service
from cosim.market.scores import SAMPLE_S

_ROUNDING_MW = 1e-9  # a smaller assignment is none


class Served(NamedTuple):
    """A period. Its clearing has the capability price as ``capacity_price``."""

    period: int
    clearing: Clearing
    performance: UpDown[Performance]
    there_mw: Matrix  # step × microgrid: the award that was there in both directions
    signal: Vector  # by step, as shares of the assigned MW; NaN if there were none
    response: Vector

    def payments(self, for_capacity: Vector, for_mileage: Vector) -> UpDown[Payment]:
        """Each direction shows half of the one product's pay."""
        return self.performance.each(lambda performance: Payment(*performance, for_capacity / 2, for_mileage / 2))


def served(awards: Awards, service: Service, meter: MileageMeter) -> Served:
    there_mw = np.minimum(
        *available_mw(awards.capacity_mw, service.request_mw, service.setpoint_mw, service.capability)
    )
    assigned_mw = awards.scale_mw.up if awards.scale_mw.up > _ROUNDING_MW else np.nan
    return Served(
        period=awards.period,
        clearing=awards.clearings.up,
        performance=meter.measure(awards, service, UpDown(there_mw, there_mw)),
        there_mw=there_mw,
        signal=service.request_mw / assigned_mw,
        response=service.metered_mw.sum(axis=1) / assigned_mw,
    )


def sampled(signal: Vector, response: Vector, step_s: float) -> tuple[Vector, Vector]:
    """Both at the scores' own step, while there was an assignment."""
    x, y = (Recording(values, step_s).every(SAMPLE_S) for values in (signal, response))
    return x[np.isfinite(x)], y[np.isfinite(x)]


def paid_share(score: float, available_share: float, least_score: float) -> float:
    """The share of its price that capacity earns where it was there.

    The score already counts what was absent, so that is not charged twice: in all, the awards are paid by the lesser
    of the score and the share of them that was there.
    """
    return min(1.0, score / available_share) if score >= least_score and available_share > 0 else 0.0
