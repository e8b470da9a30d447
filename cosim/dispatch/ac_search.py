"""The cheapest moves that give an import within the AC limits, or come nearest to it. Bids and dispatch both use this.

The method is sequential quadratic programming. Solve the flow, take its slopes, make a stride on that model, and
repeat until the flow bears the model out. What a stride misses is of second order in its length, so one or two are
usual. Only the levels that have been seen out of bounds are *carried* as rows: a few, of the thousands that there are.
"""

from typing import NamedTuple

import numpy as np

from cosim.common.arrays import Indices, Vector
from cosim.common.compiled import bound, kernel
from cosim.dispatch.ac_ratings import RatedBox
from cosim.dispatch.ac_stride import Setting, Stride, Tangent, marginal_curve, stride
from cosim.network.ac import AcNetwork, Reading
from cosim.solvers.knapsack import BLOCK, Blocks

MOST_PRICE = 1e3  # times the dearest DER's. A last sliver that would cost more is out of reach
_MOST_STRIDES = 100  # then the last flow stands. A run records whatever it misses or breaks, and a bid backs off
_SHORT = 0.03  # of the DERs' ranges: a stride that an estimate need not check
_NO_MOVE = 1e-7  # of the same: a stride that is only rounding
_SPARE_LEVELS = 12  # that have never bound, beyond which they are all dropped
_CROWD = 16  # levels that bind at once
_FIRST_STEADYING = 0.01  # of the price
_NONE = np.zeros(0)


class Tolerance(NamedTuple):
    import_mw: float
    excess_percent: float


class Found(NamedTuple):
    move_mw: Vector
    import_mw: float  # NaN if no flow had a solution


class _Excess(NamedTuple):
    """How far the worst level is out of bounds."""

    percent: float
    of_carried: float  # in harmless amounts, like the next
    of_others: float


@kernel
def _excess(setting: Setting, percent: Vector, levels: Indices, expected: Vector) -> tuple[float, float, float]:
    """The fields of an :class:`_Excess`.

    Each of the carried ``levels`` may be as far out as was ``expected``, if that is given: no move does better.
    """
    low, high, harmless = setting.bounds.low, setting.bounds.high, setting.harmless_percent
    excess, worst, of_carried, of_others = np.empty(len(percent)), 0.0, 0.0, 0.0
    for level in range(len(percent)):
        excess[level] = max(low[level] - percent[level], percent[level] - high[level])
    for i, level in enumerate(levels):
        if len(expected):
            least, most = min(low[level], expected[i]), max(high[level], expected[i])
            excess[level] = max(least - percent[level], percent[level] - most)
        worst, of_carried = max(worst, excess[level]), max(of_carried, excess[level] / harmless[level])
        excess[level] = 0.0
    for level in range(len(percent)):
        if excess[level] > 0.0:
            worst, of_others = max(worst, excess[level]), max(of_others, excess[level] / harmless[level])
    return worst, of_carried, of_others


def _swings(change_mw: Vector, last_mw: Vector) -> bool:
    """Whether a stride turns back, and is not even halved. It then rounds a limit whose curvature the model lacks."""
    return bool(change_mw @ last_mw < 0 and 4 * change_mw @ change_mw > last_mw @ last_mw)


class AcSearch:
    """It keeps its flow, its levels and their multipliers, so it is quickest when each search is like the last."""

    def __init__(self, network: AcNetwork, setting: Setting, tolerance: Tolerance) -> None:
        self.setting, self._tolerance, self.point = setting, tolerance, network.operating_point()
        self._rated = RatedBox(network.inverters, setting.box_mw)
        rated = setting._replace(box_mw=self._rated.box_mw)
        self._stride, self._excess = bound(stride, rated), bound(_excess, rated)
        self._curve = bound(marginal_curve, rated)
        self._levels: Indices = np.zeros(0, dtype=np.int64)
        self._multiplier = np.zeros(1)  # of the import, and then by level
        self._has_bound = np.ones(1, dtype=bool)  # by multiplier: whether it was ever other than zero
        self.move_mw: Vector = np.zeros(len(setting.site))  # where the last search ended
        self.import_slopes = -np.ones(1)  # by site, at the last tangent

    @property
    def binds(self) -> bool:
        """Whether a limit held the last search back."""
        return len(self._levels) > 0 and bool(self._multiplier[1:].any())

    def holds(self, reading: Reading) -> bool:
        return _Excess(*self._excess(reading.percent, self._levels, _NONE)).percent <= self._tolerance.excess_percent

    def _carry(self, levels: Indices, have_bound: bool) -> None:
        self._levels = np.append(self._levels, levels)
        self._multiplier = np.append(self._multiplier, np.zeros(len(levels)))
        self._has_bound = np.append(self._has_bound, np.full(len(levels), have_bound))

    def learn_from(self, other: "AcSearch") -> None:
        """Carry the levels that held another search back."""
        if other.binds:
            binding, carried = other._levels[other._multiplier[1:] != 0], set(self._levels.tolist())
            if new := [level for level in binding.tolist() if level not in carried]:
                self._carry(np.array(new), have_bound=True)

    def _carry_worst(self, percent: Vector, count: int) -> None:
        """Add the levels that are furthest out of bounds, and drop those that others have made needless."""
        if np.count_nonzero(~self._has_bound) > _SPARE_LEVELS + count:
            self._levels, self._multiplier = self._levels[self._has_bound[1:]], self._multiplier[self._has_bound]
            self._has_bound = np.ones(len(self._multiplier), dtype=bool)
        bounds = self.setting.bounds
        excess = np.maximum(bounds.low - percent, percent - bounds.high) / self.setting.harmless_percent
        excess[self._levels] = 0.0
        self._carry(np.argsort(-excess, kind="stable")[: min(count, np.count_nonzero(excess > 0))], have_bound=False)

    def _first_reading(self, start_mw: Vector, base_mw: Vector, load_mw: Vector) -> tuple[Vector, Reading | None]:
        """At the start if the flow has a solution there, else at rest, else with every DER at its most."""
        box_mw = self.setting.box_mw
        for wanted_mw in (start_mw, 0.0, np.inf):
            move_mw = np.minimum(np.maximum(wanted_mw, box_mw.low), box_mw.high)
            if reading := self.point.read(base_mw + move_mw, load_mw):
                move_mw, _ = self._rated.narrow(move_mw, base_mw, reading.inverter_room_mw)
                return move_mw, reading
        return box_mw.clip(np.zeros(len(base_mw))), None

    def run(
        self, start_mw: Vector, base_mw: Vector, load_mw: Vector, import_mw: float, estimate: bool = False
    ) -> Found:
        """Moves from ``base_mw``. An ``estimate`` ends with a short stride, and does not solve the flow after it."""
        move_mw, reading = self._first_reading(start_mw, base_mw, load_mw)
        found = Found(move_mw, np.nan)
        if reading:
            found = self._descend(move_mw, reading, base_mw, load_mw, import_mw, estimate)
        self.move_mw = found.move_mw
        return found

    def _stride_from(
        self, move_mw: Vector, reading: Reading, import_mw: float, steadying: float, radius_mw: float
    ) -> Stride:
        tangent = Tangent(move_mw, reading.percent, self._levels, self.point.slopes(self._levels))
        step = Stride(*self._stride(*tangent, self._multiplier, reading.import_mw - import_mw, steadying, radius_mw))
        self.import_slopes, self._has_bound = tangent.slopes[0], self._has_bound | (self._multiplier != 0)
        return step

    def _stopped_early(self, reading: Reading, expected: Vector, import_mw: float) -> bool:
        """Whether the import was missed for a bound that the flow did not come to, as after a full swing."""
        if abs(reading.import_mw - import_mw) <= self._tolerance.import_mw or not len(expected):
            return False
        off = np.abs(reading.percent[self._levels] - expected) > self._tolerance.excess_percent
        return bool(self._multiplier[1:][off].any())

    def _is_crowded(self, reading: Reading) -> bool:
        """Volt-var curves flatten the voltages, and an optimum may then rest on hundreds of them for almost no gain."""
        return len(reading.inverter_room_mw) > 0 and int(np.count_nonzero(self._multiplier)) > _CROWD

    def _descend(
        self, move_mw: Vector, reading: Reading, base_mw: Vector, load_mw: Vector, import_mw: float, estimate: bool
    ) -> Found:
        """Stride on from these moves and their flow, until a flow gives the import and the levels that were foreseen.

        Two things restrain the strides where the model is poor. A price steadies them once they swing to and fro or
        meet a crowd of limits, and a radius bounds them once one has gone past the point of voltage collapse.
        """
        tolerance, steadying, radius_mw = self._tolerance, 0.0, np.inf
        expected, miss_mw, last_change_mw = _NONE, np.inf, _NONE
        additions = strides_on_same_levels = 0
        for _ in range(_MOST_STRIDES):
            excess = _Excess(*self._excess(reading.percent, self._levels, expected))
            borne_out = excess.percent <= tolerance.excess_percent and miss_mw <= tolerance.import_mw
            if borne_out and not self._stopped_early(reading, expected, import_mw):
                break
            lacks_levels = excess.percent > tolerance.excess_percent and excess.of_others > excess.of_carried
            strides_on_same_levels = 0 if lacks_levels else strides_on_same_levels + 1
            if lacks_levels:
                # Neighbours leave their bounds together and one row holds them all, so few are added at first.
                self._carry_worst(reading.percent, 1 + additions**2 // 16)
                additions += 1
            step = self._stride_from(move_mw, reading, import_mw, steadying, radius_mw)
            promised_mw, expected, change_mw = reading.import_mw - step.gain_mw, step.percent, step.move_mw - move_mw
            if estimate and not lacks_levels and step.length <= _SHORT and step.lost_mw <= tolerance.import_mw:
                return Found(step.move_mw, promised_mw)
            if step.length <= _NO_MOVE and excess.of_others == 0.0:
                return Found(step.move_mw, promised_mw)
            swings = strides_on_same_levels > 2 and _swings(change_mw, last_change_mw)
            if swings or (lacks_levels and self._is_crowded(reading)):
                price = max(abs(self._multiplier[0]), self.setting.costs.dearest / 100)
                steadying = max(4 * steadying, _FIRST_STEADYING * price)
            next_mw = step.move_mw
            while (after := self.point.read(base_mw + next_mw, load_mw)) is None:
                change_mw, expected, promised_mw = change_mw / 2, _NONE, np.inf
                next_mw, radius_mw = move_mw + change_mw, float(np.abs(change_mw).max())
                if not radius_mw > tolerance.import_mw:  # true of NaN too
                    return Found(move_mw, reading.import_mw)
            move_mw, freed_mw = self._rated.narrow(next_mw, base_mw, after.inverter_room_mw)
            reading, last_change_mw = after, change_mw
            miss_mw = max(abs(reading.import_mw - promised_mw), freed_mw)
        return Found(move_mw, reading.import_mw)

    def curve(self, base_mw: Vector, load_mw: Vector, imports_mw: tuple[float, float]) -> tuple[float, Blocks]:
        """The cost of lowering the import from the first of these to the second, seen from where the last search ended.

        Gives the import at which the blocks start, which is the nearest that the model reaches. Without a flow
        there are none.
        """
        move_mw, reading = self._first_reading(self.move_mw, base_mw, load_mw)
        if reading is None:
            return np.nan, np.zeros(0, BLOCK)
        tangent = Tangent(move_mw, reading.percent, self._levels, self.point.slopes(self._levels))
        gain_mw, blocks = self._curve(*tangent, self._multiplier, *(reading.import_mw - each for each in imports_mw))
        return reading.import_mw - gain_mw, blocks
