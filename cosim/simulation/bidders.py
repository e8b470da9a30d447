"""The aggregators' side of the market in one run: who bids how, and what the plans learn from each period."""

from collections.abc import Sequence

import numpy as np

from cosim.agc.replay import Signal
from cosim.bidding.bidder import Backing, Bidder, BidRule, Tender
from cosim.common.arrays import UpDown, Vector
from cosim.inputs.scenario import Scenario
from cosim.market.rule_book import Awards, Settlement
from cosim.planning.bidder import ProfitBidder
from cosim.planning.experience import PaySeen
from cosim.resources.storage import Stored
from cosim.simulation.state import Period
from cosim.traces.recorder import Recorder


class Bidders:
    """Every sequence here is by microgrid."""

    def __init__(self, scenario: Scenario, bid_rule: BidRule | None, signal: Signal | None) -> None:
        self._blocks, self._clock, self._signal = scenario.market_data.blocks, scenario.clock, signal
        self._view = scenario.market_view() if scenario.experiment.plans else None
        self._planning = scenario.profit_bidders(self._view) if self._view else {}
        self._bidders: list[Bidder | ProfitBidder] = [
            self._planning.get(number) or Bidder(aggregator, bid_rule, scenario.terms, scenario.shared)
            for number, aggregator in enumerate(scenario.aggregators)
        ]
        self._pay = PaySeen(len(self._bidders), scenario.clock.period_s / 3600, scenario.terms.symmetric)
        self._tenders: list[Tender] = []  # of the present block

    def tenders(self, period: int, stored: Sequence[Stored]) -> list[Tender]:
        if period == (block := self._blocks.around(period)).start:
            self._tenders = [bidder.tender(block, stored[n]) for n, bidder in enumerate(self._bidders)]
        return self._tenders

    def backings(self, awards: Awards, stored: Sequence[Stored]) -> list[Backing]:
        up_mw, down_mw = awards.capacity_mw
        return [
            bidder.backing(awards.period, stored[n], self._tenders[n], UpDown(up_mw[n], down_mw[n]))
            for n, bidder in enumerate(self._bidders)
        ]

    def _signal_of(self, period: Period) -> Vector:
        """A recorded signal is public. Any other shows only in the requests, and so only while both ways are sold."""
        if self._signal:
            return self._signal.sample(period.steps.start, len(period.steps), self._clock.step_s)
        request_mw, (up_mw, down_mw) = period.log.request_mw, period.awards.scale_mw
        return request_mw / np.where(request_mw >= 0, up_mw, down_mw) if up_mw and down_mw else np.zeros(0)

    def close(self, period: Period, settlements: Sequence[Settlement], recorder: Recorder) -> None:
        """Store what the plans expected of a period that is now settled, and let them learn from it."""
        if self._view is None:
            return
        planning = [self._planning.get(number) for number in range(len(self._bidders))]
        recorder.write_plan(period.number, [bidder.expected if bidder else None for bidder in planning])
        self._view.signal.add(self._signal_of(period))
        self._pay.add(period.awards, settlements)
        shares = self._pay.share
        for number, bidder in self._planning.items():
            bidder.paid_share = float(shares[number])
