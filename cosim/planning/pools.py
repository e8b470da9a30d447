"""Pools: thousands of DERs are planned as a few, each of like ones in like places, and the result is shared out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cosim.common.arrays import Indices, Matrix, Range, Vector
from cosim.resources.der_model import DerModel

MOST_POOLS = 12
_ALIKE = 0.01  # in each trait, whose scale makes a difference of 1 a large one
_CHEAP = 5.0  # per MWh: costs well below this are all alike


@dataclass(frozen=True, eq=False)
class Pools:
    of: Indices  # by DER
    width_mw: Vector  # by DER

    @property
    def count(self) -> int:
        return int(self.of.max()) + 1

    @cached_property
    def _member(self) -> Matrix:
        """DER × pool."""
        return np.asarray(1.0 * (self.of[:, None] == np.arange(self.count)))

    @cached_property
    def share(self) -> Vector:
        """By DER: of its pool's power."""
        return np.asarray(self.width_mw / self.total(self.width_mw)[self.of])

    def total(self, by_der: Matrix) -> Matrix:
        """Along the last axis, like the next."""
        return np.asarray(by_der @ self._member)

    def mean(self, by_der: Matrix) -> Matrix:
        return self.total(by_der * self.share)

    def shared(self, totals: Vector, first: Vector, limits: Range) -> Vector:
        """By DER: ``first`` within its limits, and then the same share of its room towards its pool's total."""
        values = limits.clip(first)
        lacking = totals - self.total(values)
        room = np.where(lacking[self.of] > 0, limits.high, limits.low) - values
        pool_room = self.total(room)
        share = np.divide(lacking, pool_room, np.zeros(len(totals)), where=pool_room != 0)
        return np.asarray(values + np.minimum(share, 1)[self.of] * room)


def traits_of(model: DerModel) -> Matrix:
    """Trait × DER: what makes DERs of one kind differ in a plan, apart from their places."""
    ders, storage, absences = model.rated, model.storage, model.absences
    width_mw = np.maximum(ders.width_mw, 1e-12)
    usable_mwh = np.where(model.stores, storage.most_mwh - storage.least_mwh, 0.0)
    run_h = model.clock.duration_s / 3600
    traits = [
        np.log(_CHEAP + ders.cost_linear),
        np.log(_CHEAP + ders.wear_cost + 0 * width_mw),
        np.log(_CHEAP + ders.cost_quadratic * width_mw),
        2 * ders.range_mw.high / width_mw,
        np.minimum(ders.ramp_mw * 30 / model.clock.step_s / width_mw, 1),
        np.log(0.01 + usable_mwh / width_mw),
        5 * storage.charge_efficiency * storage.discharge_efficiency,
        np.nan_to_num(storage.initial_mwh / storage.size_mwh) / 4,  # like batteries soon draw together
        absences.available_from_h / 4,
        absences.available_to_h / 4,
        np.minimum(absences.outage_start_s / 3600, run_h) / run_h,
        np.minimum(absences.outage_end_s / 3600, run_h) / run_h,
    ]
    return np.array(traits)


def _variances(traits: Matrix, weights: Vector) -> tuple[Vector, Vector]:
    """By trait, with the means."""
    means = traits @ weights / weights.sum()
    return (traits - means[:, None]) ** 2 @ weights / weights.sum(), means


def pools_of(kind: Indices, traits: Matrix, width_mw: Vector) -> Pools:
    """From one pool for each kind, the most mixed is cut in two at the mean of a trait, until all are alike."""
    width_mw = np.maximum(width_mw, 1e-12)
    _, pool = np.unique(kind, return_inverse=True)
    while (count := pool.max() + 1) < MOST_POOLS:
        most, upper = 0.0, None
        for members in (np.flatnonzero(pool == number) for number in range(count)):
            variances, means = _variances(traits[:, members], width_mw[members])
            trait = int(variances.argmax())
            if variances[trait] > _ALIKE**2 and (mixed := variances[trait] * width_mw[members].sum()) > most:
                most, upper = mixed, members[traits[trait, members] > means[trait]]
        if upper is None:
            break
        pool[upper] = count
    return Pools(pool, width_mw)
