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
_LEAST_HASTE, _MOST_HASTE = 1e-9, 10.0  # by which an inverse-time control divides its delay
_INSTANT_S = 1e-6


class Followed(NamedTuple):
    flows: AcFlows  # after each step's tap operations
    taps: Indices  # step × regulator


class _Action(NamedTuple):
    due_s: float
    regulator: int
    is_first: bool  # of a change. Returning to the band cancels only that


class TapChanger:
    """One feeder's taps and timers through a run."""

    def __init__(self, regulators: Regulators, taps: Indices, step_s: float, reference: bool = False) -> None:
        self._regulators, self._controls, self._step_s = regulators, regulators.controls, step_s
        self._reference, self._step, count = reference, 0, len(taps)
        self.taps, self.operations = taps.copy(), np.zeros(count, dtype=np.int64)
        self._armed = np.zeros(count, dtype=bool)
        self._queue: list[_Action] = []

    def _sample(self, demand: Demand, case: int) -> None:
        controls, outside, wanted = self._controls, demand.outside[case], demand.taps[case]
        can_move = np.where(wanted > 0, self.taps < controls.highest, (wanted < 0) & (self.taps > controls.lowest))
        for regulator in np.flatnonzero(can_move & ~self._armed).tolist():
            delay_s = controls.delay_s[regulator]
            if controls.inverse_time[regulator]:
                haste = 2 * abs(demand.error_v[case, regulator]) / controls.band_v[regulator]
                delay_s /= min(max(haste, _LEAST_HASTE), _MOST_HASTE)
            # An action left over from an earlier change can no longer be cancelled.
            self._queue = [
                each._replace(is_first=False) if each.regulator == regulator else each for each in self._queue
            ]
            self._queue.append(_Action(self._step * self._step_s + delay_s, regulator, True))
            self._armed[regulator] = True
        if (returned := self._armed & ~outside).any():
            self._queue = [each for each in self._queue if not (each.is_first and returned[each.regulator])]
            self._armed &= outside

    def _act(self, wanted: Indices) -> None:
        """Do all that is due. Without a delay between taps, that is a whole change at once."""
        controls, now_s = self._controls, self._step * self._step_s
        wanted, taps = wanted.copy(), self.taps.copy()
        while self._queue and (action := min(self._queue)).due_s <= now_s + _INSTANT_S:
            self._queue.remove(action)
            regulator, way = action.regulator, np.sign(wanted[action.regulator])
            taps[regulator] += way
            wanted[regulator] -= way
            if wanted[regulator]:
                self._queue.append(_Action(now_s + controls.tap_delay_s[regulator], regulator, False))
            else:
                self._armed[regulator] = False
        taps = np.clip(taps, controls.lowest, controls.highest)
        if (taps != self.taps).any():
            self.operations += np.abs(taps - self.taps)
            self.taps = taps

    def _moves(self, demand: Demand, case: int) -> bool:
        """The controls look again after any action, even one that moved no tap."""
        if not self._queue and not demand.outside[case].any():
            return False
        before, due_s = self.taps, self._step * self._step_s + _INSTANT_S
        for _ in range(2):
            self._sample(demand, case)
            if not self._queue or min(self._queue).due_s > due_s:
                break
            self._act(demand.taps[case])
            if self.taps is not before:
                return True
        return False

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
