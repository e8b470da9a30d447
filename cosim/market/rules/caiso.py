"""CAISO-style rules: up and down are cleared apart, and paid for capacity and for mileage at its accuracy."""

import numpy as np

from cosim.common.arrays import SIGNS, UpDown
from cosim.market.availability import available_mw
from cosim.market.buyer import Buyer
from cosim.market.clearing import Clearing
from cosim.market.mileage import MileageMeter, Performance, accuracy, paid_mileage_mw
from cosim.market.offers import Offers
from cosim.market.rule_book import Awards, Judgement, Market, Payment, RuleBook, Service, Settlement, Telemetry
from cosim.market.terms import Terms


def payment(clearing: Clearing, performance: Performance, hours: float) -> Payment:
    """One direction's pay for one period."""
    return Payment(
        *performance,
        for_capacity=clearing.capacity_price * performance.available_mw * hours,
        for_mileage=clearing.mileage_price * performance.mileage_mw * np.nan_to_num(performance.accuracy),
    )


class Caiso:
    def __init__(self, market: Market) -> None:
        self._step_s, self._buyer, self._meter = market.clock.step_s, Buyer(market), MileageMeter(market.microgrids)

    @staticmethod
    def terms(period_s: float) -> Terms:
        return Terms(
            symmetric=False,
            block_s=period_s,
            sustain_s=period_s,
            signal_of="scale",
            run_score="accuracy",
            mileage_price_per="MW",
        )

    @staticmethod
    def judge(telemetry: Telemetry) -> Judgement:
        request_mw, response_mw, figures = telemetry.request_mw, telemetry.response_mw, {}
        for way, sign in SIGNS._asdict().items():
            asked_mw, given_mw = (np.maximum(sign * each_mw, 0)[:, None] for each_mw in (request_mw, response_mw))
            figures[f"accuracy_{way}"] = accuracy(asked_mw, given_mw).item()
            figures[f"mileage_{way}_mw"] = paid_mileage_mw(asked_mw, given_mw).item()
        return Judgement(np.abs(response_mw - request_mw), np.abs(request_mw), figures)

    def clear(self, period: int, offers: UpDown[Offers]) -> Awards:
        return self._buyer.awards(period, offers)

    def settle(self, awards: Awards, service: Service) -> list[Settlement]:
        self._buyer.remember(service.request_mw)
        there_mw = available_mw(awards.capacity_mw, service.request_mw, service.setpoint_mw, service.capability)
        performance = self._meter.measure(awards, service, there_mw)
        hours = len(service.request_mw) * self._step_s / 3600
        payments = SIGNS.each(lambda sign: payment(awards.clearings.toward(sign), performance.toward(sign), hours))
        # Where no capacity was there, whatever the meters show is no response.
        response_mw = service.metered_mw.sum(axis=1, keepdims=True) * np.any(there_mw)
        return [Settlement(awards.period, accuracy(service.request_mw[:, None], response_mw).item(), payments)]


RULE_BOOK: type[RuleBook] = Caiso
