"""All aggregators in real time: what each can offer at a step, and how it then dispatches."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from cosim.aggregator.microgrid import Microgrid
from cosim.arrays import Matrix, Vector
from cosim.compiled import kernel
from cosim.supply import Curves, clip_curves

ACTUAL, OPTIMAL = 0, 1


@kernel
def _reach(limits_mw: Matrix, power_mw: Vector, box_mw: Matrix) -> None:
    """The moves that each DER can make in one step from where it is."""
    for j in range(len(power_mw)):
        low_mw, high_mw, base_mw, ramp_mw = limits_mw[0, j], limits_mw[1, j], limits_mw[2, j], limits_mw[3, j]
        box_mw[j, 0] = max(low_mw, power_mw[j] - ramp_mw) - base_mw
        box_mw[j, 1] = min(high_mw, power_mw[j] + ramp_mw) - base_mw


@kernel
def _move(limits_mw: Matrix, move_mw: Matrix, power_mw: Vector) -> None:
    for j in range(len(power_mw)):
        # Clipping only removes rounding: the dispatch is already within these limits.
        power_mw[j] = min(max(limits_mw[2, j] + move_mw[j, ACTUAL], limits_mw[0, j]), limits_mw[1, j])


class Fleet:
    """The DERs of all microgrids side by side, so that one array holds each quantity.

    Every dispatch is worked out twice: for the set points that are followed, and for the central
    optimum, whose cost is recorded beside theirs.
    """

    def __init__(self, microgrids: Sequence[Microgrid]) -> None:
        edges = np.cumsum([0, *(len(microgrid.ders.names) for microgrid in microgrids)])
        self.columns = [slice(*pair) for pair in pairwise(edges)]
        self.power_mw = np.concatenate([microgrid.ders.p_base_mw for microgrid in microgrids])
        self.move_mw = np.zeros((edges[-1], 2))  # DER × (ACTUAL, OPTIMAL)
        self._box_mw = np.zeros((edges[-1], 2))
        self._total_mw = np.zeros((len(microgrids), 2))

    def begin_period(self, microgrids: Sequence[Microgrid], load_mw: Sequence[Matrix]) -> None:
        """Take the period's microgrids, and each one's loads as step × load."""
        solvers = [microgrid.lines.solver(microgrid.ders) for microgrid in microgrids]
        curves = self._curves = Curves.empty([solver.most_blocks for solver in solvers])
        ders = [microgrid.ders for microgrid in microgrids]
        self._limits_mw = np.hstack([[d.p_min_mw, d.p_max_mw, d.p_base_mw, d.ramp_mw] for d in ders])
        self.load_error_mw = np.empty((len(load_mw[0]), len(microgrids)))
        self._offers, self._dispatches = [], []
        for i, (microgrid, solver, columns) in enumerate(zip(microgrids, solvers, self.columns, strict=True)):
            lines = microgrid.lines
            self.load_error_mw[:, i] = (load_mw[i] - microgrid.loads.mean_mw).sum(axis=1)
            flow_mw = lines.flow.at(microgrid.ders.p_base_mw[None], load_mw[i])
            room_mw = solver.compact(lines.room_mw(flow_mw, lines.limit_mw))
            blocks = curves.blocks[curves.start[i] : curves.stop[i]]
            self._offers.append((solver.offer, self._box_mw[columns], room_mw, blocks))
            self._dispatches.append((solver.dispatch, self._total_mw[i], self.move_mw[columns]))

    def offer(self, row: int, least_mw: Vector, most_mw: Vector) -> Curves:
        """The supply curves at the period's step ``row``, clipped to the awarded ranges."""
        curves = self._curves
        _reach(self._limits_mw, self.power_mw, self._box_mw)
        offers = [offer(box_mw, room_mw[row], blocks) for offer, box_mw, room_mw, blocks in self._offers]
        curves.stop[:], curves.lower_mw[:] = zip(*offers, strict=True)
        np.add(curves.stop, curves.start, out=curves.stop)
        np.subtract(curves.lower_mw, self.load_error_mw[row], out=curves.lower_mw)
        clip_curves(curves, least_mw, most_mw)
        return curves

    def dispatch(self, row: int, setpoint_mw: Vector, optimum_mw: Vector) -> None:
        """Move the DERs, at least cost, to give the set points and cover their own load errors."""
        np.add(setpoint_mw, self.load_error_mw[row], out=self._total_mw[:, ACTUAL])
        np.add(optimum_mw, self.load_error_mw[row], out=self._total_mw[:, OPTIMAL])
        for dispatch, total_mw, move_mw in self._dispatches:
            dispatch(total_mw, move_mw)
        _move(self._limits_mw, self.move_mw, self.power_mw)
