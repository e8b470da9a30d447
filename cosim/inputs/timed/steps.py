"""How long each row lasts where the file does not say: telling a change of interval from a gap."""

import numpy as np

from cosim.arrays import Vector
from cosim.errors import InputError

_DISTINCT = 1.4  # spacings within this factor of each other are one step with jitter; 10 and 15 minutes are not
_STEADY_RUN = 3  # equal spacings in a row that make an interval of their own
_SURE_RUN = 12  # and that need no support from the energies


def _rounded_s(mean_s: float) -> float:
    """Logged times jitter, so a step near a round number is that number."""
    roundings = [60.0 * round(mean_s / 60), *(round(mean_s, digits) for digits in range(7))]
    return next((each for each in roundings if abs(each - mean_s) < 0.01 * mean_s), mean_s)


def usual_step_s(time_s: Vector) -> float:
    spacings_s = np.diff(np.unique(time_s.round(6)))
    if not len(spacings_s):
        raise InputError("it needs at least two different times.")
    middle_s = np.sort(spacings_s)[(len(spacings_s) - 1) // 2]
    return _rounded_s(float(spacings_s[np.abs(spacings_s - middle_s) < 0.3 * middle_s].mean()))


def without_jitter(time_s: Vector, step_s: float) -> Vector:
    """Times near a grid of the usual step, on that grid. A stray reading and a finer part stay where they are."""
    off_s = (time_s - time_s[0] + step_s / 2) % step_s - step_s / 2
    off_s -= np.sort(off_s)[len(off_s) // 2].round()
    apart = np.diff(time_s, prepend=-np.inf, append=np.inf) > step_s / _DISTINCT
    return np.where(apart[:-1] & apart[1:] & (np.abs(off_s) < 0.1 * step_s), time_s - off_s, time_s)


def _grew(energies: Vector, run: slice, ratio: float) -> bool:
    """Whether the run's energies are larger than those before it, as they are if its rows last ``ratio`` as long."""
    beside = energies[max(run.start - 4, 0) : run.start] if run.start else energies[run.stop : run.stop + 4]
    return bool(np.abs(energies[run]).mean() > np.sqrt(ratio) * np.abs(beside).mean())


def steps_s(time_s: Vector, usual_s: float, longest_gap_s: float, energies: Vector | None) -> Vector:
    """The file's step at each of these starts. A spacing that repeats is a step, and one that does not is a gap.

    A few rows far apart may also be all that is left of a finer series. They are if they lie more than
    ``longest_gap_s`` apart, or if their ``energies`` are no larger than those of the rows around them.
    """
    spacings_s = np.diff(time_s)
    if not len(spacings_s):
        return np.array([usual_s])
    spacings_s[(spacings_s < usual_s * _DISTINCT) & (spacings_s > usual_s / _DISTINCT)] = usual_s
    bounds = np.flatnonzero(np.abs(np.diff(np.log(spacings_s), prepend=np.inf, append=np.inf)) > 0.05)
    found_s, before_s = np.full(len(time_s), np.nan), usual_s
    for number in np.flatnonzero(np.diff(bounds) > 1):
        run = slice(bounds[number], bounds[number + 1])
        count, step_s = run.stop - run.start, _rounded_s(float(spacings_s[run].mean()))
        after_s = spacings_s[min(run.stop, len(spacings_s) - 1)]
        finer_s = after_s if run.start == 0 else before_s
        steady = count >= _STEADY_RUN
        if step_s > finer_s * _DISTINCT and energies is None:
            steady &= step_s - usual_s <= longest_gap_s
        elif step_s > finer_s * _DISTINCT and energies is not None and count < _SURE_RUN:
            at_edge = run.start == 0 or run.stop == len(spacings_s)
            steady = (steady and at_edge) or _grew(energies, run, step_s / finer_s)
        if steady:
            found_s[run] = before_s = step_s
    known = np.flatnonzero(np.isfinite(found_s))
    if not len(known):
        return np.full(len(time_s), usual_s)
    # Elsewhere the step before goes on.
    return np.asarray(found_s[known[np.maximum(np.searchsorted(known, np.arange(len(time_s)), "right") - 1, 0)]])
