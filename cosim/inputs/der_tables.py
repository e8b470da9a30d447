"""A spreadsheet of DERs, with its columns in any order, case and unit."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from cosim.config.microgrid import DerConfig
from cosim.config.sources import TableConfig
from cosim.errors import InputError, listed, located, suggestion
from cosim.inputs import limits
from cosim.inputs.notes import Notes
from cosim.inputs.tables.cells import as_text
from cosim.inputs.tables.table import Table, read_table
from cosim.inputs.text import words

DerRow = tuple[str, dict[str, Any]]  # where the user wrote it, and its keys

_TEXT_KEYS = ("name", "profile", "bus", "bus_index", "bus_name")
_POWERS = {"mw": 1.0, "kw": 1e-3, "w": 1e-6}
# By the ending of a key: other ways to write its unit, and what they are worth in that unit.
_UNITS = {
    "_mw_per_s": {
        f"{p}{t}": mw / s for p, mw in _POWERS.items() for t, s in (("s", 1), ("sec", 1), ("min", 60), ("h", 3600))
    },
    "_mwh": {f"{p}h": mw for p, mw in _POWERS.items()},
    "_mw": _POWERS,
    "_s": {"s": 1.0, "ms": 1e-3, "min": 60.0, "h": 3600.0},
}
_PRICE_UNITS = {
    "cost_quadratic": {"mw2h": 1.0, "kw2h": 1e6},
    **{key: {"mwh": 1.0, "kwh": 1e3} for key in ("cost_linear", "wear_cost")},
}


def _squashed(header: str) -> str:
    return "".join(word for word in words(header.replace("%", " percent ")) if word not in ("per", "in", "usd", "text"))


def _spellings() -> tuple[dict[str, tuple[str, float]], dict[str, str]]:
    """Each header's key and factor; and the headers that would be known if they had a unit."""
    known = {_squashed(key): (key, 1.0) for key in (*DerConfig.model_fields, *_TEXT_KEYS)}
    unitless: dict[str, str] = {}
    for key in DerConfig.model_fields:
        ending = next((ending for ending in _UNITS if key.endswith(ending)), "")
        stem = _squashed(key.removesuffix(ending))
        stems = [stem, f"{stem[1:]}p"] if key.startswith("p_") else [stem]  # pandapower writes max_p_mw
        stems += ["capacity"] * (key == "energy_mwh")
        units = _UNITS.get(ending) or _PRICE_UNITS.get(key, {})
        known |= {stem + unit: (key, factor) for stem in stems for unit, factor in units.items()}
        unitless |= dict.fromkeys(stems if ending else (), key)
        known |= {f"{stem}percent": (key, 0.01)} if re.search("soc|efficiency|headroom|sigma", key) else {}
    return known, unitless


_KNOWN, _UNITLESS = _spellings()


def _columns(table: Table) -> dict[str, tuple[int, float]]:
    columns: dict[str, tuple[int, float]] = {}
    unknown = []
    for number, header in enumerate(table.headers):
        if _squashed(header) in _UNITLESS:
            raise InputError(
                f'column "{header}" has no unit. Name it {_UNITLESS[_squashed(header)]}, or the same in kW.'
            )
        if _squashed(header) in _KNOWN:
            key, factor = _KNOWN[_squashed(header)]
            if key in columns:
                raise InputError(f'columns {table.label(columns[key][0])} and "{header}" both give {key}.')
            columns[key] = number, factor
        elif header:
            unknown.append(header)
    absent = [key for key in DerConfig.model_fields if key not in columns]
    for header in unknown:
        meant = [
            key
            for key in absent
            if _squashed(header).startswith(_squashed(re.sub("_mw.*", "", key))) and key not in _TEXT_KEYS
        ]
        hint = suggestion(meant[0], meant) if meant else suggestion(header, absent, likeness=0.75)
        if hint:
            raise InputError(f'column "{header}" is unknown.{hint} Use that name and its unit, or remove it.')
    if not columns.keys() & set(_TEXT_KEYS[2:]) or "p_max_mw" not in columns:
        raise InputError(
            f"a DER table needs the columns bus and p_max_mw. It has {listed(filter(None, table.headers), 12)}."
        )
    if unknown:
        table.notes.add(f"ignored the column(s) {listed(unknown)}.")
    return columns


def read_der_table(path: Path, config: TableConfig, notes: Notes) -> list[DerRow]:
    notes = notes.at(path.name)
    with located(path):
        table = read_table(path, config, notes, known=lambda header: _squashed(header) in _KNOWN)
        limits.at_most(len(table.body), limits.DERS, "DERs")
        columns = _columns(table)
        values: dict[str, list[Any]] = {}
        for key, (column, factor) in columns.items():
            if key in _TEXT_KEYS:
                values[key] = [as_text(cell) or None for cell in table.cells(column)]
                continue
            numbers = table.numbers(column, placeholders=True)
            for row, cell in enumerate(table.cells(column)):
                if np.isnan(numbers[row]) and cell not in ("", "-"):
                    raise InputError(
                        f'{table.place(row, column)}: "{cell}" is not a number. Leave it empty for the default.'
                    )
            # Rounding makes 350 kW the very same number as 0.35 MW.
            values[key] = [None if np.isnan(number) else float(f"{number * factor:.15g}") for number in numbers]
    rows = [{key: cells[n] for key, cells in values.items() if cells[n] is not None} for n in range(len(table.body))]
    places = [(f"{path}, row {number}", row) for number, row in zip(table.row_numbers, rows, strict=True) if row]
    for key in ("p_min_mw", "p_base_mw", "ramp_mw_per_s", "cost_quadratic", "cost_linear"):
        blank = [number for number, row in zip(table.row_numbers, rows, strict=True) if row and key not in row]
        if blank and key in columns:
            notes.add(f"{key} is empty in row(s) {listed(blank)}, so its default applies.")
    return places
