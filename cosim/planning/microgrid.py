"""One microgrid as its plans see it: from its DERs and feeder to a ``Problem``."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from cosim.bidding.ac_region import AcRegion
from cosim.bidding.aggregator import Aggregator
from cosim.bidding.blocks import activation_steps
from cosim.common.arrays import DOWN, SIGNS, UP, Matrix, Range, UpDown, Vector
from cosim.market.terms import Terms
from cosim.planning.cars import visits_of
from cosim.planning.feeder_rows import feeder_rows
from cosim.planning.pools import pools_of, traits_of
from cosim.planning.problem import Limits, Movers, Stores, Visits
from cosim.planning.prospect import Prospect
from cosim.planning.slots import Moments, Slots
from cosim.resources.loads import LoadForecast
from cosim.resources.microgrid import Microgrid, Moment
from cosim.resources.storage import Stored

_BATTERY, _SOLAR, _CARS, _FUELLED = range(4)
_WORTH_SCALE = 2.0  # a difference of a half in losses is a large one
_MOST_PEAK = 20.0  # times the mean. More comes only from PV that is absent for most of a slot
_MAY_BIND = 0.5  # of a row's usual room: with less of it within the DERs' reach, it sets no DERs apart


class DerSlots(NamedTuple):
    """Slot × DER."""

    rest_mw: Matrix
    range_mw: Range  # from the rest
    undisturbed_mw: Matrix  # from the rest: its power without any market
    limits_mwh: Range  # of what it stores, at the slot's end; 0 if nothing
    sun_sigma_mw: Matrix


class Outline(NamedTuple):
    """The microgrid's part of a problem."""

    ders: DerSlots
    movers: Movers
    stores: Stores
    margin_mw: UpDown[Vector]  # by slot: for errors in the loads and the sunshine
    limits: Limits
    visits: Visits | None


def _sigmas_mw(loads: list[LoadForecast]) -> Vector:
    """Of each one's total. Loads that never change are one object, and are summed once."""
    sigma_mw = {each: each.total_sigma_mw for each in set(loads)}
    return np.array([sigma_mw[each] for each in loads])


def _inverter_limits_mw(microgrid: Microgrid) -> Range:
    """By DER: the powers that a volt-var curve leaves it where all go furthest down and up. Others have no limit."""
    network, ders = microgrid.network, microgrid.ders
    room_mw = np.full((2, len(ders.names)), np.inf)
    if microgrid.holds_ac and len(network.inverters.der):
        region = AcRegion(replace(microgrid, meters_ders=False))
        if not region.why_empty():
            corners_mw = ders.p_base_mw + np.array([region.furthest_mw(DOWN), region.furthest_mw(UP)])
            flows = network.solve(corners_mw, np.tile(microgrid.loads.mean_mw, (2, 1)))
            room_mw[:, network.inverters.der] = np.fmax(flows.inverter_room_mw.T, network.inverters.sure_mw)
    down_mw, up_mw = room_mw
    return Range(-down_mw, up_mw)


class PlannedMicrogrid:
    """It holds no state. Its pools and the slopes of its limits are those at the run's mean loads."""

    def __init__(self, aggregator: Aggregator, terms: Terms) -> None:
        self.aggregator, self._terms = aggregator, terms
        model = self.model = aggregator.der_model
        (totals_mw,) = aggregator.load_model.totals_mw(np.array([0.0, model.clock.duration_s]))
        usual = self._usual = aggregator.nominal.at(Moment(model.rated, aggregator.load_model.at(totals_mw)))
        rows = self.rows = feeder_rows(usual)
        self._kind = np.where(model.stores, _BATTERY, _FUELLED)
        self._kind[model.profiled], self._kind[model.charging] = _SOLAR, _CARS
        ders = model.rated
        reach_mw = np.maximum(rows.slopes * ders.range_mw.low, rows.slopes * ders.range_mw.high).sum(axis=1)
        (room_mw,) = rows.room_mw(ders.p_base_mw[None], usual.loads.mean_mw[None]) - rows.margin_mw
        places = [rows.slopes[reach_mw > _MAY_BIND * room_mw], _WORTH_SCALE * np.array(rows.worth)]
        self.pools = pools_of(self._kind, np.vstack([traits_of(model), *places]), ders.width_mw)
        self._pool_kind = np.rint(self.pools.mean(1.0 * self._kind))
        self._inverter_limits_mw = _inverter_limits_mw(usual)
        self._inverter_limits_mw.high[model.profiled] = np.inf  # PV is curtailed only when its own flow asks for that
        self._slopes = self.pools.mean(rows.slopes)
        self._sun_sigma = model.outlook(np.ones(len(self._kind)), model.storage.initial_mwh, 1.0).sigma_mw
        storage = model.storage
        self._limits_mwh = Range(*np.where(model.stores, [storage.least_mwh, storage.most_mwh], 0.0))  # by DER

    def _ders(self, slots: Slots, stored: Stored, knows_arrivals: bool) -> DerSlots:
        model, rated = self.model, self.model.rated
        forecast_mw = model.forecast_mw(slots.edges_s)
        rest_mw = np.select([self._kind == _SOLAR, self._kind == _FUELLED], [forecast_mw, rated.p_base_mw], 0.0)
        range_mw = (
            Range(np.minimum(rated.p_min_mw, forecast_mw), forecast_mw).within(self._inverter_limits_mw).less(rest_mw)
        )
        present: Matrix | float = 1.0  # the share of the slot's periods
        if model.absences.any:  # one that is absent at either end of a period offers nothing in it
            by_period_mw, edges_s = np.repeat(rest_mw, slots.periods, axis=0), slots.period_edges_s
            first_mw = model.absences.forced_mw(edges_s[:-1], by_period_mw)
            last_mw = model.absences.forced_mw(edges_s[1:] - model.clock.step_s, by_period_mw)
            present = slots.means(np.where(np.isnan(first_mw) & np.isnan(last_mw), 1.0, 0.0))
            rest_mw = slots.means(np.where(np.isnan(first_mw), by_period_mw, first_mw))
        sigma_mw = self._sun_sigma * forecast_mw * present
        range_mw = Range(range_mw.low * present, range_mw.high * present)
        undisturbed_mw = np.zeros(rest_mw.shape)
        limits_mwh = Range(*(np.tile(each, (len(rest_mw), 1)) for each in self._limits_mwh))
        if len(sites := model.charging):
            cars = model.charging_envelope(slots.edges_s, stored, knows_arrivals)
            rest_mw[:, sites], range_mw.low[:, sites], range_mw.high[:, sites] = 0.0, -cars.most_mw, 0.0
            limits_mwh.low[:, sites], limits_mwh.high[:, sites] = cars.least_mwh, cars.most_mwh
            undisturbed_mw[:, sites] = -cars.undisturbed_mw
        return DerSlots(rest_mw, range_mw, undisturbed_mw, limits_mwh, sigma_mw)

    def _movers(self, ders: DerSlots, sun: Range) -> Movers:
        pools, rated = self.pools, self.model.rated
        range_mw, width_mw = Range(*map(pools.total, ders.range_mw)), ders.range_mw.high - ders.range_mw.low
        steps = activation_steps(self.aggregator, self._terms)
        ramp_mw = rated.ramp_mw * steps if np.isfinite(steps) else np.full(len(self._kind), np.inf)
        slow = pools.total(np.maximum(width_mw - ramp_mw, 0)) > 0
        # An engine's range on each side is known, since its baseline stays put.
        sides_mw = SIGNS.each(lambda sign: np.where(self._kind == _FUELLED, sign * ders.range_mw.end(sign), width_mw))
        wear_cost = rated.wear_cost * np.ones(len(self._kind))
        return Movers(
            range_mw=range_mw,
            sun=sun,
            swing_mw=sides_mw.each(lambda side_mw: np.where(slow, pools.total(np.minimum(ramp_mw, side_mw)), np.inf)),
            worth=self.rows.worth.each(pools.mean),
            wear_cost=pools.mean(wear_cost),
            cost_linear=pools.mean(np.maximum(rated.cost_linear - wear_cost, 0)),
            cost_quadratic=pools.mean(rated.cost_quadratic * pools.share),
            fuelled=self._pool_kind == _FUELLED,
        )

    def _stores(self, prospect: Prospect, ders: DerSlots, stored: Stored) -> Stores:
        """A charging site stores what it delivers from now on, and what it is ahead at the end is worth its price."""
        pools, storage, hours = self.pools, self.model.storage, prospect.slots.hours
        at = np.flatnonzero(np.isin(self._pool_kind, [_BATTERY, _CARS]))
        battery = self._pool_kind[at] == _BATTERY
        return Stores(
            pools=at,
            first_mwh=pools.total(stored.der_mwh)[at],
            limits_mwh=Range(*(pools.total(each)[:, at] for each in ders.limits_mwh)),
            charge_efficiency=pools.mean(storage.charge_efficiency)[at],
            discharge_efficiency=pools.mean(storage.discharge_efficiency)[at],
            hold_h=pools.mean(storage.sustain_s)[at] / 3600,
            target_mwh=np.where(battery, pools.total(storage.target_mwh)[at], -np.inf),
            end_price=np.where(battery, 0.0, np.average(prospect.energy_price, weights=hours)),
            margin=np.where(battery, self._terms.store_margin, 1.0),
        )

    def _limits(
        self, ders: DerSlots, moments: Moments, forecast_mw: Matrix, loads: list[LoadForecast], sun: Range
    ) -> Limits:
        """A limit that the loads alone break must only get no worse, once PV has given way as far as it can.

        ``forecast_mw`` is moment × DER, and ``loads`` are by moment.
        """
        rows, usual_sigma_mw = self.rows, self._usual.loads.total_sigma_mw
        rest_mw = ders.rest_mw[moments.slot]
        rest_mw = np.where((self._kind == _SOLAR) & (ders.range_mw.low < 0)[moments.slot], forecast_mw, rest_mw)
        margin_mw = np.outer(_sigmas_mw(loads) / (usual_sigma_mw or 1.0), rows.margin_mw)
        room_mw = rows.room_mw(rest_mw, np.array([each.mean_mw for each in loads])) - margin_mw
        room_mw = np.where(rows.for_taps, np.maximum(room_mw, 0), room_mw)
        peak = sun.high[:, self.pools.of]
        curtailed_mw = (peak * ders.range_mw.low * (self._kind == _SOLAR)) @ np.maximum(rows.slopes, 0).T
        least_mw = np.maximum(moments.least(room_mw), curtailed_mw + rows.allowance_mw)
        # The rows count curtailment at the peak, so the mean that is needed is scaled up to match.
        forced_mw = moments.means(np.minimum(room_mw, 0)) * peak.max(axis=1, keepdims=True)
        unsold_mw = np.where(least_mw < 0, np.maximum(forced_mw, least_mw), least_mw)
        return Limits(self._slopes, rows.loop_slopes, unsold_mw, unsold_mw - least_mw)

    def _sun(self, ders: DerSlots, moments: Moments, forecast_mw: Matrix) -> Range:
        """See ``Movers``."""
        pool_mw, mean_mw = self.pools.total(forecast_mw), self.pools.total(ders.rest_mw)
        sunny = (self._pool_kind == _SOLAR) & (mean_mw > 0)
        least, most = (
            np.divide(each_mw, mean_mw, np.ones(mean_mw.shape), where=sunny)
            for each_mw in (moments.least(pool_mw), -moments.least(-pool_mw))
        )
        return Range(np.minimum(least, 1.0), np.clip(most, 1.0, _MOST_PEAK))

    def _visits(self, slots: Slots, stored: Stored, knows_arrivals: bool) -> Visits | None:
        each = [
            visits_of(site, stored.session_mwh[site.own], slots, self.pools.of[site.position], knows_arrivals)
            for site in self.model.sites.each
        ]
        return Visits(*map(np.concatenate, zip(*each, strict=True))) if each else None

    def outline(self, prospect: Prospect, stored: Stored, knows_arrivals: bool) -> Outline:
        slots, load_model = prospect.slots, self.aggregator.load_model
        moments = Moments.within(slots, finely=load_model.varies or len(self.model.profiled) > 0)
        loads, forecast_mw = [self._usual.loads] * (len(moments.edges_s) - 1), self.model.forecast_mw(moments.edges_s)
        if load_model.varies:
            loads = [load_model.at(totals_mw) for totals_mw in load_model.totals_mw(moments.edges_s)]
        ders = self._ders(slots, stored, knows_arrivals)
        metered_mw = -moments.least(-_sigmas_mw(loads)) * (not self._usual.meters_ders)
        sun = self._sun(ders, moments, forecast_mw)
        sigmas = max(-float(ndtri(self._usual.capacity_risk)), 0.0)
        return Outline(
            ders=ders,
            movers=self._movers(ders, sun),
            stores=self._stores(prospect, ders, stored),
            margin_mw=UpDown(sigmas * np.hypot(metered_mw, ders.sun_sigma_mw.sum(axis=1)), sigmas * metered_mw),
            limits=self._limits(ders, moments, forecast_mw, loads, sun),
            visits=self._visits(slots, stored, knows_arrivals),
        )
