"""Reading a regulation signal as operators publish it."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cosim.agc.replay import Recording
from cosim.config.sources import SignalConfig
from cosim.errors import InputError, located
from cosim.inputs.notes import Notes
from cosim.inputs.tables.axis import Axis, find_axis, value_column
from cosim.inputs.tables.cells import Kind, kind_of
from cosim.inputs.tables.series import Timed, evenly, in_order, timed_rows
from cosim.inputs.tables.spellings import DATE, MOMENT
from cosim.inputs.tables.table import Table, read_table
from cosim.inputs.tables.times import DAY_S, Moments, read_dates
from cosim.inputs.text import words

LONGEST_GAP_S = 60.0
_OVERSHOOT = 1.1  # real normalised signals reach 1.02
_TELLING = {"reg", "signal", "agc", "setpoint", "dispatch"}
MW_IN = {"MW": 1.0, "kW": 1e-3}


class SignalFile(NamedTuple):
    """A signal in the file's own unit and sign."""

    recording: Recording
    column: str
    start: str
    step_assumed: bool


def _days(table: Table, axis: Axis) -> dict[int, float]:
    """In PJM's layout, with clock times down the side and a column a day: each column's midnight."""
    if axis.moments is None or axis.moments.dated:
        return {}
    found = {n: MOMENT.fullmatch(header) for n, header in enumerate(table.headers) if kind_of(header) is Kind.TIME}
    dates = {n: match[1] for n, match in found.items() if match and match[1] and n not in axis.used}
    midnights = read_dates(dates.values(), table.config.date_order, table.notes)[0] if dates else {}
    return {n: midnights[date] for n, date in dates.items()}


def _joined_days(table: Table, moments: Moments, days: dict[int, float], placeholders: bool) -> Timed:
    wall_s, values, rows = [], [], []
    for column, midnight_s in sorted(days.items(), key=lambda day: day[1]):
        # The closing midnight row repeats the next day's first.
        repeated = midnight_s + DAY_S in days.values() and np.isclose(np.ptp(moments.wall_s), DAY_S)
        keep = moments.wall_s < moments.wall_s.max() if repeated else slice(None)
        wall_s.append(midnight_s + moments.wall_s[keep])
        values.append(table.numbers(column, placeholders)[keep])
        rows.append(table.row_numbers[keep])
    if len(days) > 1:
        table.notes.add(f"joined {len(days)} columns of one day each. Set column or start for a part.")
    # The hour that the clocks skip in spring is left blank.
    filled = np.isfinite(np.concatenate(values))
    joined = Moments(np.concatenate(wall_s)[filled], dated=True)
    return in_order(joined, np.concatenate(values)[filled], np.concatenate(rows)[filled], table.notes)


def _one_day(table: Table, days: dict[int, float], wanted: int | str) -> int:
    """A day's column by its header, or by its date: a workbook shows 8/1/2017 but holds no such text."""
    date = str(wanted)
    if date not in table.headers and re.fullmatch(DATE, date):
        midnight_s = read_dates([date], table.config.date_order, Notes())[0][date]
        for column, day_s in days.items():
            if day_s == midnight_s:
                return column
    return table.find(wanted)


def read_signal(path: Path, config: SignalConfig, duration_s: float | None, notes: Notes) -> SignalFile:
    notes = notes.at(path.name)
    with located(path):
        table = read_table(path, config, notes, column=config.column)
        axis, placeholders = find_axis(table, config, fast=True), config.max_gap_s is not None
        days, moments = _days(table, axis), axis.moments
        assumed = moments is None and config.sample_step_s is None
        if days and moments is not None:
            if config.column is not None:
                days = {(column := _one_day(table, days, config.column)): days.get(column, 0.0)}
            series, header = _joined_days(table, moments, days, placeholders), table.headers[min(days)]
        else:
            column = value_column(table, axis, config.column, _TELLING)
            if assumed:
                notes.add(
                    f"it has no times, so a step of {config.step_s:g} s is assumed. Set sample_step_s (--step-s)."
                )
            elif moments is not None and config.sample_step_s is not None:
                notes.add(f"its times were ignored for the given step of {config.sample_step_s:g} s.")
                moments = None
            values, header = table.numbers(column, placeholders), table.headers[column]
            series = timed_rows(moments, values, table.row_numbers, config.sample_step_s or config.step_s, notes)
        samples, _ = evenly(series, config.start, duration_s, config.gap_s(LONGEST_GAP_S), True, notes)
        if samples.step_s < 1e-3:
            raise InputError(f"its samples are {samples.step_s:g} s apart. Check time_column, or set sample_step_s.")
    return SignalFile(Recording(samples.values, samples.step_s), header, samples.start, assumed)


def header_unit(header: str) -> str | None:
    """MW or kW, if that is all the header says of units."""
    units = [token for token in words(header) if token in ("mw", "kw")]
    return {"mw": "MW", "kw": "kW"}[units[0]] if len(units) == 1 else None


def is_normalised(recording: Recording) -> bool:
    return bool(np.abs(recording.values).max() <= _OVERSHOOT)


def as_request(signal: SignalFile, config: SignalConfig) -> tuple[Recording, float]:
    """The signal as a share of its scale, up being positive, and that scale in MW."""
    values = -signal.recording.values if config.invert else signal.recording.values
    peak, stated = float(np.abs(values).max()), header_unit(signal.column)
    unit: str | None = config.unit
    if unit and stated and unit != stated:
        raise InputError(f'signal.unit is {unit}, but the column is headed "{signal.column}". Mend one of them.')
    scale_given = "scale_mw" in config.model_fields_set
    if unit is None and config.full_scale is None:
        if (stated and scale_given) or not (stated or is_normalised(signal.recording)):
            raise InputError(
                f"the values reach {peak:g}{f' {stated}' if stated else ''}, so what scale_mw multiplies is unclear. "
                'Set signal.unit = "MW" or "kW" to follow them as they are, '
                "or signal.full_scale to the value that means +1."
            )
        unit = stated
    if unit is None:
        return Recording(values / (config.full_scale or 1), signal.recording.step_s), config.scale_mw
    scale_mw = config.scale_mw if scale_given or not peak else min(peak * MW_IN[unit], 1e6)
    return Recording(values * MW_IN[unit] / scale_mw, signal.recording.step_s), scale_mw
