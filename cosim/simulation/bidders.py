"""The aggregators' side of the market in one run: who bids how, and what the plans learn from each period."""

from collections.abc import Sequence

from cosim.agc.replay import Recording
from cosim.bidding.bidder import Backing, Bidder, BidRule, Tender
from cosim.common.arrays import UpDown
from cosim.inputs.scenario import Scenario
from cosim.market.rule_book import Awards, Settlement
from cosim.resources.storage import Stored
from cosim.simulation.state import Period
from cosim.traces.recorder import Recorder


class Bidders:
    """Every sequence here is by microgrid."""

    def __init__(self, scenario: Scenario, bid_rule: BidRule | None, signal: Recording | None) -> None:
        self._blocks = scenario.market_data.blocks
        self._bidders = [Bidder(aggregator, bid_rule, scenario.terms) for aggregator in scenario.aggregators]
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

    def close(self, period: Period, settlements: Sequence[Settlement], recorder: Recorder) -> None:
        """A period has been settled."""
