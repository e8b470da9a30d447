"""Real-time dispatch that holds AC limits and makes the meter follow the set point.

Each step has up to four searches, and each starts where its like ended a step before: for the two ends of the supply
curve, for the dispatch, and for the optimum that it is measured against. So an end is known from an AC flow near it,
wherever the DERs stand. Among other microgrids, the optimum is also sought at each share that the curve is drawn about.
"""

from functools import partial
from math import isnan
from typing import NamedTuple

import numpy as np

from cosim.common.arrays import DOWN, SIGNS, UP, Range, Vector
from cosim.dispatch.ac_bounds import Watch, period_bounds
from cosim.dispatch.ac_search import MOST_PRICE, AcSearch, Tolerance
from cosim.dispatch.ac_stride import Setting
from cosim.dispatch.charge import hold_together
from cosim.dispatch.dispatcher import Live, StepSupply, unpriced
from cosim.dispatch.losses import losses_of
from cosim.network.terminals import AtTerminals, at_terminals
from cosim.resources.der_state import Moves
from cosim.resources.draws import Draw
from cosim.solvers.knapsack import BLOCK, Blocks

_EXCESS_PERCENT = 0.005
_METER_TOLERANCE = 2e-5  # of all the DERs' ranges
_MOST_RANGE = 5.0  # times the offers: no more of those ranges counts, where the feeder cannot carry them
_LEAST_RANGE = 0.01  # of those ranges, for a microgrid that offers nothing
_CORNER_PAUSE = 100  # steps after which a corner that broke a limit is worth another flow
_SAME_TOTAL = 1e-6  # of the tolerance: totals that differ by rounding
_NEAR = 0.002  # of a curve's width: how far from its point it is trusted. Prices can leap near its ends
_FAINT_SLOPE = 0.05  # bids hold every limit exactly, but a load error must not send far DERs to their ends


class _Step(NamedTuple):
    in_period: int
    base_mw: Vector  # by DER
    load_mw: Vector  # by load
    schedule_mw: float  # the scheduled import; NaN where the schedule's flow has no solution


def _at_dearest(lower_mw: float, upper_mw: float, dearest: float) -> Blocks:
    """The curve of a microgrid that knows its ends but not its prices. It must not undercut those that do."""
    rest_mw = min(max(0.0, lower_mw), upper_mw)
    return np.array([(-dearest, -dearest, rest_mw - lower_mw), (dearest, dearest, upper_mw - rest_mw)], BLOCK)


def _drawn_out(blocks: Blocks, below_mw: float, above_mw: float) -> Blocks:
    """With its two end blocks widened, for a model that falls short of where the AC flow can go."""
    blocks["width"][0] += max(below_mw, 0.0)
    blocks["width"][-1] += max(above_mw, 0.0)
    return blocks


class AcDispatch:
    """The :class:`~cosim.dispatch.dispatcher.Dispatcher` of an ``ac`` microgrid."""

    def __init__(self, draw: Draw, watch: Watch, live: Live, offered_mw: float, priced: bool) -> None:
        """``offered_mw`` is both directions together."""
        costs, box_mw, self._command_mw, self._ahead = live
        schedule, network, scheduled, width_mw = draw.schedule, watch.network, watch.scheduled, draw.limits.width_mw
        if schedule.microgrid.meters_ders:
            network, scheduled = (
                AtTerminals(network),
                at_terminals(scheduled, schedule.stretch_base_mw, network.inverters),
            )
        self._base_mw, self._load_mw, self._go_to = schedule.base_mw, draw.load_mw, watch.go_to
        self._schedule_mw = schedule.by_step(scheduled.import_mw).tolist()
        self._microgrid, self._bounds, self._priced = schedule.microgrid, period_bounds(draw, watch), priced
        setting = self._setting = Setting(
            costs=costs,
            box_mw=box_mw,
            bounds=Range(*np.empty((2, len(network.limits.labels)))),
            harmless_percent=network.limits.harmless_percent,
            site=network.der_site,
            width_mw=width_mw,
            losses=losses_of(network, width_mw),
            most_price=MOST_PRICE * costs.dearest,
            faint_slope=_FAINT_SLOPE,
        )
        scale_mw = np.clip(_MOST_RANGE * offered_mw, _LEAST_RANGE * width_mw.sum(), width_mw.sum())
        tolerance = self._tolerance = Tolerance(_METER_TOLERANCE * scale_mw, _EXCESS_PERCENT)
        self._held_tilt, self._held = costs.tilt.copy(), False
        self._actual = AcSearch(network, setting._replace(costs=costs._replace(tilt=self._held_tilt)), tolerance)
        self._optimal = AcSearch(network, setting, tolerance)
        self._optimal_total_mw = 0.0  # where that search last ended
        self._corner_from = {UP: 0, DOWN: 0}  # the step at which to try every DER at its limit, which needs no search
        self._ends = SIGNS.each(lambda _: AcSearch(network, setting, tolerance))

    def _end_mw(self, step: _Step, sign: int, wanted_mw: float) -> float:
        """How far the meter can go in a direction. Beyond ``wanted_mw`` that does not matter."""
        search, corner_mw = self._ends.toward(sign), self._setting.box_mw.end(sign)
        if not search.binds and step.in_period >= self._corner_from[sign]:
            reading = search.point.read(step.base_mw + corner_mw, step.load_mw)
            if reading and search.holds(reading):
                search.move_mw = corner_mw.copy()
                return step.schedule_mw - reading.import_mw
            self._corner_from[sign] = step.in_period + _CORNER_PAUSE
        found = search.run(search.move_mw, step.base_mw, step.load_mw, step.schedule_mw - wanted_mw, estimate=True)
        return 0.0 if isnan(found.import_mw) else step.schedule_mw - found.import_mw

    def supply(self, step_in_period: int, least_mw: float, most_mw: float) -> StepSupply:
        self._go_to(at := step_in_period)
        step = _Step(at, self._base_mw[at], self._load_mw[at], self._schedule_mw[at])
        if isnan(step.schedule_mw):  # there is nothing to regulate from
            rest_mw = self._setting.box_mw.clip(np.zeros(len(step.base_mw)))
            return StepSupply(0.0, unpriced(0.0), lambda _setpoint_mw, _optimum_mw: Moves(rest_mw, rest_mw))
        self._setting.bounds.low[:], self._setting.bounds.high[:] = self._bounds.part(at)
        lower_mw, upper_mw = self._end_mw(step, DOWN, least_mw), self._end_mw(step, UP, most_mw)
        if abs(lower_mw - least_mw) <= self._tolerance.import_mw:  # the award is often the very end
            lower_mw = least_mw
        if abs(upper_mw - most_mw) <= self._tolerance.import_mw:
            upper_mw = most_mw
        lower_mw, upper_mw = min(max(least_mw, lower_mw), upper_mw), max(min(most_mw, upper_mw), lower_mw)
        if not self._priced or upper_mw <= lower_mw:
            return StepSupply(lower_mw, unpriced(upper_mw - lower_mw), partial(self._moves, step))
        for search in self._ends:
            self._optimal.learn_from(search)
        blocks, redraw = self._blocks(step, lower_mw, upper_mw), partial(self._redraw, step, lower_mw, upper_mw)
        return StepSupply(lower_mw, blocks, partial(self._moves, step), redraw)

    def _blocks(self, step: _Step, lower_mw: float, upper_mw: float) -> Blocks:
        """The prices between the ends are those of the model about the last optimum."""
        imports_mw = step.schedule_mw - lower_mw, step.schedule_mw - upper_mw
        first_import_mw, blocks = self._optimal.curve(step.base_mw, step.load_mw, imports_mw)
        if not len(blocks):
            return _at_dearest(lower_mw, upper_mw, self._setting.costs.dearest)
        start_mw = step.schedule_mw - first_import_mw
        return _drawn_out(blocks, start_mw - lower_mw, upper_mw - start_mw - blocks["width"].sum())

    def _redraw(self, step: _Step, lower_mw: float, upper_mw: float, total_mw: float) -> Blocks | None:
        """The model about the optimum at another total, where the last one's limits and losses no longer hold."""
        if abs(total_mw - self._optimal_total_mw) <= _NEAR * (upper_mw - lower_mw):
            return None
        self._optimal.run(self._optimal.move_mw, step.base_mw, step.load_mw, step.schedule_mw - total_mw, estimate=True)
        self._optimal_total_mw = total_mw
        return self._blocks(step, lower_mw, upper_mw)

    def _moves(self, step: _Step, setpoint_mw: float, optimum_mw: float) -> Moves:
        costs, base_mw, load_mw = self._setting.costs, step.base_mw, step.load_mw
        slopes, band, cost_per_h = self._actual.import_slopes, self._microgrid.soc_band, self._microgrid.ders.cost_per_h
        held_before = self._held
        self._held = hold_together(costs.kink, costs.tilt, self._ahead, band, slopes, self._held_tilt)
        actual = self._actual.run(self._command_mw - base_mw, base_mw, load_mw, step.schedule_mw - setpoint_mw)
        same_total = abs(optimum_mw - setpoint_mw) <= _SAME_TOTAL * self._tolerance.import_mw
        if (same_total and not (self._held or self._priced)) or isnan(actual.import_mw):
            return Moves(actual.move_mw, actual.move_mw)
        # While batteries are held together, the last optimum is nearer to this one than the dispatch is.
        start_mw = self._optimal.move_mw if self._held and held_before else actual.move_mw
        import_mw, miss_mw = step.schedule_mw - optimum_mw, actual.import_mw - (step.schedule_mw - setpoint_mw)
        if abs(miss_mw) <= self._tolerance.import_mw:  # the optimum may miss by as much, or that would count as a gap
            import_mw += miss_mw
        optimal_mw = self._optimal.run(start_mw, base_mw, load_mw, import_mw, estimate=True).move_mw
        self._optimal_total_mw = optimum_mw
        if same_total and cost_per_h(optimal_mw) > cost_per_h(actual.move_mw):
            self._optimal.move_mw = optimal_mw = actual.move_mw
        return Moves(actual.move_mw, optimal_mw)
