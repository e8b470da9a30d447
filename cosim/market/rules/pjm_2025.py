"""PJM-style rules since October 2025: one symmetric product in half-hour blocks, paid as ``five_minutes`` says."""

import numpy as np

from cosim.agc.replay import Recording
from cosim.common.arrays import UpDown, Vector
from cosim.market.five_minutes import PAY_INTERVAL_S, FiveMinuteBooks
from cosim.market.offers import Offers
from cosim.market.pjm_records import sampled
from cosim.market.rule_book import Awards, Judgement, Market, RuleBook, Service, Settlement, Telemetry
from cosim.market.scores import BARRING_SCORE, LEAST_PAID_SCORE, SAMPLE_S, scores_2025
from cosim.market.terms import Terms

_BLOCK_S = 1800.0


def _scores_by_sample(telemetry: Telemetry, interval_s: float) -> Vector:
    request_mw, response_mw, step_s, assigned_mw = telemetry
    x, y = sampled(request_mw / assigned_mw, response_mw / assigned_mw, step_s)
    return Recording(scores_2025(x, y, len(x), interval_s), SAMPLE_S).sample(0, len(request_mw), step_s)


class Pjm2025:
    def __init__(self, market: Market) -> None:
        self._books = FiveMinuteBooks(market)

    @staticmethod
    def terms(period_s: float) -> Terms:
        return Terms(
            symmetric=True,
            block_s=_BLOCK_S,
            sustain_s=max(_BLOCK_S, period_s),  # PJM asks for no duration, so this is as long as the award stands
            signal_of="award",
            run_score="mean",
            mileage_price_per="hour",
            zone="America/New_York",
            has_least_paid_score=True,
            barring_score=BARRING_SCORE,
        )

    @staticmethod
    def judge(telemetry: Telemetry) -> Judgement:
        scores, paid = _scores_by_sample(telemetry, _BLOCK_S), _scores_by_sample(telemetry, PAY_INTERVAL_S)
        figures = {"paid_share": float(np.mean(paid * (paid >= LEAST_PAID_SCORE)))}
        return Judgement(1 - scores, np.ones(len(scores)), figures)

    def clear(self, period: int, offers: UpDown[Offers]) -> Awards:
        return self._books.clear(period, offers)

    def settle(self, awards: Awards, service: Service) -> list[Settlement]:
        return self._books.settle(awards, service)


RULE_BOOK: type[RuleBook] = Pjm2025
