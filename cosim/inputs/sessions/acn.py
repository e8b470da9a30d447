"""ACN-Data's JSON, or any other list of flat records, as the table that its CSV would be."""

import json
import re
from typing import Any

from cosim.common.errors import InputError
from cosim.config.sources import TableConfig
from cosim.inputs.files import limits
from cosim.inputs.files.notes import Notes
from cosim.inputs.tables.cells import Cell, numbered
from cosim.inputs.tables.table import Table


def _bare(text: str) -> str:
    """Without the lines of a code fence or a comment, which come with text that was copied from a page."""
    return re.sub(r"(?m)^[ \t]*(?:```|//).*", "", text)


def is_json(text: str) -> bool:
    """A CSV file may begin with a bracket too, as in ``[Export]``."""
    start = "".join(_bare(text[:2000]).split())
    return start.startswith(("{", "[{", "[[", "[]", '["', "[null")) or start == "["


def _cell(value: object) -> Cell:
    if value is None or isinstance(value, list | dict):  # such as what the driver asked for, which is not read
        return ""
    return value if isinstance(value, float) else str(value).strip()


def _records(text: str) -> list[Any]:
    try:
        content = json.loads(text, parse_int=float)
    except (ValueError, RecursionError) as error:
        cut = "" if text.rstrip().endswith(("}", "]")) else " It seems to be cut off, so download it again."
        raise InputError(f"this is not readable JSON ({error}).{cut}") from error
    records = content.get("_items") if isinstance(content, dict) else content
    if not isinstance(records, list):
        raise InputError('this JSON is neither a list of sessions nor ACN-Data\'s {"_items": […]}.')
    return records


def json_table(text: str, config: TableConfig, notes: Notes) -> Table:
    """Each record is a row, counted from 1, and each of their keys a column."""
    records = _records(_bare(text))
    if not records:
        raise InputError("it has no sessions.")
    for number, record in enumerate(records, 1):
        if not isinstance(record, dict):
            raise InputError(f'row {number} of its list is not a session like {{"connectionTime": …}}.')
    keys = list(dict.fromkeys(key for record in records for key in record))
    limits.at_most(len(keys) * len(records), limits.CELLS, "cells")
    return Table(keys, numbered([_cell(record.get(key)) for key in keys] for record in records), config, notes)
