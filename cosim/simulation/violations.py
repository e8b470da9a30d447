"""Whose doing it is when a voltage or a loading leaves its limits: the DERs' moves, their baselines or the loads.

A *limit* is numbered as its level is: the buses, then the branches. An *excess* is limit × case, in tolerances.
"""

from typing import NamedTuple

import numpy as np

from cosim.common.arrays import Flags, Indices, Matrix
from cosim.common.phrases import baseline_note
from cosim.network.ac import AcSolver
from cosim.network.flows import AcFlows
from cosim.network.limits import AcLimits
from cosim.resources.draws import Draw
from cosim.resources.microgrid import Microgrid
from cosim.simulation.blame import most_to_blame
from cosim.simulation.meter import Meter

NONE = -1
_FAINT = 0.5  # of a tolerance: a baseline that does less to a limit is a bystander
_ALREADY_THERE, _CAUSED = 1, 2


class Violations(NamedTuple):
    """Those of one period. Each limit is the one that its cause broke furthest."""

    kind: Indices  # by step, as in the trace's series ``violation``
    caused_steps: int = 0
    baseline_steps: int = 0
    caused_limit: int = NONE
    baseline_limit: int = NONE
    load_limit: int = NONE
    baseline_der: int = NONE


def _worse(excess: Matrix, without: Matrix) -> Flags:
    """Limit × case: out of limits, by a tolerance more than without the suspect."""
    return np.asarray(excess > np.fmax(without, 0) + 1)


class _Place(NamedTuple):
    limit: int
    case: int


def _furthest(excess: Matrix, among: Flags) -> _Place:
    """The largest excess among those marked."""
    if not among.any():
        return _Place(NONE, NONE)
    limit, case = np.unravel_index(np.argmax(np.where(among, excess, -np.inf)), excess.shape)
    return _Place(int(limit), int(case))


def _bare(limits: AcLimits, solver: AcSolver, idle: Matrix, base_mw: Matrix, load_mw: Matrix) -> Matrix:
    """The excess with every DER at zero, where ``idle`` is that at the baselines. Infinite without a solution."""
    if not base_mw.any():
        return idle
    return np.nan_to_num(limits.excess(solver.solve(np.zeros_like(base_mw), load_mw)), nan=np.inf)


def violations(draw: Draw, meter: Meter, flows: AcFlows, idle_mw: Matrix, twin: AcFlows | None) -> Violations:
    """``flows`` has a case for each step, and ``idle_mw`` is what the DERs would give unmoved, step × DER.

    ``twin`` has the flows at those powers, if they are solved anyway.
    """
    microgrid = draw.schedule.microgrid
    limits = microgrid.network.limits
    kind = np.zeros(len(idle_mw), dtype=np.int64)
    steps = np.flatnonzero(limits.violated(flows))
    if not len(steps):
        return Violations(kind)
    base_mw, load_mw, solver = idle_mw[steps], draw.load_mw[steps], meter.idle_solver(steps)
    excess = limits.excess(flows.cases(steps))
    idle = limits.excess(twin.cases(steps) if twin else solver.solve(base_mw, load_mw))
    scheduled = draw.schedule.by_step(limits.excess(meter.scheduled).T)[steps].T
    by_moves = _worse(excess, np.fmax(idle, scheduled))
    bare = _bare(limits, solver, idle, base_mw, load_mw)
    by_baselines = _worse(excess, bare) & (idle > 0) & (idle > bare + _FAINT)
    caused, of_baselines = by_moves.any(axis=0), by_baselines.any(axis=0)
    kind[steps] = np.where(caused, _CAUSED, _ALREADY_THERE)
    limit, case = _furthest(idle, by_baselines)
    der = NONE
    if limit != NONE:
        der = most_to_blame(microgrid, meter.idle_solver(steps[[case]]), limit, base_mw[case], load_mw[case])
    return Violations(
        kind,
        caused_steps=int(caused.sum()),
        baseline_steps=int(np.sum(of_baselines & ~caused)),
        caused_limit=_furthest(excess, by_moves).limit,
        baseline_limit=limit,
        load_limit=_furthest(excess, (excess > 1) & ~(caused | of_baselines)).limit,
        baseline_der=der,
    )


def baseline_notes(microgrid: Microgrid) -> list[str]:
    """A note if the baselines break a limit at the period's forecast, before any regulation."""
    network, moments, regulators = microgrid.network, microgrid.at_extremes(), microgrid.regulators
    solver = regulators.solver(np.array([moment.taps for moment in moments])) if regulators else network
    base_mw = np.array([moment.ders.p_base_mw for moment in moments])
    load_mw = np.array([moment.loads.mean_mw for moment in moments])
    idle = network.limits.excess(solver.solve(base_mw, load_mw))
    limit, case = _furthest(idle, _worse(idle, _bare(network.limits, solver, idle, base_mw, load_mw)))
    if limit == NONE:
        return []
    der = most_to_blame(microgrid, moments[case].network, limit, base_mw[case], load_mw[case])
    return [baseline_note(microgrid.name, microgrid.ders.names[der], network.limits.labels[limit])]
