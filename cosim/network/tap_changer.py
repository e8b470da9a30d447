"""Regulators in time, by the rules of OpenDSS's time-driven control mode.

A control that leaves its band waits for its delay, and forgets that if it returns. It then moves one tap at a time.
"""

from typing import NamedTuple

import numpy as np

from cosim.common.arrays import Indices, Matrix
from cosim.network.flows import AcFlows, without_repeats
from cosim.network.regulators import Demand, Regulators, demand_of

_STEPS_AHEAD = 64  # solved together, and thrown away from the first tap on
_MOST_ACTIONS = 64  # in one step, which only controls without any delay can reach
_MOST_HASTE = 10.0  # by which an inverse-time control can shorten its delay
_INSTANT_S = 1e-6


class Followed(NamedTuple):
    flows: AcFlows  # after each step's tap operations
    taps: Indices  # step × regulator


class TapChanger:
    """One feeder's taps and timers through a run."""

    def __init__(self, regulators: Regulators, taps: Indices, step_s: float, reference: bool = False) -> None:
        self._regulators, self._controls, self._step_s = regulators, regulators.controls, step_s
        self._reference, self._step, count = reference, 0, len(taps)
        self.taps, self.operations = taps.copy(), np.zeros(count, dtype=np.int64)
        self._armed = np.zeros(count, dtype=bool)
        self._first_s = np.full(count, np.inf)  # when the first tap of a change is due
        self._next_s = np.full(count, np.inf)  # and a later one. Returning to the band does not cancel this
        self._idle = True  # no timer runs

    def _sample(self, demand: Demand, case: int) -> None:
        controls, outside, wanted = self._controls, demand.outside[case], demand.taps[case]
        can_move = np.where(wanted > 0, self.taps < controls.highest, (wanted < 0) & (self.taps > controls.lowest))
        for regulator in np.flatnonzero(can_move & ~self._armed):
            delay_s = controls.delay_s[regulator]
            if controls.inverse_time[regulator]:
                delay_s /= min(_MOST_HASTE, 2 * abs(demand.error_v[case, regulator]) / controls.band_v[regulator])
            self._armed[regulator], self._first_s[regulator] = True, self._step * self._step_s + delay_s
        self._armed &= outside
        self._first_s[~outside] = np.inf

    def _act(self, wanted: Indices) -> bool:
        """Do what is due, and tell whether a tap moved."""
        controls, now_s, before = self._controls, self._step * self._step_s, self.taps
        wanted = wanted.copy()
        for due_s in (self._next_s, self._first_s):
            for regulator in np.flatnonzero(due_s <= now_s + _INSTANT_S):
                due_s[regulator], way = np.inf, np.sign(wanted[regulator])
                self.taps = self.taps + way * (np.arange(len(wanted)) == regulator)
                wanted[regulator] -= way
                if wanted[regulator]:
                    self._next_s[regulator] = now_s + controls.tap_delay_s[regulator]
                else:
                    self._armed[regulator] = False
        if self.taps is before:
            return False
        self.taps = np.clip(self.taps, controls.lowest, controls.highest)
        self.operations += np.abs(self.taps - before)
        return True

    def _moves(self, demand: Demand, case: int) -> bool:
        if self._idle and not demand.outside[case].any():
            return False
        self._sample(demand, case)
        moved = self._act(demand.taps[case])
        self._idle = not self._armed.any() and bool(np.isinf(self._next_s).all() and np.isinf(self._first_s).all())
        return moved

    def _solved(self, der_mw: Matrix, load_mw: Matrix) -> tuple[AcFlows, Demand]:
        network = self._regulators.at(self.taps)
        flows = without_repeats((network.reference if self._reference else network).solve, der_mw, load_mw)
        return flows, demand_of(self._controls, flows.sensed_v)

    def follow(self, der_mw: Matrix, load_mw: Matrix) -> Followed:
        """Through the next steps, with step × DER and step × load powers."""
        parts, taps, done = [], np.empty((len(der_mw), len(self.taps)), dtype=np.int64), 0
        ahead = 1 if self._reference else _STEPS_AHEAD
        while done < len(der_mw):
            flows, demand = self._solved(der_mw[done : done + ahead], load_mw[done : done + ahead])
            count, calm = len(flows.import_mw), 0
            taps[done : done + count] = self.taps
            while calm < count and not self._moves(demand, calm):
                calm, self._step = calm + 1, self._step + 1
            parts.append(flows if calm == count else flows.cases(np.arange(calm)))
            done += calm
            if calm < count:
                parts.append(self._after_moving(der_mw[done : done + 1], load_mw[done : done + 1]))
                taps[done], done, self._step = self.taps, done + 1, self._step + 1
        return Followed(parts[0] if len(parts) == 1 else AcFlows.joining(parts), taps)

    def _after_moving(self, der_mw: Matrix, load_mw: Matrix) -> AcFlows:
        """The controls look again within the same step."""
        for _ in range(_MOST_ACTIONS):
            flows, demand = self._solved(der_mw, load_mw)
            if not self._moves(demand, 0):
                return flows
        return self._solved(der_mw, load_mw)[0]
