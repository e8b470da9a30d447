"""A feeder's voltage regulators: what their controls measure and want, and where their taps come to rest.

The controls follow OpenDSS's RegControl. ``taps`` are whole steps from neutral, by regulator or as case × regulator.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from cosim.common.arrays import Flags, Indices, Matrix, Vector
from cosim.network.ac import AcNetwork, AcSolver, OperatingPoint
from cosim.network.flows import AcFlows

COMPENSATED, DROP, COMPARED, LOCAL = range(4)  # the sensors of each phase of each regulator; see ``Controls``
SENSORS = 4
_MOST_ROUNDS = 40  # of settling. A band that is narrower than a tap can hunt for ever
_SHARE_AT_ONCE = 0.7  # of the taps that a control wants, while it settles


class TappedNetwork(AcNetwork, Protocol):
    def operating_point(self, sensing: bool = False) -> OperatingPoint:
        """If ``sensing``, its levels go on with the sensors, in volts."""


class Controls(NamedTuple):
    """By regulator, in volts at the control.

    A control holds its ``COMPENSATED`` sensor less its ``DROP`` within the band, and its ``LOCAL`` under the limit.
    """

    names: tuple[str, ...]
    target_v: Vector
    band_v: Vector
    limit_v: Vector  # infinite for none
    volts_per_tap: Vector  # negative where a higher tap lowers the voltage
    picks: Vector  # 1 to follow the phase whose ``COMPARED`` sensor is highest, −1 the lowest
    delay_s: Vector
    tap_delay_s: Vector  # between the taps of one change
    inverse_time: Flags
    most_at_once: Indices  # while it settles
    lowest: Indices
    highest: Indices

    def first_sensors(self, sensed_v: Matrix) -> Indices:
        """Regulator × case, from sensor × case: where the sensors start of the phase that each control follows."""
        count = len(self.names)
        compared_v = sensed_v[COMPARED::SENSORS].reshape(count, -1, sensed_v.shape[1])
        phase = np.argmax(self.picks[:, None, None] * compared_v, axis=1)
        return np.asarray(SENSORS * (compared_v.shape[1] * np.arange(count)[:, None] + phase))

    def measured_v(self, sensed_v: Matrix) -> tuple[Matrix, Matrix]:
        """Each case × regulator: the voltage that is held within the band, and the one that is held under the limit."""
        first, case = self.first_sensors(sensed_v).T, np.arange(sensed_v.shape[1])[:, None]
        return np.abs(sensed_v[first + COMPENSATED, case] - sensed_v[first + DROP, case]), sensed_v[first + LOCAL, case]


class Demand(NamedTuple):
    """Each case × regulator. A flow without a solution demands nothing."""

    outside: Flags  # its band, or its limit
    taps: Indices  # how many it wants, and which way
    error_v: Matrix


def demand_of(controls: Controls, sensed_v: Matrix) -> Demand:
    held_v, local_v = controls.measured_v(sensed_v)
    error_v, too_high = controls.target_v - held_v, local_v > controls.limit_v
    outside = (np.abs(error_v) > controls.band_v / 2) | too_high
    boost_v = np.where(outside, np.where(too_high, controls.limit_v - local_v, error_v), 0.0)
    return Demand(outside, np.rint(boost_v / controls.volts_per_tap).astype(np.int64), error_v)


class ByCase(NamedTuple):
    """An :class:`~cosim.network.ac.AcSolver` that solves each case at taps of its own."""

    solver_at: Callable[[Indices], Callable[[Matrix, Matrix], AcFlows]]
    taps: Indices  # case × regulator

    def solve(self, der_mw: Matrix, load_mw: Matrix) -> AcFlows:
        if (self.taps == self.taps[0]).all():
            return self.solver_at(self.taps[0])(der_mw, load_mw)
        states, state_of = np.unique(self.taps, axis=0, return_inverse=True)
        flows = None
        for number, taps in enumerate(states):
            cases = np.flatnonzero(state_of.ravel() == number)
            part = self.solver_at(taps)(der_mw[cases], load_mw[cases])
            flows = flows or AcFlows(*(np.empty((*table.shape[:-1], len(der_mw))) for table in part))
            flows.put(cases, part)
        assert flows is not None
        return flows


class Gains(NamedTuple):
    """What one tap that raises the voltage adds. The last axis is by regulator."""

    level_percent: Matrix
    control_v: Matrix
    import_mw: Vector


class Regulators:
    """It holds no state of a run, so runs can share it."""

    def __init__(
        self,
        controls: Controls,
        at: Callable[[Indices], TappedNetwork],
        start: Indices,
        base_case: tuple[Vector, Vector],
    ) -> None:
        """``start`` is the taps at the ``base_case``, which is the powers by DER and by load."""
        self.controls, self.at, self.start, self._base_case = controls, at, start, base_case
        self.limits = at(start).limits

    def solver(self, taps: Indices, reference: bool = False) -> AcSolver:
        """For as many cases as ``taps`` has, or for any number if they are all the same."""
        return ByCase(lambda each: (self.at(each).reference if reference else self.at(each)).solve, np.atleast_2d(taps))

    def quick_solver(self, taps: Indices) -> AcSolver:
        return ByCase(lambda each: self.at(each).solve_quickly, np.atleast_2d(taps))

    def settled(self, der_mw: Matrix, load_mw: Matrix, start: Indices | None = None) -> Indices:
        """Case × regulator: where the taps go if these powers last. The shortest delay acts first."""
        controls = self.controls
        taps = np.broadcast_to(self.start if start is None else start, (len(der_mw), len(self.start))).copy()
        moving = np.arange(len(der_mw))
        for _ in range(_MOST_ROUNDS):
            flows = self.quick_solver(taps[moving]).solve(der_mw[moving], load_mw[moving])
            wanted = demand_of(controls, flows.sensed_v).taps
            size = np.clip((_SHARE_AT_ONCE * np.abs(wanted)).astype(np.int64), 1, np.maximum(controls.most_at_once, 1))
            change = np.clip(taps[moving] + np.sign(wanted) * size, controls.lowest, controls.highest) - taps[moving]
            delay_s = np.where(change != 0, controls.delay_s, np.inf)
            taps[moving] += np.where(delay_s == delay_s.min(axis=1, keepdims=True), change, 0)
            moving = moving[change.any(axis=1)]
            if not len(moving):
                break
        return taps

    @cached_property
    def gains(self) -> Gains:
        raising = np.diag(np.sign(self.controls.volts_per_tap).astype(np.int64))
        taps = np.vstack([self.start, self.start + raising])
        flows = self.quick_solver(taps).solve(*(np.tile(each, (len(taps), 1)) for each in self._base_case))
        found = flows.levels_percent, self.controls.measured_v(flows.sensed_v)[0].T, flows.import_mw
        return Gains._make(np.nan_to_num(each[..., 1:] - each[..., :1]) for each in found)
