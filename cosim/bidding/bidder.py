"""Who makes the bids, the paper's rule or the user's own, and what stands behind them in each period."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cosim.bidding.aggregator import Aggregator
from cosim.bidding.bids import BindingBid, binding_bids, dearest_der, make_bids
from cosim.bidding.blocks import Trial, block_bids, steered_within
from cosim.bidding.region import TOLERANCE_MW
from cosim.common.arrays import SIGNS, UpDown, Vector
from cosim.common.errors import InputError
from cosim.common.memo import Memo
from cosim.market.offers import Bids
from cosim.market.terms import Terms
from cosim.resources.microgrid import Microgrid
from cosim.resources.schedule import Schedule
from cosim.resources.storage import Stored

BidRule = Callable[[Microgrid], Bids]


class Tender(NamedTuple):
    """One microgrid's bids for a block."""

    bids: Bids
    dearest_der: int  # −1 if none stands out, or if the rule is the user's
    schedule: Schedule | None  # that of a lone period, if the bids were made on it


class Backing(NamedTuple):
    """What stands behind an award in one period."""

    schedule: Schedule
    planned_mw: UpDown[Vector]  # by step: the range of the DERs that the whole award needs; infinite if none would do
    ceiling_mw: UpDown[Vector]  # by step: the most that the network allows, where a rule may have sold more


class Bidder:
    """One aggregator's bidding in one run."""

    def __init__(self, aggregator: Aggregator, own_rule: BidRule | None, terms: Terms, shared: Memo) -> None:
        """``shared`` keeps what is the same in all the runs of its scenario."""
        self._aggregator, self._own_rule, self._shared = aggregator, own_rule, shared
        # A user's rule answers for its own margins.
        self._terms = terms if own_rule is None else terms._replace(store_margin=1.0, activation_s=np.inf)

    def _bids_of(self, microgrid: Microgrid) -> UpDown[BindingBid]:
        if self._own_rule is not None:
            bids = _checked(self._own_rule(microgrid), microgrid)
            return UpDown(BindingBid(microgrid, bids.up), BindingBid(microgrid, bids.down))
        return binding_bids(microgrid)

    def _schedule(self, period: int, stored: Stored) -> Schedule:
        if period == 0:  # the same in every run of this scenario
            return self._aggregator.first_schedule
        return self._aggregator.schedule(period, stored)

    def tender(self, block: range, stored: Stored) -> Tender:
        aggregator, model = self._aggregator, self._aggregator.der_model
        if self._own_rule is not None or (block.start and aggregator.varies):
            return self._tender(block, stored)
        # Chance has had no say yet, or never has any. Only the lengths of blocks and periods can differ.
        lengths = len(block), len(model.clock.steps_of(block.start))
        return self._shared.once(lambda: self._tender(block, model.initial_stored), "tender", aggregator, lengths)

    def _tender(self, block: range, stored: Stored) -> Tender:
        if len(block) == 1 and self._terms.store_margin == 1 and np.isinf(self._terms.activation_s):
            schedule = self._schedule(block.start, stored)
            up, down = self._bids_of(schedule.microgrid)
            ders, bids = schedule.microgrid.ders, [up.bid, down.bid]
        else:
            schedule = None
            up, down = block_bids(self._aggregator, block, stored, self._terms, self._bids_of)
            # The two may come from different periods, with different baselines.
            dearer = max(up, down, key=lambda binding: binding.bid.capacity_price)
            ders, bids = dearer.microgrid.ders, [dearer.bid]
        return Tender(Bids(up.bid, down.bid), dearest_der(ders, *bids) if self._own_rule is None else -1, schedule)

    def _steered(self, period: int, stored: Stored, award_mw: UpDown[float]) -> Trial:
        aggregator, terms = self._aggregator, self._terms
        if period or self._own_rule is not None:
            return steered_within(aggregator, period, stored, award_mw, terms)
        # The first offers are the same in every run, and so is the first award.
        stored = aggregator.der_model.initial_stored
        return self._shared.once(
            lambda: steered_within(aggregator, period, stored, award_mw, terms), "steered", aggregator, award_mw
        )

    def backing(self, period: int, stored: Stored, tender: Tender, award_mw: UpDown[float]) -> Backing:
        """For one of the periods of the tender's block."""
        model = self._aggregator.der_model
        if tender.schedule is None and (model.storage.any or len(model.sites)) and any(award_mw):
            trial = self._steered(period, stored, award_mw)
        else:
            trial = Trial(1.0, tender.schedule or self._schedule(period, stored), award_mw)
        return backing_of(trial, award_mw) if self._own_rule is None else self._by_own_rule(trial.schedule)

    def _by_own_rule(self, schedule: Schedule) -> Backing:
        """Such a rule may count on anything, so it is held only to what there is without any margin."""
        stretches = self._aggregator.unhedged(schedule)
        most = [make_bids(microgrid) for microgrid in stretches]

        def by_step(values_mw: list[float]) -> Vector:
            return np.repeat(values_mw, schedule.steps)

        return Backing(
            schedule=schedule,
            planned_mw=SIGNS.each(lambda sign: by_step([each.ders.planned_mw.toward(sign) for each in stretches])),
            ceiling_mw=UpDown(
                up=by_step([each.up.capacity_mw for each in most]),
                down=by_step([each.down.capacity_mw for each in most]),
            ),
        )


def backing_of(trial: Trial, award_mw: UpDown[float]) -> Backing:
    """Where the period's own range gives only a share of the award, all of it needs that range over that share."""
    steps = int(trial.schedule.steps.sum())
    planned_mw = [each.ders.planned_mw for each in trial.schedule.microgrid.at_extremes()]

    def needed_mw(sign: int) -> Vector:
        capacity_mw, sold_mw = trial.capacity_mw.toward(sign), award_mw.toward(sign)
        backed = 1.0 if capacity_mw >= sold_mw - TOLERANCE_MW else capacity_mw / sold_mw
        return np.full(steps, min(each.toward(sign) for each in planned_mw) / backed if backed else np.inf)

    return Backing(trial.schedule, SIGNS.each(needed_mw), SIGNS.each(lambda _: np.full(steps, np.inf)))


def _checked(bids: Bids, microgrid: Microgrid) -> Bids:
    for way, bid in (("up", bids.up), ("down", bids.down)):
        for field in ("capacity_mw", "mileage_mw", "capacity_price", "mileage_price"):
            if not 0 <= getattr(bid, field) < np.inf:
                raise InputError(f'the bid rule gave "{microgrid.name}" {way}.{field} = {getattr(bid, field)}.')
    return bids
