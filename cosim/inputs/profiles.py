"""Reading a meter's export as a profile of power."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cosim.arrays import Vector
from cosim.config.sources import ProfileConfig, TimedConfig
from cosim.errors import InputError, located
from cosim.inputs.notes import Notes
from cosim.inputs.tables.axis import find_axis, value_column
from cosim.inputs.tables.series import Samples, Timed, evenly, timed_rows
from cosim.inputs.tables.table import read_table
from cosim.inputs.text import words

LONGEST_GAP_S = 4 * 3600.0
_TELLING = {"realpower", "kw", "mw"}
_MW_IN = {"w": 1e-6, "kw": 1e-3, "mw": 1.0}


@dataclass(frozen=True, eq=False)
class Profile:
    """Samples that each hold for a step. The run starts ``lead_s`` into the first."""

    samples: Samples
    lead_s: float

    def means(self, edges_s: Vector) -> Vector:
        """The mean between each pair of neighbouring times of the run."""
        values, step_s = self.samples.values, self.samples.step_s
        area = np.concatenate([[0.0], np.cumsum(values) * step_s])
        return np.asarray(
            np.diff(np.interp(edges_s + self.lead_s, step_s * np.arange(len(area)), area)) / np.diff(edges_s)
        )


def window(series: Timed, config: TimedConfig, duration_s: float | None, notes: Notes, hold: bool = False) -> Profile:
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
    return Profile(samples, lead_s)


def read_meter(path: Path, config: ProfileConfig, notes: Notes) -> tuple[Timed, str]:
    """A column in the file's own unit, and its header."""
    table = read_table(path, config, notes, column=config.column)
    axis = find_axis(table, config, fast=False)
    if axis.moments is None and config.sample_step_s is None:
        raise InputError("it has no times. Set sample_step_s (--step-s), or time_column.")
    column = value_column(table, axis, config.column, _TELLING)
    moments = None if config.sample_step_s else axis.moments
    series = timed_rows(moments, table.numbers(column), table.row_numbers, config.sample_step_s or 0, notes)
    if config.stamp == "end":
        series.time_s[:], series.wall_s[:] = series.time_s - series.step_s, series.wall_s - series.step_s
    return series, table.headers[column]


def _mw_per_unit(config: ProfileConfig, header: str, step_s: float) -> float:
    stated = [token for token in words(header) if token.removesuffix("h") in _MW_IN]
    unit = (config.unit or (stated[0] if len(stated) == 1 else "")).lower()
    if not unit:
        raise InputError(
            f'column "{header}" does not say its unit. Set unit (such as "kW" or "kWh"), '
            'or fit = "peak" to use only its shape.'
        )
    return _MW_IN[unit.removesuffix("h")] * (3600 / step_s if unit.endswith("h") else 1)


def read_profile(path: Path, config: ProfileConfig, duration_s: float, rated_mw: float, notes: Notes) -> Profile:
    """A profile in MW. ``fit`` scales the whole file's peak or mean to ``rated_mw``."""
    notes = notes.at(path.name)
    with located(path):
        series, header = read_meter(path, config, notes)
        profile = window(series, config, duration_s, notes)
        if config.fit is None:
            factor = _mw_per_unit(config, header, series.step_s)
        else:
            size = float(np.nanmax(series.values) if config.fit == "peak" else np.nanmean(series.values))
            if size <= 0:
                raise InputError(f"its {config.fit} is {size:g}, which cannot be scaled to a power.")
            factor = rated_mw / size
    profile.samples.values[:] *= factor * config.scale
    return profile
