"""What a column's header says about time."""

import re

from cosim.inputs.files.text import words
from cosim.inputs.tables.spellings import ZONE_HOURS
from cosim.inputs.tables.units import SIZES, TIME

SECONDS_IN = SIZES[TIME] | dict.fromkeys(("msec", "millis", "milliseconds"), 1e-3)
# Zones that follow daylight saving. Exports headed CET do so too.
PREVAILING = (
    dict.fromkeys(("ept", "edt", "eastern"), "America/New_York")
    | dict.fromkeys(("cpt", "cdt"), "America/Chicago")
    | dict.fromkeys(("mpt", "mdt"), "America/Denver")
    | dict.fromkeys(("ppt", "pdt", "pacific"), "America/Los_Angeles")
    | dict.fromkeys(("cet", "cest", "mez", "mesz"), "Europe/Berlin")
    | dict.fromkeys(("eet", "eest"), "Europe/Athens")
    | {"wet": "Europe/Lisbon", "bst": "Europe/London", "aedt": "Australia/Sydney", "nzdt": "Pacific/Auckland"}
)
DATE_WORDS = {"date", "datetime", "dt", "datum", "day"}
_TIME_WORDS = {"t", "time", "timestamp", "timestep", "elapsed", "epoch", "zeit", "uhrzeit", "when", "unix", "utc"}
_END_WORDS = {"end", "ending", "ended", "he", "ende", "bis", "until", "stop"}
_START_WORDS = {"start", "starting", "begin", "beginning", "hb", "from", "von", "beginn"}
_QUALIFIERS = {
    *("in", "of", "the", "to", "stamp", "step", "local", "standard", "lst", "number", "no", "num", "index"),
    *("opr", "operating", "oper", "delivery", "trade", "trading", "market", "settlement", "interval", "period"),
    *_END_WORDS,
    *_START_WORDS,
    *PREVAILING,
    *(name for name in ZONE_HOURS if len(name) > 1),
}
_COUNT_WORDS = {"index", "idx", "row", "sample", "step", "n", "no", "nr", "id", "k", "i", "count", "unnamed", "number"}
_CALENDAR = {
    "year": {"year", "yr", "yyyy", "jahr"},
    "month": {"month", "mo", "mon", "mm", "monat"},
    "day": {"day", "dy", "dd", "tag"},
    "hour": {"hour", "hours", "hr", "hh", "he", "hb", "stunde", "hora", "ora", "heure"},
    "minute": {"minute", "min"},
    "second": {"second", "sec"},
    "duration": {"duration", "dauer", "length", "resolution"},
    "period": {"period", "interval", "sp", "isp", "ptu", "quarter"},
}
_RUN_TOGETHER = re.compile(r"(hour|interval|period|start|end|time|date)(end(?:ing)?|begin(?:ning)?|start|time|date)")


def tokens(header: str) -> list[str]:
    """A header's words, also where they run together as in ``HourEnding`` or ``INTERVALENDTIME``."""
    found: list[str] = []
    for word in words(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", header)):
        joined = _RUN_TOGETHER.match(word)
        found += [part for part in (*joined.groups(), word[joined.end() :]) if part] if joined else [word]
    return found


def names_time(header: str) -> bool:
    """Whether numbers under this header are times."""
    if re.match(r"(?i)hours since ", header):
        return True
    found, telling = set(tokens(header)), _TIME_WORDS | DATE_WORDS - {"day"} | SECONDS_IN.keys() | {"he"}
    return bool(found & telling) and found <= telling | _QUALIFIERS


def names_count(header: str) -> bool:
    found = set(words(header))
    return bool(found - {"0"}) and found <= _COUNT_WORDS | {"0"}


def calendar_part(header: str) -> str | None:
    """Which part of a time the column holds, if it holds one: year, month, day, hour, minute, period and so on."""
    found = set(tokens(header))
    if found & {"interval", "period"} and found & SECONDS_IN.keys() and not found & _CALENDAR["hour"]:
        found.add("duration")
    for part, names in _CALENDAR.items():
        beside = SECONDS_IN.keys() if part == "duration" else {"day", "time"} if part == "hour" else set()
        if found & names and {word for word in found if not word.isdecimal()} <= names | beside | _QUALIFIERS:
            return part
    return None


def unit_s(header: str) -> float | None:
    found = tokens(header)
    return 3600.0 if found == ["he"] else next((SECONDS_IN[word] for word in found if word in SECONDS_IN), None)


def marks_ends(header: str) -> bool | None:
    """Whether the times end their intervals or start them. None if the header does not say."""
    found = tokens(header)
    if _START_WORDS & set(found):
        return False
    return True if _END_WORDS & set(found) or found[-1:] == ["to"] or found[:1] == ["to"] else None


def is_utc(header: str) -> bool:
    return bool(re.search(r"\b(utc|gmt)\b", " ".join(tokens(header)))) and not re.search(r"[-+] ?0?[1-9]", header)


def is_bookkeeping(header: str) -> bool:
    """Whether the column says when a row was written, not what time it is about."""
    return bool({"modified", "updated", "update", "created", "published", "publish", "revision"} & set(tokens(header)))
