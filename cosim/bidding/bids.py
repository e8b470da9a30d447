"""The bid table of Srivastava et al., section IV-D."""

from typing import NamedTuple

import numpy as np

from cosim.bidding.ac_region import AcRegion
from cosim.bidding.dc_region import DcRegion
from cosim.bidding.margins import capacity_margin_mw
from cosim.bidding.region import TOLERANCE_MW, Reach, Region
from cosim.bidding.taps.ranges import guarded, with_moving_taps
from cosim.common.arrays import SIGNS, UpDown
from cosim.common.errors import listed
from cosim.market.offers import Bid, Bids
from cosim.resources.ders import Ders
from cosim.resources.microgrid import Microgrid

_DEARER = 1.2  # times the cheapest DER: one that costs less does not stand out


class BindingBid(NamedTuple):
    """A bid for the whole period, with the microgrid at the moment in which it can offer least."""

    microgrid: Microgrid
    bid: Bid


def region_of(microgrid: Microgrid) -> Region:
    return AcRegion(guarded(microgrid)) if microgrid.holds_ac else DcRegion(microgrid)


def _no_bid(microgrid: Microgrid, reason: str) -> Bid:
    return Bid(0.0, 0.0, 0.0, microgrid.mileage_price, reason, microgrid.ders.p_base_mw)


def _bid(microgrid: Microgrid, reach: Reach, sign: int) -> Bid:
    ders = microgrid.ders
    limited_by = listed(reach.obstacles, most=3) or ders.limited_by.toward(sign)
    reach_mw = sign * reach.total_mw - ders.standby_mw.toward(sign)
    capacity_mw = reach_mw - capacity_margin_mw(ders, reach, sign, microgrid.capacity_risk)
    if capacity_mw <= TOLERANCE_MW:
        return _no_bid(microgrid, f"load uncertainty and {limited_by}" if reach_mw > TOLERANCE_MW else limited_by)
    return Bid(
        capacity_mw=capacity_mw,
        mileage_mw=microgrid.mileage_steps * reach.ramp_mw,
        capacity_price=float(ders.cost_per_h(reach.move_mw)) / capacity_mw,
        mileage_price=microgrid.mileage_price,
        limited_by=limited_by,
        der_mw=ders.p_base_mw + reach.move_mw,
    )


def _bids_at_one_moment(microgrid: Microgrid) -> UpDown[BindingBid]:
    region = region_of(microgrid)
    if reason := region.why_empty():
        return SIGNS.each(lambda _: BindingBid(microgrid, _no_bid(microgrid, reason)))
    reaches = with_moving_taps(microgrid, SIGNS.each(region.reach))
    return SIGNS.each(lambda sign: BindingBid(microgrid, _bid(microgrid, reaches.toward(sign), sign)))


def binding_bids(microgrid: Microgrid) -> UpDown[BindingBid]:
    moments = [_bids_at_one_moment(moment) for moment in microgrid.at_extremes()]

    def least(sign: int) -> BindingBid:
        return min((both.toward(sign) for both in moments), key=lambda each: each.bid.capacity_mw)

    return SIGNS.each(least)


def make_bids(microgrid: Microgrid) -> Bids:
    """Capacity, mileage and price in both directions, which hold throughout the period."""
    binding = binding_bids(microgrid)
    return Bids(binding.up.bid, binding.down.bid)


def dearest_der(ders: Ders, *bids: Bid) -> int:
    """The position of the DER whose part in these bids costs most per MW, or −1 if they all cost about the same."""
    move_mw = np.abs([bid.der_mw - ders.p_base_mw for bid in bids]).max(axis=0)
    moving = np.flatnonzero(move_mw > TOLERANCE_MW)
    prices = (ders.cost_quadratic * move_mw + ders.cost_linear)[moving]
    return int(moving[prices.argmax()]) if len(moving) and prices.max() > _DEARER * prices.min() else -1
