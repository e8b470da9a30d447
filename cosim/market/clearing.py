"""Clearing one product for one period: capacity and mileage in one linear programme, or at given prices."""

from typing import NamedTuple

import numpy as np

from cosim.common.arrays import Indices, Matrix, Vector
from cosim.common.errors import CosimError
from cosim.market.offers import Offers

_LAST_SLICE, _TOLERANCE = 1e-6, 1e-9
_ROUNDING = 1e-9  # an offer that is this share short of the least is large enough
_TOKEN_PRICE = 1e-7  # so that no more than is required is bought of what is free


class Demand(NamedTuple):
    capacity_mw: float
    mileage_mw: float
    hours: float
    capacity_shortage_price: float = 200.0
    mileage_shortage_price: float = 55.0


class Clearing(NamedTuple):
    award_mw: Vector  # by offer
    mileage_award_mw: Vector
    capacity_price: float  # per MW and hour
    mileage_price: float  # see ``Terms.mileage_price_per``
    shortage_mw: float
    mileage_requirement_mw: float
    cost: float  # of the offers bought and the shortages


class _Classes(NamedTuple):
    """Offers that are alike, in sorted order."""

    member: Indices  # by class: one of its offers
    of: Indices  # by offer: its class


def _classes(*columns: Vector) -> _Classes:
    """Alike means equal to ten significant digits, at any size."""
    mantissa, exponent = np.frexp(columns)
    rounded = np.ldexp(np.round(mantissa, 10), exponent)
    order = np.lexsort(rounded[::-1])
    is_first = np.append(True, np.diff(rounded[:, order]).any(axis=0))
    label = np.empty_like(order)
    label[order] = np.cumsum(is_first) - 1
    return _Classes(order[is_first], label)


class _Solution(NamedTuple):
    award_mw: Vector
    mileage_mw: Vector
    shortage_mw: float
    cost: float
    capacity_dual: float
    mileage_dual: float


def _cheapest(size_mw: Vector, multiplier: Vector, prices: Matrix, demand: Demand, share: float) -> _Solution:
    """Buy this ``share`` of the demand. ``prices`` has a row for the capacity awards r, and one for the mileage M.

    Each offer with the multiplier m has min(1, m)·r ≤ M ≤ m·r, and what no offer covers is a shortage.
    """
    from cosim.solvers.linear import LinearProgramme, Term, Unsolved  # slow to load, and a summary needs none

    programme, count = LinearProgramme(_TOLERANCE, presolves=True), len(size_mw)
    shortage_prices = np.array([demand.capacity_shortage_price * demand.hours, demand.mileage_shortage_price])
    required_mw = share * np.array([demand.capacity_mw, demand.mileage_mw])
    try:
        award, mileage = bought = programme.columns((2, count), 0, [size_mw, np.full(count, np.inf)], -prices)
        short = programme.columns((2,), 0, np.inf, -shortage_prices)
        requirements = programme.rows((2,), [Term(bought, -1.0), Term(short, -1.0)], high=-required_mw)
        programme.rows((count,), [Term(award, np.minimum(1, multiplier)), Term(mileage, -1.0)], high=0)
        programme.rows((count,), [Term(mileage), Term(award, -multiplier)], high=0)
        optimum = programme.solve()
    except Unsolved as error:
        raise CosimError(f"the market did not clear: {error}") from error
    mw = np.maximum(optimum.values, 0)
    shortage_mw, _ = mw[short].tolist()
    capacity_dual, mileage_dual = np.abs(optimum.duals[requirements]).tolist()
    return _Solution(mw[award], mw[mileage], shortage_mw, -optimum.gain, capacity_dual, mileage_dual)


def _pro_rata(amount: Vector, weight: Vector, label: Indices) -> Vector:
    """Each class's total amount, shared out again by weight."""
    total = np.bincount(label, weight)[label]
    return np.asarray(np.bincount(label, amount)[label] * weight / np.where(total > 0, total, 1))


def _share_ties(offers: Offers, multiplier: Vector, award_mw: Vector, mileage_mw: Vector) -> tuple[Vector, Vector]:
    """Among the solutions of equal cost, the one that treats equal prices alike.

    Offers with both prices equal share capacity by size, as far as their mileage can still be
    carried. Offers with equal mileage prices then fill the same part of their mileage ranges.

    How far is a ratio test. The capacity moves by ``extent`` times ``shift_mw``, as long as each group with one mileage
    price keeps Σ min(1, m)·r ≤ ΣM ≤ Σ m·r. Each of the two has some slack, of which the whole shift would use so much.
    """
    least = np.minimum(1, multiplier)
    group, tied = _classes(offers.mileage_price).of, _classes(offers.capacity_price, offers.mileage_price).of
    shift_mw = _pro_rata(award_mw, offers.capacity_mw, tied) - award_mw
    extent = np.ones(group.max() + 1)
    for slack_mw, used_mw in (
        (multiplier * award_mw - mileage_mw, -multiplier * shift_mw),
        # Where mileage is free, more of it than is required costs nothing.
        (mileage_mw - least * award_mw, least * shift_mw * (offers.mileage_price > 0)),
    ):
        slack, used = np.maximum(np.bincount(group, slack_mw), 0), np.bincount(group, used_mw)
        extent = np.minimum(extent, np.divide(slack, used, np.ones_like(extent), where=used > 1e-9))
    award_mw = np.clip(award_mw + extent[group] * shift_mw, 0, offers.capacity_mw)
    spare_mw = _pro_rata(mileage_mw - least * award_mw, (multiplier - least) * award_mw, group)
    return award_mw, least * award_mw + np.maximum(spare_mw, 0)


def _clear_alone(offer: Offers, multiplier: float, demand: Demand) -> Clearing | None:
    """A single offer, in closed form. None if a shortage may be cheaper, or if the prices are not unique."""
    size_mw, _, per_h, mileage_price = (float(column[0]) for column in offer)
    price, shortage_price = per_h * demand.hours, demand.capacity_shortage_price * demand.hours
    least = min(1.0, multiplier)
    needed_mw = demand.mileage_mw / multiplier if multiplier else 0.0  # of capacity, to carry the mileage
    award_mw = min(size_mw, max(demand.capacity_mw, needed_mw))
    mileage_mw, shortage_mw = max(demand.mileage_mw, least * award_mw), max(demand.capacity_mw - size_mw, 0.0)
    clearly_positive = [
        demand.capacity_mw,
        shortage_price - price - least * mileage_price,
        abs(demand.capacity_mw - needed_mw),
    ]
    if multiplier:
        clearly_positive += [
            demand.mileage_shortage_price - mileage_price - price / multiplier,
            abs(demand.mileage_mw - least * award_mw),
            award_mw,
        ]
    # Within the last slice, the price is that of the other side of the corner.
    near = 2 * _LAST_SLICE * max(1.0, demand.capacity_mw, demand.mileage_mw)
    if min(price, mileage_price) < 0 or min(clearly_positive) <= near or 0 < shortage_mw <= near:
        return None
    mileage_binds = demand.mileage_mw > least * award_mw
    capacity_dual, mileage_dual = (price, mileage_price) if mileage_binds else (price + least * mileage_price, 0.0)
    if shortage_mw:
        capacity_dual = shortage_price
    elif needed_mw > demand.capacity_mw:
        capacity_dual, mileage_dual = 0.0, mileage_price + price / multiplier
    return Clearing(
        award_mw=np.array([award_mw]),
        mileage_award_mw=np.array([mileage_mw]),
        capacity_price=capacity_dual / demand.hours,
        mileage_price=mileage_dual,
        shortage_mw=shortage_mw,
        mileage_requirement_mw=demand.mileage_mw,
        cost=price * award_mw + mileage_price * mileage_mw + shortage_price * shortage_mw,
    )


def _clear_by_programme(offers: Offers, multiplier: Vector, demand: Demand) -> Clearing:
    size_mw = offers.capacity_mw
    alike = _classes(offers.capacity_price, offers.mileage_price, multiplier)
    merged_mw = np.asarray(np.bincount(alike.of, size_mw), dtype=float)
    prices = np.array([offers.capacity_price[alike.member] * demand.hours, offers.mileage_price[alike.member]])
    token_prices = np.maximum(prices, _TOKEN_PRICE)
    bought = _cheapest(merged_mw, multiplier[alike.member], token_prices, demand, share=1.0)
    # At a corner the duals are not unique. Buying a hair less gives the price of the last MW bought.
    marginal = _cheapest(merged_mw, multiplier[alike.member], prices, demand, share=1 - _LAST_SLICE)
    part = np.divide(size_mw, merged_mw[alike.of], np.zeros(len(size_mw)), where=size_mw > 0)
    award_mw, mileage_mw = bought.award_mw[alike.of] * part, bought.mileage_mw[alike.of] * part
    award_mw, mileage_mw = _share_ties(offers, multiplier, award_mw, mileage_mw)
    return Clearing(
        award_mw=award_mw,
        mileage_award_mw=mileage_mw,
        capacity_price=marginal.capacity_dual / demand.hours,
        mileage_price=marginal.mileage_dual,
        shortage_mw=bought.shortage_mw,
        mileage_requirement_mw=demand.mileage_mw,
        cost=float(bought.cost - np.sum((token_prices - prices) * [bought.award_mw, bought.mileage_mw])),
    )


def clear(offers: Offers, demand: Demand, minimum_mw: float = 0.0) -> Clearing:
    """Awards and uniform prices. A shortage is priced, and the order of the offers plays no part."""
    size_mw = np.where(offers.capacity_mw >= minimum_mw * (1 - _ROUNDING), offers.capacity_mw, 0.0)
    multiplier = np.divide(offers.mileage_mw, size_mw, np.zeros(len(size_mw)), where=size_mw > 0)
    offers = Offers(size_mw, multiplier * size_mw, offers.capacity_price, offers.mileage_price)
    demand = demand._replace(mileage_mw=min(demand.mileage_mw, float(offers.mileage_mw.sum())))
    alone = _clear_alone(offers, multiplier.item(), demand) if len(size_mw) == 1 else None
    return alone or _clear_by_programme(offers, multiplier, demand)


def take_price(
    offers: Offers, most_mw: float, capacity_price: float, mileage_price: float, minimum_mw: float
) -> Clearing:
    """At given prices: the offers that the capacity price covers are sold, cheapest first, up to ``most_mw``.

    They are sold as one pool, so it is their total that must reach ``minimum_mw``.
    """
    size_mw = offers.capacity_mw * (offers.capacity_price <= capacity_price)
    size_mw = size_mw * (size_mw.sum() >= minimum_mw * (1 - _ROUNDING))
    _, rank = np.unique(offers.capacity_price, return_inverse=True)
    tied_mw = np.bincount(rank, size_mw)
    cheaper_mw = np.append(0.0, np.cumsum(tied_mw)[:-1])
    sold_share = np.divide(most_mw - cheaper_mw, tied_mw, np.zeros(len(tied_mw)), where=tied_mw > 0)
    award_mw = np.clip(sold_share, 0, 1)[rank] * size_mw
    mileage_mw = award_mw * offers.mileage_mw / np.maximum(offers.capacity_mw, 1e-12)
    return Clearing(award_mw, mileage_mw, float(capacity_price), float(mileage_price), 0.0, 0.0, np.nan)
