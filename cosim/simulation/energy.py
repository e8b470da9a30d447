"""Settling energy: what each microgrid exports beyond what it would without any market, at the price of each moment."""

from collections.abc import Sequence

import numpy as np

from cosim.bidding.aggregator import Aggregator
from cosim.common.piecewise import Piecewise
from cosim.simulation.outcome import Outcome
from cosim.simulation.state import Period
from cosim.traces.records import EnergyPeriod


def energy_of(
    period: Period,
    outcomes: Sequence[Outcome],
    aggregators: Sequence[Aggregator],
    columns: Sequence[slice],
    prices: Piecewise,
) -> EnergyPeriod:
    """``columns`` are each microgrid's DERs among the fleet's."""
    clock, log = aggregators[0].der_model.clock, period.log
    exported_mwh = np.empty((len(period.steps), len(aggregators)))
    ahead_mwh = np.zeros(len(aggregators))  # what cars were given beyond charging at once
    for number, aggregator in enumerate(aggregators):
        power_mw, sites = log.power_mw[:, columns[number]], aggregator.der_model.charging
        undisturbed_mw = aggregator.der_model.undisturbed_mw(period.number, period.draws[number].limits)
        undisturbed_mw = np.ascontiguousarray(np.broadcast_to(undisturbed_mw, power_mw.shape))
        exported_mw = period.meters[number].exported_mw(outcomes[number].import_mw, power_mw, undisturbed_mw)
        exported_mwh[:, number] = exported_mw * clock.step_s / 3600
        ahead_mwh[number] = (undisturbed_mw[:, sites] - power_mw[:, sites]).sum() * clock.step_s / 3600
    price, gained_mwh = prices.means(clock.step_edges_s(period.number)), log.stored_mwh[-1] - log.first_stored_mwh
    return EnergyPeriod(
        price=float(price.mean()),
        exported_mwh=exported_mwh.sum(axis=0),
        payment=price @ exported_mwh,
        stored_change_mwh=np.array([gained_mwh[own].sum() for own in columns]) + ahead_mwh,
    )
