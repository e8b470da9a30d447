"""Reading a meter's export as a profile of power."""

import re
from pathlib import Path

import numpy as np

from cosim.config.sources import ProfileConfig, TimedConfig
from cosim.errors import InputError, located
from cosim.inputs.notes import Notes
from cosim.inputs.tables.axis import find_axis, stamps_ends, value_column
from cosim.inputs.tables.series import Timed, evenly, timed_rows
from cosim.inputs.tables.table import read_table
from cosim.inputs.text import folded, words
from cosim.piecewise import Piecewise

LONGEST_GAP_S = 4 * 3600.0
_NO_READING = (-9999, -99999, -999999)
_TELLING = {"realpower", "kw", "mw"}
_MW_IN = {"w": 1e-6, "kw": 1e-3, "mw": 1.0}


def window(series: Timed, config: TimedConfig, duration_s: float | None, notes: Notes, hold: bool = False) -> Piecewise:
    """The part of a slow series that a run needs."""
    samples, lead_s = evenly(series, config.start, duration_s, config.gap_s(LONGEST_GAP_S), hold, notes)
    covered_s = len(samples.values) * samples.step_s - lead_s
    if duration_s is not None and covered_s < duration_s - 1e-3:
        raise InputError(
            f"it covers {covered_s:,g} s from {samples.start}, and the run takes {duration_s:,g} s. "
            "Shorten duration_s, or set an earlier start."
        )
    if duration_s is not None and config.start is None and series.dated:
        notes.add(f"the run starts at its first row, {samples.start}. Set start for another time.")
    return Piecewise(samples.step_s * np.arange(len(samples.values) + 1) - lead_s, samples.values)


def read_meter(path: Path, config: ProfileConfig, notes: Notes) -> tuple[Timed, str]:
    """A column in the file's own unit, and its header."""
    table = read_table(path, config, notes, column=config.column)
    axis = find_axis(table, config, fast=False)
    if axis.moments is None and config.sample_step_s is None:
        raise InputError("it has no times. Set sample_step_s (--step-s), or time_column.")
    column = value_column(table, axis, config.column, _TELLING)
    moments = None if config.sample_step_s else axis.moments
    values = table.numbers(column)
    if (missing := np.isin(values, _NO_READING)).any():
        notes.add(f"{missing.sum()} value(s) of {values[missing][0]:g} were taken for missing readings.")
    series = timed_rows(moments, np.where(missing, np.nan, values), table.row_numbers, config.sample_step_s or 0, notes)
    if config.stamp is None and stamps_ends(axis.header):
        notes.add(f'the times of "{axis.header}" were read as the ends of intervals. Set stamp if they are not.')
    elif config.stamp != "end":
        return series, table.headers[column]
    return series.from_ends(), table.headers[column]


def _check_energies(series: Timed) -> None:
    long = np.diff(series.time_s) > 1.5 * series.step_s
    for row in np.flatnonzero(long[:-2] & long[1:-1] & long[2:])[:1]:
        raise InputError(
            f"its interval changes at row {series.rows[row]}, so its energies do not compare. Split the file there."
        )
    readings = series.values[np.isfinite(series.values)]
    if len(readings) >= 24 and (np.diff(readings) >= 0).all() and np.mean(np.diff(readings) > 0) > 0.25:
        raise InputError(
            "its energy only ever rises, like a meter's register. Give the energy of each interval instead."
        )


def mw_per_unit(series: Timed, header: str, unit: str | None, notes: Notes) -> float | None:
    """By the given unit or else the header's. None if neither says."""
    text = re.sub(r"wh ?/ ?h\b", "w", folded(header))
    stated = [] if re.search(r"wh? ?/", text) else [word for word in words(text) if word.removesuffix("h") in _MW_IN]
    if unit and stated and unit.lower() not in stated:
        notes.add(f'column "{header}" was read in {unit}, as set, whatever its header says.')
    unit = (unit or (stated[0] if len(stated) == 1 else "")).lower()
    if unit.endswith("h"):
        _check_energies(series)
        return _MW_IN[unit[:-1]] * 3600 / series.step_s
    return _MW_IN.get(unit)


def read_profile(path: Path, config: ProfileConfig, duration_s: float, rated_mw: float, notes: Notes) -> Piecewise:
    """A profile in MW. ``fit`` scales the whole file's peak or mean to ``rated_mw``."""
    notes = notes.at(path.name)
    with located(path):
        series, header = read_meter(path, config, notes)
        profile = window(series, config, duration_s, notes)
        if config.fit is None:
            factor = mw_per_unit(series, header, config.unit, notes)
            if factor is None:
                raise InputError(
                    f'column "{header}" does not say its unit. Set unit (such as "kW" or "kWh"), '
                    'or fit = "peak" to use only its shape.'
                )
        else:
            size = float(np.nanmax(series.values) if config.fit == "peak" else np.nanmean(series.values))
            if size <= 0:
                raise InputError(f"its {config.fit} is {size:g}, which cannot be scaled to a power.")
            factor = rated_mw / size
    profile.values[:] *= factor * config.scale
    peak_mw = profile.values.max()
    if rated_mw > 0 and peak_mw > 3 * rated_mw:
        notes.add(
            f"it reaches {peak_mw:g} MW, against {rated_mw:g} MW in the grid or on the nameplate. Check its unit."
        )
    if np.nanmean(series.values) * config.scale < 0:
        notes.add("it is negative on average. If its sign is the other way round, set scale = -1.")
    return profile
