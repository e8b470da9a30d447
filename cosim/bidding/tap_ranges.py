"""How far a bid lets the regulators' taps go.

A wider range lets the DERs move further before a control must be held in its band. It also brings the voltages at its
ends nearer to their limits. The best trade is a small mixed-integer programme on a linear model of the flows, which is
solved again about its own answer. It only chooses the range: the bid is then made on the true flows.
"""

import hashlib
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.cluster.vq import kmeans2

from cosim.bidding.ac_region import AcRegion
from cosim.bidding.region import Reach
from cosim.bidding.tap_programme import SPARE_PERCENT, Choice, Tangents, TapProblem, best_choice, widened
from cosim.common.arrays import Indices, Matrix, Range, UpDown, Vector
from cosim.network.limits import ROUNDING_PERCENT
from cosim.network.regulators import Regulators
from cosim.network.tap_guard import (
    LOWERED,
    RAISED,
    TapGuard,
    TapRange,
    distinct_labels,
    own_gains_v,
    room_taps,
    tap_range,
)
from cosim.resources.microgrid import Microgrid

_MOST_ROUNDS = 3
_MOST_GROUPS = 24
_MOST_CHOICES = 15  # in a period, while the taps at rest stay the same
_NUDGE = 0.02  # of a group's range, for its slopes
_NO_COST_PERCENT = 0.005
_RANGES_KEPT = 512


class _Groups(NamedTuple):
    """DERs that move together in the programme, each by the same share of its range."""

    of_der: Indices
    der_mw: Range  # by DER, on its move
    range_mw: Range  # by group

    def moves_mw(self, totals_mw: Matrix) -> Matrix:
        """From case × group to case × DER."""
        ends_mw = np.where(totals_mw > 0, self.range_mw.high, self.range_mw.low)
        shares = np.divide(totals_mw, ends_mw, np.zeros(totals_mw.shape), where=ends_mw != 0)[:, self.of_der]
        return np.asarray(shares * np.where(totals_mw[:, self.of_der] > 0, self.der_mw.high, self.der_mw.low))


def _groups(microgrid: Microgrid, guard: TapGuard) -> _Groups:
    """Each site is a group. Many sites are clustered by what they do to the controls and the tightest voltages."""
    ders, of_der, point = microgrid.ders, guard.der_site, guard.operating_point()
    if of_der.max() >= _MOST_GROUPS and (reading := point.read(ders.p_base_mw, microgrid.loads.mean_mw)):
        low, high = guard.limits.range_percent.part(np.s_[: len(guard.levels.buses)])
        room = np.minimum(reading.percent[: len(low)] - low, high - reading.percent[: len(low)])
        tight = np.argsort(room, kind="stable")[: 8 * _MOST_GROUPS : 8]
        effects = point.slopes(np.append(guard.levels.controls, tight))[1:].T
        # Seeds that are spread along the strongest effect leave no cluster empty for long, and need no random draw.
        order = np.argsort(effects @ np.linalg.svd(effects - effects.mean(axis=0), full_matrices=False)[2][0])
        seeds = effects[order[np.linspace(0, len(order) - 1, _MOST_GROUPS).astype(int)]]
        with warnings.catch_warnings(action="ignore"):  # of empty clusters
            of_der = np.unique(kmeans2(effects, seeds, minit="matrix")[1][of_der], return_inverse=True)[1]
    der_mw = Range(np.minimum(ders.range_mw.low, 0), np.maximum(ders.range_mw.high, 0))
    return _Groups(of_der, der_mw, Range(*np.array([np.bincount(of_der, end) for end in der_mw], dtype=float)))


class _Chooser:
    """Its levels are a guard's, and its ``taps`` are those up by regulator, and then those down."""

    def __init__(self, microgrid: Microgrid, regulators: Regulators) -> None:
        self._microgrid, self._regulators, self._rest = microgrid, regulators, microgrid.taps
        guard = self._guard(np.zeros(2 * len(self._rest), dtype=np.int64))
        self._levels, self._groups = guard.levels, _groups(microgrid, guard)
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

    def choose(self, widen: bool) -> TapRange:
        groups, levels, by_taps = self._groups, self._levels, self._by_taps()
        most_taps = np.concatenate(room_taps(self._regulators, self._rest))
        unmoved_mw = np.zeros(len(groups.range_mw.low))
        choice = Choice(unmoved_mw, unmoved_mw, np.zeros(len(most_taps), dtype=np.int64))
        problem = None
        for number in range(_MOST_ROUNDS if self._has_flow else 0):
            if (tangents := self._tangents(choice)) is None:
                choice = Choice(choice.up_mw / 2, choice.down_mw / 2, choice.taps // 2)
                continue
            tangents = [each._replace(at_zero=each.at_zero - by_taps @ choice.taps) for each in tangents]
            problem = TapProblem(
                tangents, by_taps, self._bounds, self._wary, levels.controls, groups.range_mw, most_taps
            )
            before, choice = choice, best_choice(problem) or choice
            if number and np.array_equal(before.taps, choice.taps):
                break
        taps = choice.taps
        if widen and problem:
            wider = widened(problem, choice)
            taps = next(
                (each for each in (wider, np.minimum(wider, taps + 1)) if self._costs_nothing(each, choice)), taps
            )
        while taps.any() and not self._holds_at_rest(taps):
            taps = np.maximum(taps - 1, 0)
        up, down = np.split(taps, 2)
        return tap_range(self._regulators, self._rest, up, down)


_known: WeakKeyDictionary[Regulators, dict[bytes, TapRange]] = WeakKeyDictionary()  # a bid and its dispatch ask alike


def _key(microgrid: Microgrid, widen: bool) -> bytes:
    ders, loads = microgrid.ders, microgrid.loads
    parts: list[Vector] = [
        ders.p_min_mw,
        ders.p_base_mw,
        ders.p_max_mw,
        loads.mean_mw,
        loads.own_sigma_mw,
        loads.shared_mw,
    ]
    return hashlib.sha256(
        np.concatenate([*parts, [microgrid.line_risk, widen], microgrid.taps], axis=None).tobytes()
    ).digest()


def chosen_range(microgrid: Microgrid, regulators: Regulators, widen: bool = True) -> TapRange:
    """For one moment. To ``widen`` it adds the taps that cost no capacity, which leaves the dispatch more freedom."""
    key, known = _key(microgrid, widen), _known.setdefault(regulators, {})
    if (found := known.get(key)) is None:
        if len(known) >= _RANGES_KEPT:
            known.clear()
        found = known[key] = _Chooser(microgrid, regulators).choose(widen)
    return found


def ranges_of(stretches: Sequence[Microgrid], regulators: Regulators) -> TapRange:
    """As stretch × regulator. Where a fine profile makes very many, neighbours with the same taps at rest share one."""
    chosen: dict[tuple[int, bytes], TapRange] = {}
    keys = [(number * _MOST_CHOICES // len(stretches), each.taps.tobytes()) for number, each in enumerate(stretches)]
    for key, stretch in zip(keys, stretches, strict=True):
        if key not in chosen:
            chosen[key] = chosen_range(stretch, regulators)
    return TapRange._make(map(np.array, zip(*(chosen[key] for key in keys), strict=True)))


def after_the_other_way(microgrid: Microgrid, reaches: UpDown[Reach]) -> UpDown[Reach]:
    """Less what each loses at the tie when the taps come from the other's. Loads and losses follow the voltage."""
    if (regulators := microgrid.regulators) is None:
        return reaches
    reaches = reaches.each(lambda reach: reach._replace(obstacles=distinct_labels(reach.obstacles)))
    if microgrid.meters_ders:
        return reaches
    der_mw = microgrid.ders.p_base_mw + np.array([reach.move_mw for reach in reaches])
    load_mw = np.tile(microgrid.loads.mean_mw, (2, 1))
    there = regulators.settled(der_mw, load_mw, microgrid.taps)
    returned = regulators.quick_solver(regulators.settled(der_mw, load_mw, there[::-1])).solve(der_mw, load_mw)
    up_mw, down_mw = np.nan_to_num(returned.import_mw - microgrid.network.solve_quickly(der_mw, load_mw).import_mw)
    return UpDown(
        reaches.up._replace(total_mw=reaches.up.total_mw - max(float(up_mw), 0.0)),
        reaches.down._replace(total_mw=reaches.down.total_mw - min(float(down_mw), 0.0)),
    )


def guarded(microgrid: Microgrid, widen: bool = True) -> Microgrid:
    """Where taps move: with a network whose limits hold throughout the range that is best for this moment."""
    if (regulators := microgrid.regulators) is None:
        return microgrid
    guard = TapGuard(regulators, chosen_range(microgrid, regulators, widen))
    return replace(microgrid, network=guard, regulators=None)
