"""A network's AC limits: what counts as a violation, and the bounds that bids and dispatch hold.

A *level* is a bus's voltage or a branch's loading, in per cent. They are numbered buses first.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cosim.common.arrays import Flags, Matrix, Range, Vector
from cosim.common.phrases import level_labels
from cosim.network.flows import AcFlows

# Smaller excesses than these are no violation, and do not make one worse.
VOLTAGE_TOLERANCE_PU = 0.001
LOADING_TOLERANCE_PERCENT = 0.5
ROUNDING_PERCENT = 1e-3  # by which a level that is already out of limits may get worse


@dataclass(frozen=True, eq=False)
class AcLimits:
    bus_labels: tuple[str, ...]
    vm_pu: Range  # by bus
    branch_labels: tuple[str, ...]
    rated: Flags  # by branch
    # By which a branch without room may get worse. Among a real feeder's service transformers some never have any,
    # and their currents rise whenever any voltage upstream falls.
    overload_allowance_percent: float = ROUNDING_PERCENT

    @cached_property
    def labels(self) -> list[str]:
        """By level."""
        return level_labels(self.bus_labels, self.branch_labels)

    @cached_property
    def limited(self) -> Flags:
        """By bus: whether its voltage has a limit."""
        return np.asarray(np.isfinite(self.vm_pu).any(axis=0))

    @cached_property
    def harmless_percent(self) -> Vector:
        """By level: half of what counts as a violation."""
        counts = len(self.bus_labels), len(self.branch_labels)
        return np.asarray(np.repeat([100 * VOLTAGE_TOLERANCE_PU, LOADING_TOLERANCE_PERCENT], counts) / 2)

    @cached_property
    def allowance_percent(self) -> Vector:
        """By level: how much it may always get worse."""
        counts = len(self.bus_labels), len(self.branch_labels)
        return np.repeat([ROUNDING_PERCENT, self.overload_allowance_percent], counts)

    @cached_property
    def range_percent(self) -> Range:
        """By level: its limits, infinite where it has none."""
        return Range(
            np.concatenate([100 * self.vm_pu.low, np.full(len(self.rated), -np.inf)]),
            np.concatenate([100 * self.vm_pu.high, np.where(self.rated, 100.0, np.inf)]),
        )

    def bounds_percent(self, idle: AcFlows, margin_percent: Vector | float = 0.0, lenient: bool = False) -> Range:
        """Case × level: the limits, tightened by a margin for each level.

        No level need be better than it is in ``idle``, the flows without regulation. One that is out of limits there
        may get worse by its allowance or, if ``lenient``, by what is harmless.
        """
        low, high = self.range_percent.low + margin_percent, self.range_percent.high - margin_percent
        allowance = self.harmless_percent if lenient else self.allowance_percent
        idle_percent = idle.levels_percent.T
        return Range(np.fmin(low, idle_percent - allowance), np.fmax(high, idle_percent + allowance))

    def violated(self, flows: AcFlows) -> Flags:
        """By case: whether a level is outside its limits by more than the tolerance."""
        low_pu = self.vm_pu.low[:, None] - VOLTAGE_TOLERANCE_PU
        high_pu = self.vm_pu.high[:, None] + VOLTAGE_TOLERANCE_PU
        overloaded = (flows.loading_percent > 100 + LOADING_TOLERANCE_PERCENT).any(axis=0)
        return np.asarray(((flows.vm_pu < low_pu) | (flows.vm_pu > high_pu)).any(axis=0) | overloaded)

    def excess(self, flows: AcFlows) -> Matrix:
        """Level × case: how far it is outside its limits, in tolerances; negative inside."""
        voltage_pu = np.maximum(self.vm_pu.low[:, None] - flows.vm_pu, flows.vm_pu - self.vm_pu.high[:, None])
        loading = (flows.loading_percent - 100) / LOADING_TOLERANCE_PERCENT
        return np.concatenate([voltage_pu / VOLTAGE_TOLERANCE_PU, loading])
