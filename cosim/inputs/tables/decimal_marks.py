"""Which cells show whether a column's decimal mark is a point or a comma."""

from collections.abc import Callable, Iterable

import numpy as np

from cosim.inputs.tables.cells import is_number
from cosim.inputs.tables.plain_numbers import PlainNumbers

_MARK_AND_OTHER = ((".", ","), (",", "."))


def _only_with(mark: str, other: str, text: str) -> bool:
    return is_number(text, mark) and not is_number(text, other)


def decimal_marks(texts: Iterable[str]) -> dict[str, str]:
    """For each decimal mark, a number that only makes sense with it."""
    proof: dict[str, str] = {}
    for text in texts:
        for mark, other in _MARK_AND_OTHER:
            if mark not in proof and (mark in text or text.count(other) > 1) and _only_with(mark, other, text):
                proof[mark] = text
    return proof


def telling_rows(plain: PlainNumbers, text_of: Callable[[int], str]) -> list[int]:
    """The few plain numbers that stand for all: for each mark the first that has it, and the first that proves it."""
    rows = []
    for mark, other in _MARK_AND_OTHER:
        marked = plain.marks == ord(mark)
        if marked.any():
            rows.append(int(marked.argmax()))
        for row in map(int, np.flatnonzero(marked & ~plain.like_thousands)):
            if _only_with(mark, other, text_of(row)):
                rows.append(row)
                break
    return rows
