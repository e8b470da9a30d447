"""How long each row lasts where the file does not say: telling a change of interval from a gap."""

import numpy as np

from cosim.common.arrays import Indices, Vector
from cosim.common.errors import InputError

_DISTINCT = 1.4  # spacings within this factor of each other are one step with jitter; 10 and 15 minutes are not
_STEADY_RUN = 3  # equal spacings in a row that make an interval of their own
_SURE_RUN = 12  # and that need no support from the energies
_MOST_JITTER_S = 120.0


def _rounded_s(mean_s: float) -> float:
    """Logged times jitter, so a step near a round number is that number."""
    roundings = [60.0 * round(mean_s / 60), *(round(mean_s, digits) for digits in range(7))]
    return next((each for each in roundings if abs(each - mean_s) < 0.01 * mean_s), mean_s)


def usual_step_s(time_s: Vector) -> float:
    spacings_s = np.diff(time_s.round(6))
    if not (spacings_s > 0).all():
        spacings_s = np.diff(np.unique(time_s.round(6)))
    if not len(spacings_s):
        raise InputError("it needs at least two different times.")
    if np.ptp(spacings_s):
        middle_s = np.sort(spacings_s)[(len(spacings_s) - 1) // 2]
        spacings_s = spacings_s[np.abs(spacings_s - middle_s) < 0.3 * middle_s]
    return _rounded_s(float(spacings_s.mean()))


def changes_of(steps_s: Vector, least: float) -> Indices:
    """The positions after which the step's logarithm moves by more than ``least``."""
    moves = np.flatnonzero(steps_s[1:] != steps_s[:-1])
    sizes: Vector = np.abs(np.log(steps_s[moves + 1]) - np.log(steps_s[moves]))
    return moves[sizes > least]


def without_jitter(time_s: Vector, step_s: float) -> Vector:
    """Times near a grid of the usual step, on that grid. A stray reading and a finer part stay where they are."""
    off_s = (time_s - time_s[0] + step_s / 2) % step_s - step_s / 2
    if abs(phase_s := np.sort(off_s)[len(off_s) // 2]) > 10:  # the first row is the odd one
        off_s -= phase_s
    apart = np.diff(time_s, prepend=-np.inf, append=np.inf) > step_s / _DISTINCT
    near = np.abs(off_s) < min(0.1 * step_s, _MOST_JITTER_S)
    return np.where(apart[:-1] & apart[1:] & near, time_s - off_s, time_s)


def extra_energies(time_s: Vector, energies: Vector, step_s: float) -> Indices:
    """Stray readings inside an interval whose own row already has a whole interval's energy."""
    spacings_s, extra = np.diff(time_s), []
    whole = np.isclose(spacings_s, step_s, rtol=0.02)
    split = np.isclose(spacings_s[:-1] + spacings_s[1:], step_s, rtol=0.02)
    for row in 1 + np.flatnonzero(whole[:-3] & split[1:-1] & whole[3:]):
        expected = (energies[row - 1] + energies[row + 2]) / 2
        if abs(energies[row] - expected) < abs(energies[row] + energies[row + 1] - expected):
            extra.append(row + 1)
    return np.array(extra, dtype=np.int64)


def _energies_agree(energies: Vector, run: slice, ratio: float) -> bool:
    """Whether the run's energies show that its rows last ``ratio`` times as long as those before it."""
    before, after = np.abs(energies[max(run.start - 4, 0) : run.start]), np.abs(energies[run.stop + 1 : run.stop + 5])
    beside = before if run.start else np.abs(energies[run.stop : run.stop + 4])
    own, other = np.abs(energies[run]).mean(), beside.mean()
    if (run.stop - run.start) * ratio > 4 and run.stop - run.start > 1:
        return bool(own > np.sqrt(ratio) * other)
    # A row or two prove little, so they must fit closely into a steady load.
    return bool(np.ptp(np.append(beside, after)) < other / 3 and abs(own - ratio * other) < 0.15 * ratio * other)


def _is_step(run: slice, ratio: float, at_edge: bool, energies: Vector | None) -> bool:
    """Whether a run of equal spacings, ``ratio`` times the step beside it, is an interval of its own."""
    count = int(run.stop - run.start)
    if energies is None:
        # Every other row may be missing three times by chance.
        return count >= _STEADY_RUN + (ratio == 2 and not at_edge)
    if count >= _SURE_RUN or (count >= _STEADY_RUN and (at_edge or ratio < _DISTINCT)):
        return True
    return not 1 / _DISTINCT < ratio < _DISTINCT and _energies_agree(energies, run, ratio)


def steps_s(time_s: Vector, usual_s: float, longest_gap_s: float, energies: Vector | None) -> Vector:
    """The file's step at each of these starts. A spacing that repeats is a step, and one that does not is a gap.

    A few rows far apart may also be all that is left of a finer series. They are if they lie more than
    ``longest_gap_s`` apart, or if their ``energies`` are no larger than those of the rows around them.
    """
    spacings_s = np.diff(time_s)
    if not len(spacings_s):
        return np.array([usual_s])
    if energies is not None and len(spacings_s) > _SURE_RUN:
        repeats = np.isclose(spacings_s[1:], spacings_s[:-1], rtol=0.1)
        if repeats.mean() < 0.2:  # a meter read at any time
            return np.append(np.where(spacings_s - usual_s <= longest_gap_s, spacings_s, usual_s), usual_s)
    spacings_s[(spacings_s < usual_s * _DISTINCT) & (spacings_s > usual_s / _DISTINCT)] = usual_s
    bounds = np.concatenate([[0], changes_of(spacings_s, 0.05) + 1, [len(spacings_s)]])
    firsts, found_s, before_s = [], [], usual_s
    for number in np.flatnonzero(np.diff(bounds) >= (_STEADY_RUN if energies is None else 1)):
        run = slice(bounds[number], bounds[number + 1])
        step_s = _rounded_s(float(spacings_s[run].mean()))
        beside_s = before_s if run.start else spacings_s[min(run.stop, len(spacings_s) - 1)]
        too_far = energies is None and step_s - usual_s > longest_gap_s
        at_edge = run.start == 0 or run.stop == len(spacings_s)
        if not too_far and _is_step(run, step_s / beside_s, at_edge, energies):
            firsts.append(run.start)
            found_s.append(before_s := step_s)
    # Each step goes on until the next is found, and the first also holds before it.
    return np.repeat(found_s or [usual_s], np.diff([0, *firsts[1:], len(time_s)]))
