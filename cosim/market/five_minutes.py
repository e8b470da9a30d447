"""PJM's settlement since October 2025. Each five minutes of the clock have their own score and mileage, and earn

    award × score × (capability price + mileage ratio × mileage price) / 12

or nothing below ``market.least_paid_score``. The ratio is the interval's mileage over the mean of the last 30 days.
A period's own score is that of its half-hour, ``market.score_interval_s``, on which a resource's record is kept.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cosim.agc.replay import Recording
from cosim.common.arrays import UpDown, Vector
from cosim.market.buyer import Buyer, with_hourly_mileage_price
from cosim.market.mileage import MileageMeter
from cosim.market.offers import Offers
from cosim.market.pjm_records import Served, paid_share, sampled, served
from cosim.market.rule_book import Awards, Market, Service, Settlement
from cosim.market.scores import SAMPLE_S, score_2025

PAY_INTERVAL_S = 300.0
_HISTORY = 30 * 288  # intervals
_STILL_PER_H = 1e-6  # a signal with less mileage stands still


class _Steps(NamedTuple):
    """Some periods end to end, by step."""

    time_s: Vector  # since the midnight before the run
    signal: Vector
    response: Vector
    there_mw: Vector
    sold_mw: Vector

    def intervals(self, length_s: float) -> list[slice]:
        numbers = (self.time_s + 1e-6) // length_s
        firsts = np.flatnonzero(np.diff(numbers, prepend=-1)).tolist()
        return [slice(first, end) for first, end in pairwise([*firsts, len(numbers)])]

    def score(self, steps: slice, step_s: float) -> float:
        """NaN without an assignment. A late response may end after the interval."""
        if self.sold_mw[steps].any() and not self.there_mw[steps].any():
            return 0.0  # whatever the meters show, and whatever the formula gives to standing still
        count = len(sampled(self.signal[steps], self.response[steps], step_s)[0])
        onward = slice(steps.start, steps.stop + int(SAMPLE_S // step_s) + 1)
        return score_2025(*sampled(self.signal[onward], self.response[onward], step_s), count) if count else np.nan


class _Marks(NamedTuple):
    """By step: what its interval came to."""

    score: Vector  # of the half-hour
    paid_share: Vector
    mileage_per_h: Vector
    usual_per_h: Vector


class _MileageHistory:
    """The signal's mileage in each interval of the run."""

    def __init__(self, market: Market) -> None:
        clock, self._step_s = market.clock, market.clock.step_s
        self._first_month_end_s = market.data.blocks.clock_s + _HISTORY * PAY_INTERVAL_S
        count = int((market.data.blocks.clock_s + clock.duration_s) // PAY_INTERVAL_S) + 1
        self._mileage, self._steps = np.zeros((2, count))
        self._last, self._first_month_per_h = np.nan, 0.0
        if market.signal:
            steps = min(clock.steps, int(_HISTORY * PAY_INTERVAL_S / clock.step_s))
            self._first_month_per_h = Recording(
                market.signal.sample(0, steps, clock.step_s), clock.step_s
            ).mileage_per_h

    def usual_per_h(self, time_s: float) -> float:
        """Over the last 30 days. Those before the run are unknown, so its own first 30 stand in, as far as known."""
        stand_in_per_h = self._first_month_per_h * (time_s < self._first_month_end_s)
        return max(stand_in_per_h or self.per_h(time_s, _HISTORY), _STILL_PER_H)

    def add(self, time_s: Vector, signal: Vector) -> None:
        moves, self._last = np.abs(np.diff(signal, prepend=self._last)), signal[-1]
        numbers = ((time_s + 1e-6) // PAY_INTERVAL_S).astype(int)[np.isfinite(moves)]
        np.add.at(self._mileage, numbers, moves[np.isfinite(moves)])
        np.add.at(self._steps, numbers, 1)

    def per_h(self, time_s: float, intervals: int) -> float:
        """Over so many intervals, up to the one that holds this time. 0 if there was no signal."""
        end = int((time_s + 1e-6) // PAY_INTERVAL_S) + 1
        these = slice(max(end - intervals, 0), end)
        return float(self._mileage[these].sum() / max(self._steps[these].sum(), 1) * 3600 / self._step_s)


def _mean(values: Vector) -> float:
    return float(values[np.isfinite(values)].mean()) if np.isfinite(values).any() else np.nan


class FiveMinuteBooks:
    """An interval may span periods, so the last few are kept, and are settled again as their intervals fill."""

    def __init__(self, market: Market) -> None:
        self._market, self._buyer = market, Buyer(market)
        self._meter, self._history = MileageMeter(market.microgrids), _MileageHistory(market)
        self._longest_s = max(PAY_INTERVAL_S, market.config.score_interval_s) + SAMPLE_S
        self._kept: list[Served] = []
        self._auction_per_h: dict[int, float] = {}  # by period: the mileage that the auction's price was for

    def _times_s(self, period: int) -> Vector:
        return self._market.data.blocks.clock_s + self._market.clock.step_edges_s(period)[:-1]

    def clear(self, period: int, offers: UpDown[Offers]) -> Awards:
        awards = self._buyer.awards(period, offers)
        if self._market.data.prices is not None:
            return awards
        seen_per_h = self._history.per_h(self._times_s(period)[0], _HISTORY)
        self._auction_per_h[period] = max(seen_per_h or self._market.config.initial_mileage_per_h, _STILL_PER_H)
        return with_hourly_mileage_price(awards, self._auction_per_h[period])

    def _joined(self, periods: Sequence[Served]) -> _Steps:
        return _Steps(
            time_s=np.concatenate([self._times_s(each.period) for each in periods]),
            signal=np.concatenate([each.signal for each in periods]),
            response=np.concatenate([each.response for each in periods]),
            there_mw=np.concatenate([each.there_mw.sum(axis=1) for each in periods]),
            sold_mw=np.concatenate([np.full(len(each.signal), each.clearing.award_mw.sum()) for each in periods]),
        )

    def _marks(self, steps: _Steps) -> _Marks:
        config, step_s = self._market.config, self._market.clock.step_s
        marks = _Marks(*np.empty((len(_Marks._fields), len(steps.time_s))))
        for interval in steps.intervals(config.score_interval_s):
            marks.score[interval] = steps.score(interval, step_s)
        for interval in steps.intervals(PAY_INTERVAL_S):
            there = steps.there_mw[interval].sum() / (steps.sold_mw[interval].sum() or 1.0)
            marks.paid_share[interval] = paid_share(steps.score(interval, step_s), there, config.least_paid_score)
            marks.mileage_per_h[interval] = self._history.per_h(steps.time_s[interval.start], 1)
            marks.usual_per_h[interval] = self._history.usual_per_h(steps.time_s[interval.start])
        return marks

    def _settlement(self, period: Served, marks: _Marks) -> Settlement:
        prices, clock = self._market.data.prices, self._market.clock
        capability_price: Vector | float = period.clearing.capacity_price
        mileage_price: Vector | float = period.clearing.mileage_price
        if prices is not None:
            capability_price, mileage_price = (each.up.means(clock.step_edges_s(period.period)) for each in prices)
        ratio = marks.mileage_per_h / self._auction_per_h.get(period.period, marks.usual_per_h)
        paid_h = marks.paid_share * clock.step_s / 3600
        payments = period.payments(
            for_capacity=(paid_h * capability_price) @ period.there_mw,
            for_mileage=(paid_h * ratio * mileage_price) @ period.there_mw,
        )
        return Settlement(period.period, _mean(marks.score), payments, float(ratio.mean()))

    def settle(self, awards: Awards, service: Service) -> list[Settlement]:
        self._buyer.remember(service.request_mw)
        latest, period_s = served(awards, service, self._meter), self._market.clock.period_s
        self._history.add(self._times_s(latest.period), latest.signal)
        # The new steps can change so many periods before them, whose intervals may begin as many periods earlier still.
        reach = int(np.ceil(self._longest_s / period_s))
        self._kept = [*self._kept[-2 * reach :], latest]
        marks, first, settlements = self._marks(self._joined(self._kept)), 0, []
        for period in self._kept:
            own, first = slice(first, first + len(period.signal)), first + len(period.signal)
            if period.period >= latest.period - reach:
                settlements.append(self._settlement(period, _Marks(*(each[own] for each in marks))))
        return settlements
