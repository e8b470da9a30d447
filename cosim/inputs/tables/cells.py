"""What a single cell looks like."""

import re
import unicodedata
from enum import Enum

from cosim.inputs.tables.spellings import is_time

Cell = str | float  # a workbook's numbers stay numbers; an empty cell is ""
Row = tuple[int, list[Cell]]  # its number in the file, and its cells

PLACEHOLDERS = frozenset(("-", "--", "—", "?", "nan", "na", "n/a", "n.a.", "null", "none", "#n/a"))

_NUMBER = re.compile(r"[-+]?(?:\d[\d.,]*|[.,]\d+)(?:e[-+]?\d+)?", re.IGNORECASE | re.ASCII)
GROUPED = {
    mark: re.compile(rf"[-+]?(?:\d*|[1-9]\d{{0,2}}(?:\{other}\d{{3}})+)(?:\{mark}\d*)?(?:[eE][-+]?\d+)?", re.ASCII)
    for mark, other in (".,", ",.")
}


class Kind(Enum):
    EMPTY = 0
    NUMBER = 1
    TIME = 2
    TEXT = 3


def plain_digits(text: str) -> str:
    """A number without typography: spaces between thousands, brackets or a trailing sign for minus."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-").replace("’", "'")
    if " " in text or "'" in text:
        text = re.sub(r"(?<=\d)[ '](?=\d{3}(?!\d))", "", text.lstrip("'"))
    if text.endswith(")") and text.startswith("("):
        return "-" + text[1:-1]
    return "-" + text[:-1] if text.endswith("-") and len(text) > 1 else text


def is_number(text: str, marks: str = ".,") -> bool:
    """Whether plain digits are a number under one of these decimal marks."""
    return bool(_NUMBER.fullmatch(text)) and any(GROUPED[mark].fullmatch(text) for mark in marks)


def kind_of(cell: Cell) -> Kind:
    if not isinstance(cell, str):
        return Kind.NUMBER
    if not cell or cell.casefold() in PLACEHOLDERS:
        return Kind.EMPTY
    if len(cell) > 400:
        return Kind.TEXT
    if is_number(plain_digits(cell)):
        return Kind.NUMBER
    return Kind.TIME if is_time(cell) else Kind.TEXT


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"
