"""The sessions of a log that fall within a run, in seconds from its start."""

import datetime as dt

import numpy as np

from cosim.common.errors import InputError, listed, located
from cosim.inputs.files.notes import Notes
from cosim.inputs.sessions.log import Log
from cosim.inputs.sessions.stays import Stays
from cosim.inputs.tables.times import DAY_S, WrittenTime, parse_moment
from cosim.inputs.timed.stamps import Calendar
from cosim.inputs.timed.zones import offset_s_at, offset_s_at_utc, shown_offset
from cosim.resources.charging.site import Sessions


def _zone_near(stays: Stays, even_s: float) -> dt.tzinfo | None:
    """That of the nearest arrival, since a log of offsets says nothing of the time between its rows."""
    return stays.zones[int(np.argmin(np.abs(stays.arrival_s - even_s)))]


def _wall_s(stays: Stays, even_s: float) -> float:
    zone = _zone_near(stays, even_s)
    return even_s + (offset_s_at_utc(zone, even_s) if zone else 0.0)


def _even_s(stays: Stays, wall_s: float) -> float:
    zone = _zone_near(stays, wall_s)
    if zone is None:
        return wall_s
    return wall_s - offset_s_at(_zone_near(stays, wall_s - offset_s_at(zone, wall_s)) or zone, wall_s)


def _first_midnight_s(stays: Stays) -> float:
    """On the site's clock."""
    return _wall_s(stays, float(stays.arrival_s[0])) // DAY_S * DAY_S


def _dated_start_s(stays: Stays, moment: WrittenTime, notes: Notes) -> float:
    if moment.date_s is not None and stays.in_doubt:
        raise InputError("day and month could be either way in this file. Set date_order.")
    wall_s = (_first_midnight_s(stays) if moment.date_s is None else moment.date_s) + (moment.clock_s or 0.0)
    if moment.offset_s is None:
        return _even_s(stays, wall_s)
    if stays.zones[0] is None:
        notes.add(
            f"it names no zone, so its clock was taken to be that of start, {shown_offset(moment.offset_s)}. "
            "Set time_zone if it keeps another."
        )
        return wall_s
    return wall_s - moment.offset_s


def _start_s(stays: Stays, start: str | float | None, notes: Notes) -> float:
    """When the run starts, on the log's even time."""
    with located("start"):
        moment = parse_moment(start) if isinstance(start, str) and not start.isdecimal() else None
    later_s = 0.0 if moment else float(start or 0)
    if stays.calendar is Calendar.ELAPSED:
        return later_s
    if stays.calendar is Calendar.CLOCK:
        notes.add("it has no dates, so its sessions are those of the run's first day.")
        return (moment.clock_s or 0.0) if moment else later_s
    if stays.zones[0] == dt.UTC and (moment is None or moment.offset_s is None):
        notes.add("its times are in UTC, which was taken as the site's clock. Set time_zone if that keeps another.")
    start_s = _dated_start_s(stays, moment, notes) if moment else _even_s(stays, _first_midnight_s(stays)) + later_s
    if start is None:
        when = Calendar.DATED.shown(_first_midnight_s(stays))
        notes.add(f"the run starts at {when}, the midnight before its first arrival. Set start for another time.")
    elif moment and moment.date_s is None:
        notes.add(f"start has no date, so the run starts on the day of its first arrival, {_shown(stays, start_s)}.")
    return start_s


def _shown(stays: Stays, even_s: float) -> str:
    return stays.calendar.shown(_wall_s(stays, even_s))


def _check_overlap(stays: Stays, start: str | float | None, start_s: float, duration_s: float) -> None:
    """A run may fall into a quiet night. One that misses the log altogether is a mistake."""
    first_s, last_s = float(stays.arrival_s[0]), float(stays.departure_s.max())
    if start is not None and (start_s > last_s or start_s + duration_s < first_s - DAY_S):
        raise InputError(
            f'the run from start = "{start}" has none of its sessions, which last from {_shown(stays, first_s)} to '
            f'{_shown(stays, last_s)}. To play them on other dates, write sessions = {{ source = …, start = "…" }}.'
        )


def sessions_in_run(
    log: Log, start: str | float | None, duration_s: float, charger_mw: float | None, notes: Notes
) -> Sessions:
    """A car that came before the run has been charged evenly until then. One that leaves after it keeps its stay."""
    start_s = _start_s(log.stays, start, notes)
    _check_overlap(log.stays, start, start_s, duration_s)
    arrival_s, departure_s = log.stays.arrival_s - start_s, log.stays.departure_s - start_s
    kept = np.flatnonzero((arrival_s < duration_s) & ((departure_s > 0) | (arrival_s >= 0)))
    arrival_s, departure_s, energy_mwh = arrival_s[kept], departure_s[kept], log.energy_mwh[kept]
    power_mw = np.where(np.isnan(log.power_mw[kept]), charger_mw or np.nan, log.power_mw[kept])
    if np.isnan(power_mw).any():
        which = (
            "its sessions" if np.isnan(log.power_mw).all() else f"row(s) {listed(log.rows[kept][np.isnan(power_mw)])}"
        )
        raise InputError(f"{which} give no power. Set charger_mw, such as 0.0066 for 6.6 kW.")
    early, late = arrival_s < 0, departure_s > duration_s
    energy_mwh[early] *= departure_s[early] / (departure_s - arrival_s)[early]
    if not len(kept):
        notes.add("no car is there during the run.")
    if early.any():
        notes.add(
            f"{early.sum():,} car(s) came before the run starts, and are taken to have charged evenly until then."
        )
    if late.any():
        notes.add(f"{late.sum():,} car(s) leave after the run ends. They are kept on course, and never count as unmet.")
    names = tuple(log.names[number] for number in kept)
    return Sessions(names, np.maximum(arrival_s, 0), departure_s, energy_mwh, np.maximum(power_mw, 1e-9))
