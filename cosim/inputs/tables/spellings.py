"""How dates and clock times are written."""

import re

_MONTH = r"[a-z]{3,9}\.?"
DATE = (
    rf"\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{{4}}|\d\d)"
    rf"|\d\d?[-. ]+{_MONTH}[-, ]+(?:\d{{4}}|\d\d)|{_MONTH} \d\d?,? \d{{4}}"
)
_CLOCK = r"(\d{1,4}):(\d\d)(?::(\d\d))?([.,]\d+)? ?([ap]m)? ?(z|utc|[-+]\d\d(?::?\d\d)?)?"
MOMENT = re.compile(rf"(?:({DATE})(?:[t;,_ ] *|$))?(?:{_CLOCK})?", re.IGNORECASE | re.ASCII)


def is_time(text: str) -> bool:
    return bool(MOMENT.fullmatch(" ".join(text.split())))
