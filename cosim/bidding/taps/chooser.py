"""Choosing how far a bid lets the regulators' taps go.

A wider range lets the DERs move further before a control must be held in its band. It also brings the voltages at its
ends nearer to their limits. The best trade is a small mixed-integer programme on a linear model of the flows, which is
solved again about its own answer. It only chooses the range: the bid is then made on the true flows.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cosim.bidding.ac_region import AcRegion
from cosim.bidding.taps.groups import groups_of
from cosim.bidding.taps.programme import SPARE_PERCENT, Choice, Tangents, TapProblem, best_choice, widened
from cosim.common.arrays import Indices, Matrix, Range
from cosim.network.limits import ROUNDING_PERCENT
from cosim.network.regulators import Regulators
from cosim.network.tap_guard import LOWERED, RAISED, TapGuard
from cosim.network.tap_range import TapRange, own_gains_v, room_taps, tap_range
from cosim.resources.microgrid import Microgrid

_MOST_ROUNDS = 3
_NUDGE = 0.02  # of a group's range, for its slopes
_NO_COST_PERCENT = 0.005


class Ranges(NamedTuple):
    needed: TapRange  # by the DERs' furthest moves
    allowed: TapRange  # with further taps that cost no capacity, which leave the dispatch more freedom


class Chooser:
    """Its levels are a guard's, and its ``taps`` are those up by regulator, and then those down."""

    def __init__(self, microgrid: Microgrid, regulators: Regulators) -> None:
        self._microgrid, self._regulators, self._rest = microgrid, regulators, microgrid.taps
        guard = self._guard(np.zeros(2 * len(self._rest), dtype=np.int64))
        self._levels, self._groups = guard.levels, groups_of(microgrid, guard)
        region = AcRegion(replace(microgrid, network=guard, regulators=None))
        self._has_flow, margin = not region.why_empty(), region.idle_margin_percent
        idle = guard.solve_quickly(microgrid.ders.p_base_mw[None], microgrid.loads.mean_mw[None])
        self._bounds = guard.limits.bounds_percent(idle, margin).part(0)
        self._wary = Range(guard.limits.range_percent.low + margin, guard.limits.range_percent.high - margin)

    def _guard(self, taps: Indices) -> TapGuard:
        """The programme itself lifts the bound on a control whose tap reaches its end."""
        up, down = np.split(taps, 2)
        return TapGuard(self._regulators, tap_range(self._regulators, self._rest, up, down, unending=True))

    def _by_taps(self) -> Matrix:
        """Level × (taps up, and then taps down), in per cent."""
        regulators, levels = self._regulators, self._levels
        gains = levels.gains.copy()
        gains[levels.controls] = np.tile(100 * own_gains_v(regulators) / regulators.controls.target_v[:, None], (2, 1))
        up, down = gains * (levels.flow == RAISED)[:, None], -gains * (levels.flow == LOWERED)[:, None]
        return np.hstack([up + levels.cross_percent, down + levels.cross_percent])

    def _tangents(self, choice: Choice) -> list[Tangents] | None:
        """About its moves up, at rest, and about its moves down. None if a flow has no solution."""
        microgrid, groups, guard = self._microgrid, self._groups, self._guard(choice.taps)
        low_mw, high_mw = groups.range_mw
        found = []
        for at_mw in (choice.up_mw, np.zeros(len(low_mw)), choice.down_mw):
            nudge_mw = np.where(at_mw > (low_mw + high_mw) / 2, -_NUDGE, _NUDGE) * np.maximum(high_mw - low_mw, 1e-9)
            der_mw = microgrid.ders.p_base_mw + groups.moves_mw(np.vstack([at_mw, at_mw + np.diag(nudge_mw)]))
            flows = guard.solve_quickly(der_mw, np.tile(microgrid.loads.mean_mw, (len(der_mw), 1)))
            if not flows.converged.all():
                return None
            percent, worth = flows.levels_percent, (flows.import_mw[0] - flows.import_mw[1:]) / nudge_mw
            slopes = (percent[:, 1:] - percent[:, :1]) / nudge_mw
            found.append(Tangents(percent[:, 0] - slopes @ at_mw, slopes, worth))
        return found

    def _excess_percent(self, taps: Indices, totals_mw: Matrix) -> Matrix:
        """Case × level, at these case × group moves, by the true flows. NaN without a solution."""
        microgrid, (low, high) = self._microgrid, self._bounds
        der_mw = microgrid.ders.p_base_mw + self._groups.moves_mw(totals_mw)
        flows = self._guard(taps).solve_quickly(der_mw, np.tile(microgrid.loads.mean_mw, (len(der_mw), 1)))
        return np.asarray(np.maximum(low - flows.levels_percent.T, flows.levels_percent.T - high))

    def _costs_nothing(self, taps: Indices, choice: Choice) -> bool:
        """Whether more taps than those chosen bring no level that is near its bound any nearer."""
        totals_mw = np.array([choice.up_mw, 0 * choice.up_mw, choice.down_mw])
        before = np.maximum(self._excess_percent(choice.taps, totals_mw), -SPARE_PERCENT)
        return bool((self._excess_percent(taps, totals_mw) <= before + _NO_COST_PERCENT).all())

    def _holds_at_rest(self, taps: Indices) -> bool:
        (excess,) = self._excess_percent(taps, np.zeros((1, len(self._groups.range_mw.low))))
        return bool((excess[~self._levels.is_control] <= ROUNDING_PERCENT).all())

    def _best(self) -> tuple[TapProblem | None, Choice]:
        groups, by_taps, problem = self._groups, self._by_taps(), None
        most_taps = np.concatenate(room_taps(self._regulators, self._rest))
        unmoved_mw = np.zeros(len(groups.range_mw.low))
        choice = Choice(unmoved_mw, unmoved_mw, np.zeros(len(most_taps), dtype=np.int64))
        for number in range(_MOST_ROUNDS if self._has_flow else 0):
            if (tangents := self._tangents(choice)) is None:
                choice = Choice(choice.up_mw / 2, choice.down_mw / 2, choice.taps // 2)
                continue
            tangents = [each._replace(at_zero=each.at_zero - by_taps @ choice.taps) for each in tangents]
            controls = self._levels.controls
            problem = TapProblem(tangents, by_taps, self._bounds, self._wary, controls, groups.range_mw, most_taps)
            before, choice = choice, best_choice(problem) or choice
            if number and np.array_equal(before.taps, choice.taps):
                break
        return problem, choice

    def _safe_range(self, taps: Indices) -> TapRange:
        """The model is linear, and the true flows have the last word."""
        while taps.any() and not self._holds_at_rest(taps):
            taps = np.maximum(taps - 1, 0)
        up, down = np.split(taps, 2)
        return tap_range(self._regulators, self._rest, up, down)

    def choose(self) -> Ranges:
        problem, choice = self._best()
        wider = widened(problem, choice) if problem else choice.taps
        free = [taps for taps in (wider, np.minimum(wider, choice.taps + 1)) if self._costs_nothing(taps, choice)]
        return Ranges(self._safe_range(choice.taps), self._safe_range(free[0] if free else choice.taps))
