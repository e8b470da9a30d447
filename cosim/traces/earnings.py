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


def stored_energy_price(trace: TraceReader) -> float:
    """What a MWh that the batteries gain or lose is worth: the run's mean energy price."""
    return float(trace.mean_over_periods("energy/price"))


def energy_figures(trace: TraceReader) -> dict[str, Any] | None:
    if "energy" not in trace or not trace.steps:
        return None
    totals = {name: float(trace.array(f"energy/{name}").sum()) for name in ("exported_mwh", "stored_change_mwh")}
    return {"price": stored_energy_price(trace), **totals}


class Earnings(NamedTuple):
    """The last axis is the microgrid. Without energy prices two streams are NaN, and the profit leaves them out."""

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


def earnings_by_period(trace: TraceReader) -> Earnings:
    """Period × microgrid."""
    cost = trace.period_figures["cost"]
    for_energy = for_stored = np.full(cost.shape, np.nan)
    if "energy" in trace:
        for_energy = trace.array("energy/payment")
        for_stored = stored_energy_price(trace) * trace.array("energy/stored_change_mwh")
    return Earnings(payments(trace, "capacity"), payments(trace, "mileage"), for_energy, for_stored, cost)


def earnings_of(trace: TraceReader) -> Earnings:
    """By microgrid."""
    totals = Earnings._make(stream.sum(axis=0) for stream in earnings_by_period(trace))
    if energy_figures(trace):
        return totals
    unknown = np.full(len(trace.microgrids), np.nan)  # a sum over no periods would be 0
    return totals._replace(energy_revenue=unknown, stored_energy_value=unknown)


def shortage_revenue(trace: TraceReader) -> float:
    """The pay at prices that no offer set, but the operator's shortage prices."""
    market, total = trace.experiment["market"], 0.0
    for way in DIRECTIONS:
        for kind in ("capacity", "mileage") if trace.terms.mileage_price_per == "MW" else ("capacity",):
            short = np.isclose(trace.array(f"market/{kind}_price_{way}"), market[f"{kind}_shortage_price"], rtol=1e-6)
            total += float(trace.array(f"market/{kind}_payment_{way}")[short].sum())
    return total
