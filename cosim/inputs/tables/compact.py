"""Times written as bare digits, such as 20240813 and 0015, or as the hour of a date."""

import re

from cosim.inputs.tables.cells import Kind, as_text
from cosim.inputs.tables.table import Table
from cosim.inputs.text import words

_DATE = r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)"
_CLOCK = r"([01]\d|2[0-4])([0-5]\d)"
_FORMS = (  # the pattern, how to spell it out, and a word that the header must have
    (re.compile(rf"{_DATE}{_CLOCK}([0-5]\d)"), r"\1-\2-\3 \4:\5:\6", ""),
    (re.compile(rf"{_DATE}{_CLOCK}"), r"\1-\2-\3 \4:\5:00", ""),
    (re.compile(_DATE), r"\1-\2-\3", "date"),
    (re.compile(rf"{_CLOCK}([0-5]\d)"), r"\1:\2:\3", "time"),
    (re.compile(_CLOCK), r"\1:\2:00", "time"),
    (re.compile(r"(2[0-4]|[01]?\d)"), r"\1:00:00", "hour"),
)


def spell_out_times(table: Table) -> None:
    """Rewrite such columns, in place, as dates and clock times."""
    kinds = table.kinds()
    dated = Kind.TIME in kinds.values()
    for column in (column for column, kind in kinds.items() if kind is Kind.NUMBER):
        header, first = words(table.headers[column]), as_text(table.cells(column)[0])
        for pattern, spelling, word in _FORMS:
            if (word and word not in header) or not pattern.fullmatch(first):
                continue
            texts = [as_text(cell) for cell in table.cells(column)]
            # Without a date beside them, digits are a count of seconds or hours unless zeros pad them.
            padded = word == "time" and any(text.startswith("0") for text in texts)
            if (word in ("", "date") or dated or padded) and all(map(pattern.fullmatch, texts)):
                for (_, cells), text in zip(table.body, texts, strict=True):
                    cells[column] = pattern.sub(spelling, text, count=1)
                dated = True
                break
