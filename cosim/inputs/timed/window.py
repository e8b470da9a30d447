"""The part of a series that a run needs: from ``start``, for its duration, with the gaps filled."""

from dataclasses import dataclass

import numpy as np

from cosim.agc.replay import Recording
from cosim.common.arrays import Indices, Vector
from cosim.common.errors import InputError
from cosim.common.piecewise import Piecewise
from cosim.config.sources import TimedConfig
from cosim.inputs.files import limits
from cosim.inputs.files.notes import Notes
from cosim.inputs.tables.times import DAY_S, WrittenTime, parse_moment
from cosim.inputs.timed.series import Series
from cosim.inputs.timed.stamps import Calendar
from cosim.inputs.timed.typical import as_whole_year, laid_on
from cosim.inputs.timed.zones import offset_s_at, shown_offset, zone_option

_SLACK_S = 1e-6
_FINEST_STEP_S = 1e-3


@dataclass(frozen=True, eq=False)
class Window:
    """Intervals without gaps, in seconds from ``start``. The first may begin before it."""

    pieces: Piecewise
    step_s: Vector  # the file's step at each piece
    first: str  # when the first piece starts, on the file's clock
    last: str

    @property
    def samples(self) -> int:
        """How many of the file's steps it spans."""
        return max(round(np.sum(np.diff(self.pieces.edges_s) / self.step_s)), 1)

    def _finest_step_s(self) -> float:
        if not np.ptp(self.step_s):
            return float(self.step_s[0])
        steps_s, step_of = np.unique(self.step_s, return_inverse=True)
        spans_s = np.bincount(step_of, np.diff(self.pieces.edges_s))
        return float(steps_s[np.argmax(spans_s >= 0.05 * spans_s.max())])

    def evenly(self, duration_s: float | None) -> Recording:
        """As samples at the finest step that a fair part of it has, from the first piece's start."""
        edges_s = self.pieces.edges_s
        step_s = max(self._finest_step_s(), _FINEST_STEP_S)
        end_s = max(min(duration_s or np.inf, edges_s[-1] - step_s / 2), 1e-5)
        count = np.ceil((end_s - edges_s[0]) / step_s - 1e-6)
        limits.at_most(count, limits.SAMPLES, "samples")
        # Looking almost half a step ahead takes the nearest sample where the times jitter.
        ahead_s = edges_s[0] + step_s * (np.arange(count) + 0.49)
        if count == len(self.pieces.values) and ((edges_s[:-1] < ahead_s) & (ahead_s <= edges_s[1:])).all():
            return Recording(self.pieces.values, step_s)  # a sample from each piece needs no search
        return Recording(self.pieces.values[np.searchsorted(edges_s[1:-1], ahead_s)], step_s)


def _no_sample(series: Series, start: str) -> InputError:
    zone = f" ({shown_offset(series.offset_s[0])})" if series.zoned else ""
    return InputError(
        f'there is no sample at start = "{start}". The file runs from {series.moment(0)}{zone} to {series.moment(-1)}.'
    )


def _on_calendar(
    series: Series, moment: WrittenTime, config: TimedConfig, duration_s: float | None, notes: Notes
) -> Series:
    """The series on the dates that ``start`` means."""
    if moment.date_s is not None and series.calendar in (Calendar.ELAPSED, Calendar.CLOCK):
        year = as_whole_year(series)
        if year is None and series.calendar is Calendar.ELAPSED:
            raise InputError(
                f'start = "{config.start}" has a date, but the file has none. '
                "Give the file its own start, as a clock time or in seconds."
            )
        notes.add(
            "it has no dates and lasts a year, so it was taken to begin on 1 January."
            if year
            else "it has no dates, so only the clock time of start counts."
        )
        series = year or series
    if moment.date_s is not None and not series.certain:
        raise InputError("day and month could be either way in this file. Set date_order (--date-order).")
    if series.calendar is not Calendar.TYPICAL:
        return series
    if moment.date_s is not None:
        notes.add("it is a typical year, which serves the same days of any year. Its clock has no daylight saving.")
        return laid_on(series, moment.date_s, duration_s, notes)
    return series


def _start_offset_s(series: Series, moment: WrittenTime, config: TimedConfig, notes: Notes) -> float | None:
    """How far the clock of ``start`` is ahead of UTC. None if it is the file's own clock."""
    zone = zone_option(config.time_zone)
    if not series.zoned:
        if moment.offset_s is not None:
            notes.add(
                f"it names no zone, so its clock was taken to be that of start, {shown_offset(moment.offset_s)}. "
                "Set time_zone (--time-zone) if it keeps another."
            )
        return None
    if moment.offset_s is None and zone and series.calendar in (Calendar.DATED, Calendar.TYPICAL):
        day_s = series.wall_s[0] // DAY_S * DAY_S if moment.date_s is None else moment.date_s
        return offset_s_at(zone, day_s + (moment.clock_s or 0))
    return moment.offset_s


def _start_s(series: Series, moment: WrittenTime, config: TimedConfig, notes: Notes) -> float:
    """The even time at which a start that is written as a time falls."""
    offset_s = _start_offset_s(series, moment, config, notes)
    offsets_s = series.offset_s if offset_s is None else np.full(len(series.rows), offset_s)
    first_s, clock_s = series.start_s[0] + offsets_s[0], moment.clock_s or 0.0
    if moment.date_s is None or series.calendar is Calendar.CLOCK:
        wanted_s = first_s + (clock_s - first_s) % DAY_S
    else:
        wanted_s = moment.date_s + clock_s
    later = np.flatnonzero(series.end_s + offsets_s > wanted_s + _SLACK_S)
    if not len(later):
        raise _no_sample(series, str(config.start))
    row = int(later[0])
    if series.zoned and offset_s is None:
        notes.add(
            f"start names no zone, so it was read on this file's clock, {shown_offset(offsets_s[row])}. "
            "If other files keep another clock, give start its offset from UTC."
        )
    early_s = series.start_s[row] + offsets_s[row] - wanted_s
    if early_s <= 0:
        return float(wanted_s - offsets_s[row])
    # A date alone means that day's first sample.
    if early_s < (DAY_S if moment.clock_s is None else series.step_s[row] / 2 * (row == 0)):
        if early_s > 0.05 * series.step_s[row]:
            notes.add(f"it starts at {series.moment(row)}, which is {early_s:,g} s after start.")
        return float(series.start_s[row])
    if row == 0:
        raise _no_sample(series, str(config.start))
    return float(wanted_s - offsets_s[row - 1])  # in a gap


def _with_fillers(series: Series, gaps: Indices, gaps_s: Vector) -> Series:
    """With rows in the gaps that follow the rows ``gaps``. Each is like the row before, but for its start and value."""
    fillers = np.maximum(np.round(gaps_s / series.step_s[gaps]), 1)
    limits.at_most(len(series.rows) + fillers.sum(), limits.SAMPLES, "samples")
    counts = fillers.astype(np.int64)
    before = np.repeat(gaps, counts)
    in_gap = np.arange(len(before)) - np.repeat(np.cumsum(counts) - counts, counts)
    places = before + 1 + np.arange(len(before))
    filled = series.take(np.insert(np.arange(len(series.rows)), before + 1, before))
    filled.start_s[places] = series.end_s[before] + in_gap * series.step_s[before]
    if not series.nature.holds:
        filled.values[places] = np.interp(filled.start_s[places], series.start_s, series.values)
    return filled


def _filled(series: Series, start_s: float, end_s: float, longest_gap_s: float, notes: Notes) -> Window:
    """The rows from ``start_s`` to ``end_s``. Each gap becomes pieces of the step before it."""
    first = max(int(np.searchsorted(series.start_s, start_s + _SLACK_S)) - 1, 0)
    series = series.take(slice(first, int(np.searchsorted(series.end_s, end_s - _SLACK_S)) + 1))
    gaps_s = series.start_s[1:] - series.end_s[:-1]
    gaps = np.flatnonzero(gaps_s > _SLACK_S)
    for gap in gaps[gaps_s[gaps] > longest_gap_s][:1]:
        raise InputError(
            f"there is a gap of {gaps_s[gap]:,.0f} s after row {series.rows[gap]} ({series.moment(gap)}). "
            "Choose a part without it with column, start and duration_s, or raise max_gap_s (--max-gap-s) to fill it."
        )
    if len(gaps):
        notes.add(
            f"{len(gaps)} gap(s) of {gaps_s[gaps].sum():,g} s in all, first after row {series.rows[gaps[0]]}, were "
            f"filled with {'the last value' if series.nature.holds else 'a straight line'}."
        )
        series = _with_fillers(series, gaps, gaps_s[gaps])
    edges_s = np.append(series.start_s, series.end_s[-1])
    edges_s -= start_s
    kept = slice(
        max(int(np.searchsorted(edges_s, _SLACK_S)) - 1, 0),
        max(int(np.searchsorted(edges_s[:-1], end_s - start_s - _SLACK_S)), 1),
    )
    # A copy, so that a short run does not keep a long file's values alive.
    pieces = Piecewise(edges_s[kept.start : kept.stop + 1], series.values[kept].copy())
    return Window(pieces, series.step_s[kept], series.moment(kept.start), series.moment(kept.stop - 1))


def _from_start(series: Series, config: TimedConfig, duration_s: float | None, notes: Notes) -> tuple[Series, float]:
    """The series on the calendar of ``config.start``, and the even time of that."""
    start = config.start
    if isinstance(start, str) and not start.isdecimal():
        moment = parse_moment(start)
        series = _on_calendar(series, moment, config, duration_s, notes)
        start_s = _start_s(series, moment, config, notes)
    else:
        start_s = float(series.start_s[0]) + float(start or 0)
    if start_s >= series.end_s[-1]:
        raise InputError(f"start = {start} is after the end of the file, {series.moment(-1)}.")
    return series, start_s


def beginning(series: Series, config: TimedConfig) -> WrittenTime | None:
    """``config.start``, or else the first row, on the file's own clock. None if it has no clock."""
    series, start_s = _from_start(series, config, None, Notes())
    if series.calendar is Calendar.ELAPSED:
        return None
    offset_s = float(series.offset_s[np.searchsorted(series.end_s, start_s + _SLACK_S, side="right")])
    day, clock_s = divmod(start_s + offset_s, DAY_S)
    date_s = day * DAY_S if series.calendar is Calendar.DATED else None
    return WrittenTime(date_s, clock_s, offset_s if series.zoned else None, names_utc=False)


def window(series: Series, config: TimedConfig, duration_s: float | None, notes: Notes) -> Window:
    """As much as there is of ``duration_s`` from ``config.start``. A gap longer than ``max_gap_s`` is an error."""
    series, start_s = _from_start(series, config, duration_s, notes)
    end_s = min(start_s + max(duration_s or np.inf, 1e-5), series.end_s[-1])
    return _filled(series, start_s, end_s, config.gap_s(series.nature.longest_gap_s), notes)


def with_history(series: Series, config: TimedConfig, duration_s: float, history_s: float) -> Piecewise | None:
    """As :func:`covering`, with what there is of ``history_s`` before the run. None if that has a long gap."""
    series, start_s = _from_start(series, config, duration_s, Notes())
    first_s, longest_gap_s = max(start_s - history_s, series.start_s[0]), config.gap_s(series.nature.longest_gap_s)
    try:
        pieces = _filled(series, first_s, start_s + duration_s, longest_gap_s, Notes()).pieces
    except InputError:
        return None
    return Piecewise(pieces.edges_s - (start_s - first_s), pieces.values)


def covering(series: Series, config: TimedConfig, duration_s: float, notes: Notes) -> Piecewise:
    """The series over a whole run, in seconds from its start."""
    part = window(series, config, duration_s, notes)
    covered_s = part.pieces.edges_s[-1]
    if covered_s < duration_s - 1e-3:
        raise InputError(
            f"it covers {covered_s:,.10g} s from {part.first}, and the run takes {duration_s:,.10g} s. "
            "Shorten duration_s, or set an earlier start."
        )
    if config.start is None and series.calendar in (Calendar.DATED, Calendar.TYPICAL):
        notes.add(f"the run starts at its first row, {part.first}. Set start for another time.")
    return part.pieces
