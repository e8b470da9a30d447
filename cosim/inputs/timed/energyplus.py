"""What is particular to EnergyPlus's tables of results."""

import datetime as dt
import re
from dataclasses import replace

from cosim.inputs.tables.cells import as_text
from cosim.inputs.tables.table import Table
from cosim.inputs.tables.times import LEAP_YEAR

_HEADER = re.compile(r"\]\s*\((?:hourly|timestep|each call|daily|monthly)", re.IGNORECASE)
_DAY = re.compile(r"\d\d/\d\d(?= )")


def is_energyplus(table: Table) -> bool:
    return any(map(_HEADER.search, table.headers))


def _follows(day: str, before: str) -> bool:
    try:
        first, second = (dt.datetime.strptime(f"{LEAP_YEAR}/{each}", "%Y/%m/%d") for each in (before, day))
    except ValueError:
        return False
    return (second - first).days in (1, -365) or (before, day) == ("02/28", "03/01")


def without_design_days(table: Table) -> Table:
    """The days on which it sizes equipment come first, each alone and with extreme weather. They are no forecast."""
    if not is_energyplus(table):
        return table
    first_row, last = 0, ""
    for row, cell in enumerate(table.cells(0)):
        found = _DAY.match(as_text(cell))
        if not found or found[0] == last:
            continue
        if _follows(found[0], last):
            if first_row:
                table.notes.add(f"its first {first_row} rows are design days, and were left out.")
            return replace(table, body=table.body[first_row:])
        first_row, last = row, found[0]
    return table
