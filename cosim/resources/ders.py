"""A microgrid's DERs at one moment, as the numbers that a bid or a dispatch needs."""

from dataclasses import dataclass

import numpy as np

from cosim.common.arrays import Matrix, Range, UpDown, Vector

DER_LIMITS = "DER limits"


@dataclass(frozen=True, eq=False)
class Ders:
    """One entry per DER. Power is positive when injected; a *move* is power less the baseline."""

    names: tuple[str, ...]
    p_min_mw: Vector
    p_max_mw: Vector
    p_base_mw: Vector
    ramp_mw: Vector  # over one AGC step
    cost_quadratic: Vector  # $/MW²h
    cost_linear: Vector  # $/MWh, wear included
    wear_cost: Vector | float = 0.0  # $/MWh
    available_sigma_mw: Vector | float = 0.0  # how uncertain p_max_mw is, for PV
    curtailable_to_mw: Vector | float = np.inf  # how far a baseline may be lowered to hold a network limit
    standby_mw: UpDown[float] = UpDown(0.0, 0.0)  # kept back for DERs that leave within the period
    limited_by: UpDown[str] = UpDown(DER_LIMITS, DER_LIMITS)  # what sets the range

    @property
    def width_mw(self) -> Vector:
        return self.p_max_mw - self.p_min_mw

    @property
    def span_mw(self) -> float:
        """The widest range of any one DER, as a scale for tolerances."""
        return max(float(self.width_mw.max()), 1e-3)

    @property
    def range_mw(self) -> Range:
        """By DER: its least and greatest move."""
        return Range(self.p_min_mw, self.p_max_mw).less(self.p_base_mw)

    @property
    def planned_mw(self) -> UpDown[float]:
        """How far a bid can count on them to move, before any network limit or margin."""
        least_mw, most_mw = self.range_mw.sum(axis=0)
        return UpDown(float(most_mw) - self.standby_mw.up, -float(least_mw) - self.standby_mw.down)

    @property
    def curtailed_mw(self) -> Vector:
        """The baselines, each curtailed as far as it can be."""
        return np.minimum(self.p_base_mw, self.curtailable_to_mw)

    def one_step_from(self, move_mw: Vector) -> Range:
        """By DER: the moves within one step's ramp of these, whatever its power limits."""
        return Range(move_mw - self.ramp_mw, move_mw + self.ramp_mw)

    def cost_per_h(self, move_mw: Matrix) -> Vector:
        """The paper's h(g), for each case of case × DER moves."""
        return np.asarray(move_mw**2 @ self.cost_quadratic + np.abs(move_mw) @ self.cost_linear)

    def steering_wear_per_h(self, power_mw: Matrix, base_mw: Matrix) -> Vector:
        """What step × DER powers cost beyond h(g). That counts wear on the move, but wear is on all the power."""
        return np.asarray(np.sum((np.abs(power_mw) - np.abs(power_mw - base_mw)) * self.wear_cost, axis=-1))

    def available_mw(self, sky: Vector) -> Matrix:
        """Case × DER: the most that each can give, for a standard normal draw of the sky in each case."""
        sigma_mw = self.available_sigma_mw * np.ones(len(self.names))
        return np.where(sigma_mw > 0, np.maximum(self.p_max_mw + np.outer(sky, sigma_mw), 0), np.inf)

    def lacking_mw(self, power_mw: Vector, sky: Vector, weights: Matrix) -> Matrix:
        """Case × sum: how far :meth:`available_mw` falls short of ``power_mw``, added up by DER × sum ``weights``.

        A DER's lack is linear in the sky between two corners: where it begins, and where no sun is left.
        Running totals over the sorted corners therefore give the sums without a case × DER table.
        """
        sigma_mw = self.available_sigma_mw * np.ones(len(self.names))
        exposed = np.flatnonzero((sigma_mw > 0) & (power_mw > 0))
        ders, signs = np.tile(exposed, 2), np.repeat([1.0, -1.0], len(exposed))
        gap_mw = np.concatenate([power_mw[exposed], np.zeros(len(exposed))]) - self.p_max_mw[ders]
        corners = gap_mw / sigma_mw[ders]
        order = np.argsort(-corners, kind="stable")
        passed = np.searchsorted(-corners[order], -sky)

        def total(values_mw: Vector) -> Matrix:
            running_mw = np.cumsum((signs * values_mw)[order, None] * weights[ders[order]], axis=0)
            return np.vstack([np.zeros(weights.shape[1]), running_mw])[passed]

        return total(gap_mw) - sky[:, None] * total(sigma_mw[ders])
