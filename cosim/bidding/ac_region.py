"""The :class:`~cosim.bidding.region.Region` of an ``ac`` microgrid, with totals at the meter.

The furthest dispatch is what ``dispatch.ac_search`` finds for an import out of reach. A backtracking line search then
makes sure that the true flow holds the limits.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cosim.bidding.beyond_ratings import BeyondRatings
from cosim.bidding.margins import limit_margin
from cosim.bidding.region import Reach
from cosim.common.arrays import UP, Flags, Indices, Matrix, Range, Vector
from cosim.common.scratch import Scratch
from cosim.dispatch.ac_search import MOST_PRICE, AcSearch, Case, Tolerance
from cosim.dispatch.ac_stride import Setting
from cosim.dispatch.costs import exact_costs, nearness_costs
from cosim.dispatch.losses import Losses, losses_of
from cosim.network.ac import OperatingPoint
from cosim.network.flows import AcFlows
from cosim.resources.microgrid import Microgrid
from cosim.solvers.allocation import Costs

_IMPORT_TOLERANCE = 2e-6  # of all the DERs' ranges
_SOURCES_AT_ONCE = 256
_EXCESS_PERCENT = 1e-3
_TIGHT_PERCENT = 0.01
_LEVELS_AT_ONCE = 64
_SLIVER, _MUCH_CHEAPER = 0.005, 0.8
_LEAST_RAMP = 0.005  # of the DERs' ramps. A smaller ramp counts as none
_BEYOND_ANY_LIMIT_PERCENT = 1e3
_AT_RATING = 1e-4  # of a rating
_BACKTRACK_SHARES = 1 - np.geomspace(1e-5, 1, 64)
_RATINGS = "inverter ratings"
_COLLAPSE = "load errors at which the AC flow has no solution"


class _Spread(NamedTuple):
    """What load errors do at one dispatch. The mean shifts, as losses and voltage drops grow faster than the load."""

    sigma_percent: Vector  # by level
    shift_percent: Vector
    import_sigma_mw: float  # NaN, like the next, if an error of one standard deviation leaves no solution
    import_shift_mw: float
    sure_room_mw: Vector  # by inverter: what it has with the probability that any limit holds


class _Solved(NamedTuple):
    moves: bytes
    flows: AcFlows


class _Found(NamedTuple):
    move_mw: Vector
    import_mw: float  # NaN if no flow had a solution


class _Furthest(NamedTuple):
    move_mw: Vector  # within the margins that they themselves need
    spread: _Spread
    # Where the last search ended, and the bounds that stopped it there. Their margins are those of the search before.
    searched_mw: Vector
    searched_bounds: Range
    searched_box_mw: Range


def _within(flows: AcFlows, bounds: Range) -> Flags:
    percent, (low, high) = flows.levels_percent.T, bounds
    return np.asarray(((percent >= low - _EXCESS_PERCENT) & (percent <= high + _EXCESS_PERCENT)).all(axis=1))


def _copied(values: Range) -> Range:
    return Range(values.low.copy(), values.high.copy())


class AcRegion:
    """Every ``move_mw`` here is by DER, and every ``bounds`` by level, in per cent."""

    def __init__(self, microgrid: Microgrid, lenient: bool = False) -> None:
        """If ``lenient``, a level that is already out of limits may get worse by what is harmless."""
        self._microgrid, self._network, self._lenient = microgrid, microgrid.as_metered, lenient
        self._ders, self._limits = microgrid.ders, microgrid.network.limits
        self._inverters = microgrid.network.inverters
        self._unmoved_mw = np.zeros(len(self._ders.names))
        self._last: _Solved | None = None
        self._idle = self._flows(self._unmoved_mw[None])
        self._schedule_mw: float = self._idle.import_mw.item()

    @cached_property
    def _width_mw(self) -> Vector:
        return np.maximum(self._ders.width_mw, 1e-6 * self._ders.span_mw)

    @cached_property
    def _losses(self) -> Losses:
        return losses_of(self._network, self._width_mw)

    @cached_property
    def _point(self) -> OperatingPoint:
        """For slopes. Each search has a point of its own."""
        return self._network.operating_point()

    def _search(self, costs: Costs, box_mw: Range, most_price: float) -> AcSearch:
        """Within the bounds at rest. They, and the box, are the search's own, and can be changed in place."""
        setting = Setting(
            costs=costs,
            box_mw=box_mw,
            bounds=_copied(self._idle_bounds),
            harmless_percent=self._limits.harmless_percent,
            site=self._network.der_site,
            width_mw=self._width_mw,
            losses=self._losses,
            most_price=most_price,
            scratch=Scratch.for_items(len(self._width_mw)),
            faint_slope=0.0,
        )
        return self._search_on(self._network.operating_point(), setting)

    def _search_on(self, point: OperatingPoint, setting: Setting) -> AcSearch:
        tolerance = Tolerance(_IMPORT_TOLERANCE * self._width_mw.sum(), _EXCESS_PERCENT / 4)
        return AcSearch(point, self._inverters.der, setting, tolerance)

    def _run(self, search: AcSearch, start_mw: Vector, metered_mw: float) -> _Found:
        case = Case(self._ders.p_base_mw, self._microgrid.loads.mean_mw)
        import_mw = search.run(start_mw, case, self._schedule_mw - metered_mw, False)
        return _Found(search.move_mw.copy(), import_mw)

    def why_empty(self) -> str:
        return "" if self._idle.converged.all() else "the forecast, at which the AC flow has no solution"

    def _flows(self, move_mw: Matrix) -> AcFlows:
        """At case × DER moves. The last are kept, as one step of a bid often starts where another ended."""
        moves = move_mw.tobytes()
        if self._last is None or self._last.moves != moves:
            load_mw = self._microgrid.loads.mean_mw[None].repeat(len(move_mw), axis=0)
            self._last = _Solved(moves, self._network.solve_quickly(self._ders.p_base_mw + move_mw, load_mw))
        return self._last.flows

    def _metered_mw(self, move_mw: Vector) -> float:
        return float(self._schedule_mw - self._flows(move_mw[None]).import_mw.item())

    @cached_property
    def _sources(self) -> Indices:
        """Of load errors, where there are any."""
        loads = self._microgrid.loads
        return np.flatnonzero(np.concatenate([loads.own_sigma_mw > 0, loads.shared_mw.any(axis=1)]))

    def _stepped_loads_mw(self, first: int) -> Matrix:
        """Case × load, for a block of sources: each one raised, then each one lowered, and last the forecast."""
        loads = self._microgrid.loads
        one_each = self._sources[first : first + _SOURCES_AT_ONCE, None] == np.arange(loads.sources)
        error_mw = loads.error_mw(1.0 * one_each)
        return np.concatenate([loads.mean_mw + error_mw, loads.mean_mw - error_mw, loads.mean_mw[None]])

    @cached_property
    def _first_stepped_loads_mw(self) -> Matrix:
        """Most feeders need no more, and all the blocks of a large one would take too much memory."""
        return self._stepped_loads_mw(0)

    def _spread(self, move_mw: Vector) -> _Spread:
        """By a step of one standard deviation each way, in each independent source of error."""
        der_mw, levels = (self._ders.p_base_mw + move_mw)[None], len(self._limits.labels)
        room_mw = self._inverters.s_max_mva
        variance, shift = np.zeros((2, levels + 1 + len(room_mw)))  # of the levels, the import and the inverters' room
        for first in range(0, len(self._sources), _SOURCES_AT_ONCE):
            load_mw = self._stepped_loads_mw(first) if first else self._first_stepped_loads_mw
            flows = self._network.solve_quickly(der_mw.repeat(len(load_mw), axis=0), load_mw)
            values = np.concatenate([flows.levels_percent, flows.import_mw[None], flows.inverter_room_mw])
            changes = values[:, :-1] - values[:, -1:]
            changes[:levels][np.isnan(changes[:levels])] = _BEYOND_ANY_LIMIT_PERCENT
            raised, lowered = changes[:, : len(load_mw) // 2], changes[:, len(load_mw) // 2 :]
            variance += ((raised - lowered) ** 2).sum(axis=1) / 4  # by central differences
            shift += changes.sum(axis=1) / 2
            room_mw = flows.inverter_room_mw[:, -1]
        sigma, of_room = np.sqrt(variance), np.s_[levels + 1 :]
        room_mw = room_mw - limit_margin(sigma[of_room], self._microgrid.line_risk) - np.abs(shift[of_room])
        sure_room_mw = np.fmax(room_mw, self._inverters.sure_mw)
        return _Spread(sigma[:levels], shift[:levels], float(sigma[levels]), float(shift[levels]), sure_room_mw)

    def _margin_percent(self, spread: _Spread) -> Vector:
        return limit_margin(spread.sigma_percent, self._microgrid.line_risk) + np.abs(spread.shift_percent)

    def _bounds(self, spread: _Spread) -> Range:
        return self._limits.bounds_percent(self._idle, self._margin_percent(spread), self._lenient).part(0)

    def _box_mw(self, spread: _Spread) -> Range:
        """The DERs' ranges, within the room that the inverters are sure of. No baseline need give way for that."""
        box_mw, der = self._ders.range_mw, self._inverters.der
        sure_mw = Range(-spread.sure_room_mw, spread.sure_room_mw).less(self._ders.p_base_mw[der])
        box_mw.low[der] = np.maximum(box_mw.low[der], np.minimum(sure_mw.low, 0.0))
        box_mw.high[der] = np.minimum(box_mw.high[der], np.maximum(sure_mw.high, 0.0))
        return box_mw

    def _cut_mw(self, move_mw: Matrix, flows: AcFlows) -> Matrix:
        """Case × DER: what the flows of these moves took off them, for the inverters' ratings."""
        der_mw = self._ders.p_base_mw + move_mw
        return der_mw - self._inverters.flowing_mw(der_mw, flows.inverter_room_mw)

    @cached_property
    def _idle_spread(self) -> _Spread:
        return self._spread(self._unmoved_mw)

    @cached_property
    def _idle_bounds(self) -> Range:
        return self._bounds(self._idle_spread)

    @property
    def idle_margin_percent(self) -> Vector:
        """By level: what load errors need at the baselines."""
        return self._margin_percent(self._idle_spread)

    def holds(self, move_mw: Matrix) -> Flags:
        """An inverter that stays at its baseline may lose room to the others' moves."""
        flows, der = self._flows(move_mw), self._inverters.der
        cut = np.abs(self._cut_mw(move_mw, flows)[:, der]) > _AT_RATING * self._inverters.s_max_mva
        moved_too_far = (cut & (move_mw[:, der] != 0)).any(axis=1)
        return np.asarray(_within(flows, self._idle_bounds) & ~moved_too_far)

    def nearest_mw(self, wanted_mw: Vector) -> Vector:
        if self.why_empty():
            return self._unmoved_mw
        box_mw = Range(np.minimum(wanted_mw, 0), np.maximum(wanted_mw, 0))
        search = self._search(nearness_costs(wanted_mw), box_mw, 0.0)
        return box_mw.clip(self._backtrack(self._run(search, wanted_mw, 0.0).move_mw, search.setting.bounds))

    def _backtrack(self, move_mw: Vector, bounds: Range) -> Vector:
        """The furthest point on the way from the baseline that the true AC flow finds within bounds."""
        for shares in (np.ones(1), _BACKTRACK_SHARES):
            moves_mw = np.outer(shares, move_mw)
            flows = self._flows(moves_mw)
            if (within := _within(flows, bounds) | (shares == 0)).any():
                break
        return np.asarray((moves_mw - self._cut_mw(moves_mw, flows))[np.argmax(within)])

    def _bidding_search(self) -> AcSearch:
        costs = exact_costs(self._ders)
        return self._search(costs, self._ders.range_mw, MOST_PRICE * costs.dearest)

    def _furthest(self, search: AcSearch, sign: int) -> _Furthest:
        """It leaves the search with the bounds at those moves."""
        move_mw, spread = self._unmoved_mw, self._idle_spread
        uncertain = spread.sigma_percent.any() or spread.import_sigma_mw
        bounds, box_mw = search.setting.bounds, search.setting.box_mw
        for again in (False, True) if uncertain else (False,):  # the margins depend a little on the dispatch
            if again:
                box_mw.low[:], box_mw.high[:] = self._box_mw(spread)
            start_mw, move_mw = move_mw, self._run(search, move_mw, sign * np.inf).move_mw
            searched_bounds = _copied(bounds)
            if (move_mw != start_mw).any():
                spread = self._spread(move_mw)
                bounds.low[:], bounds.high[:] = self._bounds(spread)
        return _Furthest(self._backtrack(move_mw, bounds), spread, move_mw, searched_bounds, _copied(box_mw))

    def furthest_mw(self, sign: int) -> Vector:
        """The moves that take the meter furthest in a direction, whatever they cost."""
        return self._furthest(self._bidding_search(), sign).move_mw

    def corner(self, sign: int) -> tuple[Vector, Vector]:
        """Those moves, and by level the margin in per cent that load errors need there."""
        furthest = self._furthest(self._bidding_search(), sign)
        return furthest.move_mw, self._margin_percent(furthest.spread)

    def _break_tie_by_cost(self, search: AcSearch, move_mw: Vector, sign: int) -> Vector:
        """Give up a sliver of capacity if that makes it much cheaper.

        Small differences in losses decide between dispatches that tie in DC, and know nothing of cost.
        """
        most_mw = self._metered_mw(move_mw)
        cheap_mw = self._run(search, move_mw, (1 - _SLIVER) * most_mw).move_mw
        if self._ders.cost_per_h(cheap_mw) >= _MUCH_CHEAPER * self._ders.cost_per_h(move_mw):
            return move_mw
        cheap_mw = self._backtrack(cheap_mw, search.setting.bounds)
        return cheap_mw if sign * self._metered_mw(cheap_mw) >= sign * (1 - 2 * _SLIVER) * most_mw else move_mw

    def _at_rating(self, furthest: _Furthest, room_mw: Vector, sign: int) -> Flags:
        """By DER: whether it is an inverter that stands at the edge of its room, or of the room that it is sure of."""
        der, at_rating = self._inverters.der, np.zeros(len(self._unmoved_mw), dtype=bool)
        most_mw = np.minimum(room_mw - sign * self._ders.p_base_mw[der], sign * furthest.searched_box_mw.end(sign)[der])
        at_rating[der] = sign * furthest.searched_mw[der] >= most_mw - _AT_RATING * self._inverters.s_max_mva
        return at_rating

    def _obstacles(self, furthest: _Furthest, sign: int) -> list[str]:
        """Ratings that bind, and the levels at a bound that a DER with room to spare would push past it."""
        network, ders, move_mw, bounds = self._network, self._ders, furthest.searched_mw, furthest.searched_bounds
        held_back = np.abs(move_mw - ders.range_mw.end(sign)) > 1e-4 * ders.span_mw
        point = self._point
        reading = point.read(ders.p_base_mw + move_mw, self._microgrid.loads.mean_mw) if held_back.any() else None
        if reading is None:
            return []
        at_rating = held_back & self._at_rating(furthest, reading.inverter_room_mw, sign)
        held_back &= ~at_rating
        below, above = reading.percent - bounds.low, bounds.high - reading.percent
        tight, room = np.flatnonzero(np.minimum(below, above) < _TIGHT_PERCENT), np.full(len(below), np.inf)
        for first in range(0, len(tight), _LEVELS_AT_ONCE):
            levels = tight[first : first + _LEVELS_AT_ONCE]
            push = sign * point.slopes(levels)[1:, np.unique(network.der_site[held_back])]
            room_below = np.where((push < -1e-6).any(axis=1), below[levels], np.inf)
            room[levels] = np.minimum(room_below, np.where((push > 1e-6).any(axis=1), above[levels], np.inf))
        order = np.argsort(np.maximum(room, _EXCESS_PERCENT), kind="stable")  # rounding must not order those that bind
        labels = [self._limits.labels[level] for level in order[room[order] < _TIGHT_PERCENT]]
        return ([_RATINGS, *labels] if at_rating.any() else labels) or ["losses"]

    def _ramp_mw(self, search: AcSearch, move_mw: Vector, sign: int) -> float:
        """How much further the meter can go in one step. As in the paper, power limits play no part."""
        box_mw = search.setting.box_mw
        box_mw.low[:], box_mw.high[:] = self._ders.one_step_from(move_mw)
        if len(self._inverters.der):
            point = BeyondRatings(self._network, self._ders.p_base_mw + move_mw, self._microgrid.loads.mean_mw)
            search, carried = self._search_on(point, search.setting), search.carried
            search.carried.learn_from(carried)
        ramp_mw = sign * (
            self._schedule_mw - self._run(search, move_mw, sign * np.inf).import_mw - self._metered_mw(move_mw)
        )
        return ramp_mw if ramp_mw > _LEAST_RAMP * self._ders.ramp_mw.sum() else 0.0

    def _worth(self, move_mw: Vector) -> Vector:
        """By DER: what a megawatt more of it adds at the meter."""
        point = self._point
        if point.read(self._ders.p_base_mw + move_mw, self._microgrid.loads.mean_mw) is None:
            return np.ones(len(move_mw))
        return np.asarray(-point.slopes(np.zeros(0, dtype=np.int64))[0, self._network.der_site])

    def reach(self, sign: int) -> Reach:
        if sign == UP and self._microgrid.meters_ders:
            # Behind a full line, the most at the terminals would come from DERs that feed each other to raise losses.
            reach = AcRegion(replace(self._microgrid, meters_ders=False), self._lenient).reach(sign)
            return reach._replace(total_mw=float(reach.move_mw.sum()), sigma_mw=0.0, worth=np.ones(len(reach.worth)))
        search = self._bidding_search()
        furthest = self._furthest(search, sign)
        furthest_mw, spread = furthest.move_mw, furthest.spread
        if np.isnan(spread.import_sigma_mw):
            return Reach.nowhere(len(furthest_mw), _COLLAPSE)
        move_mw = self._break_tie_by_cost(search, furthest_mw, sign)
        return Reach(
            move_mw=move_mw,
            total_mw=self._metered_mw(move_mw) - spread.import_shift_mw,
            sigma_mw=spread.import_sigma_mw,
            worth=self._worth(move_mw),
            ramp_mw=self._ramp_mw(search, furthest_mw, sign),
            obstacles=self._obstacles(furthest, sign),
        )
