"""The acceptance channel by which German operators have settled aFRR since October 2021.

It is drawn each second around the set point. An edge that the set point leaves behind waits 30 s, and then follows in
four and a half minutes. Every series here is by second.
"""

from typing import NamedTuple

import numpy as np

from cosim.common.arrays import SIGNS, Range, UpDown, Vector, trailing_range

_WAIT_S, _RAMP_S = 31, 270
_LEAST_CHANGE_MW = 1.0  # an edge moves at least as fast as it would after this change
_TOLERANCE = 0.05  # of an edge
_WINDOW_S, _FORGIVEN = 300, 0.05  # a shortfall counts only if more than this share of the last window was short
_ROUNDING_MW = 1e-9


class Verdict(NamedTuple):
    """In one direction, in which amounts are positive."""

    setpoint_mw: Vector
    edges_mw: Range  # of the channel
    accepted_mw: Vector
    due_mw: Vector  # the least that is tolerated
    short_mw: Vector
    charged_mw: Vector  # the shortfall that counts


def _outer_edge_mw(setpoint_mw: Vector, last_mw: float) -> Vector:
    """The upper edge, which was at ``last_mw``. The set points begin 301 s before it."""
    recent_mw = trailing_range(setpoint_mw, _WAIT_S + 1).high[_WAIT_S + _RAMP_S :]
    older_mw = trailing_range(setpoint_mw, _RAMP_S + 1).high[_RAMP_S:-_WAIT_S]
    # The rule rounds the gradient to kilowatts a second. Whole numbers of them add up exactly.
    gradient_kw = np.round(np.maximum(_LEAST_CHANGE_MW, np.abs(older_mw - recent_mw)) / _RAMP_S * 1000)
    fallen_mw = np.cumsum(gradient_kw) / 1000
    # U[t] = max(recent[t], U[t − 1] − gradient[t]) is the highest of all the earlier values, each less its fall since.
    falling_mw = np.maximum(np.maximum.accumulate(recent_mw + fallen_mw), last_mw) - fallen_mw
    return np.where(falling_mw > recent_mw + _ROUNDING_MW, falling_mw, recent_mw)


class Channel:
    """One pool's. It goes on from each call to the next."""

    def __init__(self) -> None:
        """The set point has long been 0."""
        self._earlier_mw: Vector = np.zeros(_WAIT_S + _RAMP_S)
        self._outer_mw = UpDown(0.0, 0.0)
        self._was_short = SIGNS.each(lambda _: np.zeros(_WINDOW_S, dtype=bool))

    def judge(self, setpoint_mw: Vector, response_mw: Vector) -> UpDown[Verdict]:
        all_mw = np.append(self._earlier_mw, setpoint_mw)
        outer_mw = SIGNS.each(lambda sign: _outer_edge_mw(sign * all_mw, self._outer_mw.toward(sign)))
        self._earlier_mw, self._outer_mw = all_mw[len(setpoint_mw) :], outer_mw.each(lambda each: float(each[-1]))

        def one_way(sign: int) -> Verdict:
            low_mw, high_mw = -outer_mw.toward(-sign), outer_mw.toward(sign)
            accepted_mw = np.maximum(np.minimum(sign * response_mw, high_mw), 0)
            due_mw = (1 - _TOLERANCE) * np.maximum(low_mw, 0)
            short_mw = np.maximum(due_mw - accepted_mw, 0)
            was_short = np.append(self._was_short.toward(sign), short_mw > _ROUNDING_MW)
            self._was_short.toward(sign)[:] = was_short[-_WINDOW_S:]
            so_far = np.cumsum(was_short)
            counts = so_far[_WINDOW_S:] - so_far[:-_WINDOW_S] > _FORGIVEN * _WINDOW_S
            return Verdict(sign * setpoint_mw, Range(low_mw, high_mw), accepted_mw, due_mw, short_mw, short_mw * counts)

        return SIGNS.each(one_way)


def paid_mwh(verdict: Verdict) -> float:
    """The accepted energy, but never more than was asked for. What comes late is paid from an account of that."""
    account_mw = total_mw = 0.0
    series = np.maximum(verdict.setpoint_mw, 0), *verdict.edges_mw, verdict.accepted_mw
    for asked_mw, low_mw, high_mw, accepted_mw in zip(*(each.tolist() for each in series), strict=True):
        paid_mw = min(asked_mw + account_mw, accepted_mw)
        account_mw = max(0.0, account_mw + asked_mw - max(paid_mw, low_mw, 0.0)) if high_mw > 0 else 0.0
        total_mw += paid_mw
    return total_mw / 3600
