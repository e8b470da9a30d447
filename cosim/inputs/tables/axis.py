"""Telling a table's time from its values."""

from typing import NamedTuple

import numpy as np

from cosim.arrays import Vector
from cosim.config.sources import SeriesConfig
from cosim.errors import InputError, listed
from cosim.inputs.tables.cells import Kind, kind_of
from cosim.inputs.tables.compact import spell_out_times
from cosim.inputs.tables.table import Table
from cosim.inputs.tables.times import DAY_S, Moments, read_moments
from cosim.inputs.text import words

_SECONDS_IN = (
    dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3)
    | dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0)
    | dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0)
    | dict.fromkeys(("h", "hr", "hour", "hours"), 3600.0)
)
_TIME_WORDS = {"t", "time", "timestamp", "timestep", "datetime", "date", "elapsed", "epoch", "zeit", "when"}
_COUNT_WORDS = {"index", "idx", "row", "sample", "step", "n", "no", "nr", "id", "k", "i", "count", "unnamed"}
_SERIAL_OF_1970 = 25_569


class Axis(NamedTuple):
    moments: Moments | None  # None if the table does not say when its rows are
    used: set[int]  # the columns that are times or row numbers
    header: str = ""  # of the times


def _names_time(header: str) -> bool:
    tokens = words(header)
    return (
        bool(tokens)
        and all(token in _TIME_WORDS | set(_SECONDS_IN) | {"in", "unix", "step", "utc"} for token in tokens)
        and tokens != ["step"]
    )


def stamps_ends(header: str) -> bool:
    return bool({"end", "ending"} & set(words(header)))


def _is_steady(values: Vector) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    if not len(steps):
        return False
    usual = np.sort(steps)[(len(steps) - 1) // 2]
    return bool(
        usual != 0 and np.mean(np.abs(steps - usual) <= 0.1 * abs(usual)) >= 0.5 and np.mean(steps * usual < 0) < 0.05
    )


def _numeric_moments(table: Table, column: int, values: Vector) -> Moments:
    for row in np.flatnonzero(np.isnan(values))[:1]:
        raise InputError(f"{table.place(row, column)}: the time is missing.")
    step = np.median(np.abs(np.diff(values))) if len(values) > 1 else 1.0
    unit_s = next((_SECONDS_IN[token] for token in words(table.headers[column]) if token in _SECONDS_IN), None)
    if unit_s is None and values.min() > 1e11:  # Unix time in milli-, micro- or nanoseconds
        unit_s = 1000.0 ** -int((np.log10(values.min()) - 8) // 3)
    serial = 20_000 < values.min() < 80_000 and step < 0.05
    if unit_s is None and (serial or 0 < step < 1e-3):
        table.notes.add(f"column {table.label(column)} was read as spreadsheet days.")
        seconds = (values - _SERIAL_OF_1970 * serial) * DAY_S
        return Moments(seconds.round(0 if step * DAY_S > 0.7 else 3), dated=bool(serial))
    if unit_s is None:
        table.notes.add(f"column {table.label(column)} was read as seconds.")
    seconds = values * (unit_s or 1.0)
    dated = bool(seconds.min() > 1e9)
    return Moments(seconds, np.zeros(len(values)) if dated else None, dated)


def clock_columns(table: Table, times: list[int]) -> list[int]:
    """A date and a time in two columns, or one column with both: local rather than UTC, starts rather than ends."""

    def parts(column: int) -> tuple[bool, bool]:
        texts = [str(cell) for cell in table.cells(column)[:50]]
        has_clock = any(":" in text and not text.endswith(" 00:00:00") for text in texts)
        return any(len(text.partition(":")[0]) > 5 for text in texts), has_clock

    shapes = [parts(column) for column in times[:4]]
    if (True, True) not in shapes and (True, False) in shapes and (False, True) in shapes:
        return [times[shapes.index((True, False))], times[shapes.index((False, True))]]
    whole = [column for column, shape in zip(times, shapes, strict=False) if shape == (True, True)] or times[:1]
    best = min(
        whole, key=lambda n: (bool({"utc", "gmt"} & set(words(table.headers[n]))), stamps_ends(table.headers[n]))
    )
    if len(whole) > 1 or {"utc", "gmt"} & set(words(table.headers[best])):
        table.notes.add(f"its times, and so start, are those of column {table.label(best)}.")
    return [best]


def find_axis(table: Table, config: SeriesConfig, fast: bool) -> Axis:
    """``fast`` tells a signal, sampled in seconds, from a meter's or a market's slower series."""
    spell_out_times(table)
    try:
        return _axis(table, config.time_column, fast)
    except InputError:
        if config.sample_step_s is None:
            raise
    # The user has given the step, so times that cannot be read do no harm.
    timelike = {n for n, kind in table.kinds().items() if kind is Kind.TIME or _names_time(table.headers[n])}
    return Axis(None, timelike)


def _axis(table: Table, time_column: int | str | None, fast: bool) -> Axis:
    kinds = table.kinds()
    times = [column for column, kind in kinds.items() if kind is Kind.TIME]
    numeric = [column for column, kind in kinds.items() if kind is Kind.NUMBER]
    counters = {
        n for n in numeric if (t := set(words(table.headers[n]))) and t <= _COUNT_WORDS | {"0", "number"} and t != {"0"}
    }
    named = [column for column in numeric if _names_time(table.headers[column])]
    if time_column is not None:
        column = table.find(time_column)
        if column not in times:
            return Axis(_numeric_moments(table, column, table.numbers(column)), {column, *times, *counters})
        return Axis(read_moments(table, [column], fast), {*times, *counters}, table.headers[column])
    if len(numeric) > 1 and not table.headers[numeric[0]] and (np.diff(table.numbers(numeric[0])) == 1).all():
        counters.add(numeric[0])
    if times:
        columns = clock_columns(table, times)
        return Axis(read_moments(table, columns, fast), {*times, *counters, *named}, table.headers[columns[-1]])
    if named and words(table.headers[named[0]])[-1].endswith("step") and (np.diff(table.numbers(named[0])) == 1).all():
        counters.add(named.pop(0))
    if named and (len(numeric) > 1 or len(table.headers) > 1):
        return Axis(_numeric_moments(table, named[0], table.numbers(named[0])), {*named, *counters})
    for column, header in enumerate(table.headers):
        text = next((cell for cell in table.cells(column)[:5] if kind_of(cell) is Kind.TEXT), "")
        if text and column not in kinds and (_names_time(header) or str(text)[0].isdigit()):
            raise InputError(
                f'column {table.label(column)} looks like times, but "{text}" cannot be read as one. '
                "Write them like 2024-08-01 16:00:02, or set sample_step_s (--step-s)."
            )
    rest = [column for column in numeric if column not in counters]
    if len(rest) > 1 and _is_steady(values := table.numbers(rest[0])):
        if np.median(np.diff(values)) != 1:
            return Axis(_numeric_moments(table, rest[0], values), {rest[0], *counters})
        counters.add(rest[0])
    for column in sorted(counters)[:1]:
        table.notes.add(f"column {table.label(column)} was read as a row number, not as seconds.")
        for row in np.flatnonzero(np.diff(table.numbers(column)) != 1)[:1]:
            raise InputError(
                f"{table.place(row + 1, column)}: the row numbers jump. If they are seconds, set time_column."
            )
    return Axis(None, counters)


def value_column(table: Table, axis: Axis, wanted: int | str | None, telling: set[str], option: str = "column") -> int:
    """The column that was named; else the only one of numbers, or the only one with a ``telling`` word."""
    if wanted is not None and not table.chosen:
        return table.find(wanted)
    candidates = [n for n, kind in table.kinds().items() if kind is Kind.NUMBER and n not in axis.used]
    if not candidates:
        for column in (n for n in range(len(table.headers)) if n not in axis.used):
            table.numbers(column)  # names the first cell that is no number
        raise InputError(f"it has no column of values beside its times. If one holds values, name it with {option}.")
    if all(kind_of(table.headers[n]) is Kind.TIME and ":" in table.headers[n][:3] for n in candidates[:2]):
        raise InputError("it has a row for each day and a column for each time. Give it one row for each time instead.")
    likely = [n for n in candidates if any(word in "".join(words(table.headers[n])) for word in telling)]
    if len(candidates) > 1 and len(likely) != 1:
        how = f"sheet for the variable and {option}" if table.chosen else f"{option} (--{option.replace('_', '-')})"
        raise InputError(
            f"several columns hold numbers: {listed(map(table.label, candidates), 12)}. Choose with {how}."
        )
    if len(candidates) > 1:
        table.notes.add(f"read column {table.label(likely[0])} of {len(candidates)}. Set {option} for another.")
    return likely[0] if len(candidates) > 1 else candidates[0]
