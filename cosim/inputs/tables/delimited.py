"""Text into rows of cells."""

import csv
import io
import re
from collections.abc import Iterator

import numpy as np

from cosim.common.errors import InputError
from cosim.inputs.files import limits
from cosim.inputs.tables.cells import Kind, Row, kind_of

WHOLE_LINE, SPACES = "\x1f", " "
_COMMENT = re.compile(r"#(?:#|[ \t]+[^ \t,;])|```|%[ %]")


def _split(text: str, separator: str) -> Iterator[Row]:
    if separator == SPACES:
        text = text.replace("\t", " ")
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            yield Row(number, [cell.strip() for cell in cells])
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"row {number}: {error}. Is a quote left open?") from error


def _sample(text: str, separator: str) -> list[list[str]]:
    try:
        return [[str(cell) for cell in cells] for _, cells in _split(text, separator) if any(cells)]
    except InputError:
        return []


def _score(rows: list[list[str]], separator: str) -> float:
    """The share of cells that are numbers or times. A separator must split most rows."""
    if not rows or (separator != WHOLE_LINE and sum(len(cells) > 1 for cells in rows) < len(rows) / 2):
        return -1.0
    kinds = [kind_of(cell) for cells in rows[len(rows) // 2 :] for cell in cells[:50] if cell]
    return sum(kind is not Kind.TEXT for kind in kinds) / max(len(kinds), 1)


def _two_columns(rows: list[list[str]]) -> bool:
    """Rows like ``1,25`` are two columns under a header of two, or if the first is a time or counts steadily."""
    headers = [cells for cells in rows if kind_of(cells[-1]) is Kind.TEXT]
    if headers:
        return len(headers[-1]) > 1
    firsts = [cells[0] for cells in rows]
    if all(len(cells) == 2 and kind_of(cells[0]) is Kind.TIME for cells in rows):
        return True
    if not all(len(cells) == 2 for cells in rows) or not all(first.isdecimal() for first in firsts):
        return False
    steps = np.diff([float(first) for first in firsts])
    return bool(len(steps) and np.median(steps) > 0 and (steps >= 0).all())


def _separator(text: str) -> str:
    head = "\n".join(line for line in text[:200_000].split("\n")[:200] if not _COMMENT.match(line))
    samples = {separator: _sample(head, separator) for separator in ("\t", ";", ",", "|", WHOLE_LINE, SPACES)}
    scores = {separator: _score(rows, separator) for separator, rows in samples.items()}
    if scores[","] == scores[WHOLE_LINE] and not _two_columns(samples[","]):
        scores[","] = -1.0
    if max(scores["\t"], scores[";"]) >= 0 or (scores[","] >= 0 and scores[SPACES] < 1):
        scores[SPACES] = -1.0  # names and dates hold spaces too
    return max(scores, key=lambda separator: scores[separator])


def delimited_rows(text: str) -> tuple[list[Row], str]:
    """The rows that hold anything, and the separator."""
    text = text.replace("\x00", "")  # the padding of fixed-width exports
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    separator = declared[1] if declared and declared[1] in ",;|\t" else _separator(text)
    limits.at_most(text.count("\n"), limits.ROWS, "rows")
    limits.at_most(text.count("\n") + (0 if separator == SPACES else text.count(separator)), limits.CELLS, "cells")
    rows = _split("\n" + text[declared.end() :] if declared else text, separator)
    return [row for row in rows if any(row.cells) and not str(row.cells[0]).startswith("```")], separator
