"""A column whose cells may each state a unit, brought to one unit."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from cosim.common.arrays import Vector
from cosim.common.errors import InputError
from cosim.config.sources import TableConfig
from cosim.inputs.files.notes import Notes
from cosim.inputs.tables.body import Body
from cosim.inputs.tables.cells import Cell, Quantity, digits_and_unit
from cosim.inputs.tables.units import ENERGY, MONEY, POWER, PRICES, SHARE, Unit, unit_named, units_in

LARGEST_SHARE = 1.1  # real normalised signals reach 1.02


def digits_and_units(cells: Iterable[tuple[int, Cell]]) -> tuple[dict[int, str], dict[int, Unit]]:
    """By row: the plain digits of each text cell, and the unit of each cell that states one."""
    texts, units = {}, {}
    for row, cell in cells:
        if isinstance(cell, str):
            text, unit = digits_and_unit(cell)
        else:
            text, unit = "", cell.unit if isinstance(cell, Quantity) else None
        texts[row] = text
        if unit:
            units[row] = unit
    return texts, units


def begins_with_sizes(rows: Body) -> bool:
    """Whether a first row like ``5 MW, 10 MW`` names its columns, since the numbers below it have no unit."""
    if len(rows) < 3 or not all(isinstance(cell, str) for cell in rows[0].cells):
        return False
    first, *others = (digits_and_units(enumerate(cells))[1] for _, cells in rows[:3])
    return len(first) == sum(cell != "" for cell in rows[0].cells) and not any(others)


@dataclass(eq=False)
class Amounts:
    values: Vector  # by row, as stored or written
    units: dict[int, Unit]  # by row, of the cells that state one
    place: Callable[[int], str]

    @property
    def bare(self) -> Vector:
        """The values, with NaN where a cell states its unit."""
        values = self.values.copy()
        values[list(self.units)] = np.nan
        return values

    def in_unit(self, wanted: Unit) -> Vector:
        """Bare numbers are taken to be in this unit already."""
        values = self.values.copy()
        for row, unit in self.units.items():
            if unit.dimension == wanted.dimension:
                values[row] *= unit.size / wanted.size
            elif not (unit.dimension == MONEY and wanted.dimension in PRICES):
                shown = f"{values[row] * unit.size * 100:g}%" if unit.dimension == SHARE else unit.name
                what = f'"{shown}" is not a number' if unit.dimension == SHARE else f"a value in {shown} is not one"
                raise InputError(
                    f"{self.place(row)}: {what} in {wanted.name}, as this column needs. Mend the cell or its format."
                )
        return values


def _shares(amounts: Amounts, in_per_cent: bool, config: TableConfig, label: str, notes: Notes) -> Vector:
    """Per cent become shares, unless the user's own scale for the column was given for the numbers as they stand."""
    bare = amounts.bare
    beyond = np.flatnonzero(np.abs(bare) > LARGEST_SHARE)
    if not in_per_cent and len(beyond):
        raise InputError(
            f"{amounts.place(int(beyond[0]))}: {bare[beyond[0]]:g} stands among percentages. "
            "Write % in the header, or in every cell."
        )
    full_scale = getattr(config, "full_scale", None) or 0
    has_scale = bool(full_scale or getattr(config, "unit", None))
    if full_scale > LARGEST_SHARE or getattr(config, "assigned_mw", None) == 100 or (has_scale and len(beyond)):
        return amounts.in_unit(Unit("%", SHARE, 0.01))
    if in_per_cent:
        if np.isfinite(bare).any():
            notes.add(f"column {label} is in per cent, so 100 was read as 1.")
        amounts.values[np.isfinite(bare)] /= 100
    return amounts.in_unit(Unit("%", SHARE, 1.0))


def series_values(amounts: Amounts, header: str, config: TableConfig, label: str, notes: Notes) -> tuple[Vector, str]:
    """A column in the unit of its header; and the header, with the cells' unit added if it states none."""
    stated = units_in(header)
    in_per_cent = any(unit.dimension == SHARE and unit.size != 1 for unit in stated)
    physical = [unit for unit in stated if unit.dimension in (POWER, ENERGY, *PRICES)]
    if not amounts.units:
        return amounts.values, header
    first = next(iter(amounts.units.values()))
    if first.dimension == SHARE and (in_per_cent or not physical):
        return _shares(amounts, in_per_cent, config, label, notes), header
    if fitting := [unit for unit in stated if unit.dimension == first.dimension] or physical:
        values = amounts.in_unit(fitting[0])
        if not np.array_equal(values, amounts.values, equal_nan=True):
            notes.add(f"cells of column {label} that show another unit were converted to {fitting[0].name}.")
        return values, header
    if first.dimension in (MONEY, *PRICES):
        return amounts.in_unit(Unit(first.dimension, first.dimension, 1.0)), header
    if len({unit.size for unit in amounts.units.values()}) > 1:
        for row in np.flatnonzero(np.abs(amounts.bare) > 0)[:1]:
            raise InputError(
                f"{amounts.place(int(row))}: it has no unit, among cells of several. Put one in the header."
            )
    return amounts.in_unit(unit_named(first.name) or first), f"{header} ({first.name})".strip()
