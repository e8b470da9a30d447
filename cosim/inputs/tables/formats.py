"""What a workbook's number format says about a number: that it is a time, a share, or in some unit."""

import datetime as dt
import operator
import re
from functools import lru_cache
from typing import NamedTuple

from cosim.inputs.tables.units import MONEY, SHARE, Unit, unit_named

# Quoted text, an escaped character, padding, a part in brackets, or a single code.
_TOKEN = re.compile(r'"[^"]*"?|\\.|[_*].|\[[^\]]*\]|general|.', re.IGNORECASE | re.DOTALL)
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) *(-?\d+(?:\.\d*)?)\]")
_COMPARE = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "<>": operator.ne,
}
_PREFIXES = {"k": 1e3, "m": 1e6}
_LONGEST_CLOCK_DAYS = 367  # a larger number is a date
_FALSE_LEAP_DAY = 60  # Excel counts a 29 February 1900


class Shown(NamedTuple):
    """How one of a format's sections shows a number."""

    condition: tuple[str, float] | None = None
    has_digits: bool = True
    is_time: bool = False
    has_date: bool = False
    unit: Unit | None = None
    divisor: float = 1.0  # of a number that is shown smaller, with nothing to say so


def _unit(literal: str, codes: str) -> tuple[Unit | None, float]:
    if "%" in codes:
        return Unit("%", SHARE, 1.0), 1.0
    # Each comma after the last digit, or just before the point, divides by a thousand.
    divisor = 1000.0 ** min(sum(map(len, re.findall(r"(?<=[0#?]),+(?![0#?,])", codes))), 9)
    if _PREFIXES.get(literal.strip("$€£ ").lower()) == divisor:  # 1500 shown as 1.5k
        return None, 1.0
    unit = unit_named(literal)
    if unit is None or unit.dimension == MONEY:
        return None, divisor
    return unit._replace(size=unit.size / divisor), 1.0


def _section(tokens: list[str]) -> Shown:
    literal, codes, condition = "", "", None
    for token in tokens:
        if found := _CONDITION.fullmatch(token):
            condition = found[1], float(found[2])
        elif token[0] in '"\\':
            literal += token[1:].removesuffix('"')
        elif token.startswith("[$"):  # a currency, and a language
            literal += token[2:-1].partition("-")[0]
        elif token.lower() == "general":
            codes += "0"
        elif len(token) == 1 or re.fullmatch(r"\[(h+|m+|s+)\]", token, re.IGNORECASE):
            codes += token.lower()
            literal += token if token.isalpha() or token in "$€£¢/" else ""
    literal = literal.strip("()-+ ")
    # Programs write 0.0 MW without the quotes that Excel would add. Its M is no month.
    if re.search("[dmyhs]", codes) and not (re.search("[0#]", codes) and "w" in codes):
        return Shown(condition, is_time=True, has_date=bool(re.search("[dy]", codes)))
    unit, divisor = _unit(literal, codes)
    return Shown(condition, has_digits=bool(re.search("[0#?]", codes)), unit=unit, divisor=divisor)


@lru_cache(maxsize=1000)
def _sections(code: str) -> list[Shown]:
    parts: list[list[str]] = [[]]
    for token in _TOKEN.findall(code):
        if token == ";":
            parts.append([])
        else:
            parts[-1].append(token)
    return [_section(tokens) for tokens in parts[:3]]


def shown_as(number: float, code: str) -> Shown:
    """The section of a format that applies: by its conditions, or else for positive, negative and zero in turn."""
    sections = _sections(code)
    if len(sections) == 1:
        return sections[0]
    for section in sections if sections[0].condition else ():
        if section.condition is None or _COMPARE[section.condition[0]](number, section.condition[1]):
            return section
    position = 0 if number > 0 else 1 if number < 0 else 2
    return sections[position] if position < len(sections) and sections[position].has_digits else sections[0]


def time_text(days: float, has_date: bool, from_1904: bool) -> str:
    """A workbook's count of days as ``13:00:00`` or ``2024-08-01 13:00:00``, to the millisecond."""
    if days < _LONGEST_CLOCK_DAYS:
        days -= has_date and not from_1904 and days > _FALSE_LEAP_DAY
        seconds, milliseconds = divmod(round(abs(days) * 86_400_000), 1000)
        clock = f"{'-' * (days < 0)}{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
        return f"{clock}.{milliseconds:03}" if milliseconds else clock
    origin = dt.datetime(1904, 1, 1) if from_1904 else dt.datetime(1899, 12, 30)
    return str(origin + dt.timedelta(days=days // 1, milliseconds=round(days % 1 * 86_400_000)))
