"""What a single cell looks like."""

import re
import unicodedata
from collections.abc import Iterable
from enum import Enum
from typing import NamedTuple, Self

from cosim.inputs.tables.spellings import is_time
from cosim.inputs.tables.units import ENERGY, POWER, SHARE, Unit, unit_named

Cell = str | float  # a workbook's numbers stay numbers; an empty cell is ""


class Row(NamedTuple):
    number: int  # in the file, from 1
    cells: list[Cell]


def numbered(rows: Iterable[list[Cell]]) -> list[Row]:
    return [Row(number, cells) for number, cells in enumerate(rows, 1)]


PLACEHOLDERS = frozenset(("-", "--", "—", "?", "nan", "na", "n/a", "n.a.", "n.e.", "n/e", "null", "none", "#n/a"))

_NUMBER = re.compile(r"[-+]?(?:\d[\d.,]*|[.,]\d+)(?:e[-+]?\d+)?", re.IGNORECASE | re.ASCII)
_SIMPLE_NUMBER = re.compile(r"-?[0-9]+(?:[.,][0-9]+)?")  # most are, and this is the quickest test
_WITH_UNIT = re.compile(r"([-+(]?) ?([$€£]?) *([-+(]?[\d.,][\d.,' ]*(?:[eE][-+]?\d+)?) *([^\d()][^()]*)?(\)?)")
GROUPED = {
    mark: re.compile(rf"[-+]?(?:\d*|[1-9]\d{{0,2}}(?:\{other}\d{{3}})+)(?:\{mark}\d*)?(?:[eE][-+]?\d+)?", re.ASCII)
    for mark, other in (".,", ",.")
}


class Kind(Enum):
    EMPTY = 0
    NUMBER = 1
    TIME = 2
    TEXT = 3


class Quantity(float):
    """A workbook's number whose format shows a unit. The unit's size is what a stored 1 is worth."""

    unit: Unit

    def __new__(cls, stored: float, unit: Unit) -> Self:
        cell = super().__new__(cls, stored)
        cell.unit = unit
        return cell

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (float(self), self.unit)


class Unusable(str):
    """A workbook's cell that holds no value to rely on. It does no harm until something reads it."""

    kind: Kind  # of the value that belongs there, so that its column is not passed over for another
    problem: str  # with the way out

    def __new__(cls, text: str, kind: Kind, problem: str) -> Self:
        cell = super().__new__(cls, text)
        cell.kind, cell.problem = kind, problem
        return cell

    def __reduce__(self) -> tuple[object, ...]:  # a grid's tables are copied, with whatever cells they hold
        return type(self), (str(self), self.kind, self.problem)


def plain_digits(text: str) -> str:
    """A number without typography: spaces between thousands, brackets or a trailing sign for minus."""
    if not text.isascii():
        text = re.sub("(?<=[0-9])(?=[¹²³⁰-⁹])", "^", text)  # a power or a footnote's mark is no further digit
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-").replace("’", "'")
    if " " in text or "'" in text:
        text = re.sub(r"(?<=\d)[ '](?=\d{3}(?!\d))", "", text.lstrip("'"))
    if text.endswith(")") and text.startswith("("):
        return "-" + text[1:-1]
    return "-" + text[:-1] if text.endswith("-") and len(text) > 1 else text


def is_number(text: str, marks: str = ".,") -> bool:
    """Whether plain digits are a number under one of these decimal marks."""
    return bool(_NUMBER.fullmatch(text)) and any(GROUPED[mark].fullmatch(text) for mark in marks)


def digits_and_unit(text: str) -> tuple[str, Unit | None]:
    """The plain digits of a text like ``50%``, ``1,200 kW`` or ``-$5/MWh``, and its unit if it has a known one."""
    if _NUMBER.fullmatch(text):
        return text, None
    if re.fullmatch("[$€£] *-", text):  # how an accounting format shows zero
        return "0", None
    digits = plain_digits(text)
    if len(digits) < 60 and (found := _WITH_UNIT.fullmatch(digits)):
        sign, currency, number, name, bracket = found.groups("")
        if unit := unit_named(currency + name):
            return plain_digits(sign + number.strip() + bracket), unit
    return digits, None


def kind_of(cell: Cell) -> Kind:
    if not isinstance(cell, str):
        return Kind.NUMBER
    if isinstance(cell, Unusable):
        return cell.kind
    if not cell or cell.casefold() in PLACEHOLDERS:
        return Kind.EMPTY
    if len(cell) > 400:
        return Kind.TEXT
    if _SIMPLE_NUMBER.fullmatch(cell) or is_number(plain_digits(cell)):
        return Kind.NUMBER
    if is_time(cell):
        return Kind.TIME
    # A column of "$0.12" or "15 min" beside a meter's readings is no rival to them.
    digits, unit = digits_and_unit(cell)
    return Kind.NUMBER if unit and unit.dimension in (POWER, ENERGY, SHARE) and is_number(digits) else Kind.TEXT


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"
