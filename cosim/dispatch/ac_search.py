"""The cheapest moves that give an import within the AC limits, or come nearest to it. Bids and dispatch both use this.

The method is sequential quadratic programming. Solve the flow, take its slopes, make a stride on that model, and
repeat until the flow bears the model out. What a stride misses is of second order in its length, so one or two are
usual. Only the levels that have been seen out of bounds are *carried* as rows: a few, of the thousands that there are.
"""

from typing import NamedTuple

import numpy as np

from cosim.common.arrays import Indices, Vector
from cosim.common.compiled import bound, kernel
from cosim.dispatch.ac_stride import Setting, Stride, Tangent, marginal_curve, stride
from cosim.network.ac import AcNetwork, Reading
from cosim.solvers.knapsack import Blocks

MOST_PRICE = 1e3  # times the dearest DER's. A last sliver that would cost more is out of reach
_MOST_STRIDES = 100
_SHORT = 0.03  # of the DERs' ranges: a stride that an estimate need not check
_NO_MOVE = 1e-7
_SPARE_LEVELS = 12  # that have never bound, beyond which they are all dropped


class Tolerance(NamedTuple):
    import_mw: float
    excess_percent: float


class Found(NamedTuple):
    move_mw: Vector
    import_mw: float  # NaN if no flow had a solution


@kernel
def _excesses(setting: Setting, percent: Vector, levels: Indices, expected: Vector) -> tuple[float, float, float]:
    """The worst excess in per cent; and in harmless amounts, that of the carried ``levels`` and that of the others.

    A carried level may be as far out as was ``expected``, if that is given: no move does better.
    """
    low, high, harmless = setting.bounds.low, setting.bounds.high, setting.harmless_percent
    excess, worst, of_carried, of_others = np.empty(len(percent)), 0.0, 0.0, 0.0
    for level in range(len(percent)):
        excess[level] = max(low[level] - percent[level], percent[level] - high[level])
    for i, level in enumerate(levels):
        if len(expected):
            excess[level] = max(
                min(low[level], expected[i]) - percent[level], percent[level] - max(high[level], expected[i])
            )
        worst, of_carried, excess[level] = (
            max(worst, excess[level]),
            max(of_carried, excess[level] / harmless[level]),
            0.0,
        )
    for level in range(len(percent)):
        if excess[level] > 0.0:
            worst, of_others = max(worst, excess[level]), max(of_others, excess[level] / harmless[level])
    return worst, of_carried, of_others


class AcSearch:
    """It keeps its flow, its levels and their multipliers, so it is quickest when each search is like the last."""

    def __init__(self, network: AcNetwork, setting: Setting, tolerance: Tolerance) -> None:
        self.setting, self._tolerance, self.point = setting, tolerance, network.operating_point()
        self._stride, self._excesses = bound(stride, setting), bound(_excesses, setting)
        self._curve = bound(marginal_curve, setting)
        self._levels: Indices = np.zeros(0, dtype=np.int64)
        self._multiplier = np.zeros(1)  # of the import, and then by level
        self._has_bound = np.ones(1, dtype=bool)
        self._nothing = np.zeros(0)
        self.move_mw: Vector = np.zeros(len(setting.site))  # where the last search ended
        self.import_slopes = -np.ones(1)  # by site, at the last tangent

    @property
    def binds(self) -> bool:
        """Whether a limit held the last search back."""
        return len(self._levels) > 0 and bool(self._multiplier[1:].any())

    def holds(self, reading: Reading) -> bool:
        worst, _, _ = self._excesses(reading.percent, self._levels, self._nothing)
        return worst <= self._tolerance.excess_percent

    def _carry(self, percent: Vector, count: int) -> None:
        """Add the levels that are furthest out of bounds, and drop those that others have made needless."""
        if np.count_nonzero(~self._has_bound) > _SPARE_LEVELS + count:
            kept = self._has_bound
            self._levels, self._multiplier, self._has_bound = self._levels[kept[1:]], self._multiplier[kept], kept[kept]
        bounds = self.setting.bounds
        excess = np.maximum(bounds.low - percent, percent - bounds.high) / self.setting.harmless_percent
        excess[self._levels] = 0.0
        worst = np.argsort(-excess, kind="stable")[: min(count, np.count_nonzero(excess > 0))]
        self._levels = np.append(self._levels, worst)
        self._multiplier = np.append(self._multiplier, np.zeros(len(worst)))
        self._has_bound = np.append(self._has_bound, np.zeros(len(worst), dtype=bool))

    def _first_reading(self, start_mw: Vector, base_mw: Vector, load_mw: Vector) -> tuple[Vector, Reading | None]:
        """At the start if the flow has a solution there, else at rest, else with every DER at its most."""
        box_mw = self.setting.box_mw
        for wanted_mw in (start_mw, 0.0, np.inf):
            move_mw = np.minimum(np.maximum(wanted_mw, box_mw.low), box_mw.high)
            if reading := self.point.read(base_mw + move_mw, load_mw):
                return move_mw, reading
        return box_mw.clip(np.zeros(len(base_mw))), None

    def run(
        self, start_mw: Vector, base_mw: Vector, load_mw: Vector, import_mw: float, estimate: bool = False
    ) -> Found:
        """Moves from ``base_mw``. An ``estimate`` ends with a short stride, and does not solve the flow after it."""
        move_mw, reading = self._first_reading(start_mw, base_mw, load_mw)
        found = (
            self._descend(move_mw, reading, base_mw, load_mw, import_mw, estimate)
            if reading
            else Found(move_mw, np.nan)
        )
        self.move_mw = found.move_mw
        return found

    def _descend(
        self, move_mw: Vector, reading: Reading, base_mw: Vector, load_mw: Vector, import_mw: float, estimate: bool
    ) -> Found:
        tolerance, additions = self._tolerance, 0
        expected, miss_mw, last_mw = self._nothing, np.inf, self._nothing
        steadying, radius_mw, repeats = 0.0, np.inf, 0
        for _ in range(_MOST_STRIDES):
            excess_percent, of_carried, of_others = self._excesses(reading.percent, self._levels, expected)
            if excess_percent <= tolerance.excess_percent and miss_mw <= tolerance.import_mw:
                break
            # Neighbours leave their bounds together and one row holds them all, so few are added at first.
            news = excess_percent > tolerance.excess_percent and of_others > of_carried
            if news:
                self._carry(reading.percent, 1 + additions**2 // 16)
                additions += 1
            slopes = self.point.slopes(self._levels)
            tangent = Tangent(move_mw, reading.percent, self._levels, slopes)
            step = Stride(
                *self._stride(*tangent, self._multiplier, reading.import_mw - import_mw, steadying, radius_mw)
            )
            self.import_slopes, self._has_bound = slopes[0], self._has_bound | (self._multiplier != 0)
            if estimate and not news and step.length <= _SHORT and step.lost_mw <= tolerance.import_mw:
                return Found(step.move_mw, reading.import_mw - step.gain_mw)
            if step.length <= _NO_MOVE and of_others == 0.0:
                return Found(step.move_mw, reading.import_mw - step.gain_mw)
            change_mw, repeats = step.move_mw - move_mw, 0 if news else repeats + 1
            if repeats > 2 and change_mw @ last_mw < 0 and 4 * change_mw @ change_mw > last_mw @ last_mw:
                # It swings about a limit that is curved, and the model does not know.
                steadying = max(4 * steadying, 0.01 * max(abs(self._multiplier[0]), 1e-2 * self.setting.costs.dearest))
            next_mw, expected, promised_mw = step.move_mw, step.percent, reading.import_mw - step.gain_mw
            while (after := self.point.read(base_mw + next_mw, load_mw)) is None:  # past the point of collapse
                change_mw, expected, promised_mw = change_mw / 2, self._nothing, np.inf
                next_mw, radius_mw = move_mw + change_mw, float(np.abs(change_mw).max())
                if radius_mw <= tolerance.import_mw:
                    return Found(move_mw, reading.import_mw)
            move_mw, reading, miss_mw, last_mw = next_mw, after, abs(after.import_mw - promised_mw), change_mw
        return Found(move_mw, reading.import_mw)

    def curve(self, base_mw: Vector, load_mw: Vector, imports_mw: tuple[float, float]) -> tuple[float, Blocks] | None:
        """The cost of lowering the import from the first of these to the second, seen from where the last search ended.

        Gives the import at which the blocks start, which is the nearest that the model reaches.
        """
        move_mw, reading = self._first_reading(self.move_mw, base_mw, load_mw)
        if reading is None:
            return None
        tangent = Tangent(move_mw, reading.percent, self._levels, self.point.slopes(self._levels))
        gain_mw, blocks = self._curve(*tangent, self._multiplier, *(reading.import_mw - each for each in imports_mw))
        return reading.import_mw - gain_mw, blocks
