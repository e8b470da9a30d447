"""Why the fleet's response differed from what it had sold, at each step."""

from typing import NamedTuple

import numpy as np

from cosim.common.arrays import Flags, Indices, Matrix, Range, Vector
from cosim.simulation.state import Period
from cosim.traces.layout import ERROR_CAUSES


class Response(NamedTuple):
    """Fields of each :class:`~cosim.simulation.outcome.Outcome`, as step × microgrid."""

    moved_mw: Matrix
    tracked_mw: Matrix
    reach_mw: Range
    ramped_reach_mw: Range
    lags_unknown: Flags  # by microgrid
    tapped: Flags  # a tap moved after the dispatch
    solved: Flags  # by step: every AC flow had a solution


def error_causes(period: Period, sold_mw: Vector, response: Response) -> Indices:
    """By step, as a position in ``ERROR_CAUSES``. ``sold_mw`` is the request within the awards.

    It is narrowed by one obstacle after another, down to the response. The largest loss is the cause.
    """
    log, answered = period.log, ~period.log.fallback
    absorbed_mw = response.moved_mw - response.tracked_mw  # by load errors and, under ac, by losses
    up_mw, down_mw = period.awards.capacity_mw
    ends_mw = Range(-down_mw * answered, up_mw * answered)
    obstacles = {  # from the widest to the narrowest
        "no_answer": ends_mw,
        "der_limits": response.reach_mw,
        "load_error": response.reach_mw.less(absorbed_mw),
        "ramp": response.ramped_reach_mw.less(absorbed_mw),
        "network": Range(*np.where(answered, [log.lower_mw, log.upper_mw], log.setpoint_mw)),
    }
    lost_mw, left_mw = {}, sold_mw
    for cause, range_mw in obstacles.items():
        ends_mw = ends_mw.within(range_mw)
        narrowed_mw = ends_mw.sum(axis=1).clip(sold_mw)
        lost_mw[cause], left_mw = narrowed_mw - left_mw, narrowed_mw
    lost_mw["coordination"] = log.setpoint_mw.sum(axis=1) - left_mw
    behind_mw = response.tracked_mw - log.setpoint_mw
    lost_mw["lag"] = (behind_mw * response.lags_unknown).sum(axis=1)
    lost_mw["ac_flow"] = (behind_mw * ~response.lags_unknown * ~response.tapped).sum(axis=1)
    lost_mw["taps"] = (behind_mw * ~response.lags_unknown * response.tapped).sum(axis=1)
    way = np.sign(response.tracked_mw.sum(axis=1) - sold_mw)
    largest = np.argmax([way * lost_mw[cause] for cause in ERROR_CAUSES], axis=0)
    return np.where(response.solved, largest, list(ERROR_CAUSES).index("ac_flow"))
