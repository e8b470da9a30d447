"""The controllable resources of a microgrid."""

from dataclasses import dataclass

import numpy as np

from cosim.arrays import Matrix, Vector


@dataclass(frozen=True, eq=False)
class Ders:
    """One entry per DER. Power is positive when injected; a *move* is power less the baseline."""

    names: tuple[str, ...]
    p_min_mw: Vector
    p_max_mw: Vector
    p_base_mw: Vector
    ramp_mw: Vector  # over one AGC step
    cost_quadratic: Vector  # $/MW²h
    cost_linear: Vector  # $/MWh

    @property
    def range_mw(self) -> Matrix:
        """DER × (least, greatest) move."""
        return np.column_stack([self.p_min_mw, self.p_max_mw]) - self.p_base_mw[:, None]

    def cost_per_h(self, move_mw: Matrix) -> Vector:
        """The paper's h(g), summed over the last axis."""
        return np.asarray(move_mw**2 @ self.cost_quadratic + np.abs(move_mw) @ self.cost_linear)
