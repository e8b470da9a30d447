"""How much of the capacity that was sold was really there. Only that is paid."""

from typing import NamedTuple

import numpy as np

from cosim.common.arrays import SIGNS, Flags, Matrix, Range, UpDown, Vector
from cosim.market.scores import NEGLIGIBLE

RESPONSE_S = 900.0  # a DER that hardly moves in this time is no regulating capacity
_TESTED = 0.1  # of its share of the request: a microgrid that was asked for less has not been put to the test


class Capability(NamedTuple):
    """What the microgrids could do in a period. Each array is step × microgrid."""

    serving: Flags  # it had an answer, and its AC flow had a solution
    moved_mw: Matrix  # the DERs' total move
    usable_mw: UpDown[Matrix]  # see :func:`usable_mw`
    lasting_mw: UpDown[Matrix]  # the part of that which stored energy could hold for ``sustain_s``
    planned_mw: UpDown[Matrix]  # the range that the bids counted on
    ceiling_mw: UpDown[Matrix]  # the most that could honestly have been sold


def usable_mw(move_mw: Range, covered_share: Vector) -> UpDown[Vector]:
    """By step: how far a microgrid's DERs could go in all, without those that are too slow to count.

    ``move_mw`` is step × DER, and ``covered_share`` is how much of its range each DER covers in ``RESPONSE_S``.
    """
    counts = covered_share >= NEGLIGIBLE
    return UpDown(move_mw.high @ counts, -(move_mw.low @ counts))


def sold_request_mw(request_mw: Vector, award_mw: UpDown[Vector]) -> Vector:
    """By step: the request, within the fleet's awards."""
    return np.asarray(np.clip(request_mw, -award_mw.down.sum(), award_mw.up.sum()))


def _stood_still(award_mw: UpDown[Vector], request_mw: Vector, setpoint_mw: Matrix, moved_mw: Matrix) -> Flags:
    """By microgrid: whether it was needed, and gave next to nothing. One that cheaper ones replace is not needed.

    The awards are by microgrid, the request by step, and the other two step × microgrid.
    """
    sold_mw = sold_request_mw(request_mw, award_mw)
    awarded_mw = np.where(sold_mw[:, None] >= 0, award_mw.up, award_mw.down)
    share = awarded_mw / np.maximum(awarded_mw.sum(axis=1, keepdims=True), 1e-12)
    unmet_mw = np.abs(sold_mw - setpoint_mw.sum(axis=1))
    # From here on each is by microgrid, and summed over the steps.
    asked_mw = np.abs(setpoint_mw).sum(axis=0) + unmet_mw @ share
    given_mw = np.minimum(np.abs(setpoint_mw), np.abs(moved_mw)).sum(axis=0)
    fair_share_mw, full_award_mw = np.abs(sold_mw) @ share, len(sold_mw) * np.maximum(award_mw.up, award_mw.down)
    tested = (asked_mw > _TESTED * fair_share_mw) & (asked_mw > NEGLIGIBLE * full_award_mw)
    return np.asarray(tested & (given_mw < NEGLIGIBLE * asked_mw))


def available_mw(
    award_mw: UpDown[Vector], request_mw: Vector, setpoint_mw: Matrix, capability: Capability
) -> UpDown[Matrix]:
    """Step × microgrid: the part of each award that was there."""
    serving = capability.serving & ~_stood_still(award_mw, request_mw, setpoint_mw, capability.moved_mw)

    def one_way(sign: int) -> Matrix:
        honest_mw = np.minimum(award_mw.toward(sign), capability.ceiling_mw.toward(sign))
        # Losses can make an award larger than the range that it counted on, so the lesser of the two is needed.
        needed_mw = np.minimum(honest_mw, capability.planned_mw.toward(sign))
        share = np.divide(capability.usable_mw.toward(sign), needed_mw, np.ones_like(needed_mw), where=needed_mw > 1e-9)
        return np.asarray(serving * honest_mw * np.where(share > 1 - 1e-9, 1.0, np.maximum(share, 0)))

    return SIGNS.each(one_way)


def less_shortfall_mw(there_mw: Matrix, award_mw: Vector, short_mw: Vector) -> Matrix:
    """Step × microgrid: what is paid of the capacity that was there, where the pool delivered ``short_mw`` too little.

    Capacity that was absent is not charged again for what it failed to deliver.
    """
    pool_mw = there_mw.sum(axis=1)
    paid_mw = np.clip(award_mw.sum() - short_mw, 0, pool_mw)
    return np.asarray(there_mw * np.divide(paid_mw, pool_mw, np.zeros(len(pool_mw)), where=pool_mw > 0)[:, None])


def can_hold(award_mw: UpDown[Vector], capability: Capability) -> Flags:
    """By step: whether the pool could have given its whole award, in either direction, for ``sustain_s``."""

    def one_way(sign: int) -> Flags:
        sold_mw = award_mw.toward(sign) * (1 - 1e-6)
        needed_mw = np.minimum(sold_mw, capability.planned_mw.toward(sign))  # losses may give the rest
        holds = (capability.lasting_mw.toward(sign) >= needed_mw) & (capability.ceiling_mw.toward(sign) >= sold_mw)
        # No microgrid may give more than its own award, so none can stand in for another.
        return np.asarray((holds | (sold_mw == 0)).all(axis=1))

    return np.asarray(np.logical_and(*SIGNS.each(one_way)))
