"""From timed rows to evenly spaced samples: order, clock changes, duplicates, a window, and gaps."""

from dataclasses import dataclass, replace

import numpy as np

from cosim.arrays import Indices, Vector
from cosim.errors import InputError
from cosim.inputs import limits
from cosim.inputs.notes import Notes
from cosim.inputs.tables.times import DAY_S, Moments, parse_moment, shown

HOUR_S = 3600
_SPRING_DAYS = ((66, 98), (265, 281))  # of the year, on which clocks go forward in the north and the south


@dataclass(frozen=True, eq=False)
class Timed:
    """Rows in order of time, each once."""

    time_s: Vector  # elapsed, without jumps of the clock
    wall_s: Vector
    values: Vector
    rows: Indices  # in the file
    step_s: float
    dated: bool
    certain: bool

    def take(self, which: Indices | slice) -> "Timed":
        parts = {name: getattr(self, name)[which] for name in ("time_s", "wall_s", "values", "rows")}
        return replace(self, **parts)

    def from_ends(self) -> "Timed":
        """The same rows, if their times mark the ends of their intervals."""
        return replace(self, time_s=self.time_s - self.step_s, wall_s=self.wall_s - self.step_s)

    def moment(self, position: int) -> str:
        return shown(self.wall_s[position], self.dated)


def _usual_step_s(time_s: Vector) -> float:
    steps_s = np.diff(np.unique(time_s.round(6)))
    if not len(steps_s):
        raise InputError("it needs at least two different times.")
    middle_s = np.sort(steps_s)[(len(steps_s) - 1) // 2]
    mean_s = float(steps_s[np.abs(steps_s - middle_s) < 0.4 * middle_s].mean())
    # Logged times jitter, so a step near a round number is that number.
    return next((r for digits in range(7) if abs((r := round(mean_s, digits)) - mean_s) < 0.01 * mean_s), mean_s)


def _without_clock_changes(wall_s: Vector, step_s: float, notes: Notes) -> Vector:
    """Elapsed time, where local times repeat an hour at night in autumn and skip one in spring."""
    time_s, jumps_s = wall_s.copy(), np.diff(wall_s) - step_s
    at_night = wall_s % DAY_S <= 4 * HOUR_S
    if step_s > HOUR_S:
        return time_s
    for position in np.flatnonzero((np.abs(np.abs(jumps_s) - HOUR_S) < step_s / 2) & at_night[1:])[:100]:
        days = int(wall_s[position] // DAY_S)
        day_of_year = (days - 0.25) % 365.2425
        sunday = days % 7 == 3
        if jumps_s[position] < 0 or (sunday and any(a <= day_of_year <= b for a, b in _SPRING_DAYS)):
            time_s[position + 1 :] -= jumps_s[position]
            way = "back; both hours are kept" if jumps_s[position] < 0 else "forward, which is no gap"
            notes.add(f"after {shown(wall_s[position], dated=True)} the clocks go {way}.")
    return time_s


def _unshuffle_repeated_hour(wall_s: Vector, step_s: float) -> Indices:
    """An export sorted by local time interleaves the repeated hour. This puts its second pass after the first."""
    order, count = np.arange(len(wall_s)), round(HOUR_S / step_s)
    repeats = np.flatnonzero((np.diff(wall_s) == 0) & (wall_s[1:] % DAY_S <= 4 * HOUR_S))
    for first, last in zip(repeats, repeats[count - 1 :], strict=False) if count > 1 else ():
        if last - first == 2 * count - 2:
            order[first : last + 2] = np.concatenate([np.arange(first, last + 1, 2), np.arange(first + 1, last + 2, 2)])
    return order


def in_order(moments: Moments, values: Vector, rows: Indices, notes: Notes) -> Timed:
    """Sort the rows by time. Of rows with the same time, the last in the file stands."""
    wall_s = moments.wall_s
    time_s = wall_s if moments.offset_s is None else wall_s - moments.offset_s
    series = Timed(time_s, wall_s, values, rows, _usual_step_s(time_s), moments.dated, moments.certain)
    if np.sign(np.diff(time_s)).sum() < 0:
        notes.add("the rows run newest first, and were reversed.")
        series = series.take(slice(None, None, -1))
    if moments.offset_s is None and moments.dated:
        series = series.take(_unshuffle_repeated_hour(series.wall_s, series.step_s))
        series = replace(series, time_s=_without_clock_changes(series.wall_s, series.step_s, notes))
    back = np.flatnonzero(np.diff(series.time_s) < 0)
    if len(back):
        notes.add(f"{len(back)} row(s) were out of order, first row {series.rows[back[0] + 1]}; they were sorted.")
    series = series.take(np.lexsort((series.rows, series.time_s)))
    repeated = np.flatnonzero(np.diff(series.time_s) < 1e-6)
    clashes = repeated[np.abs(np.diff(series.values)[repeated]) > 0]
    if len(clashes) > 1 + len(values) / 20:
        raise InputError(
            f"{len(clashes):,} times occur again with another value, first in row {series.rows[clashes[0] + 1]}. "
            "If the times lack their seconds, set sample_step_s (--step-s). Keep each series in its own column."
        )
    if len(repeated):
        notes.add(
            f"{len(repeated)} time(s) occur again, {len(clashes)} with another value, first in row "
            f"{series.rows[repeated[0] + 1]}; the last row of each stands."
        )
    return series.take(np.delete(np.arange(len(values)), repeated))


def _start_s(series: Timed, start: float | str | None) -> float:
    """The elapsed time at which a window starts."""
    if not isinstance(start, str) or start.isdecimal():
        return float(series.time_s[0] + float(start or 0))
    date_s, clock_s = parse_moment(start)
    if date_s is not None and not series.dated:
        raise InputError(f'start = "{start}" has a date, but the file has none. Give a clock time or seconds.')
    if date_s is not None and not series.certain:
        raise InputError("day and month could be either way in this file. Set date_order (--date-order).")
    first_s = series.wall_s[0]
    wanted_s = first_s + ((clock_s or 0) - first_s) % DAY_S if date_s is None else date_s + (clock_s or 0)
    later = np.flatnonzero(series.wall_s > wanted_s - series.step_s)
    # A date alone means that day's first sample.
    if not len(later) or series.wall_s[later[0]] - wanted_s >= (DAY_S if clock_s is None else series.step_s / 2):
        raise InputError(
            f'there is no sample at start = "{start}". The file runs from {series.moment(0)} to {series.moment(-1)}.'
        )
    return float(series.time_s[later[0]] + max(wanted_s - series.wall_s[later[0]], 0))


@dataclass(frozen=True, eq=False)
class Samples:
    values: Vector
    step_s: float
    start: str


def evenly(
    series: Timed, start: float | str | None, duration_s: float | None, max_gap_s: float, hold: bool, notes: Notes
) -> tuple[Samples, float]:
    """The window's samples, and how far into the first of them it starts.

    Gaps up to ``max_gap_s`` take the last value if ``hold``, else a straight line. A longer one is an error.
    """
    present = np.flatnonzero(np.isfinite(series.values))
    if not len(present):
        raise InputError("the column has no values.")
    if present[0]:
        notes.add(f"the first {present[0]} row(s) have no value; it starts at row {series.rows[present[0]]}.")
    if present[-1] + 1 < len(series.values):
        notes.add(f"the last {len(series.values) - present[-1] - 1} row(s) have no value, and were dropped.")
    series, step_s = series.take(present), series.step_s
    start_s = _start_s(series, start)
    if start_s >= series.time_s[-1] + step_s:
        raise InputError(f"start = {start} is after the end of the file, {series.moment(-1)}.")
    end_s = min(start_s + (duration_s or np.inf), series.time_s[-1] + step_s / 2)
    first = max(int(np.searchsorted(series.time_s, start_s + 1e-6)) - 1, 0)
    series = series.take(slice(first, int(np.searchsorted(series.time_s, end_s - step_s - 1e-6)) + 2))
    gaps_s = np.diff(series.time_s) - step_s
    gaps = np.flatnonzero((gaps_s > step_s / 2) & (series.time_s[:-1] + step_s < end_s - 1e-6))
    for gap in gaps[gaps_s[gaps] > max_gap_s][:1]:
        raise InputError(
            f"there is a gap of {gaps_s[gap]:,.0f} s after row {series.rows[gap]} ({series.moment(gap)}). "
            "Choose a part without it with column, start and duration_s, or raise max_gap_s (--max-gap-s) to fill it."
        )
    if len(gaps):
        notes.add(
            f"{len(gaps)} gap(s) of {gaps_s[gaps].sum():,g} s in all, first after row {series.rows[gaps[0]]}, were "
            f"filled with {'the last value' if hold else 'a straight line'}."
        )
    count = np.ceil((max(end_s, start_s + 1e-5) - series.time_s[0]) / step_s - 1e-6)
    limits.at_most(count, limits.SAMPLES, "samples")
    grid_s = series.time_s[0] + step_s * np.arange(count)
    off_grid = np.abs((series.time_s - grid_s[0] + step_s / 2) % step_s - step_s / 2) > step_s / 4
    if off_grid.any():
        notes.add(f"{off_grid.sum()} time(s) are off the {step_s:g} s grid, first in row {series.rows[off_grid][0]}.")
    if hold:
        values = series.values[np.searchsorted(series.time_s, grid_s + 0.49 * step_s) - 1]
    else:
        values = np.interp(grid_s, series.time_s, series.values)
    return Samples(values, step_s, series.moment(0)), start_s - float(grid_s[0])


def timed_rows(moments: Moments | None, values: Vector, rows: Indices, step_s: float, notes: Notes) -> Timed:
    """Rows by their times or, without any, in the file's order at ``step_s``."""
    if moments is not None:
        return in_order(moments, values, rows, notes)
    time_s = step_s * np.arange(len(values), dtype=np.float64)
    return Timed(time_s, time_s, values, rows, step_s, dated=False, certain=True)
