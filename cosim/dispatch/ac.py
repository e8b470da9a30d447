"""Real-time dispatch that holds AC limits and makes the meter follow the set point.

Each step has up to four searches, and each starts where its like ended a step before: for the two ends of the supply
curve, for the dispatch, and for the optimum that it is measured against. So an end is known from an AC flow near it,
wherever the DERs stand. Among other microgrids, the optimum is also sought at each share that the curve is drawn about.
"""

from dataclasses import replace
from math import isnan

import numpy as np

from cosim.common.arrays import DOWN, UP, Range, Vector
from cosim.common.compiled import kernel
from cosim.common.routines import routine
from cosim.common.scratch import copy_into
from cosim.common.structs import Struct
from cosim.coordination.supply import put_curve, put_flat_curve
from cosim.dispatch.ac_bounds import Watch, period_bounds
from cosim.dispatch.ac_search import MOST_PRICE, AcSearch, Case, Tolerance, clip_to
from cosim.dispatch.ac_stride import Setting
from cosim.dispatch.charge import hold_together
from cosim.dispatch.dispatcher import Live
from cosim.dispatch.losses import losses_of
from cosim.market.offers import Bids
from cosim.network.terminals import AtTerminals, at_terminals
from cosim.resources.draws import Draw
from cosim.solvers.knapsack import total_at

_EXCESS_PERCENT = 0.005
_METER_TOLERANCE = 2e-5  # of all the DERs' ranges
_MOST_RANGE = 5.0  # times the offers: no more of those ranges counts, where the feeder cannot carry them
_LEAST_RANGE = 0.01  # of those ranges, for a microgrid that offers nothing
_CORNER_PAUSE = 100  # steps after which a corner that broke a limit is worth another flow
_BID_MISSES = 4  # steps in a row in which the bid's own dispatch fell short, after which it pauses as long
_SAME_TOTAL = 1e-6  # of the tolerance: totals that differ by rounding
_NEAR = 0.002  # of a curve's width: how far from its point it is trusted. Prices can leap near its ends
_FAINT_SLOPE = 0.05  # bids hold every limit exactly, but a load error must not send far DERs to their ends


@kernel
def _cost_per_h(quadratic: Vector, linear: Vector, move_mw: Vector) -> float:
    cost_per_h = 0.0
    for j in range(len(move_mw)):
        cost_per_h += quadratic[j] * move_mw[j] ** 2 + linear[j] * abs(move_mw[j])
    return cost_per_h


class _End(Struct):
    """One end of the supply curve."""

    def __init__(self, search: AcSearch, sign: int, bid_mw: Vector) -> None:
        """``bid_mw`` is by DER, the powers behind the bid. Without any, only a search or the corner will do."""
        self.search, self._sign, self._bid_mw, self._move_mw = search, sign, bid_mw, np.empty(len(bid_mw))
        self._corner_mw = search.setting.box_mw.end(sign)  # every DER at its limit
        self._corner_from = self._bid_from = self._bid_misses = 0  # the first two are the steps at which to try them

    @routine
    def _metered_mw(self, move_mw: Vector, case: Case, schedule_mw: float) -> float:
        """NaN unless the flow at these moves holds the limits."""
        reading = self.search.read(move_mw, case)
        return schedule_mw - reading.import_mw if reading is not None and self.search.holds(reading) else np.nan

    @routine
    def reach_mw(self, step_in_period: int, case: Case, schedule_mw: float, wanted_mw: float) -> float:
        """How far the meter can go. Beyond ``wanted_mw`` that does not matter.

        One flow usually settles it: that at the corner or, since a bid keeps a margin, that at the bid's own powers.
        """
        search, move_mw = self.search, self._move_mw
        if step_in_period >= self._corner_from and not search.carried.binding():
            metered_mw = self._metered_mw(self._corner_mw, case, schedule_mw)
            if not isnan(metered_mw):
                copy_into(search.move_mw, self._corner_mw)
                return metered_mw
            self._corner_from = step_in_period + _CORNER_PAUSE
        if step_in_period >= self._bid_from and len(move_mw):
            np.subtract(self._bid_mw, case.base_mw, move_mw)
            clip_to(search.setting.box_mw, move_mw)
            if self._sign * (self._metered_mw(move_mw, case, schedule_mw) - wanted_mw) >= 0.0:
                self._bid_misses = 0
                return wanted_mw
            self._bid_misses += 1
            if self._bid_misses >= _BID_MISSES:
                self._bid_from = step_in_period + _CORNER_PAUSE
        import_mw = search.run(search.move_mw, case, schedule_mw - wanted_mw, estimate=True)
        return 0.0 if isnan(import_mw) else schedule_mw - import_mw


class AcDispatch(Struct):
    """The :class:`~cosim.dispatch.dispatcher.Dispatcher` of an ``ac`` microgrid."""

    def __init__(self, draw: Draw, watch: Watch, live: Live, bids: Bids, priced: bool) -> None:
        schedule, network, scheduled, width_mw = draw.schedule, watch.network, watch.scheduled, draw.limits.width_mw
        microgrid, costs = schedule.microgrid, live.costs
        if microgrid.meters_ders:
            scheduled = at_terminals(scheduled, schedule.stretch_base_mw, network.inverters)
            network = AtTerminals(network)
        self._live, self._priced, self._soc_band = live, priced, float(microgrid.soc_band)
        self._true_costs = microgrid.ders.cost_quadratic.astype(float), microgrid.ders.cost_linear.astype(float)
        # By step. The scheduled import is NaN where its flow has no solution, and there is nothing to regulate from.
        self._schedule_mw = np.ascontiguousarray(schedule.by_step(scheduled.import_mw))
        self._load_mw = np.ascontiguousarray(draw.load_mw)
        self._bounds = Range(*map(np.ascontiguousarray, period_bounds(draw, watch)))
        setting = self._setting = Setting(
            costs=costs,
            box_mw=live.box_mw,
            bounds=Range(*np.empty((2, len(network.limits.labels)))),
            harmless_percent=network.limits.harmless_percent,
            site=network.der_site,
            width_mw=width_mw,
            losses=losses_of(network, width_mw),
            most_price=MOST_PRICE * costs.dearest,
            scratch=live.scratch,
            faint_slope=_FAINT_SLOPE,
        )
        offered_mw = bids.up.capacity_mw + bids.down.capacity_mw
        scale_mw = np.clip(_MOST_RANGE * offered_mw, _LEAST_RANGE * width_mw.sum(), width_mw.sum())
        tolerance = self._tolerance = Tolerance(_METER_TOLERANCE * scale_mw, _EXCESS_PERCENT)

        def search(setting: Setting) -> AcSearch:
            return AcSearch(network.operating_point(), network.inverters.der, setting, tolerance)

        def end(sign: int, bid_mw: Vector) -> _End:
            # A curve's prices need the levels that bind at its ends, which only a search finds.
            usable = not priced and np.shape(bid_mw) == live.base_mw.shape
            return _End(search(setting), sign, np.array(bid_mw if usable else [], dtype=float))

        self._held_tilt, self._held = costs.tilt.copy(), False
        self._actual = search(replace(setting, costs=costs._replace(tilt=self._held_tilt)))
        self._optimal, self._optimal_total_mw = search(setting), 0.0  # and where that last ended
        self._lower, self._upper = end(DOWN, bids.down.der_mw), end(UP, bids.up.der_mw)
        self._lower_mw = self._upper_mw = 0.0  # this step's

    @routine
    def supply(self, step_in_period: int, allowed_mw: Range) -> None:
        live, at, schedule_mw = self._live, step_in_period, self._schedule_mw[step_in_period]
        least_mw, most_mw = allowed_mw.low[live.number], allowed_mw.high[live.number]
        lower_mw = upper_mw = 0.0
        if not isnan(schedule_mw):
            copy_into(self._setting.bounds.low, self._bounds.low[at])
            copy_into(self._setting.bounds.high, self._bounds.high[at])
            case = Case(live.base_mw, self._load_mw[at])
            lower_mw = self._lower.reach_mw(at, case, schedule_mw, least_mw)
            upper_mw = self._upper.reach_mw(at, case, schedule_mw, most_mw)
            if abs(lower_mw - least_mw) <= self._tolerance.import_mw:  # the award is often the very end
                lower_mw = least_mw
            if abs(upper_mw - most_mw) <= self._tolerance.import_mw:
                upper_mw = most_mw
            lower_mw, upper_mw = min(max(least_mw, lower_mw), upper_mw), max(min(most_mw, upper_mw), lower_mw)
        self._lower_mw, self._upper_mw = lower_mw, upper_mw
        if not self._priced or upper_mw <= lower_mw:  # a lone microgrid has nobody to compare prices with
            put_flat_curve(live.curves, live.number, lower_mw, upper_mw, 0.0)
            return
        self._optimal.carried.learn_from(self._upper.search.carried)
        self._optimal.carried.learn_from(self._lower.search.carried)
        self._draw(at)

    @routine
    def _draw(self, step_in_period: int) -> None:
        """The prices between the ends are those of the model about the last optimum."""
        live, lower_mw, upper_mw = self._live, self._lower_mw, self._upper_mw
        case, schedule_mw = Case(live.base_mw, self._load_mw[step_in_period]), self._schedule_mw[step_in_period]
        first_import_mw, blocks = self._optimal.curve(case, schedule_mw - lower_mw, schedule_mw - upper_mw)
        if not len(blocks):  # it knows its ends but not its prices, and must not undercut those that do
            put_flat_curve(live.curves, live.number, lower_mw, upper_mw, live.costs.dearest)
            return
        # The model may fall short of where the AC flow can go.
        start_mw = schedule_mw - first_import_mw
        above_mw = upper_mw - start_mw - total_at(blocks, np.inf, True)
        blocks[0]["width"] += max(start_mw - lower_mw, 0.0)
        blocks[-1]["width"] += max(above_mw, 0.0)
        put_curve(live.curves, live.number, lower_mw, blocks)

    @routine
    def redraw(self, step_in_period: int, share_mw: Vector) -> bool:
        """On the model about the optimum at another total, where the last one's limits and losses no longer hold."""
        live, optimal, width_mw = self._live, self._optimal, self._upper_mw - self._lower_mw
        total_mw = share_mw[live.number]
        if not self._priced or width_mw <= 0.0 or abs(total_mw - self._optimal_total_mw) <= _NEAR * width_mw:
            return False
        case = Case(live.base_mw, self._load_mw[step_in_period])
        optimal.run(optimal.move_mw, case, self._schedule_mw[step_in_period] - total_mw, estimate=True)
        self._optimal_total_mw = total_mw
        self._draw(step_in_period)
        return True

    @routine
    def dispatch(self, step_in_period: int, setpoint_mw: Vector, optimum_mw: Vector) -> None:
        live, actual, optimal, within_mw = self._live, self._actual, self._optimal, self._tolerance.import_mw
        (actual_mw, optimal_mw), schedule_mw = live.moves, self._schedule_mw[step_in_period]
        if isnan(schedule_mw):
            actual_mw.fill(0.0)
            clip_to(live.box_mw, actual_mw)
            copy_into(optimal_mw, actual_mw)
            return
        case, held_before = Case(live.base_mw, self._load_mw[step_in_period]), self._held
        total_mw, best_mw, costs = setpoint_mw[live.number], optimum_mw[live.number], live.costs
        self._held = hold_together(
            costs.kink, costs.tilt, live.ahead, self._soc_band, actual.import_slopes, self._held_tilt
        )
        np.subtract(live.command_mw, live.base_mw, actual_mw)
        miss_mw = actual.run(actual_mw, case, schedule_mw - total_mw, estimate=False) - (schedule_mw - total_mw)
        copy_into(actual_mw, actual.move_mw)
        same_total = abs(best_mw - total_mw) <= _SAME_TOTAL * within_mw
        if (same_total and not (self._held or self._priced)) or isnan(miss_mw):
            copy_into(optimal_mw, actual_mw)
            return
        # While batteries are held together, the last optimum is nearer to this one than the dispatch is.
        start_mw = optimal.move_mw if self._held and held_before else actual_mw
        # The optimum may miss by as much as the dispatch did, or that would count as a gap.
        import_mw = schedule_mw - best_mw + (miss_mw if abs(miss_mw) <= within_mw else 0.0)
        optimal.run(start_mw, case, import_mw, estimate=True)
        self._optimal_total_mw, (quadratic, linear) = best_mw, self._true_costs
        if same_total and _cost_per_h(quadratic, linear, optimal.move_mw) > _cost_per_h(quadratic, linear, actual_mw):
            copy_into(optimal.move_mw, actual_mw)
        copy_into(optimal_mw, optimal.move_mw)
