"""PJM-style rules until September 2025: one symmetric product. The fleet is scored as a whole for each hour, and paid

    award × score × (capability price + mileage ratio × performance price)

per hour, or nothing below ``market.least_paid_score``. The mileage ratio is the signal's mileage over RegA's.
With ``market.score = "2025"`` the pay is that of ``five_minutes``.
"""

import numpy as np

from cosim.common.arrays import UpDown
from cosim.common.clock import ticks
from cosim.market.buyer import Buyer, with_hourly_mileage_price
from cosim.market.five_minutes import FiveMinuteBooks
from cosim.market.mileage import MileageMeter
from cosim.market.offers import Offers
from cosim.market.pjm_records import Served, paid_share, sampled, served
from cosim.market.rule_book import Awards, Judgement, Market, RuleBook, Service, Settlement, Telemetry
from cosim.market.scores import BARRING_SCORE, SAMPLE_S, classic, hours_of
from cosim.market.terms import Terms


class _HourlyBooks:
    def __init__(self, market: Market) -> None:
        self._config, self._data, self._step_s = market.config, market.data, market.clock.step_s
        self._buyer, self._meter = Buyer(market), MileageMeter(market.microgrids)
        self._hour: list[Served] = []

    def clear(self, period: int, offers: UpDown[Offers]) -> Awards:
        awards = self._buyer.awards(period, offers)
        if self._data.prices is not None:
            return awards
        return with_hourly_mileage_price(awards, self._data.rega_mileage_per_h[period])

    def _hour_of(self, period: int) -> int:
        return period * ticks(self._config.period_s) // ticks(3600)

    def settle(self, awards: Awards, service: Service) -> list[Settlement]:
        """The whole hour so far is scored again, so its earlier periods are paid again too."""
        self._buyer.remember(service.request_mw)
        earlier = [each for each in self._hour if self._hour_of(each.period) == self._hour_of(awards.period)]
        hour = self._hour = [*earlier, served(awards, service, self._meter)]
        signal = np.concatenate([each.signal for each in hour])
        x, y = sampled(signal, np.concatenate([each.response for each in hour]), self._step_s)
        score = classic(x, y).score if len(x) else np.nan
        there_mw = sum(each.there_mw.sum() for each in hour)
        sold_mw = sum(each.clearing.award_mw.sum() * len(each.signal) for each in hour)
        if sold_mw and not there_mw:
            score = 0.0  # whatever the meters show
        share = paid_share(score, there_mw / (sold_mw or 1.0), self._config.least_paid_score)
        moves = np.abs(np.diff(signal))
        mileage_per_h = np.nansum(moves) / max(np.isfinite(moves).sum(), 1) * 3600 / self._step_s
        settlements = []
        for each in hour:
            ratio = mileage_per_h / self._data.rega_mileage_per_h[each.period]
            paid_mwh = share * each.there_mw.sum(axis=0) * self._step_s / 3600
            prices = each.clearing
            payments = each.payments(paid_mwh * prices.capacity_price, paid_mwh * ratio * prices.mileage_price)
            settlements.append(Settlement(each.period, score, payments, ratio))
        return settlements


class Pjm:
    def __init__(self, market: Market) -> None:
        self._books = _HourlyBooks(market) if market.config.score == "classic" else FiveMinuteBooks(market)

    @staticmethod
    def terms(period_s: float) -> Terms:
        return Terms(
            symmetric=True,
            block_s=period_s,
            sustain_s=period_s,
            signal_of="award",
            run_score="mean",
            mileage_price_per="hour",
            mileage_over_rega=True,
            has_least_paid_score=True,
            barring_score=BARRING_SCORE,
        )

    @staticmethod
    def judge(telemetry: Telemetry) -> Judgement:
        request_mw, response_mw, step_s, assigned_mw = telemetry
        lost, weight = np.zeros((2, len(request_mw)))
        for hour in hours_of(*sampled(request_mw / assigned_mw, response_mw / assigned_mw, step_s)):
            samples = slice(*(round(each * SAMPLE_S / step_s) for each in (hour.first, hour.first + hour.samples)))
            lost[samples], weight[samples] = 1 - hour.scores.classic.score, 1.0
        return Judgement(lost, weight, {})

    def clear(self, period: int, offers: UpDown[Offers]) -> Awards:
        return self._books.clear(period, offers)

    def settle(self, awards: Awards, service: Service) -> list[Settlement]:
        return self._books.settle(awards, service)


RULE_BOOK: type[RuleBook] = Pjm
