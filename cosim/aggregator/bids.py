"""The bid table of Srivastava et al., section IV-D."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from cosim.aggregator.microgrid import Microgrid
from cosim.aggregator.region import TOLERANCE_MW, Region
from cosim.arrays import Vector
from cosim.errors import InputError, listed

UP, DOWN = 1, -1


@dataclass(frozen=True, eq=False)
class Bid:
    """An offer in one direction. Quantities are positive in both directions."""

    capacity_mw: float
    mileage_mw: float
    capacity_price: float  # $/MW per hour
    mileage_price: float  # $/MW moved
    limited_by: str
    der_mw: Vector  # the dispatch behind the capacity: the paper's g_up or g_down


@dataclass(frozen=True, eq=False)
class Bids:
    up: Bid
    down: Bid


def capacity_margin_mw(microgrid: Microgrid) -> float:
    """What is kept back to cover the microgrid's own load error with probability 1 − ε′."""
    return -float(ndtri(microgrid.capacity_risk)) * microgrid.loads.total_sigma_mw


def _no_bid(microgrid: Microgrid, reason: str) -> Bid:
    return Bid(0.0, 0.0, 0.0, microgrid.mileage_price, reason, microgrid.ders.p_base_mw)


def _bid(microgrid: Microgrid, region: Region, sign: int) -> Bid:
    labels = microgrid.network.feeder.branches.labels
    move_mw, full_lines = region.furthest(sign)
    limited_by = listed((labels[line] for line in full_lines), most=3) or "DER limits"
    reach_mw = sign * float(np.sum(move_mw))
    capacity_mw = reach_mw - capacity_margin_mw(microgrid)
    if capacity_mw <= TOLERANCE_MW:
        return _no_bid(microgrid, f"load uncertainty and {limited_by}" if reach_mw > TOLERANCE_MW else limited_by)
    return Bid(
        capacity_mw=capacity_mw,
        mileage_mw=microgrid.mileage_steps * region.ramp_mw(move_mw, sign),
        capacity_price=float(microgrid.ders.cost_per_h(move_mw)) / capacity_mw,
        mileage_price=microgrid.mileage_price,
        limited_by=limited_by,
        der_mw=microgrid.ders.p_base_mw + move_mw,
    )


def make_bids(microgrid: Microgrid) -> Bids:
    """Capacity, mileage and price in both directions. If a line cannot be held, both are zero."""
    region = Region(microgrid)
    overloaded = region.overloaded()
    if len(overloaded):
        label = microgrid.network.feeder.branches.labels[overloaded[0]]
        nothing = _no_bid(microgrid, f"{label}, which no dispatch keeps within its limit")
        return Bids(nothing, nothing)
    return Bids(_bid(microgrid, region, UP), _bid(microgrid, region, DOWN))


def checked(bids: Bids, microgrid: Microgrid) -> Bids:
    """The bids of a user's own rule, if the market can take them."""
    for way, bid in (("up", bids.up), ("down", bids.down)):
        for field in ("capacity_mw", "mileage_mw", "capacity_price", "mileage_price"):
            if not 0 <= getattr(bid, field) < np.inf:
                raise InputError(f'the bid rule gave "{microgrid.name}" {way}.{field} = {getattr(bid, field)}.')
    return bids
