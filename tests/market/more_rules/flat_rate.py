"""The least that a rule book can be. The tests add it to show that one file is enough."""

import numpy as np

from cosim.common.arrays import UpDown
from cosim.market.availability import available_mw
from cosim.market.clearing import take_price
from cosim.market.mileage import accuracy
from cosim.market.rule_book import Awards, Judgement, Payment, Settlement
from cosim.market.terms import Terms

PRICE = 40.0


class FlatRate:
    def __init__(self, market):
        self._market = market

    @staticmethod
    def terms(period_s):
        return Terms(
            symmetric=False,
            block_s=period_s,
            sustain_s=1800,
            signal_of="scale",
            run_score="mean",
            mileage_price_per=None,
        )

    @staticmethod
    def judge(telemetry):
        return Judgement(np.abs(telemetry.response_mw - telemetry.request_mw), np.abs(telemetry.request_mw), {})

    def clear(self, period, offers):
        scale_mw = self._market.scale_mw
        clearings = offers.each(lambda one_way: take_price(one_way, scale_mw, PRICE, 0, minimum_mw=0))
        return Awards(period, offers, UpDown(scale_mw, scale_mw), clearings, UpDown(scale_mw, scale_mw))

    def settle(self, awards, service):
        score = accuracy(service.request_mw[:, None], service.metered_mw.sum(axis=1, keepdims=True)).item()
        hours = len(service.request_mw) * self._market.clock.step_s / 3600

        def payment(there_mw):
            mean_mw, nothing = there_mw.mean(axis=0), np.zeros(self._market.microgrids)
            return Payment(mean_mw, nothing, nothing + score, PRICE * hours * np.nan_to_num(score) * mean_mw, nothing)

        there_mw = available_mw(awards.capacity_mw, service.request_mw, service.setpoint_mw, service.capability)
        return [Settlement(awards.period, score, there_mw.each(payment))]


RULE_BOOK = FlatRate
