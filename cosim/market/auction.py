"""The fleet's own auction, for runs without given prices."""

from collections import deque

import numpy as np

from cosim.common.arrays import SIGNS, UpDown, Vector
from cosim.market.clearing import Clearing, Demand, clear
from cosim.market.offers import Offers
from cosim.market.rule_book import Market

_HISTORY_S = 3600


class Auction:
    """It buys the mileage that the last hour's requests had, and so never looks ahead."""

    def __init__(self, market: Market) -> None:
        config = self._config = market.config
        self._hours = config.period_s / 3600  # the periods of a block are alike, so one stands for all
        self._first_mileage_mw = config.initial_mileage_per_h * market.scale_mw / 2 * config.period_s / 3600
        self._mileages_mw: UpDown[deque[float]] = SIGNS.each(
            lambda _: deque(maxlen=max(1, round(_HISTORY_S / config.period_s)))
        )
        self._last_request_mw: Vector = np.zeros(0)

    @property
    def expected_mileage_mw(self) -> UpDown[float]:
        return self._mileages_mw.each(lambda past_mw: float(np.mean(past_mw)) if past_mw else self._first_mileage_mw)

    def clear(self, offers: Offers, capacity_mw: float, mileage_mw: float) -> Clearing:
        config = self._config
        shortage_prices = config.capacity_shortage_price, config.mileage_shortage_price
        return clear(offers, Demand(capacity_mw, mileage_mw, self._hours, *shortage_prices), config.minimum_offer_mw)

    def remember(self, request_mw: Vector) -> None:
        """A finished period's requests, by step."""
        request_mw = np.concatenate([self._last_request_mw, request_mw])
        for sign in SIGNS:
            self._mileages_mw.toward(sign).append(float(np.abs(np.diff(np.maximum(sign * request_mw, 0))).sum()))
        self._last_request_mw = request_mw[-1:]
