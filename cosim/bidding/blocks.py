"""An award that stands for a block of periods: what can be offered for it, and how the charge is steered meanwhile."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cosim.bidding.aggregator import Aggregator, Steering
from cosim.bidding.bids import BindingBid, binding_bids
from cosim.bidding.region import TOLERANCE_MW
from cosim.common.arrays import SIGNS, Flags, Range, UpDown
from cosim.market.terms import Terms
from cosim.resources.charging.sites import after
from cosim.resources.ders import Ders
from cosim.resources.microgrid import Microgrid
from cosim.resources.schedule import Schedule
from cosim.resources.storage import Stored

_MOST_TRIALS = 5  # of the steering. The capacity is nearly linear in it, so one is usual
_NEARLY = 1 - 1e-4  # of an award: what an ac search can tell from all of it

BidsOf = Callable[[Microgrid], UpDown[BindingBid]]


def quick_part(microgrid: Microgrid, steps: float) -> Microgrid:
    """With each DER's range cut to what it can ramp through in so many steps."""
    if np.isinf(steps) or (microgrid.ders.ramp_mw * steps >= microgrid.ders.width_mw).all():
        return microgrid

    def cut(ders: Ders) -> Ders:
        reach_mw = ders.ramp_mw * steps
        move_mw = ders.range_mw.within(Range(-reach_mw, reach_mw))

        def reason(sign: int) -> str:
            is_cut = (move_mw.end(sign) != ders.range_mw.end(sign)).any()
            return "ramps too slow for the product" if is_cut else ders.limited_by.toward(sign)

        low_mw, high_mw = move_mw.less(-ders.p_base_mw)
        return replace(ders, p_min_mw=low_mw, p_max_mw=high_mw, limited_by=SIGNS.each(reason))

    extremes = tuple(moment._replace(ders=cut(moment.ders)) for moment in microgrid.extremes)
    return replace(microgrid, ders=cut(microgrid.ders), extremes=extremes)


def activation_steps(aggregator: Aggregator, terms: Terms) -> float:
    """At least one, since a DER without a ramp of its own covers its range in a step of any length."""
    return max(terms.activation_s / aggregator.der_model.clock.step_s, 1.0)


def _with_margin(binding: BindingBid, sign: int, stores: Flags, margin: float) -> BindingBid:
    """The bid with only 1/``margin`` of its stores' part, whether their power, their energy or the network set that."""
    ders, bid = binding.microgrid.ders, binding.bid
    if margin == 1:
        return binding
    kept_back_mw = (1 - 1 / margin) * (bid.der_mw - ders.p_base_mw) * stores
    if not kept_back_mw.any():
        return binding
    der_mw, capacity_mw = bid.der_mw - kept_back_mw, bid.capacity_mw - sign * float(kept_back_mw.sum())
    capacity_mw = capacity_mw if capacity_mw > TOLERANCE_MW else 0.0
    price = float(ders.cost_per_h(der_mw - ders.p_base_mw)) / capacity_mw if capacity_mw else 0.0
    reason = f"{bid.limited_by} and the margin to recharge"
    bid = replace(bid, capacity_mw=capacity_mw, capacity_price=price, limited_by=reason, der_mw=der_mw)
    return binding._replace(bid=bid)


def with_store_margin(bids: UpDown[BindingBid], stores: Flags, margin: float) -> UpDown[BindingBid]:
    return SIGNS.each(lambda sign: _with_margin(bids.toward(sign), sign, stores, margin))


def bids_on(
    aggregator: Aggregator, schedule: Schedule, terms: Terms, bids_of: BidsOf = binding_bids
) -> UpDown[BindingBid]:
    """For one period, from what can move in the time that the product allows."""
    return bids_of(quick_part(schedule.microgrid, activation_steps(aggregator, terms)))


def least_of(each: Iterable[UpDown[BindingBid]]) -> UpDown[BindingBid]:
    """The bids that hold wherever any of these was made."""

    def least(bids: tuple[BindingBid, ...]) -> BindingBid:
        binding = min(bids, key=lambda one: one.bid.capacity_mw)
        return binding._replace(bid=replace(binding.bid, mileage_mw=min(one.bid.mileage_mw for one in bids)))

    return UpDown(*map(least, zip(*each, strict=True)))


def _schedules(aggregator: Aggregator, periods: range, stored: Stored, steerings: list[Steering]) -> Iterator[Schedule]:
    """Of each period under each steering. Cars go on charging at their baselines, so their range is used up in time."""
    for period in periods:
        for steering in steerings:
            yield (schedule := aggregator.schedule(period, stored, steering))
        stored = stored._replace(session_mwh=after(stored.session_mwh, schedule.charging))


def block_bids(
    aggregator: Aggregator, block: range, stored: Stored, terms: Terms, bids_of: BidsOf = binding_bids
) -> UpDown[BindingBid]:
    """The least of the bids of the block's periods, at the batteries' present charge.

    Room is left to steer: the rule book's margin if it has one, or else what would reach the target by the block's end.
    """
    steerings = [Steering(share=0.0) if terms.store_margin > 1 else Steering(periods=len(block))]
    if len(block) > 1 and steerings[0].share and aggregator.der_model.storage.any:
        steerings.append(Steering(share=0.0))  # the room that recharging gives one way ends when it does
    periods = block if aggregator.follows_clock else block[:1]

    each = (bids_on(aggregator, one, terms, bids_of) for one in _schedules(aggregator, periods, stored, steerings))
    return least_of(with_store_margin(both, aggregator.der_model.stores, terms.store_margin) for both in each)


class Trial(NamedTuple):
    """A period with a share of the steering that its batteries would like."""

    share: float
    schedule: Schedule
    capacity_mw: UpDown[float]  # what it could then offer


def _share_for(award_mw: float, sign: int, less: Trial, more: Trial) -> float:
    """Where between two trials the capacity would just be the award, or the nearer of them."""
    less_mw, more_mw = less.capacity_mw.toward(sign), more.capacity_mw.toward(sign)
    return less.share + (more.share - less.share) * min(max((award_mw - less_mw) / (more_mw - less_mw), 0.0), 1.0)


def falls_short(trial: Trial, award_mw: UpDown[float]) -> list[int]:
    """The directions in which it does."""
    return [sign for sign in SIGNS if trial.capacity_mw.toward(sign) < _NEARLY * award_mw.toward(sign)]


def _sites_move_mw(trial: Trial, award_mw: UpDown[float]) -> float:
    """The move of the baselines that would make up one direction from what the other has to spare."""
    spare_mw = SIGNS.each(lambda sign: trial.capacity_mw.toward(sign) - award_mw.toward(sign))
    signs = falls_short(trial, award_mw)
    return sum(-sign * max(min(-spare_mw.toward(sign), spare_mw.toward(-sign)), 0.0) for sign in signs)


def steered_within(
    aggregator: Aggregator,
    period: int,
    stored: Stored,
    award_mw: UpDown[float],
    terms: Terms,
    steering: Steering = Steering(),
) -> Trial:
    """Baselines as near to the steering as leave the award whole.

    A plan knows only each charging site's total, some of which goes to cars that offer nothing. So where it leaves one
    direction short, the other cars' baselines move first.
    """

    def trial(share: float, sites_mw: float) -> Trial:
        schedule = aggregator.schedule(period, stored, steering._replace(share=share, sites_mw=sites_mw))
        return Trial(share, schedule, bids_on(aggregator, schedule, terms).each(lambda each: each.bid.capacity_mw))

    def balanced(share: float) -> Trial:
        first = trial(share, 0.0)
        has_planned_sites = steering.planned_mw is not None and len(aggregator.der_model.sites)
        return trial(share, move_mw) if has_planned_sites and (move_mw := _sites_move_mw(first, award_mw)) else first

    return _furthest_trial(balanced, award_mw)


def _furthest_trial(trial: Callable[[float], Trial], award_mw: UpDown[float]) -> Trial:
    """Steer as far as leaves the award whole, by false position.

    Steer further only where the charge no longer backs the award in one direction. That costs capacity in the other,
    but a battery that runs empty would lose more.
    """
    steered = trial(1.0)
    if not falls_short(steered, award_mw):
        return steered
    unsteered = trial(0.0)

    def gain_mw(sign: int) -> float:
        return steered.capacity_mw.toward(sign) - unsteered.capacity_mw.toward(sign)

    helped = [sign for sign in falls_short(unsteered, award_mw) if gain_mw(sign) > TOLERANCE_MW]
    needed = max((_share_for(award_mw.toward(sign), sign, unsteered, steered) for sign in helped), default=0.0)
    for _ in range(_MOST_TRIALS):
        hurt = [sign for sign in falls_short(steered, award_mw) if gain_mw(sign) < -TOLERANCE_MW]
        if not hurt or steered.share <= needed:
            break
        share = max(needed, min(_share_for(award_mw.toward(sign), sign, unsteered, steered) for sign in hurt))
        steered = trial(share) if share else unsteered
    return steered
