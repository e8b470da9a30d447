"""What regulation does to a feeder: its flows beside those of an idle twin, which meets the same loads."""

from typing import Any

import numpy as np

from cosim.common.arrays import Matrix, Range, Vector, row_blocks
from cosim.network.flows import AcFlows
from cosim.network.limits import AcLimits
from cosim.traces.records import Comparison, Impact, TapRecord


def least(values: Matrix, axis: int | None = 0, where: Any = True) -> Any:
    """Leaving out NaN, as of a flow without a solution."""
    return np.fmin.reduce(values, axis=axis, initial=np.nan, where=where)


def most(values: Matrix, axis: int | None = 0, where: Any = True) -> Any:
    return np.fmax.reduce(values, axis=axis, initial=np.nan, where=where)


def bus_range_pu(flows: AcFlows) -> Range:
    return Range(least(flows.vm_pu, axis=1), most(flows.vm_pu, axis=1))


def largest_steps_pu(before_pu: Vector, vm_pu: Matrix) -> Vector:
    """By bus: its largest change from one step to the next, over ``before_pu`` and then bus × step."""
    largest_pu = np.abs(vm_pu[:, 0] - before_pu)
    for buses in row_blocks(*vm_pu.shape):
        largest_pu[buses] = np.fmax(largest_pu[buses], most(np.abs(np.diff(vm_pu[buses])), axis=1))
    return np.asarray(largest_pu)


class Twins:
    """One microgrid through a run. It keeps the last voltages, so that a step between periods counts too."""

    def __init__(self, limits: AcLimits) -> None:
        self._limits = limits
        self._last_pu: tuple[Vector, Vector] | None = None  # with regulation, and without

    def _impact(self, flows: AcFlows, bus_pu: Range, before_pu: Vector, tap_operations: float) -> Impact:
        limited = self._limits.limited
        return Impact(
            vm_min_pu=least(bus_pu.low[limited]),
            vm_max_pu=most(bus_pu.high[limited]),
            loading_max_percent=most(most(flows.loading_percent, axis=1)[self._limits.rated]),
            unbalance_max_percent=most(flows.unbalance_percent, axis=None),
            vm_step_max_pu=most(largest_steps_pu(before_pu, flows.vm_pu)[limited]),
            tap_operations=tap_operations,
        )

    def compare(self, flows: AcFlows, bus_pu: Range, idle: AcFlows, taps: TapRecord | None) -> Comparison:
        """Of the next period, where ``bus_pu`` is each bus's range in ``flows``.

        The DERs rest before the run, so its first step is measured from the twin's.
        """
        before_pu, idle_before_pu = self._last_pu or (idle.vm_pu[:, 0], idle.vm_pu[:, 0])
        self._last_pu = flows.vm_pu[:, -1].copy(), idle.vm_pu[:, -1].copy()
        idle_pu = bus_range_pu(idle)
        return Comparison(
            self._impact(flows, bus_pu, before_pu, taps.tap_operations.sum() if taps else np.nan),
            self._impact(idle, idle_pu, idle_before_pu, taps.tap_operations_idle.sum() if taps else np.nan),
            idle_pu,
            taps,
        )
