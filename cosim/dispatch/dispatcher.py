"""What the fleet's dispatch asks of one microgrid at each step."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from cosim.common.arrays import Range, Vector
from cosim.resources.der_state import Moves
from cosim.solvers.allocation import Costs
from cosim.solvers.knapsack import BLOCK, Blocks


class Live(NamedTuple):
    """One microgrid's part of the fleet's arrays, by DER. The fleet changes them in place before each step."""

    costs: Costs
    box_mw: Range  # the moves that it can be told to make
    command_mw: Vector  # its last
    ahead: Vector  # how much fuller a battery is than its like, as a share of its size


Redraw = Callable[[float], Blocks | None]  # a curve's blocks about this total in MW; None if they are exact there


class StepSupply(NamedTuple):
    """A microgrid's supply curve at one step. It may go beyond the award."""

    lower_mw: float
    blocks: Blocks
    moves_for: Callable[[float, float], Moves]  # from its set point and its share of the central optimum, in MW
    redraw: Redraw | None = None  # for a curve that is exact only near one point


class Dispatcher(Protocol):
    """One microgrid for one period."""

    def supply(self, step_in_period: int, least_mw: float, most_mw: float) -> StepSupply:
        """At least between these two totals, or as near to them as it can come."""


def unpriced(width_mw: float) -> Blocks:
    """The curve of a lone microgrid, which has nobody to compare prices with."""
    return np.array([(0.0, 0.0, max(width_mw, 0.0))], BLOCK)
