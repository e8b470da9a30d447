"""When each session of a log begins and ends, on a time that runs evenly."""

import datetime as dt
import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from cosim.common.arrays import Vector
from cosim.common.errors import InputError
from cosim.inputs.sessions.columns import Column, Role, spaced_header, twice
from cosim.inputs.tables.cells import PLACEHOLDERS, Kind, as_text, kind_of
from cosim.inputs.tables.spellings import match_moment
from cosim.inputs.tables.table import Table
from cosim.inputs.tables.times import DAY_S, clock_s_of, datetime_of, has_year, offset_s_of, read_dates
from cosim.inputs.tables.units import TIME, Unit
from cosim.inputs.timed.stamps import Calendar
from cosim.inputs.timed.zones import fixed_zone, header_zone, offset_s_at, zone_named

Zones = list[dt.tzinfo | None]  # by row
_SERIAL_OF_1970 = 25_569
_SERIAL_DAYS, _UNIX_S = (30_000, 80_000), (5e8, 5e9)  # from the 1980s to the next century
_YEARS_S = (0.0, 200 * 365.25 * DAY_S)
_SECONDS = Unit("s", TIME, 1.0)


class Stays(NamedTuple):
    """By row, with NaN where a departure is missing. They are in UTC if the log has zones."""

    arrival_s: Vector
    departure_s: Vector
    calendar: Calendar
    zones: Zones  # the site's own clock at each arrival
    in_doubt: bool  # the log has one date, whose day and month could be either way


class _Written(NamedTuple):
    """One end of each stay, by row. Its dates are still text, since their order is settled for the whole log."""

    dates: list[str]  # "" where there is none
    clock_s: Vector  # NaN where the time is missing
    zones: Zones  # where the cell names one
    calendar: Calendar


def texts_of(table: Table, column: int) -> list[str]:
    """With "" for a missing value."""
    table.require_values(column)
    texts = (" ".join(as_text(cell).split()) for cell in table.cells(column))
    return ["" if text.casefold() in PLACEHOLDERS or text == "NaT" else text for text in texts]


def _from_numbers(table: Table, column: Column) -> _Written:
    """Unix times, a spreadsheet's days, or else time from the run's start."""
    amounts, none = table.amounts(column.number), [""] * len(table.body)
    least, most = np.nanmin(amounts.values), np.nanmax(amounts.values)
    for per_s in (1, 1000):
        if _UNIX_S[0] < least / per_s and most / per_s < _UNIX_S[1]:
            return _Written(none, amounts.values / per_s, [dt.UTC] * len(none), Calendar.DATED)
    if column.unit or np.isnan(amounts.bare).all():
        unit = column.unit or _SECONDS
        return _Written(none, amounts.in_unit(unit) * unit.size, [None] * len(none), Calendar.ELAPSED)
    if _SERIAL_DAYS[0] < least and most < _SERIAL_DAYS[1] and np.nansum(amounts.values % 1):
        table.notes.add(f"column {table.label(column.number)} was read as spreadsheet days.")
        return _Written(none, np.round((amounts.values - _SERIAL_OF_1970) * DAY_S), [None] * len(none), Calendar.DATED)
    raise InputError(
        f"the numbers of column {table.label(column.number)} have no unit. Write dates and times, "
        "or end its header in _s, _min or _h for the time from the run's start."
    )


def _from_texts(table: Table, column: int, texts: list[str]) -> _Written:
    dates, clock_s = [""] * len(texts), np.full(len(texts), np.nan)
    zones: Zones = [None] * len(texts)
    for row, text in enumerate(texts):
        with suppress(ValueError):
            if (found := match_moment(text)) and found["clock"] and (not found["date"] or has_year(found["date"])):
                zones[row] = fixed_zone(offset_s_of(found["zone"])) if found["zone"] else None
                if zones[row] or not found["zone"]:
                    dates[row], clock_s[row] = found["date"] or "", clock_s_of(found)
        if text and np.isnan(clock_s[row]):
            raise InputError(f'{table.place(row, column)}: "{text[:60]}" is not a time like "2024-08-01 16:00".')
    for row, date in enumerate(dates if any(dates) else ()):
        if texts[row] and not date:
            raise InputError(f'{table.place(row, column)}: "{texts[row]}" has no date, and other rows have.')
    return _Written(dates, clock_s, zones, Calendar.DATED if any(dates) else Calendar.CLOCK)


def _dates_alone(texts: list[str]) -> list[str] | None:
    """A column's dates, if it holds nothing else. A workbook's carry a time of midnight."""
    dates = []
    for text in texts:
        found = match_moment(text)
        if text and not (found and found["date"] and not re.search("[1-9]", found["clock"] or "")):
            return None
        dates.append(found["date"] if found else "")
    return dates


def _written(table: Table, columns: dict[Role, list[Column]], role: Role) -> tuple[_Written, bool]:
    """And whether its dates are its own, and not those of a column that serves both ends."""
    own = columns[role]
    texts = [texts_of(table, column.number) for column in own]
    if len(own) == 2:
        for day, clock in ((0, 1), (1, 0)):
            if (dates := _dates_alone(texts[day])) and not any(
                _from_texts(table, own[clock].number, texts[clock]).dates
            ):
                return _from_texts(table, own[clock].number, _joined(dates, texts[clock])), True
        raise twice(table, own, role)
    first = next((text for text in texts[0] if text), "")
    if (
        first
        and kind_of(first) is not Kind.TIME
        and re.match(r"[-+]?[\d.,' ]+ ?[a-z]{0,7}$", first)
        and not match_moment(first)
    ):
        return _from_numbers(table, own[0]), True
    written = _from_texts(table, own[0].number, texts[0])
    if written.calendar is Calendar.CLOCK and Role.DATE in columns:
        column = columns[Role.DATE][0].number
        if (dates := _dates_alone(texts_of(table, column))) is None:
            raise InputError(f"column {table.label(column)} holds more than dates like 2024-08-01.")
        return _from_texts(table, own[0].number, _joined(dates, texts[0])), False
    return written, written.calendar is not Calendar.CLOCK


def _joined(dates: list[str], clocks: list[str]) -> list[str]:
    return [f"{date} {clock}".strip() if clock else "" for date, clock in zip(dates, clocks, strict=True)]


def _lengths_s(table: Table, column: Column) -> Vector:
    """From 2:30, 2:30:00, or a number with a unit."""
    texts = texts_of(table, column.number)
    if not any(":" in text for text in texts):
        amounts = table.amounts(column.number)
        if column.unit is None and np.isfinite(amounts.bare).any():
            raise InputError(f"column {table.label(column.number)} has no unit. End its header in _s, _min or _h.")
        return amounts.in_unit(column.unit or _SECONDS) * (column.unit or _SECONDS).size
    lengths_s = np.full(len(texts), np.nan)
    for row, text in enumerate(texts):
        if found := re.fullmatch(r"(?:(\d{1,3}) days?,? )?(\d{1,4}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?", text):
            lengths_s[row] = np.dot([float(part) for part in found.groups("0")], [DAY_S, 3600, 60, 1])
        elif text:
            raise InputError(f'{table.place(row, column.number)}: "{text[:60]}" is not a length of time like 2:30:00.')
    return lengths_s


def _named_zones(table: Table, columns: dict[Role, list[Column]], role: Role) -> Zones:
    """Those of a column of zones. A row without one takes the column's first."""
    own = Role.ARRIVAL_ZONE if role is Role.ARRIVAL else Role.DEPARTURE_ZONE
    found = columns.get(own) or columns.get(Role.ZONE) or columns.get(Role.ARRIVAL_ZONE)
    if not found:
        return [None] * len(table.body)
    texts = texts_of(table, found[0].number)
    zones = {text: zone_named(text) for text in dict.fromkeys(texts) if text}
    if table.headers[found[0].number].casefold() == "zone" and not any(zones.values()):  # of a car park
        return [None] * len(texts)
    for text in (text for text, zone in zones.items() if zone is None):
        place = table.place(texts.index(text), found[0].number)
        raise InputError(f'{place}: "{text[:60]}" is no zone like "America/Los_Angeles", "UTC" or "-07:00".')
    return [zones.get(text) or next(iter(zones.values()), None) for text in texts]


def _zones(
    table: Table, columns: dict[Role, list[Column]], role: Role, written: _Written, given: dt.tzinfo | None
) -> tuple[Zones, Zones]:
    """The zone that each time is written in, and the site's own at that time."""
    named, column = _named_zones(table, columns, role), columns[role][-1]
    headed = header_zone(table.headers[column.number]) or header_zone(spaced_header(table, column))
    stated = [own or headed or beside or given for own, beside in zip(written.zones, named, strict=True)]
    return stated, [given or beside or own for own, beside in zip(stated, named, strict=True)]


def _even_s(wall_s: Vector, zones: Zones, not_before_s: Vector) -> Vector:
    """A time that the clocks show twice is the first, unless only the second is late enough."""
    even_s = wall_s.copy()
    for row, zone in enumerate(zones):
        if zone and np.isfinite(wall_s[row]):
            even_s[row] -= offset_s_at(zone, wall_s[row])
            if even_s[row] < not_before_s[row]:
                again = datetime_of(wall_s[row]).replace(tzinfo=zone, fold=1).utcoffset() or dt.timedelta()
                even_s[row] = wall_s[row] - again.total_seconds()
    return even_s


def _wall_s(table: Table, ends: dict[Role, _Written], columns: dict[Role, list[Column]]) -> tuple[list[Vector], bool]:
    """For each of the ends; and whether day and month are in doubt."""
    dates = [date for written in ends.values() for date in written.dates if date]
    if not dates:
        return [written.clock_s for written in ends.values()], False
    try:
        read = read_dates(dates, table.config.date_order, table.notes)
    except InputError as error:
        for role, written in ends.items():
            for row in (row for row, date in enumerate(written.dates) if date and f'"{date}"' in str(error)):
                raise InputError(f"{table.place(row, columns[role][0].number)}: {error}") from None
        raise
    walls_s = [each.clock_s + [read.midnight_s.get(date, 0.0) for date in each.dates] for each in ends.values()]
    for role, wall_s in zip(ends, walls_s, strict=True):
        for row in np.flatnonzero((wall_s < _YEARS_S[0]) | (wall_s > _YEARS_S[1]))[:1]:
            raise InputError(
                f'{table.place(row, columns[role][0].number)}: "{ends[role].dates[row]}" is no likely date.'
            )
    return walls_s, bool(read.swapped_s)


def _check_zones(table: Table, column: Column, wall_s: Vector, zones: Zones, zoned: bool) -> None:
    for row in np.flatnonzero(np.isfinite(wall_s) & (np.array([zone is not None for zone in zones]) != zoned))[:1]:
        raise InputError(
            f"{table.place(row, column.number)}: either every time has a zone, or none. "
            "Set time_zone for those that have none."
        )


def stays_of(table: Table, columns: dict[Role, list[Column]], given: dt.tzinfo | None) -> Stays:
    """``given`` is the site's zone, if the user named it."""
    arrivals, _ = _written(table, columns, Role.ARRIVAL)
    for row in np.flatnonzero(np.isnan(arrivals.clock_s))[:1]:
        raise InputError(f"{table.place(row, columns[Role.ARRIVAL][0].number)}: the arrival is missing.")
    ends, has_own_dates, dated = {Role.ARRIVAL: arrivals}, True, arrivals.calendar is Calendar.DATED
    if Role.DEPARTURE in columns:
        departures, has_own_dates = _written(table, columns, Role.DEPARTURE)
        if dated and departures.calendar is Calendar.CLOCK and any(arrivals.dates):
            departures = departures._replace(dates=arrivals.dates, calendar=Calendar.DATED)
        if departures.calendar is not arrivals.calendar:
            raise InputError("the arrivals and the departures are not times of one kind. Give both with their dates.")
        ends[Role.DEPARTURE] = departures
    walls_s, in_doubt = _wall_s(table, ends, columns)
    none: Zones = [None] * len(table.body)
    stated, local = _zones(table, columns, Role.ARRIVAL, arrivals, given) if dated else (none, none)
    _check_zones(table, columns[Role.ARRIVAL][0], walls_s[0], stated, zoned := stated[0] is not None)
    arrival_s = _even_s(walls_s[0], stated, np.full(len(none), -np.inf))
    if Role.DEPARTURE not in ends:
        return Stays(
            arrival_s, arrival_s + _lengths_s(table, columns[Role.STAY][0]), arrivals.calendar, local, in_doubt
        )
    stated = _zones(table, columns, Role.DEPARTURE, ends[Role.DEPARTURE], given)[0] if dated else none
    _check_zones(table, columns[Role.DEPARTURE][0], walls_s[1], stated, zoned)
    overnight = (walls_s[1] < walls_s[0]) & (not has_own_dates)
    if overnight.any():
        table.notes.add(f"{overnight.sum()} departure(s) at an earlier hour than the arrival are on the next day.")
    return Stays(
        arrival_s, _even_s(walls_s[1] + DAY_S * overnight, stated, arrival_s), arrivals.calendar, local, in_doubt
    )
