"""Telling that a column is a record of the grid's frequency, and how it is written."""

import re
from typing import NamedTuple

import numpy as np

from cosim.common.arrays import Vector
from cosim.common.errors import InputError
from cosim.config.sources import MOST_DEVIATION_HZ, FrequencyConfig
from cosim.inputs.files.notes import Notes
from cosim.inputs.tables.cells import as_text
from cosim.inputs.tables.table import Table
from cosim.inputs.timed.headers import tokens

HZ_IN = {"Hz": 1.0, "mHz": 1e-3}
_USUAL_HZ = (50.0, 60.0)
_DEVIATION = {"deviation", "dev", "delta", "abweichung"}
_NEAR_HZ = 1.0  # a record's median is no further from its nominal frequency


class FrequencyScale(NamedTuple):
    unit: str
    centre_hz: float  # the nominal frequency; 0 in a record of deviations

    def deviation_hz(self, values: Vector) -> Vector:
        return np.asarray(values * HZ_IN[self.unit] - self.centre_hz)


def _header_unit(header: str) -> str | None:
    """Not if it is part of another unit, such as MW/Hz, or a rate of sampling, such as 0.5 Hz."""
    found = (
        []
        if re.search(r"(?i)(/|\d) ?m?hz|hz ?/", header)
        else [unit for unit in HZ_IN if unit.lower() in tokens(header)]
    )
    return found[0] if len(found) == 1 else None


def names_frequency(header: str) -> bool:
    return bool(_header_unit(header) or {"frequency", "freq", "frequenz", "netzfrequenz"} & set(tokens(header)))


def settle_decimal_mark(table: Table, column: int) -> None:
    """In a frequency such as 49,987 the mark is no separator of thousands."""
    cells = [as_text(cell) for cell in table.head(column, 100)]
    marks = [found[1] for cell in cells if (found := re.fullmatch(r"(?:49|50|59|60)([.,])\d{3}", cell))]
    if len(marks) > len(cells) / 2 and table.config.decimal is None:
        table.config = table.config.model_copy(update={"decimal": marks[0]})


def _is_steady(readings: Vector, usual: float, header: str) -> bool:
    """Values near 50 may also be per cent, or kilowatts, so they must stay near."""
    return bool(len(readings) and np.ptp(np.quantile(readings, [0.05, 0.95])) < 0.02 * usual and "%" not in header)


def frequency_scale(values: Vector, header: str, unit: str | None, config: FrequencyConfig) -> FrequencyScale | None:
    """None if nothing says that these are frequencies: no ``unit``, header or key, nor the values themselves."""
    stated, readings = _header_unit(header), values[np.isfinite(values) & (values != 0)]
    if unit and stated and unit != stated:
        raise InputError(f'signal.unit is {unit}, but the column is headed "{header}". Mend one of them.')
    usual, unit = float(np.median(readings)) if len(readings) else 0.0, unit or stated
    nominals_hz = [config.nominal_hz] if config.nominal_hz else _USUAL_HZ
    meant = bool(unit or config.curve or config.nominal_hz)
    for each in [unit] if unit else HZ_IN if meant or names_frequency(header) else ["Hz"]:
        for nominal_hz in nominals_hz:
            if abs(usual * HZ_IN[each] - nominal_hz) < _NEAR_HZ and (meant or _is_steady(readings, usual, header)):
                return FrequencyScale(each, nominal_hz)
    if not unit and names_frequency(header) and _DEVIATION & set(tokens(header)) and (np.abs(readings) < 0.9).all():
        unit = "Hz"  # a normalised signal would reach ±1
    if unit and np.sum(np.abs(readings) * HZ_IN[unit] > _NEAR_HZ) <= 0.1 * len(readings):
        return FrequencyScale(unit, 0.0)
    if meant:
        near = " or ".join(f"{nominal_hz:g}" for nominal_hz in nominals_hz)
        raise InputError(
            f"its values lie around {usual:g}{f' {unit}' * bool(unit)}, and a frequency would be near {near} Hz. "
            "Write Hz or mHz in its header, or set signal.unit. For another grid, set nominal_hz."
        )
    return None


def without_dropouts(values: Vector, scale: FrequencyScale, notes: Notes) -> Vector:
    """Loggers write 0 Hz, or nonsense, when they lose the wave. Such readings become gaps."""
    lost = np.abs(scale.deviation_hz(values)) > MOST_DEVIATION_HZ
    if lost.any():
        notes.add(f"{lost.sum():,} reading(s) are more than {MOST_DEVIATION_HZ:g} Hz off, and count as gaps.")
    return np.where(lost, np.nan, values)
