"""Text into rows of cells, by the separator that suits it best."""

import re

import numpy as np

from cosim.common.errors import InputError
from cosim.inputs.files import limits
from cosim.inputs.tables.body import TextRows
from cosim.inputs.tables.cells import Kind, kind_of
from cosim.inputs.tables.splitting import SPACES, CsvReader, split_text

WHOLE_LINE = "\x1f"
_COMMENT = re.compile(r"#(?:#|[ \t]+[^ \t,;])|```|%[ %]")


def _sample(text: str, separator: str) -> list[list[str]]:
    try:
        return [cells for _, cells in CsvReader(text, separator) if any(cells)]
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


def delimited_rows(text: str) -> tuple[TextRows, str]:
    """The rows that hold anything, and the separator."""
    if "\x00" in text:  # the padding of fixed-width exports
        text = text.replace("\x00", "")
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    separator = declared[1] if declared and declared[1] in ",;|\t" else _separator(text)
    line_ends = text.count("\n")
    limits.at_most(line_ends, limits.TEXT_ROWS, "rows")
    if len(text) > limits.TEXT_CELLS:  # a shorter text cannot have so many, and counting takes time
        limits.at_most(line_ends + (0 if separator == SPACES else text.count(separator)), limits.TEXT_CELLS, "cells")
    return split_text(text, separator, declared.end(), 2) if declared else split_text(text, separator), separator
