"""What the simulation asks of a coordination method."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from cosim.common.arrays import UpDown, Vector
from cosim.common.routines import routine
from cosim.coordination.links import Traffic
from cosim.coordination.supply import Curves

_SILENCE = Traffic()


class Problem(NamedTuple):
    """What is to be agreed at one AGC step. Vectors are by agent, and the next step writes over them."""

    step: int
    request_mw: float
    curves: Curves
    award_mw: UpDown[Vector]
    mileage_award_mw: UpDown[Vector]
    optimum_mw: Vector  # the exact answer, as one who saw every supply curve would choose it


class Negotiation(NamedTuple):
    """A method at work on one problem."""

    setpoints_mw: Callable[[], Vector]  # where each agent stands now; NaN for one that has heard too little to say
    advance: Callable[[int, int], None] = lambda first, count: None  # plays ``count`` rounds from round ``first``
    traffic: Callable[[], Traffic] = lambda: _SILENCE  # what it has sent, once it is finished


class Method(Protocol):
    """It lives for the whole run, and may carry state from one negotiation to the next."""

    rounds: int  # of each negotiation. A central method has none

    def begin(self, problem: Problem) -> Negotiation: ...


@routine
def write_safe_setpoints(curves: Curves, wanted_mw: Vector, setpoint_mw: Vector) -> None:
    """By agent: whatever a method says, within limits. One with no answer returns towards its schedule."""
    for i in range(len(wanted_mw)):
        answer_mw = 0.0 if np.isnan(wanted_mw[i]) else wanted_mw[i]
        setpoint_mw[i] = min(max(answer_mw, curves.lower_mw[i]), curves.upper_mw[i])
