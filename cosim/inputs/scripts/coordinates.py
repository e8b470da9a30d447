"""The buses' coordinates. They only draw the feeder, so a flaw in them is a note."""

import math
import re

from cosim.common.errors import InputError
from cosim.common.phrases import counted
from cosim.inputs.files import limits
from cosim.inputs.scripts import values
from cosim.inputs.scripts.draft import Draft
from cosim.inputs.scripts.tokens import Parameter, Vocabulary, lines, parameters

_OF_SETBUSXY = Vocabulary(["bus", "x", "y"])
_NUMERIC = re.compile(r"[-+.]*\d")
_DECIMAL_COMMAS = re.compile(r"[^\t]+(\t[-+]?[0-9]+(,[0-9]+)?){2}")


def _cells(line: str) -> list[str]:
    """Spreadsheets also save with semicolons or tabs, and then perhaps with decimal commas."""
    if line.count(";") >= 2 or _DECIMAL_COMMAS.fullmatch(line):
        return [cell.strip(' "').replace(",", ".") for cell in re.split("[;\t]", line)]
    by_commas = [cell.strip(" \t\"'") for cell in line.split(",")]  # a bus's name may have spaces
    return by_commas if _point(by_commas) else [value for _, value in parameters(line)]


def _point(cells: list[str]) -> tuple[float, float] | None:
    try:
        x, y = map(float, cells[1:3])
    except ValueError:
        return None
    return (x, y) if cells[0] and math.isfinite(x) and math.isfinite(y) else None


def read_coordinates(written: str, draft: Draft, latitude_first: bool) -> None:
    notes = draft.notes.at(draft.place)
    source = draft.sources.look_up(written, draft.folders, notes)
    if source is None:
        notes.add(f'there is no file "{written.strip()}", so its coordinates are left out.')
        return
    try:
        text = draft.sources.text(source, draft.notes)
        limits.at_most(text.count("\n"), limits.SCRIPT_LINES, "lines of coordinates")
    except InputError as error:
        notes.add(f"the coordinates are left out: {error}")
        return
    skipped, count = [], 0
    for number, line in lines(text, draft.notes.at(source.name)):
        cells = _cells(line)
        if point := _point(cells):
            draft.circuit.coordinates[cells[0].strip().lower()] = (point[1], point[0]) if latitude_first else point
            count += 1
        elif any(cells) and (count or any(_NUMERIC.match(cell) for cell in cells[1:3])):  # not a heading
            skipped.append(number)
    if not count:
        notes.add(f'"{source.name}" has no line with a bus and two numbers, so it gives no coordinates.')
    elif skipped:
        place = f"{source.name}, line {skipped[0]}"
        draft.notes.at(place).add(f"left out {counted(len(skipped), 'line')} without a bus and two numbers.")


def set_bus_xy(given: list[Parameter], draft: Draft) -> None:
    named = dict(_OF_SETBUSXY.named(given, "parameter of setbusxy"))
    point = values.number(named.get("x", "0")), values.number(named.get("y", "0"))
    draft.circuit.coordinates[named.get("bus", "").lower()] = point
