"""A solved plan, and what follows from it for each DER, for the offer's price and for the books."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cosim.common.arrays import SIGNS, UP, UpDown, Vector
from cosim.planning.microgrid import Outline, PlannedMicrogrid
from cosim.planning.problem import Plan, Problem
from cosim.planning.prospect import Prospect
from cosim.resources.schedule import Guidance
from cosim.resources.storage import Stored

_HAIR = 1e-9  # by this share an offer asks less than the price that it was planned for, so that rounding cannot lose it


class Money(NamedTuple):
    """By slot, per hour."""

    revenue: Vector
    energy_revenue: Vector
    cost: Vector


@dataclass(frozen=True, eq=False)
class Proposal:
    microgrid: PlannedMicrogrid
    prospect: Prospect
    stored: Stored  # at its start
    knows_arrivals: bool  # of cars
    outline: Outline
    problem: Problem
    plan: Plan

    @property
    def _undisturbed_mw(self) -> Vector:
        """By slot, at the meter."""
        return np.asarray(self.outline.ders.undisturbed_mw @ self.microgrid.rows.worth.down)

    @property
    def baseline_mw(self) -> Vector:
        """By slot: at the meter, from that of the DERs undisturbed."""
        return np.asarray(self.plan.metered_mw[:, self.problem.levels.zero] - self._undisturbed_mw)

    @property
    def exported_mw(self) -> Vector:
        """By slot: the same with the signal's mean."""
        return np.asarray(np.sum(self.plan.metered_mw * self.problem.levels.weights, axis=1) - self._undisturbed_mw)

    @property
    def battery_mwh(self) -> Vector:
        """At each edge of a slot."""
        return np.asarray(self.plan.stored_mwh @ self.problem.stores.is_battery)

    @property
    def stored_gain_mw(self) -> Vector:
        """By slot. Cars gain by being ahead of their undisturbed charging."""
        gain_mw = np.diff(self.plan.stored_mwh.sum(axis=1)) / self.problem.hours
        return np.asarray(gain_mw + self.outline.ders.undisturbed_mw.sum(axis=1))

    @property
    def discharge_mw(self) -> Vector:
        """By slot: the mean rate at which energy is taken out of the batteries."""
        stores = self.problem.stores
        spent_mw = np.maximum(self.plan.power_mw[..., stores.pools], 0) @ (1 / stores.discharge_efficiency)
        return np.asarray(np.sum(spent_mw * self.problem.levels.weights, axis=1))

    def money(self, pay: UpDown[Vector], energy_price: Vector) -> Money:
        offer_mw = self.plan.offer_mw
        return Money(
            revenue=pay.up * offer_mw.up + (0.0 if self.problem.sale.symmetric else pay.down * offer_mw.down),
            energy_revenue=energy_price * self.exported_mw,
            cost=np.sum(self.plan.cost_per_h * self.problem.levels.weights, axis=1),
        )

    def asked(self, sign: int) -> Vector:
        """By lot, per MW and hour: what serving costs beyond its mileage pay, but no more than the price foreseen.

        If the price turns out lower than that, the offer is better left unsold.
        """
        problem, plan, prospect = self.problem, self.plan, self.prospect
        called = (sign * problem.levels.values > 0) | problem.sale.symmetric
        extra_per_h = (plan.cost_per_h - plan.cost_per_h[:, problem.levels.zero, None]) * problem.levels.weights

        def mean(by_slot: Vector) -> Vector:
            return np.bincount(problem.sale.lot, problem.hours * by_slot) / np.bincount(problem.sale.lot, problem.hours)

        cost = mean(extra_per_h @ called) / np.maximum(mean(plan.offer_mw.toward(sign)), 1e-12)
        foreseen = mean(prospect.capacity_price.toward(sign))
        return np.minimum(
            np.maximum(cost - mean(prospect.mileage_pay.toward(sign)), 0), foreseen - _HAIR * np.abs(foreseen)
        )

    def _der_mwh(self, period: int, first_mwh: Vector | None) -> Vector:
        """By DER: each pool's energy as that period begins, shared out from ``first_mwh``, or else evenly."""
        slots, pool_mwh = self.prospect.slots, np.zeros(len(self.problem.movers.fuelled))
        slot = min(slots.of(period), len(slots.hours) - 1)
        before_mwh, after_mwh = self.plan.stored_mwh[slot : slot + 2]
        share = (period - slots.edges[slot]) / slots.periods[slot]
        pool_mwh[self.problem.stores.pools] = before_mwh + share * (after_mwh - before_mwh)
        limits_mwh = self.outline.ders.limits_mwh.part(slot)
        return self.microgrid.pools.shared(pool_mwh, limits_mwh.low if first_mwh is None else first_mwh, limits_mwh)

    def stored_at(self, period: int) -> Stored:
        """As it is expected when that period begins."""
        model, slots = self.microgrid.model, self.prospect.slots
        if period == slots.edges[0]:
            return self.stored
        der_mwh = self._der_mwh(period, self.stored.der_mwh)
        stored, (from_s, to_s) = self.stored, slots.period_edges_s[[0, period - slots.edges[0]]]
        if len(model.charging):
            stored = model.charged(stored, from_s, to_s, der_mwh[model.charging], self.knows_arrivals)
        return stored._replace(der_mwh=der_mwh * model.stores)

    def der_base_mw(self, period: int, stored: Stored) -> Vector:
        """By DER. A pool's baseline is shared by what each of its DERs can keep up."""
        slot, model, ders = self.prospect.slots.of(period), self.microgrid.model, self.outline.ders
        lasting_mw = model.storage.sustainable_mw(
            stored.der_mwh, np.maximum(model.storage.sustain_s, model.clock.period_s)
        )
        range_mw, totals_mw = (
            ders.range_mw.part(slot).within(lasting_mw),
            self.plan.power_mw[slot, self.problem.levels.zero],
        )
        rest_mw: Vector = ders.rest_mw[slot]
        return rest_mw + self.microgrid.pools.shared(totals_mw, np.zeros(len(stored.der_mwh)), range_mw)

    def _premium(self, sign: int) -> Vector:
        """By DER: what the energy of a move in the first slot is worth to the plan, beyond its price."""
        movers, stores, levels = self.problem.movers, self.problem.stores, self.problem.levels
        power_mw, price = self.plan.power_mw[0], self.plan.stored_price[0]
        worth = self.problem.energy_price[0] * movers.fuelled  # sunshine that is not used is lost
        halfway_mw = (power_mw[levels.zero] + power_mw[-1 if sign == UP else 0])[stores.pools] / 2
        towards_rest = sign * halfway_mw < -1e-9
        discharging = towards_rest != (sign == UP)
        worth[stores.pools] = np.where(
            discharging, price / stores.discharge_efficiency, price * stores.charge_efficiency
        )
        premium = sign * (worth - self.problem.energy_price[0])
        # A move towards rest saves the wear that the dispatch charges for it.
        premium[stores.pools] -= 2 * movers.wear_cost[stores.pools] * towards_rest
        can_move = sign * (movers.range_mw.end(sign)[0] - power_mw[levels.zero]) > 1e-9
        least = float(np.min(premium[can_move], initial=premium.max()))  # one that cannot move undercuts nobody
        # Rounding must not part like batteries, which the dispatch knows by their equal costs.
        return np.asarray(np.round(np.maximum(premium, least), 4)[self.microgrid.pools.of])

    def guidance(self) -> Guidance:
        """For its first period. The batteries of a pool are to be equally full."""
        now = self.prospect.slots.edges[0]
        return Guidance(self._der_mwh(now, None), self._der_mwh(now + 1, None), SIGNS.each(self._premium))
