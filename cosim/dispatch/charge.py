"""What the batteries' charge adds to the costs by which they are dispatched. None of it is ever paid.

A battery whose bid was cut to what its charge can sustain gives more only as a last resort, so the bid can be held.
*Like* batteries are those of one microgrid that have the same costs. Of these, the fuller give more and take less.
Under a plan, fuller means fuller than planned, and each DER also bears the plan's premium.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cosim.common.arrays import SIGNS, Flags, Indices, Range, UpDown, Vector
from cosim.common.compiled import kernel
from cosim.common.routines import routine
from cosim.common.structs import Struct
from cosim.dispatch.costs import TOKEN_PRICE, exact_costs, marginal_prices
from cosim.resources.der_state import Physics
from cosim.resources.ders import Ders
from cosim.resources.draws import Draw
from cosim.resources.storage import Storage, holding_mw
from cosim.solvers.allocation import Costs

_TIE_BREAK = 2e-4  # by this share a like battery's price rises from idle to full power
_SHARE_PER_CHARGE = 5.0  # so one that is a tenth fuller gives half its power more
_BEYOND_BAND = 0.05  # of its size: where a battery's charge counts for as much as all differences in losses
_MOST_SPREADS = 3.0  # times those differences: enough to win everywhere, and more would only stiffen the search
_MOST_PULL = 0.5  # of its price, so that moving never pays
_FREE_SHARE = 1e-3  # of the cheapest other DER: the price of free ones, where a tie-break needs one to act on
_LAST_RESORT = 10.0  # times the dearest DER
_FOR_LOSSES = 1.25  # a DER's megawatt can count for this much at the meter
_FIRM = 0.99  # of the difference between its premiums up and down, so that no move is ever quite free
_ALONE = -1


@dataclass(frozen=True, eq=False)
class ChargeRules(Struct):
    """By DER of the whole fleet, for one period."""

    group: Indices  # of like batteries
    rationed: UpDown[Flags]
    first_stored_mwh: Vector
    target_mwh: Vector  # at the first step
    drift_mwh: Vector  # of the target, in one step
    tilt: Vector  # a plan's
    storage: Storage
    physics: Physics
    costs: Costs
    ahead: Vector  # how much fuller it is than its like, as a share of its size
    changes: bool  # whether those two ever do
    surplus_mwh: Vector  # by group: over its targets
    size_mwh: Vector  # by group

    @routine
    def update(self, step: int) -> None:
        """Bring ``costs`` and ``ahead`` up to a step of the period, which the physics has begun."""
        if not self.changes:
            return
        storage, costs, ahead, physics = self.storage, self.costs, self.ahead, self.physics
        stored_mwh, base_mw, (low_mw, high_mw) = physics.state.stored_mwh, physics.base_mw, physics.box_mw
        surplus_mwh, size_mwh = self.surplus_mwh, self.size_mwh
        surplus_mwh.fill(0.0)
        size_mwh.fill(0.0)
        # One that is away or out cannot be drawn to the others, and must not draw them.
        for j, group in enumerate(self.group):
            if group != _ALONE and high_mw[j] > low_mw[j]:
                surplus_mwh[group] += stored_mwh[j] - (self.target_mwh[j] + step * self.drift_mwh[j])
                size_mwh[group] += storage.size_mwh[j]
        for j, group in enumerate(self.group):
            ahead[j], costs.tilt[j] = 0.0, self.tilt[j]
            if group != _ALONE and high_mw[j] > low_mw[j]:
                own = (stored_mwh[j] - (self.target_mwh[j] + step * self.drift_mwh[j])) / storage.size_mwh[j]
                ahead[j] = own - surplus_mwh[group] / size_mwh[group]
                costs.tilt[j] -= _TIE_BREAK * _SHARE_PER_CHARGE * ahead[j] * costs.kink[j]
            # What the bid counted on, or more if the charge has since come to sustain more.
            if self.rationed.up[j]:
                _, most_mw = holding_mw(storage, j, max(stored_mwh[j], self.first_stored_mwh[j]))
                costs.usual.high[j] = max(most_mw - base_mw[j], 0.0)
            if self.rationed.down[j]:
                least_mw, _ = holding_mw(storage, j, min(stored_mwh[j], self.first_stored_mwh[j]))
                costs.usual.low[j] = min(least_mw - base_mw[j], 0.0)


@kernel
def hold_together(kink: Vector, tilt: Vector, ahead: Vector, band: float, import_slopes: Vector, held: Vector) -> bool:
    """Write into ``held`` the tilt that keeps like batteries together in AC, and tell whether it differs from ``tilt``.

    Losses favour the same sites at every step, which outweighs a tie-break and would run their batteries down. So
    beyond the ``band`` the charge gets a real price, which soon outweighs any difference in losses.
    """
    spread, differs = import_slopes.max() - import_slopes.min(), False
    for j in range(len(ahead)):
        pull = min(spread * min(max(abs(ahead[j]) - band, 0.0) / _BEYOND_BAND, _MOST_SPREADS), _MOST_PULL)
        held[j], differs = tilt[j] - np.sign(ahead[j]) * pull * kink[j], differs or pull > 0.0
    return differs


def _like_groups(ders: Ders, stores: Flags, first_group: int) -> Indices:
    """By DER. Where the cost is only quadratic there is no tie to break."""
    group, priced = np.full(len(stores), _ALONE), stores & ((ders.cost_linear > 0) | (ders.cost_quadratic == 0))
    if np.count_nonzero(priced) > 1:
        # As complex numbers, pairs sort many times faster than as rows.
        both = (ders.cost_linear + 1j * ders.cost_quadratic)[priced]
        _, kind, count = np.unique(both, return_inverse=True, return_counts=True)
        group[priced] = np.where(count[kind] > 1, first_group + kind, _ALONE)
    return group


def _sharing_costs(ders: Ders, like: Flags, width_mw: Vector) -> Costs:
    if not like.any():
        return exact_costs(ders, width_mw)
    prices = marginal_prices(ders, width_mw)
    mixed = prices.any() and not prices[like].all()
    costs = exact_costs(ders, width_mw, _FREE_SHARE * prices[prices > 0].min() if mixed else TOKEN_PRICE)
    return costs._replace(curvature=costs.curvature + like * _TIE_BREAK * costs.kink / (width_mw / 2))


def _rationed(draw: Draw, sustained_mw: Range, spare_mw: UpDown[float]) -> UpDown[Flags]:
    """The DERs whose charge cut their bid, unless the others could hold the award without them."""
    rated_mw, base_mw = draw.limits.widest_mw, draw.schedule.microgrid.ders.p_base_mw

    def toward(sign: int) -> Flags:
        cut = sign * sustained_mw.end(sign) < sign * rated_mw.end(sign)
        at_stake_mw = np.sum(sign * sustained_mw.end(sign)[cut] + np.maximum(-sign * base_mw[cut], 0))
        return np.asarray(cut & (spare_mw.toward(sign) < _FOR_LOSSES * at_stake_mw))

    return SIGNS.each(toward)


def _premiums(draws: Sequence[Draw], columns: Sequence[slice]) -> UpDown[Vector]:
    """By DER of the fleet. Only their order counts, so each direction's least is taken off, and moving never pays."""
    premium = np.zeros((2, columns[-1].stop))
    for draw, at in zip(draws, columns, strict=True):
        if draw.schedule.guidance:
            premium[:, at] = draw.schedule.guidance.premium
    return UpDown(*(premium - premium.min(axis=1, keepdims=True)))


class ChargedCosts:
    """The whole fleet's costs in one period. Its ``rules`` bring them, and every part of them, up to a step."""

    def __init__(
        self,
        storage: Storage,
        physics: Physics,
        draws: Sequence[Draw],
        columns: Sequence[slice],
        spare_mw: UpDown[Vector],
    ) -> None:
        """``spare_mw`` is by microgrid: what it offered and was not awarded."""
        stored_mwh = physics.state.stored_mwh
        count, stores = len(stored_mwh), np.isfinite(storage.size_mwh)
        group, rationed = np.full(count, _ALONE), UpDown(np.zeros(count, bool), np.zeros(count, bool))
        sustained_mw, own = storage.sustainable_mw(stored_mwh, storage.sustain_s), []
        up, down = _premiums(draws, columns)
        target_mwh, drift_mwh, tilt = storage.target_mwh.copy(), np.zeros(count), _FIRM * (up - down) / 2
        for number, (draw, at) in enumerate(zip(draws, columns, strict=True)):
            ders = draw.schedule.microgrid.ders
            if (premium := (up[at] + down[at]) / 2).any():
                ders = replace(ders, cost_linear=ders.cost_linear + premium)
            if guidance := draw.schedule.guidance:
                target_mwh[at] = guidance.first_mwh
                drift_mwh[at] = (guidance.last_mwh - guidance.first_mwh) / len(draw.load_mw)
            if stores[at].any():
                group[at] = _like_groups(ders, stores[at], at.start)
                own_spare_mw = UpDown(float(spare_mw.up[number]), float(spare_mw.down[number]))
                rationed.up[at], rationed.down[at] = _rationed(draw, sustained_mw.part(at), own_spare_mw)
            own.append(_sharing_costs(ders, group[at] != _ALONE, draw.limits.width_mw))
        self._dearest, self._columns = [costs.dearest for costs in own], columns
        self._rationed = rationed.up | rationed.down
        curvature, kink = np.concatenate([each.curvature for each in own]), np.concatenate([each.kink for each in own])
        surcharge = _LAST_RESORT * max(self._dearest) if self._rationed.any() else 0.0
        self.whole = Costs.plain(curvature, kink, max(self._dearest))._replace(tilt=tilt.copy(), surcharge=surcharge)
        self.rules = ChargeRules(
            group=group,
            rationed=rationed,
            first_stored_mwh=stored_mwh.copy(),
            target_mwh=target_mwh,
            drift_mwh=drift_mwh,
            tilt=tilt,
            storage=storage,
            physics=physics,
            costs=self.whole,
            ahead=np.zeros(count),
            changes=bool(surcharge) or bool((group != _ALONE).any()),
            surplus_mwh=np.empty(group.max() + 1),
            size_mwh=np.empty(group.max() + 1),
        )

    def of(self, microgrid: int) -> Costs:
        at, (curvature, kink, tilt, usual, surcharge, _) = self._columns[microgrid], self.whole
        surcharge = surcharge if self._rationed[at].any() else 0.0
        return Costs(curvature[at], kink[at], tilt[at], usual.part(at), surcharge, self._dearest[microgrid] + surcharge)
