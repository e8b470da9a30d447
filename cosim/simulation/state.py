"""The state of a period and of a step. Each is made whole at its first event, and dropped after its last."""

from typing import NamedTuple

import numpy as np

from cosim.agc.sources import Requests
from cosim.bidding.bidder import Backing, Tender
from cosim.common.arrays import Flags, Range, Vector
from cosim.coordination.links import Traffic
from cosim.coordination.method import Negotiation, Problem
from cosim.dispatch.fleet import FleetDispatch, FleetSupply
from cosim.market.rule_book import Awards
from cosim.resources.der_state import DerState
from cosim.resources.draws import Draw
from cosim.simulation.meter import Meter


class Step(NamedTuple):
    step_in_period: int
    online: Flags  # by microgrid
    supply: FleetSupply
    problem: Problem
    negotiation: Negotiation
    history: list[Vector] | None  # the set points after each round, if the step is watched


class Agreement(NamedTuple):
    """How a negotiation ended, by microgrid."""

    wanted_mw: Vector  # NaN without an answer
    setpoint_mw: Vector


class StepLog:
    """A period's steps, held until it is settled. The first axis of each array is the step."""

    def __init__(self, steps: int, microgrids: int, state: DerState) -> None:
        ders = len(state.power_mw)
        self.request_mw = np.empty(steps)
        self.traffic: list[Traffic] = []
        # By microgrid:
        self.wanted_mw, self.setpoint_mw, self.lower_mw, self.upper_mw = np.empty((4, steps, microgrids))
        self.online = np.empty((steps, microgrids), dtype=bool)
        # By DER:
        self.power_mw, self.optimal_power_mw, self.stored_mwh = np.empty((3, steps, ders))
        self.box_mw = Range(np.empty((steps, ders)), np.empty((steps, ders)))  # the moves that it could be told to make
        self.first_stored_mwh = state.stored_mwh.copy()  # before the first step

    def add(self, step: Step, agreement: Agreement, state: DerState) -> None:
        at, supply = step.step_in_period, step.supply
        self.request_mw[at], self.online[at] = step.problem.request_mw, step.online
        self.traffic.append(step.negotiation.traffic())
        self.wanted_mw[at], self.setpoint_mw[at] = agreement.wanted_mw, agreement.setpoint_mw
        self.lower_mw[at], self.upper_mw[at] = supply.curves.lower_mw, supply.curves.upper_mw
        self.power_mw[at], self.optimal_power_mw[at] = state.power_mw, state.optimal_power_mw
        self.stored_mwh[at] = state.stored_mwh
        self.box_mw.low[at], self.box_mw.high[at] = supply.box_mw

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
    allowed_mw: Range  # by microgrid: its awards, as the range of its set point
    requests: Requests
    fleet: FleetDispatch
    meters: list[Meter]
    log: StepLog
