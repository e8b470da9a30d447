"""A microgrid over a whole run, and its schedule for each period."""

from dataclasses import dataclass, replace

import numpy as np

from cosim.aggregator.ac_region import AcRegion
from cosim.aggregator.ac_rows import harmless_percent
from cosim.aggregator.bids import UP, Bids, make_bids, region_of
from cosim.aggregator.ders import Ders
from cosim.aggregator.loads import Forecasts, LoadForecast
from cosim.aggregator.microgrid import Microgrid
from cosim.aggregator.resources import Resources
from cosim.aggregator.schedule import Schedule, hull_corners, mean_ders, stretch_starts
from cosim.arrays import Vector

_STEERING_SHARES = np.linspace(1, 0, 21)


def _curtailment_mw(microgrid: Microgrid, dark_mw: Vector) -> Vector:
    """The least that must come off the baselines, down to ``dark_mw`` at most, for the AC limits to hold."""
    ders = microgrid.ders
    wanted_mw = ders.p_base_mw - dark_mw
    if not wanted_mw.any():
        return wanted_mw
    # What the feeder can host is the up bid of its PV from darkness, with everything else held still.
    dark = replace(microgrid, ders=replace(ders, p_min_mw=dark_mw, p_base_mw=dark_mw, p_max_mw=ders.p_base_mw))
    region = AcRegion(dark, harmless_percent(microgrid.network.feeder))
    if not region.solvable or region.holds(wanted_mw[None])[0]:
        return np.zeros_like(wanted_mw)
    return np.asarray(np.clip(wanted_mw - region.furthest_mw(UP), 0, wanted_mw))


def _safe_steering_mw(extremes: list[Microgrid], wanted_mw: Vector) -> Vector:
    """As much of it as breaks no limit."""
    holds = np.all([region_of(each).holds(np.outer(_STEERING_SHARES, wanted_mw)) for each in extremes], axis=0)
    return np.asarray(_STEERING_SHARES[np.argmax(holds | (_STEERING_SHARES == 0))] * wanted_mw)


@dataclass(frozen=True, eq=False)
class Site:
    nominal: Microgrid  # with its DERs' nameplate limits and the first period's mean loads
    forecasts: Forecasts
    resources: Resources

    def schedule(self, period: int, stored_mwh: Vector) -> Schedule:
        """Its microgrid is the very same object for as long as nothing changes, so that its bids can be kept."""
        nominal, resources = self.nominal, self.resources
        edges_s = resources.step_edges_s(period)
        if not (self.forecasts.varies or resources.varies):
            steps = np.array([len(edges_s) - 1])
            return Schedule(nominal, steps, [nominal.loads], [nominal.ders], np.zeros((1, 0)), None, 0.0)

        totals_mw, sun_mw = self.forecasts.totals_mw(edges_s), resources.forecast_mw(edges_s)
        starts = stretch_starts(np.hstack([totals_mw, sun_mw]))
        totals_mw, sun_mw, steps = totals_mw[starts], sun_mw[starts], np.diff(starts, append=len(totals_mw))
        loads = [self.forecasts.at(row) for row in totals_mw]

        shift_mw = np.zeros((len(steps), len(nominal.ders.names)))
        ders = resources.plans(period, stored_mwh, sun_mw, shift_mw)
        dark_mw = np.array([resources.dark_mw(each) for each in ders]) if len(resources.solar.index) else None
        if nominal.holds_ac and dark_mw is not None:
            for n in range(len(steps)):
                shift_mw[n] = -_curtailment_mw(replace(nominal, ders=ders[n], loads=loads[n]), dark_mw[n])
            ders = resources.plans(period, stored_mwh, sun_mw, shift_mw) if shift_mw.any() else ders
        curtailed_mwh = float(steps @ np.abs(shift_mw).sum(axis=1)) * resources.step_s / 3600

        corners = hull_corners(np.hstack([totals_mw, sun_mw, shift_mw[:, resources.solar.index]]))
        if (steering_mw := resources.steering_mw(stored_mwh)).any():
            steered = resources.plan(period, stored_mwh, sun_mw[0], shift_mw[0] + steering_mw)
            extremes = [replace(nominal, ders=ders[n], loads=loads[n]) for n in corners]
            steering_mw = _safe_steering_mw(extremes, steered.p_base_mw - ders[0].p_base_mw)
            ders = resources.plans(period, stored_mwh, sun_mw, shift_mw + steering_mw)
            dark_mw = None if dark_mw is None else dark_mw + steering_mw

        microgrid = replace(
            nominal,
            ders=mean_ders(ders, steps),
            loads=self.forecasts.at(steps @ totals_mw / steps.sum()) if len(steps) > 1 else loads[0],
            extremes=tuple((ders[n], loads[n]) for n in corners) if len(steps) > 1 else (),
        )
        return Schedule(microgrid, steps, loads, ders, sun_mw, dark_mw, curtailed_mwh)

    def ceiling(self, microgrid: Microgrid) -> Bids:
        """The most that a period's microgrid can give at all: with no margin, and batteries at their rated power."""
        rated = self.resources.rated
        stores = np.isin(np.arange(len(rated.names)), self.resources.batteries.index)

        def unhedged(ders: Ders) -> Ders:
            free = stores & (ders.p_max_mw > ders.p_min_mw)  # an absent one is pinned to its baseline
            low_mw, high_mw = np.where(free, [rated.p_min_mw, rated.p_max_mw], [ders.p_min_mw, ders.p_max_mw])
            return replace(ders, p_min_mw=low_mw, p_max_mw=high_mw, available_sigma_mw=0.0)

        extremes = tuple((unhedged(m.ders), LoadForecast.relative(m.loads.mean_mw, 0)) for m in microgrid.at_extremes())
        return make_bids(replace(microgrid, extremes=extremes))

    def first(self) -> Schedule:
        return self.schedule(0, self.resources.batteries.initial_mwh)
