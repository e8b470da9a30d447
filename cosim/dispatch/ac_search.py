"""The cheapest moves that give an import within the AC limits, or come nearest to it. Bids and dispatch both use this.

The method is sequential quadratic programming. Solve the flow, take its slopes, make a stride on that model, and
repeat until the flow bears the model out. What a stride misses is of second order in its length, so one or two are
usual. Only the levels that have been seen out of bounds are carried as rows.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cosim.common.arrays import Indices, Range, Vector
from cosim.common.compiled import kernel
from cosim.common.routines import routine
from cosim.common.scratch import copy_into, empty
from cosim.common.structs import Struct
from cosim.dispatch.ac_levels import Carried
from cosim.dispatch.ac_ratings import RatedBox
from cosim.dispatch.ac_stride import Setting, Tangent, marginal_curve, stride
from cosim.network.ac import OperatingPoint, Reading
from cosim.solvers.dense import dot
from cosim.solvers.knapsack import BLOCK, Blocks

MOST_PRICE = 1e3  # times the dearest DER's. A last sliver that would cost more is out of reach
_MOST_STRIDES = 100  # then the last flow stands. A run records whatever it misses or breaks, and a bid backs off
_SHORT = 0.03  # of the DERs' ranges: a stride that an estimate need not check
_NO_MOVE = 1e-7  # of the same: a stride that is only rounding
_CROWD = 16  # levels that bind at once
_FIRST_STEADYING = 0.01  # of the price


class Tolerance(NamedTuple):
    import_mw: float
    excess_percent: float


class Case(NamedTuple):
    """What the moves are made from."""

    base_mw: Vector  # by DER
    load_mw: Vector  # by load


@kernel
def _swings(change_mw: Vector, last_mw: Vector) -> bool:
    """Whether a stride turns back, and is not even halved. It then rounds a limit whose curvature the model lacks."""
    return dot(change_mw, last_mw) < 0 and 4 * dot(change_mw, change_mw) > dot(last_mw, last_mw)


@kernel
def _halve(move_mw: Vector, change_mw: Vector, next_mw: Vector) -> float:
    """Halve the change that leads from the moves to the next ones, and give its largest part, or NaN."""
    largest_mw = 0.0
    for j in range(len(move_mw)):
        change_mw[j] /= 2
        next_mw[j], largest_mw = move_mw[j] + change_mw[j], np.maximum(largest_mw, abs(change_mw[j]))
    return largest_mw


@kernel
def clip_to(box_mw: Range, move_mw: Vector) -> None:
    for j in range(len(move_mw)):
        move_mw[j] = min(max(move_mw[j], box_mw.low[j]), box_mw.high[j])


class AcSearch(Struct):
    """It keeps its flow, its levels and their multipliers, so it is quickest when each search is like the last."""

    def __init__(self, point: OperatingPoint, inverter_der: Indices, setting: Setting, tolerance: Tolerance) -> None:
        self.setting, self._tolerance, self._point = setting, tolerance, point
        self.carried = Carried(setting.bounds, setting.harmless_percent)
        self._rated = RatedBox(inverter_der, setting.box_mw)
        self._narrowed = replace(setting, box_mw=self._rated.box_mw) if len(inverter_der) else setting
        self.move_mw: Vector = np.zeros(len(setting.site))  # where the last search ended
        self.import_slopes = -np.ones(setting.losses.modes.shape[1])  # by site, at the last tangent
        self._power_mw, self._change_mw, self._last_change_mw = np.zeros((3, len(setting.site)))

    @routine
    def read(self, move_mw: Vector, case: Case) -> Reading | None:
        np.add(case.base_mw, move_mw, self._power_mw)
        return self._point.read(self._power_mw, case.load_mw)

    @routine
    def holds(self, reading: Reading) -> bool:
        return self.carried.excess(reading.percent, reading.percent[:0]).percent <= self._tolerance.excess_percent

    @routine
    def _first_reading(self, move_mw: Vector, case: Case) -> Reading | None:
        """At these moves if the flow has a solution there, else at rest, else with every DER at its most.

        They become the moves that were read, or else those at rest.
        """
        for instead_mw in (0.0, np.inf, 0.0):
            clip_to(self.setting.box_mw, move_mw)
            reading = self.read(move_mw, case)
            if reading is not None:
                self._rated.narrow(move_mw, case.base_mw, reading.inverter_room_mw)
                return reading
            move_mw.fill(instead_mw)
        clip_to(self.setting.box_mw, move_mw)
        return None

    @routine
    def run(self, start_mw: Vector, case: Case, import_mw: float, estimate: bool) -> float:
        """Leave the moves in ``move_mw``, and give their import, which is NaN if no flow had a solution.

        An ``estimate`` ends with a short stride, and does not solve the flow after it.
        """
        self.setting.scratch.used = 0
        copy_into(self.move_mw, start_mw)
        reading = self._first_reading(self.move_mw, case)
        return np.nan if reading is None else self._descend(reading, case, import_mw, estimate)

    @routine
    def _tangent(self, move_mw: Vector, reading: Reading) -> Tangent:
        levels = self.carried.levels[: self.carried.count]
        return Tangent(move_mw, reading.percent, levels, self._point.slopes(levels))

    @routine
    def _is_crowded(self, reading: Reading) -> bool:
        """Volt-var curves flatten the voltages, and an optimum may then rest on hundreds of them for almost no gain."""
        rows = self.carried.binding() + (self.carried.multiplier[0] != 0.0)
        return len(reading.inverter_room_mw) > 0 and bool(rows > _CROWD)

    @routine
    def _descend(self, reading: Reading, case: Case, import_mw: float, estimate: bool) -> float:
        """Stride on from ``move_mw`` and its flow, until a flow gives the import and the levels that were foreseen.

        Two things restrain the strides where the model is poor. A price steadies them once they swing to and fro or
        meet a crowd of limits, and a radius bounds them once one has gone past the point of voltage collapse.
        """
        carried, move_mw, change_mw = self.carried, self.move_mw, self._change_mw
        within_mw, within_percent = self._tolerance
        expected, miss_mw, steadying, radius_mw = reading.percent[:0], np.inf, 0.0, np.inf
        additions = strides_on_same_levels = 0
        for _ in range(_MOST_STRIDES):
            excess = carried.excess(reading.percent, expected)
            if excess.percent <= within_percent and miss_mw <= within_mw:
                # After a full swing, the import may have been missed for a bound that the flow did not come to.
                missed = abs(reading.import_mw - import_mw) > within_mw
                if not (missed and carried.held_in_vain(reading.percent, expected, within_percent)):
                    break
            lacks_levels = excess.percent > within_percent and excess.of_others > excess.of_carried
            strides_on_same_levels = 0 if lacks_levels else strides_on_same_levels + 1
            if lacks_levels:
                # Neighbours leave their bounds together and one row holds them all, so few are added at first.
                carried.add_worst(reading.percent, 1 + additions**2 // 16)
                additions += 1
            tangent, multiplier = self._tangent(move_mw, reading), carried.multiplier[: 1 + carried.count]
            copy_into(self.import_slopes, tangent.slopes[0])
            step = stride(self._narrowed, tangent, multiplier, reading.import_mw - import_mw, steadying, radius_mw)
            carried.keep_binding()
            next_mw, promised_mw, expected = step.move_mw, reading.import_mw - step.gain_mw, step.percent
            is_short = estimate and not lacks_levels and step.length <= _SHORT and step.lost_mw <= within_mw
            if is_short or (step.length <= _NO_MOVE and excess.of_others == 0.0):
                copy_into(move_mw, next_mw)
                return promised_mw
            copy_into(self._last_change_mw, change_mw)
            np.subtract(next_mw, move_mw, change_mw)
            swings = strides_on_same_levels > 2 and _swings(change_mw, self._last_change_mw)
            if swings or (lacks_levels and self._is_crowded(reading)):
                price = max(abs(multiplier[0]), self.setting.costs.dearest / 100)
                steadying = max(4 * steadying, _FIRST_STEADYING * price)
            after = self.read(next_mw, case)
            while after is None:
                radius_mw, expected, promised_mw = _halve(move_mw, change_mw, next_mw), expected[:0], np.inf
                if not radius_mw > within_mw:  # true of NaN too
                    return reading.import_mw
                after = self.read(next_mw, case)
            freed_mw = self._rated.narrow(next_mw, case.base_mw, after.inverter_room_mw)
            copy_into(move_mw, next_mw)
            reading, miss_mw = after, max(abs(after.import_mw - promised_mw), freed_mw)
        return reading.import_mw

    @routine
    def curve(self, case: Case, first_import_mw: float, last_import_mw: float) -> tuple[float, Blocks]:
        """The cost of lowering the import from the first of these to the last, seen from where the last search ended.

        Gives the import at which the blocks start, which is the nearest that the model reaches. Without a flow
        there are none.
        """
        scratch, move_mw = self.setting.scratch, self._change_mw
        scratch.used = 0
        copy_into(move_mw, self.move_mw)
        reading = self._first_reading(move_mw, case)
        if reading is None:
            return np.nan, empty(scratch, 0, BLOCK)
        tangent, here_mw = self._tangent(move_mw, reading), reading.import_mw
        gain_mw, blocks = marginal_curve(
            self._narrowed, tangent, self.carried.multiplier, here_mw - first_import_mw, here_mw - last_import_mw
        )
        return here_mw - gain_mw, blocks
