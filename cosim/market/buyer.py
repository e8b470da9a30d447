"""Buying capacity once a block: at given prices, or else in the fleet's own auction."""

import numpy as np

from cosim.common.arrays import SIGNS, UP, UpDown, Vector
from cosim.market.auction import Auction
from cosim.market.clearing import Clearing, take_price
from cosim.market.expected import requirement_mw
from cosim.market.offers import Offers, symmetric
from cosim.market.rule_book import Awards, GivenPrices, Market


def _capacity_only(offers: Offers) -> Offers:
    nothing = np.zeros(len(offers.capacity_mw))
    return offers._replace(mileage_mw=nothing, mileage_price=nothing)


def with_hourly_mileage_price(awards: Awards, mileage_per_h: float) -> Awards:
    """An auction's mileage price is per MW moved. This makes it the price of an hour with that much mileage."""
    clearings = awards.clearings.each(lambda each: each._replace(mileage_price=each.mileage_price * mileage_per_h))
    return awards._replace(clearings=clearings)


class Buyer:
    """The part of an operator that all rule books have in common."""

    def __init__(self, market: Market) -> None:
        self._market, self._requirement_mw = market, requirement_mw(market.config, market.terms, market.scale_mw)
        self._edges_s = market.clock.period_edges_s
        self._auction = Auction(market)
        self._standing: dict[int, Clearing] = {}  # the block's, by sign

    def _mean_prices(self, prices: GivenPrices, sign: int, periods: range) -> tuple[float, float]:
        """Of capacity and of mileage."""
        ends_s = self._edges_s[[periods.start, periods.stop]]
        return prices.capacity.toward(sign).means(ends_s).item(), prices.mileage.toward(sign).means(ends_s).item()

    def _bought(self, block: range, offers: Offers, sign: int) -> Clearing:
        market, wanted_mw = self._market, self._requirement_mw.toward(sign)
        if market.data.prices is not None:
            capacity_price, mileage_price = self._mean_prices(market.data.prices, sign, block)
            return take_price(offers, wanted_mw, capacity_price, mileage_price, market.config.minimum_offer_mw)
        expected_mw = self._auction.expected_mileage_mw
        return self._auction.clear(
            offers, wanted_mw, sum(expected_mw) if market.terms.symmetric else expected_mw.toward(sign)
        )

    def _clearing(self, period: int, offers: Offers, sign: int) -> Clearing:
        data = self._market.data
        if period == (block := data.blocks.around(period)).start:
            self._standing[sign] = self._bought(block, offers, sign)
        if data.prices is None:
            return self._standing[sign]
        capacity_price, mileage_price = self._mean_prices(data.prices, sign, range(period, period + 1))
        return self._standing[sign]._replace(capacity_price=capacity_price, mileage_price=mileage_price)

    def awards(self, period: int, offers: UpDown[Offers]) -> Awards:
        terms = self._market.terms
        if terms.mileage_price_per is None:
            offers = offers.each(_capacity_only)
        if terms.symmetric:
            both = symmetric(offers)
            clearing = self._clearing(period, both, UP)
            offers, clearings = UpDown(both, both), UpDown(clearing, clearing)
        else:
            clearings = SIGNS.each(lambda sign: self._clearing(period, offers.toward(sign), sign))

        def scale_mw(sign: int) -> float:
            if terms.signal_of == "scale":
                return self._market.scale_mw
            # More than the requirement may be bought, for its mileage.
            return min(float(clearings.toward(sign).award_mw.sum()), self._requirement_mw.toward(sign))

        return Awards(period, offers, self._requirement_mw, clearings, SIGNS.each(scale_mw))

    def remember(self, request_mw: Vector) -> None:
        """A finished period's requests, by step."""
        self._auction.remember(request_mw)
