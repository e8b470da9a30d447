"""One column of times: as text, as bare digits, or as a number of seconds or spreadsheet days."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cosim.common.arrays import Flags, Indices, Vector
from cosim.common.errors import InputError
from cosim.inputs.tables.cells import Kind, as_text
from cosim.inputs.tables.spellings import COMPACT_CLOCK, COMPACT_DATE, match_moments
from cosim.inputs.tables.table import Table
from cosim.inputs.tables.texts import Texts
from cosim.inputs.tables.times import DAY_S, HOUR_S, clock_s_of, datetime_of, is_short, offset_s_of
from cosim.inputs.timed import headers
from cosim.inputs.timed.same_hour import same_hour

_SERIAL_OF_1970 = 25_569
_COMPACT_STAMP = re.compile(COMPACT_DATE + COMPACT_CLOCK)
_PLAIN_CLOCK = re.compile(r"([01]?\d|2[0-4]):([0-5]\d):([0-5]\d(?:\.\d+)?)", re.ASCII)


@dataclass(frozen=True, eq=False)
class Written:
    """A column's times. Its dates are still text, since their order is settled for the whole file."""

    clock_s: Vector
    dates: list[str] = field(default_factory=list)  # each once; none if it holds only clock times
    date_of: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.int64))  # each row's place in ``dates``
    offset_s: Vector | None = None
    end_clock_s: Vector | None = None  # of cells like "A to B"
    again: Flags | None = None
    short: bool = False  # minutes and seconds, which start again every hour


class TimeColumn(NamedTuple):
    number: int
    header: str
    has_date: bool
    has_clock: bool
    spelling: str  # "text", "digits" (a clock time such as 0015) or "days" (a spreadsheet's)

    @property
    def is_end(self) -> bool:
        return bool(headers.marks_ends(self.header))


class _Cell(NamedTuple):
    """A cell, but for its date."""

    clock_s: float
    offset_s: float
    end_clock_s: float
    again: bool
    short: bool


def _cell(found: list[re.Match[str]], fast: bool) -> _Cell:
    first, last = found[0], found[-1]
    offset_s = offset_s_of(first["zone"]) if first["zone"] else np.nan
    end_clock_s = clock_s_of(last) if len(found) == 2 and last["clock"] else np.nan
    if first["zone"] and last["zone"]:
        end_clock_s += offset_s - offset_s_of(last["zone"])
    fast = fast and len(found) == 1
    return _Cell(clock_s_of(first, fast), offset_s, end_clock_s, bool(first["again"]), is_short(first, fast))


class _Parser:
    """Rows mostly share the date of the row before and repeat clock times, so few need the full pattern."""

    def __init__(self, fast: bool) -> None:
        self.dates: dict[str, int] = {}
        self.cells = [_Cell(0.0, np.nan, np.nan, False, False)]
        self._fast = fast
        self._known: dict[str, int] = {}  # a text that follows a date, and its place in ``cells``
        self._lead: str | None = None  # the last date, as it stands before its clock time
        self._date = 0

    def parse(self, text: str) -> tuple[int, int, float]:
        """The places of its date and its cell, and seconds to add to that cell's. A ValueError if it is no time."""
        if self._lead is not None and text.startswith(self._lead):
            rest = text[len(self._lead) :]
            if rest in self._known:
                return self._date, self._known[rest], 0.0
            if plain := _PLAIN_CLOCK.fullmatch(rest):
                return self._date, 0, HOUR_S * int(plain[1]) + 60 * int(plain[2]) + float(plain[3])
        found = match_moments(text)
        if not found or (len(self.cells) > 1 and bool(found[0]["date"]) != bool(self.dates)):
            raise ValueError
        first = found[0]
        self.cells.append(_cell(found, self._fast))
        if first["date"]:
            self._date = self.dates.setdefault(first["date"], len(self.dates))
        self._lead = text[: first.start("clock")] if first.string == text and first["clock"] else None
        if self._lead is not None and len(self._known) < 2 * DAY_S:
            self._known[text[len(self._lead) :]] = len(self.cells) - 1
        return self._date, len(self.cells) - 1, 0.0


def _read_text(table: Table, column: int, texts: Texts, fast: bool) -> Written:
    """Only the rows that are their own models are parsed. The others take all but the time past the hour from them."""
    parser, links = _Parser(fast), same_hour(texts)
    is_model = links.models == np.arange(len(texts))
    models = np.flatnonzero(is_model)
    parsed = np.empty((len(models), 3))
    for place, text in enumerate(texts.take(models)):
        try:
            parsed[place] = parser.parse(text)
        except ValueError:
            where = table.place(models[place], column)
            raise InputError(f'{where}: "{text[:60]}" is not a time like the others.') from None
    dates, cells, added_s = parsed.T
    date_of, cell_of = dates.astype(np.int64), cells.astype(np.int64)
    clock_s, offset_s, end_clock_s, again, short = (np.array(part)[cell_of] for part in zip(*parser.cells, strict=True))
    clock_s += added_s
    if len(np.unique(offset_s)) > 3 and np.isfinite(offset_s).all() and (offset_s <= 0).all():  # as in 13:00-14:00
        offset_s, end_clock_s = end_clock_s, -offset_s
    zoned = np.isfinite(offset_s)
    if zoned.any() and np.ptp(offset_s[zoned]) == 0:
        offset_s[:], zoned[:] = offset_s[zoned][0], True
    for row in models[zoned != zoned[0]][:1]:
        raise InputError(f'{table.place(row, column)}: "{texts[row]}": either every time has a zone, or none.')
    place_of = np.empty(len(texts), dtype=np.int64)
    place_of[models] = np.arange(len(models))
    place_of = place_of[links.models]
    every_clock_s = (clock_s // HOUR_S * HOUR_S)[place_of] + 60.0 * links.minutes + links.seconds
    as_model = np.flatnonzero(is_model | np.isnan(links.seconds))
    every_clock_s[as_model] = clock_s[place_of[as_model]]
    return Written(
        every_clock_s,
        list(parser.dates),
        date_of[place_of],
        offset_s[place_of] if zoned[0] else None,
        end_clock_s[place_of] if np.isfinite(end_clock_s).any() else None,
        again[place_of] if again.any() else None,
        bool(short.any()),
    )


def filled_numbers(table: Table, column: int) -> Vector:
    values = table.numbers(column)
    for row in np.flatnonzero(np.isnan(values))[:1]:
        raise InputError(f"{table.place(row, column)}: the time is missing.")
    return values


def _read_days(table: Table, column: TimeColumn) -> Written:
    table.notes.add(f"column {table.label(column.number)} was read as spreadsheet days.")
    seconds = (filled_numbers(table, column.number) - _SERIAL_OF_1970 * column.has_date) * DAY_S
    # A spreadsheet saves only as many digits as it shows.
    step_s = np.median(np.abs(np.diff(seconds))) if len(seconds) > 1 else 1.0
    precision_s = 60 if step_s > 200 else 1 if step_s > 0.7 else 1e-3
    seconds = (seconds / precision_s).round() * precision_s
    if not column.has_date:
        return Written(seconds)
    days, date_of = np.unique(seconds // DAY_S, return_inverse=True)
    return Written(seconds % DAY_S, [datetime_of(day * DAY_S).date().isoformat() for day in days], date_of)


def read_column(table: Table, column: TimeColumn, fast: bool) -> Written:
    """If ``fast``, a bare 12:34 is minutes and seconds."""
    if column.spelling == "days":
        return _read_days(table, column)
    texts = table.texts(column.number)
    if column.spelling == "digits":
        texts = Texts.of(":".join(re.findall("..", digits)) for digits in _padded(texts))
    return _read_text(table, column.number, texts, fast and column.spelling == "text")


def _padded(texts: Texts) -> list[str]:
    """A spreadsheet drops the leading zeros of 0015."""
    width = 4 if max(map(len, texts)) <= 4 else 6
    return [text.zfill(width) if text else text for text in texts]


def _text_column(table: Table, column: int) -> TimeColumn:
    spread = table.head(column, 50) + [
        table.cell(row, column) for row in range(0, len(table.body), 1 + len(table.body) // 50)
    ]
    sample = [found[0] for cell in spread if (found := match_moments(as_text(cell)))]
    has_date = any(found["date"] for found in sample)
    # A workbook's dates carry a time of midnight.
    has_clock = not has_date or any(int(found["hours"] or 0) % 12 or int(found["minutes"] or 0) for found in sample)
    has_clock |= len({found["clock"] for found in sample}) > 1
    return TimeColumn(column, table.headers[column], has_date, has_clock, "text")


def _number_column(table: Table, column: int, beside_date: bool, named: bool) -> TimeColumn | None:
    """The column, if its numbers are dates or clock times. ``named`` says that the user gave it as the time."""
    header, first = table.headers[column], as_text(table.cell(0, column))
    found = set(headers.tokens(header))
    says_date = bool(found & headers.DATE_WORDS)
    if _COMPACT_STAMP.fullmatch(first) or (says_date and re.fullmatch(COMPACT_DATE, first)):
        return _text_column(table, column) if all(map(match_moments, map(as_text, table.head(column, 50)))) else None
    is_hhmm = beside_date and headers.calendar_part(header) == "hour" and len(as_text(table.cell(-1, column))) == 4
    if not (named or headers.names_time(header)) or (headers.unit_s(header) and not is_hhmm):
        return None
    texts = table.texts(column)
    # Without a date beside them, digits are a count of seconds unless zeros pad them.
    padded = all(len(text) in (4, 6) for text in texts) and any(text.startswith("0") for text in texts)
    may_be_digits = (is_hhmm or bool(found & {"time", "uhrzeit"})) and (
        padded or (beside_date and max(map(len, texts)) > 2)
    )
    if may_be_digits and all(re.fullmatch(COMPACT_CLOCK, digits) for digits in _padded(texts)):
        return TimeColumn(column, header, False, True, "digits")
    if is_hhmm:
        return None
    values = table.numbers(column)
    values = values[np.isfinite(values)]
    step = np.median(np.abs(np.diff(values))) if len(values) > 1 else 1.0
    if len(values) and values.min() > 20_000 and values.max() < 80_000 and (step < 0.05 or says_date):
        return TimeColumn(column, header, True, bool((values % 1).any()), "days")
    if len(values) and (0 < step < 1e-3 or (beside_date and values.min() >= 0 and 0 < values.max() <= 1)):
        return TimeColumn(column, header, False, True, "days")
    return None


def time_columns(table: Table, kinds: dict[int, Kind], named: int | None = None) -> list[TimeColumn]:
    """The columns that hold dates, clock times or both."""
    found = [_text_column(table, column) for column, kind in kinds.items() if kind is Kind.TIME]
    for column in (column for column, kind in kinds.items() if kind is Kind.NUMBER):
        beside_date = any(each.has_date and not each.has_clock for each in found)
        if times := _number_column(table, column, beside_date, column == named):
            found.append(times)
    return sorted(found)


def is_pvgis(table: Table, column: TimeColumn) -> bool:
    """PVGIS alone writes 20200601:0010. Its times are in UTC, some minutes into the hour that a row stands for."""
    return bool(re.fullmatch(rf"{COMPACT_DATE}:\d{{4}}", as_text(table.cell(0, column.number))))
