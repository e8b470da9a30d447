"""A period's baselines: batteries are steered towards their targets, and PV is curtailed, as the network requires."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cosim.bidding.ac_region import AcRegion
from cosim.bidding.bids import region_of
from cosim.common.arrays import UP, Indices, Matrix, Vector
from cosim.resources.der_model import DerModel
from cosim.resources.loads import LoadForecast
from cosim.resources.microgrid import Microgrid, Moment
from cosim.resources.resource import Outlook
from cosim.solvers.hull import hull_corners

_STEERING_SHARES = np.linspace(1, 0, 21)


class Baselines(NamedTuple):
    stretches: list[Moment]
    cut_mw: Matrix  # stretch × DER: what was curtailed


def _curtailment_mw(microgrid: Microgrid) -> Vector:
    """By DER: the least that must come off the baselines for the AC limits to hold."""
    ders = microgrid.ders
    wanted_mw = ders.p_base_mw - ders.curtailed_mw
    if not wanted_mw.any():
        return wanted_mw
    # What the feeder can host is the up bid of its PV from full curtailment, with everything else held still.
    curtailed = replace(ders, p_min_mw=ders.curtailed_mw, p_base_mw=ders.curtailed_mw, p_max_mw=ders.p_base_mw)
    region = AcRegion(replace(microgrid, ders=curtailed, meters_ders=False), lenient=True)
    if region.why_empty() or region.holds(wanted_mw[None]).all():
        return np.zeros_like(wanted_mw)
    return np.asarray(np.clip(wanted_mw - region.furthest_mw(UP), 0, wanted_mw))


def _safe_steering_mw(extremes: list[Microgrid], wanted_mw: Vector) -> Vector:
    """By DER: as much of it as breaks no limit at any of these moments."""
    regions = [region_of(each) for each in extremes]
    was_cut = False
    for region in regions:
        if not region.holds(wanted_mw[None]).all():
            wanted_mw, was_cut = region.nearest_mw(wanted_mw), True
    if not was_cut:
        return wanted_mw
    # A battery that was cut for one moment may have been making room for another at an earlier one.
    for share in _STEERING_SHARES:
        if all(region.holds(share * wanted_mw[None]).all() for region in regions):
            break
    return np.asarray(share * wanted_mw)


@dataclass(frozen=True, eq=False)
class BaselineProblem:
    """One microgrid in one period. The lists are by stretch."""

    nominal: Microgrid
    der_model: DerModel
    period: int
    outlooks: list[Outlook]
    loads: list[LoadForecast]
    profiles_mw: Matrix  # stretch × profile, of loads, of PV and of charging sites

    def _corners(self, baselines: Baselines) -> Indices:
        """Lossless capacity is concave in loads and sunshine, so it is least at a corner of their convex hull."""
        if len(self.loads) == 1:
            return np.zeros(1, dtype=np.int64)
        return hull_corners(np.hstack([self.profiles_mw, baselines.cut_mw[:, self.der_model.profiled]]))

    def hardest(self, baselines: Baselines) -> list[Moment]:
        return [baselines.stretches[stretch] for stretch in self._corners(baselines)]

    def _shifted(self, shift_mw: Matrix) -> list[Moment]:
        """With stretch × DER added to the baselines."""
        model, count = self.der_model, len(self.loads)
        if not model.varies:
            ders = [model.rated] * count
        elif not (len(model.profiled) or len(model.sites)):
            ders = [model.ders_in(self.period, self.outlooks[0], shift_mw[0])] * count
        else:
            ders = [model.ders_in(self.period, *each) for each in zip(self.outlooks, shift_mw, strict=True)]
        return [Moment(*each) for each in zip(ders, self.loads, strict=True)]

    def _curtailed(self, steering_mw: Vector) -> Baselines:
        shift_mw = np.tile(steering_mw, (len(self.loads), 1))
        stretches, cut_mw = self._shifted(shift_mw), np.zeros_like(shift_mw)
        if self.nominal.holds_ac:
            cut_mw = np.array([_curtailment_mw(self.nominal.at(stretch)) for stretch in stretches])
        return Baselines(self._shifted(shift_mw - cut_mw) if cut_mw.any() else stretches, cut_mw)

    def bears(self, shift_mw: Matrix) -> bool:
        """Whether stretch × DER can be added to the baselines and break no limit, alone or with the steering."""
        outlook, unsteered = self.outlooks[0], self._curtailed(np.zeros(shift_mw.shape[1]))
        steering_mw = self._wanted_steering_mw(unsteered) if np.any(outlook.steering_mw) else 0.0
        holds = [
            region_of(self.nominal.at(unsteered.stretches[n])).holds(np.array([shift_mw[n], shift_mw[n] + steering_mw]))
            for n in self._corners(unsteered)
        ]
        return bool(np.all(holds, axis=0).any())

    def _wanted_steering_mw(self, unsteered: Baselines) -> Vector:
        """A DER that is absent, or at a limit, cannot steer as it would like."""
        outlook = self.outlooks[0]
        steered = self.der_model.ders_in(self.period, outlook, outlook.steering_mw - unsteered.cut_mw[0])
        return steered.p_base_mw - unsteered.stretches[0].ders.p_base_mw

    def solve(self) -> Baselines:
        outlook, unsteered = self.outlooks[0], self._curtailed(np.zeros(len(self.nominal.ders.names)))
        if not np.any(outlook.steering_mw):
            return unsteered
        wanted_mw = self._wanted_steering_mw(unsteered)
        steering_mw = _safe_steering_mw([self.nominal.at(moment) for moment in self.hardest(unsteered)], wanted_mw)
        # A battery that charges takes PV that would have been curtailed, and any battery moves the inverters' voltages.
        if unsteered.cut_mw.any() or len(self.nominal.network.inverters.der):
            return self._curtailed(steering_mw)
        return Baselines(self._shifted(np.tile(steering_mw, (len(self.loads), 1))), unsteered.cut_mw)
