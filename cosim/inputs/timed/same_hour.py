"""Finding the cells of a column of times that differ from an earlier one only in their minutes and seconds.

Of the 1,800 rows in an hour of 2 s samples, only the first then needs the full pattern of a time.
"""

import re
from typing import NamedTuple

import numpy as np

from cosim.common.arrays import Indices, Vector
from cosim.inputs.tables.spellings import match_moments
from cosim.inputs.tables.texts import WIDEST, Codes, Texts, encoded

_PAST_THE_HOUR = re.compile(rb":(?P<minutes>\d\d)(?::(?P<seconds>\d\d)(?:[.,](?P<fraction>\d{1,9}))?)?(?![\d:])")
_MOST_FORMS = 24  # tried in a block. The cells of any others are read one by one


class SameHour(NamedTuple):
    """By row. A row's model is the row itself, or an earlier one with the same text but for the time past the hour."""

    models: Indices
    minutes: Codes
    seconds: Vector  # NaN if the text is just that of the model


def _number(digits: Codes) -> Vector:
    """Of digits that are place × cell."""
    values = np.zeros(digits.shape[1])
    for digit in digits:
        values *= 10
        values += digit
    return values


def _is_clock(text: bytes, found: re.Match[bytes]) -> bool:
    """Whether the full pattern also takes these digits for the minutes and seconds of one moment."""
    moments = match_moments(text.decode("utf-8", "surrogatepass"))
    if len(moments) != 1 or not (moments[0]["date"] or moments[0]["seconds"]):  # 12:34 may be minutes and seconds
        return False
    moment = moments[0]
    last = "fraction" if moment["fraction"] else "seconds" if moment["seconds"] else "minutes"
    # From the end, since the pattern sees a run of spaces as one.
    from_end = len(moment.string) - moment.start("minutes"), len(moment.string) - moment.end(last)
    return from_end == (len(text) - found.start("minutes"), len(text) - found.end())


def _link_form(texts: Texts, rows: Indices, links: SameHour, first_row: int) -> Indices:
    """Link those of these rows, all of one length, that have their clock where the first has. Gives the others."""
    text = encoded(texts[int(rows[0])])
    codes, found = texts.take(rows).codes(len(text)), _PAST_THE_HOUR.search(text)
    varying, others = [], rows[:0]
    if found and _is_clock(text, found):
        minutes, seconds, fraction = (list(range(*found.span(part))) for part in ("minutes", "seconds", "fraction"))
        varying = minutes + seconds + fraction
        digits = codes[varying] - np.uint8(ord("0"))
        tens = digits[[0, 2] if seconds else [0]]
        # Where all else that is a digit stays one, the full pattern finds the clock in the same place.
        is_digit = codes - np.uint8(ord("0")) < 10
        fits = (is_digit == is_digit[:, :1]).all(axis=0) & (tens < 6).all(axis=0)
        fits &= (is_digit | (codes == codes[:, :1])).all(axis=0)
        if not fits.all():
            others = rows[1:][~fits[1:]]
            rows, codes, digits = rows[fits], codes[:, fits], digits[:, fits]
        links.minutes[rows] = 10 * digits[0] + digits[1]
        links.seconds[rows] = _number(digits[2:]) / 10 ** len(fraction)
        codes[varying] = 0
    if len(rows):
        heads = np.append(0, 1 + np.flatnonzero((codes[:, 1:] != codes[:, :-1]).any(axis=0)))
        links.models[rows] = np.repeat(first_row + rows[heads], np.diff(heads, append=len(rows)))
    return others


def same_hour(texts: Texts) -> SameHour:
    count = len(texts)
    links = SameHour(np.arange(count), np.zeros(count, dtype=np.uint8), np.full(count, np.nan))
    for where, block in texts.blocks():
        part = SameHour(links.models[where], links.minutes[where], links.seconds[where])
        lengths = np.flatnonzero(np.bincount(np.minimum(block.lengths, WIDEST))[:WIDEST])
        waiting = [np.flatnonzero(block.lengths == length) for length in lengths if length]
        for _ in range(_MOST_FORMS):
            if waiting and len(others := _link_form(block, waiting.pop(0), part, where.start)):
                waiting.append(others)
    return links
