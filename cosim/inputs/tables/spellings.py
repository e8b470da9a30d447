"""How dates and clock times are written."""

import re

# Hours ahead of UTC. CST is taken to be Chicago's, and BST London's.
ZONE_HOURS = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1},
    **{"cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3},
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
    **{"akst": -9, "akdt": -8, "hst": -10, "jst": 9, "kst": 9},
    **{"awst": 8, "acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
}
_FLAGS = re.IGNORECASE | re.ASCII
_MONTH = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)\.?"
)
_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}[.,]? "
DATE = (
    rf"\d{{4}}[-/.](?:\d\d?|{_MONTH})[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{{4}}|\d\d)|(?:19|20)\d{{6}}"
    rf"|\d\d?[-./ ]*{_MONTH}[-,/ ]*(?:\d{{4}}|\d\d)|{_MONTH}[- ]\d\d?,?[- ]\d{{4}}"
)
YEARLESS = rf"\d\d?/\d\d?|\d\d?\.\d\d?\.|\d\d-\d\d(?= \d\d?:)|{_MONTH}[- ]\d\d?|\d\d?[-. ]+{_MONTH}"
ZONE = rf"(?:utc|gmt)? ?[-+]\d\d(?::?\d\d)?|(?:utc|gmt) ?[-+]\d(?::\d\d)?|{'|'.join(ZONE_HOURS)}"
_CLOCK = (
    r"(?P<hours>\d{1,4})(?::(?P<minutes>\d\d)(?::(?P<seconds>\d\d))?(?P<fraction>[.,]\d+)?"
    r"|(?= ?[ap]\.?m)|(?<=\d[ t][0-2]\d))"  # an hour stands alone before AM or PM, or after a date
    rf" ?(?:(?P<half>[ap])\.?m\.?)? ?(?:\(?(?P<zone>{ZONE})\)?|(?P<again>\*|x|dst))?"
)
MOMENT = re.compile(rf"(?:(?:{_WEEKDAY})?(?P<date>{DATE}|{YEARLESS})(?:[t;,_: ] *|$))?(?P<clock>{_CLOCK})?", _FLAGS)
COMPACT_DATE = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d"
COMPACT_CLOCK = r"([01]\d|2[0-4])([0-5]\d)([0-5]\d)?"
_COMPACT = re.compile(rf"({COMPACT_DATE})[t:_ ]?{COMPACT_CLOCK}({ZONE})?", _FLAGS)
_BETWEEN = re.compile(r" (?:to|bis|-) | ?– ?|(?<=[\dz])/(?=\d{4}-)", _FLAGS)


def match_moment(text: str) -> re.Match[str] | None:
    """A date, a clock time or both, in a text whose spaces are single."""
    if compact := _COMPACT.fullmatch(text):
        date, hours, minutes, seconds, zone = compact.groups()
        text = f"{date} {hours}:{minutes}:{seconds or '00'}{zone or ''}"
    return MOMENT.fullmatch(text) if 0 < len(text) < 100 else None


def match_moments(text: str) -> list[re.Match[str]]:
    """One moment, or the two of a range such as ``A to B``. None if the text is neither."""
    text = " ".join(text.split())
    if found := match_moment(text):
        return [found]
    both = [match_moment(part) for part in _BETWEEN.split(text, maxsplit=1)]
    return [found for found in both if found] if len(both) == 2 and all(both) else []


def is_time(text: str) -> bool:
    return bool(match_moments(text))
