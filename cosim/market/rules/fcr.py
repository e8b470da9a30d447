"""Continental Europe's frequency containment reserve: one symmetric product in four-hour blocks, paid as cleared.

Only capacity is paid, less what was not there or was delivered short. No score is published, so ours is the share of
the time for which the pool's meters were within tolerance.
"""

from typing import NamedTuple

import numpy as np

from cosim.common.arrays import Flags, Range, UpDown, Vector, trailing_range
from cosim.common.currency import EUROS
from cosim.market.availability import available_mw, can_hold, less_shortfall_mw, sold_request_mw
from cosim.market.buyer import Buyer
from cosim.market.mileage import MileageMeter
from cosim.market.offers import Offers
from cosim.market.rule_book import Awards, Judgement, Market, Payment, RuleBook, Service, Settlement, Telemetry
from cosim.market.scores import NEGLIGIBLE
from cosim.market.terms import FCR, Terms

_ACTIVATION_S = 30.0  # a request must be met in full after this time
_TOLERATED = (0.95, 1.2)  # of a request
_DEAD_BAND, _NOISE = 0.05, 0.01  # of the award


class _Delivery(NamedTuple):
    """By step."""

    within: Flags
    lacking: Vector  # the share of the least tolerated response that was not given


def _tolerated_mw(request_mw: Vector, award_mw: float) -> Range:
    """By step. Inside the dead band a resource may follow the frequency or stand still."""
    ends_mw = np.outer(_TOLERATED, request_mw)
    calm, dead_mw = np.abs(request_mw) <= _DEAD_BAND * award_mw, _DEAD_BAND * award_mw
    low_mw, high_mw = np.where(calm, -dead_mw, ends_mw.min(axis=0)), np.where(calm, dead_mw, ends_mw.max(axis=0))
    return Range(low_mw - _NOISE * award_mw, high_mw + _NOISE * award_mw)


def _delivery(request_mw: Vector, response_mw: Vector, award_mw: float, step_s: float) -> _Delivery:
    """The response may answer any of the last 30 s of requests. ``request_mw`` may begin earlier than it."""
    tolerated_mw, steps = _tolerated_mw(request_mw, award_mw), int(_ACTIVATION_S / step_s + 1e-6) + 1
    low_mw = trailing_range(tolerated_mw.low, steps).low[-len(response_mw) :]
    high_mw = trailing_range(tolerated_mw.high, steps).high[-len(response_mw) :]
    due_mw = np.clip(0.0, low_mw, high_mw)
    given = np.divide(response_mw, due_mw, np.ones(len(due_mw)), where=due_mw != 0)
    return _Delivery((response_mw >= low_mw) & (response_mw <= high_mw), np.clip(1 - given, 0, 1))


class Fcr:
    def __init__(self, market: Market) -> None:
        self._step_s, self._buyer, self._meter = market.clock.step_s, Buyer(market), MileageMeter(market.microgrids)
        self._earlier_mw: Vector = np.zeros(1)  # the requests that the response may still be following

    @staticmethod
    def terms(period_s: float) -> Terms:
        return Terms(
            symmetric=True,
            block_s=4 * 3600.0,
            sustain_s=900.0,
            signal_of="award",
            run_score="mean",
            mileage_price_per=None,
            product=FCR,
            currency=EUROS,
            zone="Europe/Berlin",
            least_offer_mw=1.0,
            store_margin=1.25,
            activation_s=_ACTIVATION_S,
            watches_energy=True,
            follows_frequency=True,
            pass_score=0.95,
        )

    @staticmethod
    def judge(telemetry: Telemetry) -> Judgement:
        request_mw, response_mw, step_s, assigned_mw = telemetry
        within, lacking = _delivery(request_mw, response_mw, assigned_mw, step_s)
        if np.abs(response_mw).mean() < NEGLIGIBLE * np.abs(request_mw).mean():  # as in a run, it was not there
            within, lacking = np.zeros_like(within), np.ones(len(within))
        figures = {
            "outside_tolerance_s": float(np.count_nonzero(~within) * step_s),
            "paid_share": float(1 - lacking.mean()),
        }
        return Judgement(np.where(within, 0.0, 1.0), np.ones(len(within)), figures)

    def clear(self, period: int, offers: UpDown[Offers]) -> Awards:
        return self._buyer.awards(period, offers)

    def settle(self, awards: Awards, service: Service) -> list[Settlement]:
        award_mw, step_s = awards.capacity_mw, self._step_s
        request_mw = np.append(self._earlier_mw, sold_request_mw(service.request_mw, award_mw))
        self._earlier_mw = request_mw[-int(_ACTIVATION_S / step_s + 1) :]
        within, lacking = _delivery(request_mw, service.metered_mw.sum(axis=1), float(award_mw.up.sum()), step_s)
        there_mw = np.minimum(*available_mw(award_mw, service.request_mw, service.setpoint_mw, service.capability))
        short_mw = lacking * award_mw.up.sum()  # a pool that gives half of a request holds half of its award
        paid_mwh = less_shortfall_mw(there_mw, award_mw.up, short_mw).sum(axis=0) * step_s / 3600
        half_pay = paid_mwh * awards.clearings.up.capacity_price / 2  # each direction shows half
        performance = self._meter.measure(awards, service, UpDown(there_mw, there_mw))
        payments = performance.each(lambda each: Payment(*each, half_pay, np.zeros(len(half_pay))))
        # An idle meter is within tolerance whenever the frequency is calm, but it is no reserve.
        score = float(np.mean(within & there_mw.any(axis=1))) if award_mw.up.any() else np.nan
        outside_s = step_s * np.count_nonzero(~can_hold(award_mw, service.capability))
        return [Settlement(awards.period, score, payments, outside_energy_rule_s=float(outside_s))]


RULE_BOOK: type[RuleBook] = Fcr
