"""Picking the table in a file that may hold several: a workbook's sheet, or a MATLAB variable."""

from collections.abc import Sequence

import numpy as np

from cosim.common.errors import InputError, listed, suggestion
from cosim.config.sources import TableConfig
from cosim.inputs.files import limits
from cosim.inputs.files.notes import Notes
from cosim.inputs.files.text import folded
from cosim.inputs.tables.body import Body
from cosim.inputs.tables.cells import (
    Kind,
    Row,
    as_text,
    kind_of,
    numbered,
)
from cosim.inputs.tables.matfile import mat_variables
from cosim.inputs.tables.structure import KnownHeader
from cosim.inputs.tables.workbook import opened_workbook


def _pick(wanted: str | None, names: Sequence[str], likely: Sequence[str], noun: str, option: str) -> str:
    """The sheet or variable that was named, or the only likely one."""
    if wanted is not None:
        for name in sorted(names, key=lambda name: name != wanted):
            if folded(name) == folded(wanted):
                return name
        raise InputError(f'there is no {noun} "{wanted}".{suggestion(wanted, names) or f" It has {listed(names)}."}')
    if len(likely) != 1:
        choices = listed((f'"{name}"' for name in likely or names), 20) or "none"
        raise InputError(f"choose a {noun} with {option} (--{option}). It has: {choices}.")
    return likely[0]


def has_known(rows: Body, known: KnownHeader | None) -> bool:
    return known is not None and any(known(as_text(cell)) for _, cells in rows[:100] for cell in cells[:1000])


def sheet_rows(
    data: bytes, config: TableConfig, known: KnownHeader | None, may_be_unknown: bool, notes: Notes
) -> list[Row]:
    with opened_workbook(data) as book:
        likely = book.names
        if config.sheet is None and len(likely) > 1:
            heads = {name: book.rows(name, 100) for name in likely}
            likely = [n for n in heads if has_known(heads[n], known)]
            if not likely and (may_be_unknown or not known):
                likely = [n for n in heads if sum(Kind.NUMBER in map(kind_of, cells) for _, cells in heads[n]) > 1]
        visible = [name for name in likely if name not in book.hidden]
        name = _pick(config.sheet, book.names, visible or likely, "sheet", "sheet")
        if config.sheet is None and len(book.names) > 1:
            notes.add(f'read sheet "{name}", the only {"visible " * (len(likely) > 1)}one with such a table.')
        return book.rows(name, notes=notes)


def mat_table(data: bytes, config: TableConfig, column: int | str | None) -> tuple[list[str], list[Row]]:
    """A matrix variable is a table. Vectors of one length are the columns of one."""
    variables = {
        name: value.astype(float)
        for name, value in mat_variables(data).items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "fiu" and value.ndim in (1, 2) and value.size > 1
    }
    wanted = config.sheet or (None if column is None else str(column))
    name = _pick(wanted, list(variables), list(variables), "numeric variable", "column")
    matrix = variables[name]
    if matrix.ndim == 1:
        headers = [name, *[n for n in variables if folded(n) in ("t", "time", "time_s") and n != name][:1]]
        headers = [n for n in reversed(headers) if variables[n].shape == matrix.shape]
        matrix = np.column_stack([variables[n] for n in headers])
    else:
        matrix = matrix if len(matrix) >= matrix.shape[1] else matrix.T
        headers = [""] * matrix.shape[1]
    limits.at_most(len(matrix), limits.ROWS, "rows")
    return headers, numbered(matrix.tolist())
