"""Arrays that a script keeps in files, by ``(file=… column=2 header=yes)``, ``(sngfile=…)`` or ``csvfile=…``."""

import re
from typing import NamedTuple

import numpy as np

from cosim.common.arrays import Matrix, Vector
from cosim.common.errors import InputError, located
from cosim.inputs.files import limits
from cosim.inputs.files.notes import Notes
from cosim.inputs.scripts import values
from cosim.inputs.scripts.draft import Draft
from cosim.inputs.scripts.sources import Folders, Source
from cosim.inputs.scripts.tokens import Vocabulary, parameters, shown

_FORMS = Vocabulary(["file", "dblfile", "sngfile"])
_OPTIONS = Vocabulary(["column", "header"])
_BINARY = {"dblfile": "<f8", "sngfile": "<f4"}
_STARTS_WITH_NAME = re.compile(r"\s*[A-Za-z]+\s*=")
_ONLY_DIGITS = re.compile(r"[0-9eE+\-., \t]*")
_MOST_COLUMNS = 100_000


class ArrayFile(NamedTuple):
    written: str
    form: str  # "dblfile" and "sngfile" are binary, and any other is text
    folders: Folders
    column: int = 0
    has_header: bool = False


def array_file(text: str, folders: Folders) -> ArrayFile | None:
    """The file that an array's value names, if it names one."""
    if not _STARTS_WITH_NAME.match(text):
        return None
    (name, written), *rest = parameters(text.strip())
    form = _FORMS.full(name)
    if form is None:
        raise InputError(f"{shown(name)} is none of file, sngfile and dblfile.")
    options = dict(_OPTIONS.named((each for each in rest if each.value), "option of a file"))
    column = values.count(options.get("column", "1"), 1, _MOST_COLUMNS) - 1
    return ArrayFile(written, form, folders, column, values.is_yes(options.get("header", "no")))


def _at_once(words: list[str]) -> Vector | None:
    """Plain numbers, as nearly all are. None if any is something else."""
    try:
        numbers = np.array(words, dtype=float) if _ONLY_DIGITS.fullmatch("".join(words)) else None
    except ValueError:
        return None
    return numbers if numbers is not None and np.isfinite(numbers).all() else None


def inline_numbers(text: str) -> Vector:
    limits.at_most(len(text) / 2, limits.CELLS, "values")
    numbers = _at_once(text.replace(",", " ").split())
    return np.array([values.number(item) for item in values.items(text)]) if numbers is None else numbers


def _lines(source: Source, draft: Draft, notes: Notes) -> list[str]:
    text = draft.sources.text(source, notes).rstrip()
    limits.at_most(text.count("\n"), limits.ROWS, "rows")
    return text.split("\n") if text else []


def _text_rows(file: ArrayFile, source: Source, lines: list[str], width: int) -> Matrix:
    if width == 1 and not file.column and (numbers := _at_once(lines)) is not None:
        return numbers[:, None]
    rows = np.zeros((len(lines), width))  # the engine reads an empty cell as 0
    for row, line in enumerate(lines):
        try:
            for column, (_, cell) in enumerate(parameters(line)[file.column : file.column + width]):
                rows[row, column] = values.number(cell) if cell else 0.0
        except InputError as error:
            hint = " If that is a heading, take it out or add header=yes." if row == 0 else ""
            raise InputError(f"{source.name}, line {row + 1 + file.has_header}: {error}{hint}") from None
    return rows


def file_rows(file: ArrayFile, draft: Draft, width: int = 1, most: int | None = None) -> Matrix:
    """Row × column: the first ``most`` rows, of ``width`` numbers each."""
    source = draft.sources.find(file.written, file.folders, draft.notes.at(draft.place))
    if file.form not in _BINARY:
        return _text_rows(file, source, _lines(source, draft, draft.notes)[file.has_header :][:most], width)
    data, kind = draft.sources.data(source), np.dtype(_BINARY[file.form])
    rows = np.frombuffer(data, kind, len(data) // (kind.itemsize * width) * width).reshape(-1, width)[:most]
    with located(source.name):
        if not np.isfinite(rows).all():
            raise InputError(f"this is not a file of {8 * kind.itemsize}-bit numbers.")
    return rows.astype(float)


def file_names(file: ArrayFile, draft: Draft) -> list[str]:
    """The first word of each line."""
    source = draft.sources.find(file.written, file.folders, draft.notes.at(draft.place))
    rows = map(parameters, _lines(source, draft, draft.notes))
    return [row[0].value for row in rows if row and row[0].value]
