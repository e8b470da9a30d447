"""The operator's books: it clears each period's bids, and settles afterwards."""

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from cosim.aggregator.bids import Bid, Bids
from cosim.arrays import Matrix, Vector
from cosim.config import Experiment
from cosim.market.clearing import Clearing, Demand, Offers, clear
from cosim.market.settlement import settle

_SIGNS = {"up": 1.0, "down": -1.0}
_HISTORY_S = 3600


def _offers(bids: Sequence[Bid]) -> Offers:
    table = [(bid.capacity_mw, bid.mileage_mw, bid.capacity_price, bid.mileage_price) for bid in bids]
    return Offers(*np.array(table, dtype=float).T)


class Operator:
    """Its methods return the period's row of the trace's ``/market`` group."""

    def __init__(self, experiment: Experiment) -> None:
        market = self._market = experiment.market
        scale_mw = experiment.signal.scale_mw
        self._step_h = experiment.signal.step_s / 3600
        wanted_mw = {"up": market.requirement_up_mw, "down": market.requirement_down_mw}
        self._requirement_mw = {way: scale_mw if mw is None else mw for way, mw in wanted_mw.items()}
        self._first_mileage_mw = market.initial_mileage_per_h * scale_mw / 2 * market.period_s / 3600
        remembered = max(1, round(_HISTORY_S / market.period_s))
        self._mileage_mw: dict[str, deque[float]] = {way: deque(maxlen=remembered) for way in _SIGNS}
        self._last_request_mw: Vector = np.zeros(0)
        self._last_setpoint_mw = self._last_metered_mw = np.zeros((1, len(experiment.microgrid)))
        self._clearings: dict[str, Clearing] = {}

    @property
    def award_mw(self) -> Matrix:
        return np.array([clearing.award_mw for clearing in self._clearings.values()])

    @property
    def mileage_award_mw(self) -> Matrix:
        return np.array([clearing.mileage_award_mw for clearing in self._clearings.values()])

    def clear(self, bids: Sequence[Bids]) -> dict[str, Any]:
        market, row = self._market, dict[str, Any]()
        for way, history_mw in self._mileage_mw.items():
            these = [getattr(both, way) for both in bids]
            offers = _offers(these)
            demand = Demand(
                capacity_mw=self._requirement_mw[way],
                mileage_mw=float(np.mean(history_mw)) if history_mw else self._first_mileage_mw,
                hours=market.period_s / 3600,
                capacity_shortage_price=market.capacity_shortage_price,
                mileage_shortage_price=market.mileage_shortage_price,
            )
            clearing = self._clearings[way] = clear(offers, demand, market.minimum_offer_mw)
            row |= {
                f"requirement_{way}_mw": demand.capacity_mw,
                f"mileage_requirement_{way}_mw": clearing.mileage_requirement_mw,
                f"shortage_{way}_mw": clearing.shortage_mw,
                f"capacity_price_{way}": clearing.capacity_price,
                f"mileage_price_{way}": clearing.mileage_price,
                f"offer_{way}_mw": offers.capacity_mw,
                f"offer_mileage_{way}_mw": offers.mileage_mw,
                f"offer_price_{way}": offers.capacity_price,
                f"limited_by_{way}": [bid.limited_by.encode() for bid in these],
                f"award_{way}_mw": clearing.award_mw,
                f"award_mileage_{way}_mw": clearing.mileage_award_mw,
            }
        return row

    def settle(self, request_mw: Vector, setpoint_mw: Matrix, metered_mw: Matrix) -> dict[str, Any]:
        hours, row = len(request_mw) * self._step_h, dict[str, Any]()
        request_mw = np.concatenate([self._last_request_mw, request_mw])
        setpoint_mw = np.vstack([self._last_setpoint_mw, setpoint_mw])
        # A step without an AC solution has delivered nothing.
        metered_mw = np.vstack([self._last_metered_mw, np.nan_to_num(metered_mw)])
        for way, sign in _SIGNS.items():
            self._mileage_mw[way].append(float(np.abs(np.diff(np.maximum(sign * request_mw, 0))).sum()))
            payment = settle(self._clearings[way], sign * setpoint_mw, sign * metered_mw, hours)
            row |= {
                f"mileage_{way}_mw": payment.mileage_mw,
                f"accuracy_{way}": payment.accuracy,
                f"capacity_payment_{way}": payment.capacity_payment,
                f"mileage_payment_{way}": payment.mileage_payment,
            }
        self._last_request_mw = request_mw[-1:]
        self._last_setpoint_mw, self._last_metered_mw = setpoint_mw[-1:], metered_mw[-1:]
        return row
