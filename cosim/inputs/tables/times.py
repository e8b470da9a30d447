"""Dates and clock times as seconds."""

import datetime as dt
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from dateutil import parser

from cosim.arrays import Vector
from cosim.errors import InputError
from cosim.inputs.notes import Notes
from cosim.inputs.tables.cells import as_text
from cosim.inputs.tables.spellings import MOMENT
from cosim.inputs.tables.table import Table

DAY_S = 86_400
EPOCH = dt.datetime(1970, 1, 1)


class Moments(NamedTuple):
    """Times as the file shows them, in seconds: from 1970 if ``dated``, else from the first midnight."""

    wall_s: Vector
    offset_s: Vector | None = None  # ahead of UTC, if the file says
    dated: bool = False
    certain: bool = True  # False if day and month could be the other way round


def shown(wall_s: float, dated: bool) -> str:
    with suppress(OverflowError):
        return str(EPOCH + dt.timedelta(seconds=round(wall_s)) if dated else dt.timedelta(seconds=round(wall_s)))
    return f"{wall_s:g} s"


def _midnight_s(text: str, order: str) -> float:
    parts = re.split(r"[-/.]", text)
    if not all(part.isdecimal() for part in parts):
        return float((parser.parse(text, dayfirst=True).replace(tzinfo=None) - EPOCH).total_seconds())
    a, b, c = map(int, parts)
    year, month, day = (
        (a, b, c) if len(parts[0]) == 4 or order == "year-first" else (c, b, a) if order == "day-first" else (c, a, b)
    )
    return (dt.datetime(year + 2000 * (year < 100), month, day) - EPOCH).total_seconds()


def read_dates(texts: Iterable[str], order: str | None, notes: Notes) -> tuple[dict[str, float], bool]:
    """Each date's midnight, and whether the order of day and month is certain."""
    dates, readings, bad = list(dict.fromkeys(texts)), {}, ""
    if order is None and re.fullmatch(r"\d\d-\d\d-\d\d", dates[0]):
        raise InputError(f'in "{dates[0]}", the year could be first or last. Set date_order (--date-order).')
    dotted = all("." in date for date in dates)
    for choice in [order] if order else ["day-first"] if dotted else ["month-first", "day-first"]:
        with suppress(ValueError, OverflowError):
            readings[choice] = [_midnight_s(bad := date, choice) for date in dates]
    if not readings:
        raise InputError(
            f'"{bad}" is no date{f" when read {order}" if order else ""}, or the dates mix two orders. Set date_order.'
        )
    best = min(readings, key=lambda choice: np.ptp(readings[choice]))
    certain = len({tuple(reading) for reading in readings.values()}) == 1
    if not certain and len(dates) > 1:
        if np.diff(np.unique(readings[best])).min(initial=np.inf) > DAY_S:
            raise InputError(f'in "{dates[0]}", day and month could be either way. Set date_order (--date-order).')
        notes.add(f"dates were read {best}, which makes the days follow each other.")
    return dict(zip(dates, readings[best], strict=True)), certain or len(dates) > 1


def _clock_s(parts: Sequence[str | None], short_is_minutes: bool) -> float:
    first, second, third, fraction, half = parts
    if first is None or second is None:
        return 0.0
    rest_s = float("." + fraction[1:]) if fraction else 0.0
    if int(second) > 59 or int(third or 0) > 60:
        raise ValueError
    if third is None and not half and (fraction or short_is_minutes):
        return 60 * int(first) + int(second) + rest_s
    hours = int(first) % 12 + 12 * (half.lower() == "pm") if half else int(first)
    return 3600 * hours + 60 * int(second) + int(third or 0) + rest_s


def _offset_s(zone: str | None) -> float:
    digits = (zone or "").replace(":", "")
    return int(digits[0] + "1") * (3600 * int(digits[1:3]) + 60 * int(digits[3:] or 0)) if digits[1:].isdecimal() else 0


def read_moments(table: Table, columns: Sequence[int], fast: bool) -> Moments:
    """From one column, or a date and a time in two. If ``fast``, a bare 12:34 is minutes and seconds."""
    texts = [[as_text(cell) for cell in table.cells(column)] for column in columns]
    if len(columns) == 2:
        texts[0] = [date.removesuffix(" 00:00:00") for date in texts[0]]  # a workbook's dates carry a time
    dates, clock_s, offset_s = list[str](), np.zeros(len(table.body)), np.zeros(len(table.body))
    zoned = short = False
    for row, cells in enumerate(zip(*texts, strict=True)):
        text = " ".join(" ".join(cells).split())
        found = MOMENT.fullmatch(text) if 0 < len(text) < 100 else None
        try:
            if not found or (row and bool(found[1]) != bool(dates)):
                raise ValueError
            date, *clock, zone = found.groups()
            clock_s[row] = _clock_s(clock, fast and not date)
        except ValueError:
            raise InputError(f'{table.place(row, columns[-1])}: "{text[:60]}" is not a time like the others.') from None
        short |= not date and clock[2] is None and not clock[4] and bool(fast or clock[3])
        if date:
            dates.append(date)
        if zone:
            zoned, offset_s[row] = True, _offset_s(zone)
    if short:
        table.notes.add("times like 12:34 were read as minutes and seconds.")
    if not dates:  # clock times go on into the next day
        return Moments(np.unwrap(clock_s, period=3600 if short else DAY_S), offset_s if zoned else None)
    midnights, certain = read_dates(dates, table.config.date_order, table.notes)
    wall_s = clock_s + [midnights[date] for date in dates]
    # Some meters close a day with 00:00 under that day's date.
    wall_s[1:] += DAY_S * ((clock_s[1:] == 0) & (np.diff(wall_s) == -clock_s[:-1]) & (clock_s[:-1] >= 0.9 * DAY_S))
    return Moments(wall_s, offset_s if zoned else None, True, certain)


def parse_moment(text: str) -> tuple[float | None, float | None]:
    """An option's ISO date and clock time, as seconds. Either may be absent."""
    found = MOMENT.fullmatch(text.strip())
    if found and text.strip() and (not found[1] or found[1][:4].isdecimal()):
        with suppress(ValueError):
            date, *clock, _ = found.groups()
            return _midnight_s(date, "year-first") if date else None, _clock_s(clock, False) if clock[0] else None
    raise InputError(f'"{text}" is not a time like "2024-08-01 16:00", "2024-08-01" or "16:00".')
