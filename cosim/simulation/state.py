"""The state of a period and of a step. Each is made whole at its first event, and dropped after its last."""

from typing import NamedTuple

import numpy as np

from cosim.agc.sources import Requests
from cosim.bidding.bidder import Backing, Tender
from cosim.common.arrays import Flags, Range, UpDown, Vector
from cosim.common.routines import routine
from cosim.common.scratch import copy_into
from cosim.common.structs import Struct
from cosim.coordination.links import Traffic
from cosim.coordination.method import Negotiation, Problem
from cosim.dispatch.ac_bounds import Watch
from cosim.dispatch.fleet import FleetDispatch
from cosim.market.rule_book import Awards
from cosim.resources.draws import Draw
from cosim.simulation.meter import Meter


class Step(NamedTuple):
    step_in_period: int
    problem: Problem
    negotiation: Negotiation
    history: list[Vector] | None  # the set points after each round, if the step is watched


class StepLog(Struct):
    """A period's steps, held until it is settled. The first axis of each array is the step."""

    def __init__(self, fleet: FleetDispatch, online: Flags) -> None:
        self._physics, self._curves, self._agreed_mw = fleet.physics, fleet.curves, (fleet.wanted_mw, fleet.setpoint_mw)
        (steps, microgrids), ders = online.shape, len(fleet.physics.base_mw)
        self.request_mw = np.empty(steps)
        self.traffic = np.empty((steps, len(Traffic._fields)), dtype=np.int64)
        # By microgrid:
        self.wanted_mw, self.setpoint_mw, self.lower_mw, self.upper_mw = np.empty((4, steps, microgrids))
        self.online = online
        # By DER:
        self.power_mw, self.optimal_power_mw, self.stored_mwh = np.empty((3, steps, ders))
        self.box_mw = Range(np.empty((steps, ders)), np.empty((steps, ders)))  # the moves that it could be told to make
        self.first_stored_mwh = fleet.physics.state.stored_mwh.copy()  # before the first step

    @routine
    def add(self, at: int, request_mw: float, messages: int, lost: int, sent_bytes: int) -> None:
        """The fleet as it stands after this step's dispatch, and the fields of its traffic."""
        state, box_mw, (wanted_mw, setpoint_mw) = self._physics.state, self._physics.box_mw, self._agreed_mw
        self.request_mw[at] = request_mw
        for i, count in enumerate((messages, lost, sent_bytes)):
            self.traffic[at, i] = count
        for table, values in (
            (self.wanted_mw, wanted_mw),
            (self.setpoint_mw, setpoint_mw),
            (self.lower_mw, self._curves.lower_mw),
            (self.upper_mw, self._curves.upper_mw),
            (self.power_mw, state.power_mw),
            (self.optimal_power_mw, state.optimal_power_mw),
            (self.stored_mwh, state.stored_mwh),
            (self.box_mw.low, box_mw.low),
            (self.box_mw.high, box_mw.high),
        ):
            copy_into(table[at], values)

    @property
    def fallback(self) -> Flags:
        """Step × microgrid: where an aggregator had no answer."""
        return np.asarray(np.isnan(self.wanted_mw) | ~self.online)


class Period(NamedTuple):
    """The lists are by microgrid."""

    number: int
    steps: range  # of the run
    draws: list[Draw]
    tenders: list[Tender]  # of its block
    backings: list[Backing]
    awards: Awards
    awarded_mw: tuple[UpDown[Vector], UpDown[Vector]]  # its capacity and mileage, at hand for each step
    requests: Requests
    fleet: FleetDispatch
    meters: list[Meter]
    watches: list[Watch]  # of just those whose taps move
    log: StepLog
