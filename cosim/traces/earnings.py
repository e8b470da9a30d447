"""A run's money, from its trace: the pay for regulation and for energy, and what is left after costs."""

from typing import Any, NamedTuple

import numpy as np

from cosim.common.arrays import Matrix, Vector
from cosim.traces.layout import DIRECTIONS
from cosim.traces.reader import TraceReader

STREAMS = ("revenue", "energy_revenue", "stored_energy_value", "cost", "profit")


def payments(trace: TraceReader, kind: str) -> Matrix:
    """Period × microgrid: for "capacity" or "mileage", in both directions."""
    return np.asarray(sum(trace.array(f"market/{kind}_payment_{way}") for way in DIRECTIONS))


def energy_figures(trace: TraceReader) -> dict[str, Any] | None:
    if "energy" not in trace or not trace.steps:
        return None
    totals = {name: float(trace.array(f"energy/{name}").sum()) for name in ("exported_mwh", "stored_change_mwh")}
    return {"price": float(trace.mean_over_periods("energy/price")), **totals}


class Earnings(NamedTuple):
    """By microgrid. Without energy prices the two for energy are NaN, and the profit leaves them out."""

    capacity_revenue: Vector
    mileage_revenue: Vector
    energy_revenue: Vector
    stored_energy_value: Vector
    cost: Vector

    @property
    def revenue(self) -> Vector:
        return self.capacity_revenue + self.mileage_revenue

    @property
    def profit(self) -> Vector:
        return self.revenue + np.nan_to_num(self.energy_revenue + self.stored_energy_value) - self.cost


def earnings_of(trace: TraceReader) -> Earnings:
    cost = np.zeros(len(trace.microgrids))
    for rows in trace.blocks():
        cost += trace.array("agc/cost_per_h", rows).sum(axis=0) * trace.step_s / 3600
    for_energy = for_stored = np.full(len(cost), np.nan)
    if energy := energy_figures(trace):
        for_energy = trace.array("energy/payment").sum(axis=0)
        for_stored = energy["price"] * trace.array("energy/stored_change_mwh").sum(axis=0)
    for_capacity, for_mileage = (payments(trace, kind).sum(axis=0) for kind in ("capacity", "mileage"))
    return Earnings(for_capacity, for_mileage, for_energy, for_stored, cost)


def shortage_revenue(trace: TraceReader) -> float:
    """The pay at prices that no offer set, but the operator's shortage prices."""
    market, total = trace.experiment["market"], 0.0
    for way in DIRECTIONS:
        for kind in ("capacity", "mileage") if trace.terms.mileage_price_per == "MW" else ("capacity",):
            short = np.isclose(trace.array(f"market/{kind}_price_{way}"), market[f"{kind}_shortage_price"], rtol=1e-6)
            total += float(trace.array(f"market/{kind}_payment_{way}")[short].sum())
    return total
