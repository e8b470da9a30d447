"""The bounds, in per cent, within which an ``ac`` dispatch keeps each level."""

import numpy as np

from cosim.common.arrays import Matrix, Range
from cosim.network.flows import AcFlows
from cosim.network.limits import ROUNDING_PERCENT
from cosim.resources.draws import Draw


def _no_worse_than(draw: Draw, der_mw: Matrix, at_forecast: AcFlows, lenient: bool) -> Range:
    """Step × level: the limits, widened to what stretch × DER powers give at the forecast or the drawn loads."""
    schedule, network = draw.schedule, draw.schedule.microgrid.network
    at_drawn = network.solve_quickly(schedule.by_step(der_mw).copy(), draw.load_mw)
    drawn = network.limits.bounds_percent(at_drawn, lenient=lenient)
    forecast = network.limits.bounds_percent(at_forecast, lenient=lenient)
    return Range(
        np.minimum(drawn.low, schedule.by_step(forecast.low)), np.maximum(drawn.high, schedule.by_step(forecast.high))
    )


def period_bounds(draw: Draw) -> Range:
    """Step × level. A limit that is broken at the baselines must only get no worse, unless curtailing would mend it."""
    schedule, network = draw.schedule, draw.schedule.microgrid.network
    bounds = _no_worse_than(draw, schedule.stretch_base_mw, schedule.flows(network), lenient=False)
    curtailed_mw = np.array([stretch.ders.curtailed_mw for stretch in schedule.stretches])
    if np.array_equal(curtailed_mw, schedule.stretch_base_mw):
        return bounds
    mended = _no_worse_than(draw, curtailed_mw, network.solve(curtailed_mw, schedule.stretch_load_mw), lenient=True)
    slack = 2 * ROUNDING_PERCENT  # baselines that were curtailed hold the limits only to rounding
    return Range(np.maximum(bounds.low, mended.low - slack), np.minimum(bounds.high, mended.high + slack))
