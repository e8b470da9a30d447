"""The physics of the whole fleet's DERs from one AGC step to the next: ramps, lags and stored energy.

Vectors are by DER, with all microgrids side by side, so that a step is one compiled call.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cosim.common.arrays import Matrix, Range, Vector
from cosim.common.compiled import kernel
from cosim.common.routines import routine
from cosim.common.structs import Struct
from cosim.resources.der_model import DerModel, StepLimits
from cosim.resources.storage import Storage, draw_on, step_range_mw


class Dynamics(NamedTuple):
    """A lag acts either on the response to a command or, if the dispatch knows of it, on what can be asked."""

    step_h: float
    ramp_mw: Vector
    response: Vector  # the share of a change in its command that a DER follows in one step
    known_response: Vector  # the share of the way to a limit that it can be asked to go in one step
    storage: Storage


class DerState(NamedTuple):
    """After the last step. :meth:`Physics.respond` updates it in place."""

    command_mw: Vector
    power_mw: Vector
    optimal_power_mw: Vector  # what it would have given in that one step, on the central optimum
    stored_mwh: Vector


class Moves(NamedTuple):
    """Every dispatch is worked out twice, so that each step has its cost gap."""

    actual_mw: Vector  # for the agreed set points
    optimal_mw: Vector  # for the central optimum


def dynamics_of(models: Sequence[DerModel], step_s: float) -> Dynamics:
    share = np.concatenate([model.lag_share(step_s) for model in models])
    known = np.concatenate([np.full(len(model.lag_s), model.compensates_lag) for model in models])
    return Dynamics(
        step_h=step_s / 3600,
        ramp_mw=np.concatenate([model.rated.ramp_mw for model in models]),
        response=np.where(known, 1.0, share),
        known_response=np.where(known, share, 1.0),
        storage=Storage(*map(np.concatenate, zip(*(model.storage for model in models), strict=True))),
    )


def initial_state(dynamics: Dynamics, base_mw: Vector) -> DerState:
    """Every DER at its baseline."""
    return DerState(base_mw.copy(), base_mw.copy(), base_mw.copy(), dynamics.storage.initial_mwh.copy())


@kernel
def _command_mw(wanted_mw: float, low_mw: float, high_mw: float) -> float:
    """Rounding must not take a command past a limit."""
    for limit_mw in (low_mw, high_mw):
        if abs(wanted_mw - limit_mw) < 1e-12:
            wanted_mw = limit_mw
    return wanted_mw


class Physics(Struct):
    """The DERs through one period. At each step a dispatch writes ``moves``, between the two methods."""

    def __init__(self, dynamics: Dynamics, state: DerState, limits: StepLimits, bases_mw: Matrix) -> None:
        """``bases_mw`` is step × DER."""
        self._dynamics, self.state, self._limits, self._bases_mw = dynamics, state, limits, bases_mw
        self._at = 0  # the step's place in the limits. Those that never change are given for one step only
        ders = len(state.power_mw)
        self.base_mw, self.moves = np.empty(ders), Moves(np.empty(ders), np.empty(ders))
        self.box_mw = Range(np.empty(ders), np.empty(ders))  # the moves that each can be told to make

    @routine
    def begin(self, step_in_period: int) -> None:
        dynamics, state, limits, box_mw = self._dynamics, self.state, self._limits, self.box_mw
        at = self._at = step_in_period if len(limits.soft_low_mw) > 1 else 0
        for j in range(len(self.base_mw)):
            base_mw = self.base_mw[j] = self._bases_mw[step_in_period, j]
            now_mw, ramp_mw, behind = state.command_mw[j], dynamics.ramp_mw[j], 1.0 - dynamics.known_response[j]
            floor_mw, ceiling_mw = step_range_mw(dynamics.storage, j, state.stored_mwh[j], dynamics.step_h, ramp_mw)
            floor_mw, ceiling_mw = max(floor_mw, limits.hard_low_mw[at, j]), min(ceiling_mw, limits.hard_high_mw[at, j])
            for end_mw, soft_mw in ((box_mw.low, limits.soft_low_mw[at, j]), (box_mw.high, limits.soft_high_mw[at, j])):
                ramped_mw = min(max(soft_mw + behind * (now_mw - soft_mw), now_mw - ramp_mw), now_mw + ramp_mw)
                end_mw[j] = min(max(ramped_mw, floor_mw), ceiling_mw) - base_mw

    @routine
    def respond(self) -> None:
        """Follow the commands with each DER's lag, and draw on the stored energy."""
        dynamics, state, limits, moves, at = self._dynamics, self.state, self._limits, self.moves, self._at
        for j, base_mw in enumerate(self.base_mw):
            # The moves already left time to ramp to zero, so here only the energy itself binds.
            floor_mw, ceiling_mw = step_range_mw(dynamics.storage, j, state.stored_mwh[j], dynamics.step_h, np.inf)
            floor_mw, ceiling_mw = max(floor_mw, limits.hard_low_mw[at, j]), min(ceiling_mw, limits.hard_high_mw[at, j])
            low_mw, high_mw = limits.soft_low_mw[at, j], limits.soft_high_mw[at, j]
            before_mw, behind = state.power_mw[j], 1.0 - dynamics.response[j]
            actual_mw = _command_mw(base_mw + moves.actual_mw[j], low_mw, high_mw)
            optimal_mw = _command_mw(base_mw + moves.optimal_mw[j], low_mw, high_mw)
            state.command_mw[j] = actual_mw
            state.power_mw[j] = min(max(actual_mw + behind * (before_mw - actual_mw), floor_mw), ceiling_mw)
            state.optimal_power_mw[j] = min(max(optimal_mw + behind * (before_mw - optimal_mw), floor_mw), ceiling_mw)
        draw_on(dynamics.storage, state.stored_mwh, dynamics.step_h, state.power_mw)
