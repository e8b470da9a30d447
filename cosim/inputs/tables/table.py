"""A table read from any kind of file, and its columns as text or numbers."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from cosim.common.arrays import Indices, Vector
from cosim.common.errors import InputError, listed, located, suggestion
from cosim.config.sources import TableConfig
from cosim.inputs.files import limits
from cosim.inputs.files.finding import read_bytes, unpacked
from cosim.inputs.files.notes import Notes
from cosim.inputs.files.text import decode, folded, words
from cosim.inputs.tables.amounts import Amounts, begins_with_sizes, digits_and_units, series_values
from cosim.inputs.tables.cells import (
    PLACEHOLDERS,
    Cell,
    Kind,
    Row,
    Unusable,
    as_text,
    is_number,
    kind_of,
    numbered,
    plain_digits,
)
from cosim.inputs.tables.delimited import delimited_rows
from cosim.inputs.tables.green_button import green_button_table, is_xml
from cosim.inputs.tables.matfile import is_mat, mat_variables
from cosim.inputs.tables.pvgis import is_json, pvgis_table
from cosim.inputs.tables.remarks import Remarks
from cosim.inputs.tables.structure import KnownHeader, cell_at, data_columns, split
from cosim.inputs.tables.workbook import opened_workbook


def _only_with(mark: str, other: str, text: str) -> bool:
    return is_number(text, mark) and not is_number(text, other)


def _decimal_marks(texts: Iterable[str]) -> dict[str, str]:
    """For each decimal mark, a number that only makes sense with it."""
    proof: dict[str, str] = {}
    for text in texts:
        for mark, other in (".,", ",."):
            # The quick test comes first: a month of samples passes through here.
            if mark not in proof and (mark in text or text.count(other) > 1) and _only_with(mark, other, text):
                proof[mark] = text
    return proof


@dataclass(eq=False)
class Table:
    headers: list[str]  # "" where a column has none
    body: list[Row]
    config: TableConfig
    notes: Notes
    separator: str = ""
    chosen: bool = False  # the option `column` already picked this table, a MATLAB variable
    remarks: Remarks = field(default_factory=Remarks)

    @property
    def row_numbers(self) -> Indices:
        return np.array([row.number for row in self.body], dtype=np.int64)

    def label(self, column: int) -> str:
        return f'"{self.headers[column]}"' if self.headers[column] else str(column + 1)

    def place(self, row: int, column: int) -> str:
        return f"row {self.body[row].number}, column {self.label(column)}"

    def cell(self, row: int, column: int) -> Cell:
        return cell_at(self.body[row].cells, column)

    def head(self, column: int, count: int) -> list[Cell]:
        return [cell_at(row.cells, column) for row in self.body[:count]]

    def cells(self, column: int) -> list[Cell]:
        return [cell_at(row.cells, column) for row in self.body]

    def kinds(self) -> dict[int, Kind]:
        """The columns that hold numbers or times."""
        return data_columns(self.body)

    def find(self, name: int | str) -> int:
        """A column by its header, in any case and spacing, or by its number from 1."""
        text = str(name)
        for key in (str, folded, words) if isinstance(name, str) else ():
            matches = [n for n, header in enumerate(self.headers) if header and key(header) == key(text)]
            if len(matches) > 1:
                raise InputError(f'columns {listed(n + 1 for n in matches)} are all named "{name}". Give a number.')
            if matches:
                return matches[0]
        if text.isdecimal() and 1 <= int(text) <= len(self.headers):
            return int(text) - 1
        hint = suggestion(text, self.headers) or f" It has {listed(map(self.label, range(len(self.headers))))}."
        raise InputError(f'there is no column "{name}".{hint}')

    def _decimal_mark(self, column: int, texts: Sequence[str]) -> str:
        if self.config.decimal:
            return self.config.decimal
        proof = _decimal_marks(texts)
        if len(proof) > 1:
            raise InputError(
                f"column {self.label(column)} mixes decimal marks: {proof['.']} and {proof[',']}. Mend the file."
            )
        marked = next((text for text in texts if ("," in text or "." in text) and is_number(text)), "")
        if marked and not proof:
            others = (cell for _, cells in self.body[:1000] for cell in cells if isinstance(cell, str))
            proof = _decimal_marks(map(plain_digits, others))
            if len(proof) != 1 and ("," in marked or self.separator == ";"):
                raise InputError(
                    f"in column {self.label(column)}, the mark in {marked} could be for decimals or thousands. "
                    'Set decimal to "." or "," (--decimal).'
                )
        return "," if list(proof) == [","] else "."

    def require_values(self, column: int) -> None:
        """Refuse a column with an error, or a formula without a saved value."""
        for row, cell in enumerate(self.cells(column)):
            if isinstance(cell, Unusable):
                raise InputError(f"{self.place(row, column)}: {cell.problem}")

    def amounts(self, column: int, placeholders: bool = True) -> Amounts:
        """NaN stands for an empty cell, and for one like ``n/a`` if ``placeholders`` allows it."""
        self.require_values(column)
        cells = self.cells(column)
        texts, units = digits_and_units(cells)
        mark = self._decimal_mark(column, texts)
        other, values = "," if mark == "." else ".", np.full(len(cells), np.nan)
        for row, (cell, text) in enumerate(zip(cells, texts, strict=True)):
            if not isinstance(cell, str):
                values[row] = cell
            elif is_number(text, mark):
                values[row] = float(text.replace(other, "").replace(mark, "."))
            elif cell and cell.casefold() not in PLACEHOLDERS:
                raise InputError(f'{self.place(row, column)}: "{cell[:60]}" is not a number.')
            if cell != "" and not abs(values[row]) < 1e100 and not (placeholders and np.isnan(values[row])):
                hint = " Set max_gap_s (--max-gap-s) to treat it as a gap." if np.isnan(values[row]) else ""
                raise InputError(f'{self.place(row, column)}: "{cell}" is not a usable number.{hint}')
        return Amounts(values, units, lambda row: self.place(row, column))

    def numbers(self, column: int, placeholders: bool = True) -> Vector:
        """The amounts in the header's unit, with per cent as shares. A unit that only cells show joins the header."""
        amounts, header = self.amounts(column, placeholders), self.headers[column]
        values, self.headers[column] = series_values(amounts, header, self.config, self.label(column), self.notes)
        return values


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


def _has_known(rows: list[Row], known: KnownHeader | None) -> bool:
    return known is not None and any(known(as_text(cell)) for _, cells in rows[:100] for cell in cells[:1000])


def _sheet_rows(
    data: bytes, config: TableConfig, known: KnownHeader | None, may_be_unknown: bool, notes: Notes
) -> list[Row]:
    with opened_workbook(data) as book:
        likely = book.names
        if config.sheet is None and len(likely) > 1:
            heads = {name: book.rows(name, 100) for name in likely}
            likely = [n for n in heads if _has_known(heads[n], known)]
            if not likely and (may_be_unknown or not known):
                likely = [n for n in heads if sum(Kind.NUMBER in map(kind_of, cells) for _, cells in heads[n]) > 1]
        visible = [name for name in likely if name not in book.hidden]
        name = _pick(config.sheet, book.names, visible or likely, "sheet", "sheet")
        if config.sheet is None and len(book.names) > 1:
            notes.add(f'read sheet "{name}", the only {"visible " * (len(likely) > 1)}one with such a table.')
        return book.rows(name, notes=notes)


def _mat_table(data: bytes, config: TableConfig, column: int | str | None, notes: Notes) -> Table:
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
    return Table(headers, numbered(matrix.tolist()), config, notes, chosen=config.sheet is None)


def _check_commas(header: list[Cell], body: list[Row]) -> None:
    for row in body:
        cells = row.cells
        if len(cells) > len(header) and kind_of(cells[len(header)]) is Kind.NUMBER:
            raise InputError(
                f"row {row.number} has {len(cells)} cells under a header of {len(header)}. "
                "If its numbers hold commas, put them in quotes or separate the cells with semicolons."
            )


def read_table(
    path: Path,
    config: TableConfig,
    notes: Notes,
    known: KnownHeader | None = None,
    column: int | str | None = None,
    may_be_unknown: bool = False,
) -> Table:
    """The kind of file is told from its content. ``known`` recognises the headers that the caller expects.

    If the table ``may_be_unknown``, one without any of those is found by its numbers.
    """
    data, separator = unpacked(read_bytes(path)), ""
    if is_mat(data):
        return _mat_table(data, config, column, notes)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or password-protected Excel file. Save it as plain xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        rows = _sheet_rows(data, config, known, may_be_unknown, notes)
    elif is_xml(text := decode(data, notes, config.encoding)):
        return Table(*green_button_table(text, notes), config, notes)
    elif is_json(text):
        return Table(*pvgis_table(text), config, notes)
    else:
        rows, separator = delimited_rows(text)
    with located(f'sheet "{config.sheet}"' if config.sheet and not separator else None):
        header, body, remarks = split(rows, None if may_be_unknown and not _has_known(rows, known) else known, notes)
    if not header and begins_with_sizes(body):
        header = body.pop(0).cells
    for cell in header:
        if isinstance(cell, Unusable) and cell.startswith("="):
            raise InputError(f"in the header, {cell.problem}")
    if header and separator == ",":
        _check_commas(header, body)
    width = max(len(header), *(len(cells) for _, cells in body[:1000]), len(body[len(body) // 2].cells))
    return Table([as_text(cell_at(header, n)) for n in range(width)], body, config, notes, separator, remarks=remarks)
