"""A fleet as a few groups of DERs, so that choosing its taps costs no more for thousands."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import kmeans2

from cosim.common.arrays import Indices, Matrix, Range
from cosim.network.tap_guard import TapGuard
from cosim.resources.microgrid import Microgrid

_MOST_GROUPS = 24


class Groups(NamedTuple):
    """DERs that move together in the programme, each by the same share of its range."""

    of_der: Indices
    der_mw: Range  # by DER, on its move
    range_mw: Range  # by group

    def moves_mw(self, totals_mw: Matrix) -> Matrix:
        """From case × group to case × DER."""
        ends_mw = np.where(totals_mw > 0, self.range_mw.high, self.range_mw.low)
        shares = np.divide(totals_mw, ends_mw, np.zeros(totals_mw.shape), where=ends_mw != 0)[:, self.of_der]
        return np.asarray(shares * np.where(totals_mw[:, self.of_der] > 0, self.der_mw.high, self.der_mw.low))


def groups_of(microgrid: Microgrid, guard: TapGuard) -> Groups:
    """Each site is a group. Many sites are clustered by what they do to the controls and the tightest voltages."""
    ders, of_der, point = microgrid.ders, guard.der_site, guard.operating_point()
    if of_der.max() >= _MOST_GROUPS and (reading := point.read(ders.p_base_mw, microgrid.loads.mean_mw)):
        low, high = guard.limits.range_percent.part(np.s_[: len(guard.levels.buses)])
        room = np.minimum(reading.percent[: len(low)] - low, high - reading.percent[: len(low)])
        tight = np.argsort(room, kind="stable")[: 8 * _MOST_GROUPS : 8]
        effects = point.slopes(np.append(guard.levels.controls, tight))[1:].T
        # Seeds that are spread along the strongest effect leave no cluster empty for long, and need no random draw.
        order = np.argsort(effects @ np.linalg.svd(effects - effects.mean(axis=0), full_matrices=False)[2][0])
        seeds = effects[order[np.linspace(0, len(order) - 1, _MOST_GROUPS).astype(int)]]
        with warnings.catch_warnings(action="ignore"):  # of empty clusters
            of_der = np.unique(kmeans2(effects, seeds, minit="matrix")[1][of_der], return_inverse=True)[1]
    der_mw = Range(np.minimum(ders.range_mw.low, 0), np.maximum(ders.range_mw.high, 0))
    return Groups(of_der, der_mw, Range(*np.array([np.bincount(of_der, end) for end in der_mw], dtype=float)))
