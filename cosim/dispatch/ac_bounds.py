"""The levels that an ``ac`` dispatch watches in a period, and the bounds, in per cent, within which it keeps them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cosim.common.arrays import Matrix, Range
from cosim.network.ac import AcNetwork
from cosim.network.flows import AcFlows
from cosim.network.limits import ROUNDING_PERCENT
from cosim.resources.draws import Draw


class Watch(NamedTuple):
    """A microgrid's network through one period. Only where taps move does it change from step to step."""

    network: AcNetwork  # at the step that it has gone to
    scheduled: AcFlows  # by stretch
    by_stretch: AcNetwork  # without regulation, for one case in each stretch
    by_step: AcNetwork  # and at each step
    go_to: Callable[[int], None] = lambda step_in_period: None


def still_watch(draw: Draw) -> Watch:
    network = draw.schedule.microgrid.network
    return Watch(network, draw.schedule.flows(network), network, network)


def _at_drawn(draw: Draw, watch: Watch, der_mw: Matrix) -> AcFlows:
    """By step: the flows at stretch × DER powers and the drawn loads."""
    schedule = draw.schedule
    if watch.by_step is schedule.microgrid.network and der_mw is schedule.stretch_base_mw:
        return draw.baseline_flows
    return watch.by_step.solve_quickly(schedule.by_step(der_mw).copy(), draw.load_mw)


def _no_worse_than(draw: Draw, watch: Watch, der_mw: Matrix, at_forecast: AcFlows, lenient: bool) -> Range:
    """Step × level: the limits, widened to what stretch × DER powers give at the forecast or the drawn loads."""
    schedule, limits = draw.schedule, watch.network.limits
    low, high = limits.bounds_percent(_at_drawn(draw, watch, der_mw), lenient=lenient)
    forecast = limits.bounds_percent(at_forecast, lenient=lenient)
    return Range(np.minimum(low, schedule.by_step(forecast.low)), np.maximum(high, schedule.by_step(forecast.high)))


def period_bounds(draw: Draw, watch: Watch) -> Range:
    """Step × level. A limit that is broken at the baselines must only get no worse, unless curtailing would mend it."""
    schedule = draw.schedule
    bounds = _no_worse_than(draw, watch, schedule.stretch_base_mw, watch.scheduled, lenient=False)
    curtailed_mw = np.array([stretch.ders.curtailed_mw for stretch in schedule.stretches])
    if np.array_equal(curtailed_mw, schedule.stretch_base_mw):
        return bounds
    at_forecast = watch.by_stretch.solve(curtailed_mw, schedule.stretch_load_mw)
    mended = _no_worse_than(draw, watch, curtailed_mw, at_forecast, lenient=True)
    slack = 2 * ROUNDING_PERCENT  # baselines that were curtailed hold the limits only to rounding
    return Range(np.maximum(bounds.low, mended.low - slack), np.minimum(bounds.high, mended.high + slack))
