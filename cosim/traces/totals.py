"""The series of ``/ders``: the whole fleet's totals by kind of DER, and the spread of its batteries' charge."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cosim.common.arrays import Matrix, Vector, row_blocks
from cosim.resources.der_model import DerModel
from cosim.traces import layout


class Totals:
    """The DER axis runs through all the microgrids in turn."""

    def __init__(self, models: Sequence[DerModel]) -> None:
        self._models = models
        self.kinds = [kind for kind in layout.KINDS if any(kind in model.kinds for model in models)]
        self._members = [(np.array(model.kinds)[:, None] == self.kinds).astype(float) for model in models]
        self._member = np.vstack(self._members)  # DER × kind
        self._size_mwh = np.nan_to_num(np.concatenate([model.storage.size_mwh for model in models]))
        self._batteries = np.flatnonzero(self._size_mwh)
        efficiency = np.concatenate([model.storage.discharge_efficiency for model in models])[self._batteries]
        self._spent_mwh_per_mw = models[0].clock.step_s / 3600 / efficiency
        self.has_batteries = bool(len(self._batteries))
        # Each quantile lies between two of the batteries, once they are sorted.
        rank = np.array(list(layout.QUANTILES.values())) * (len(self._batteries) - 1)
        self._below, self._above = np.floor(rank).astype(np.int64), np.ceil(rank).astype(np.int64)
        self._between = rank - self._below

    def fixed(self) -> dict[str, Any]:
        return {
            "count": self._member.sum(axis=0),
            "p_min_mw": np.concatenate([model.rated.p_min_mw for model in self._models]) @ self._member,
            "p_max_mw": np.concatenate([model.rated.p_max_mw for model in self._models]) @ self._member,
            "energy_mwh": self._size_mwh @ self._member,
        }

    def _charge(self, power_mw: Matrix, stored_mwh: Matrix) -> dict[str, Vector]:
        size_mwh, spread = self._size_mwh[self._batteries], np.empty((len(stored_mwh), len(layout.QUANTILES)))
        mean, discharged_mwh = np.empty((2, len(stored_mwh)))
        for steps in row_blocks(len(stored_mwh), len(size_mwh)):
            held_mwh = stored_mwh[steps].take(self._batteries, axis=1)
            soc = np.sort(held_mwh / size_mwh, axis=1)
            below, above = soc.take(self._below, axis=1), soc.take(self._above, axis=1)
            spread[steps] = below + self._between * (above - below)
            mean[steps] = held_mwh.sum(axis=1) / size_mwh.sum()
            discharging_mw = np.maximum(power_mw[steps].take(self._batteries, axis=1), 0)
            discharged_mwh[steps] = discharging_mw @ self._spent_mwh_per_mw
        return dict(zip(layout.CHARGE, (*spread.T, mean, discharged_mwh), strict=True))

    def by_step(self, power_mw: Matrix, stored_mwh: Matrix, bases_mw: Sequence[Matrix]) -> dict[str, Any]:
        """From step × DER tables. ``bases_mw`` has one for each microgrid."""
        base_mw = sum(each_mw @ member for each_mw, member in zip(bases_mw, self._members, strict=True))
        series = {"power_mw": power_mw @ self._member, "base_mw": base_mw}
        return series | (self._charge(power_mw, stored_mwh) if self.has_batteries else {})
