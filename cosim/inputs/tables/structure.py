"""Finding the header and the data among titles, units, footers and stray cells."""

import re
from collections import Counter
from collections.abc import Callable

import numpy as np

from cosim.common.errors import InputError, listed
from cosim.inputs.files.notes import Notes
from cosim.inputs.files.text import words
from cosim.inputs.tables.body import Body, TextRows, rows_at
from cosim.inputs.tables.cells import Cell, Kind, as_text, kind_of
from cosim.inputs.tables.remarks import Remarks

KnownHeader = Callable[[str], bool]
_UNIT = re.compile(r"[\[(].*[\])]|\$.*|(?:[kM]?(?:Wh?|VAr?)|p\.?u\.?|m?s|sec|min|h|%|-)(?: ?(?:/|per) ?\w+)?", re.I)
_TOTALS = {"total", "totals", "sum", "summe", "gesamt", "average", "mean"}
_SAMPLE_ROWS = 300


def cell_at(cells: list[Cell], column: int) -> Cell:
    return cells[column] if column < len(cells) else ""


def data_columns(rows: Body) -> dict[int, Kind]:
    """The columns that mostly hold numbers or times, judged from rows spread over the file."""
    sample = [cells for _, cells in rows[:: max(1, len(rows) // _SAMPLE_ROWS)]]
    kinds = [enumerate(map(kind_of, cells[:1000])) for cells in sample]
    seen = [data for row in kinds if (data := {(n, kind) for n, kind in row if kind in (Kind.NUMBER, Kind.TIME)})]
    counts = Counter(pair for pairs in seen for pair in pairs)
    common = sorted((count, n, kind.value) for (n, kind), count in counts.items() if count >= len(seen) / 4)
    return dict(sorted({n: Kind(kind) for count, n, kind in common if count > 1 or len(seen) == 1}.items()))


def is_row_of_units(cells: list[Cell]) -> bool:
    return all(_UNIT.fullmatch(as_text(cell)) or as_text(cell).lower() == "text" for cell in cells if cell != "")


def _under_full_header(rows: Body, columns: dict[int, Kind]) -> int | None:
    """The first row with data in every column, if the row above names them all. A preamble may hold numbers too."""
    named = False
    for position, (_, cells) in enumerate(rows[:_SAMPLE_ROWS]):
        kinds = [kind_of(cell_at(cells, n)) for n in columns]
        if kinds == list(columns.values()):
            return position if named and len(columns) > 1 else None
        named = set(kinds) == {Kind.TEXT}
    return None


def _first_data_row(rows: Body, columns: dict[int, Kind]) -> int:
    """The first row that leads with data. A row of data with a bad lead cell under a header counts too."""
    lead, under_header = next(iter(columns)), False
    for position, (_, cells) in enumerate(rows):
        kinds = {n: kind_of(cell_at(cells, n)) for n in columns}
        fits = [kinds[n] is kind for n, kind in columns.items()]
        alone = len(columns) > 1 and sum(cell != "" for cell in cells) == 1 and not under_header
        placeholder = cell_at(cells, lead) not in ("", "-") and set(kinds.values()) == {Kind.EMPTY}
        if (fits[0] and not alone) or placeholder or (under_header and len(fits) > 1 and all(fits[1:])):
            return position
        under_header = all(kind is Kind.TEXT for kind in kinds.values())
    return len(rows)


def _known_header_row(rows: Body, known: KnownHeader) -> int:
    counts = [sum(known(as_text(cell)) for cell in cells[:1000]) for _, cells in rows[:_SAMPLE_ROWS]]
    return counts.index(max(counts))


def _is_footer(cells: list[Cell], lead: int) -> bool:
    if any(set(words(as_text(cell))) & _TOTALS for cell in cells[: lead + 1]):
        return True
    first = as_text(cell_at(cells, lead))
    is_sentence = kind_of(first) is Kind.TEXT and " " in first and (len(words(first)) > 2 or ": " in first)
    return is_sentence and not any(kind_of(cell) in (Kind.NUMBER, Kind.TIME) for cell in cells)


def _is_caption(cells: list[Cell]) -> bool:
    return kind_of(cells[0]) is Kind.TEXT and not any(cells[1:])


def _doubtful(body: Body, header: list[Cell], columns: list[int]) -> list[int]:
    """The positions of some rows, which include all that are empty in the columns, headers again, or comments."""
    if not isinstance(body, TextRows):
        return list(range(len(body)))
    firsts = body.column(0)
    found = [firsts.starting_with("# ")]
    if columns:
        found.append(np.flatnonzero((body.column(columns[0]) if columns[0] else firsts).lengths == 0))
    if named := [column for column, cell in enumerate(header) if cell != ""]:
        found.append((body.column(named[0]) if named[0] else firsts).starting_with(as_text(header[named[0]])))
    return [int(position) for position in np.unique(np.concatenate(found))]


def _without_strays(body: Body, header: list[Cell], columns: list[int]) -> tuple[Body, list[int]]:
    """The rows of data, and the numbers of the others. A row of data has a cell in one of any ``columns``."""
    dropped: dict[int, int] = {}  # by position: an earlier one, with no row of data between the two
    for position in _doubtful(body, header, columns):
        cells = body[position].cells
        stray = bool(columns) and all(cell_at(cells, n) == "" for n in columns)
        if not (stray or cells == header or (isinstance(cells[0], str) and cells[0].startswith("# "))):
            continue
        last = position - 1
        while last in dropped:
            last = dropped[last]
        dropped[position] = last
        if cells == header and last >= 0 and len(header) > 1 and _is_caption(body[last].cells):  # a table for each day
            dropped[last] = last - 1
    if not dropped:
        return body, []
    return rows_at(body, np.delete(np.arange(len(body)), list(dropped))), [body[each].number for each in dropped]


def split(rows: Body, known: KnownHeader | None, notes: Notes) -> tuple[list[Cell], Body, Remarks]:
    """The header (empty if there is none), the data rows, and what stands above and below them.

    With ``known``, the header is the row with the most known names. Otherwise it is the row above the data.
    """
    columns = data_columns(rows)
    if not rows or not (columns or known):
        raise InputError("there is no table of numbers in it." if rows else "it is empty.")
    if known:
        first = _known_header_row(rows, known) + 1
        first += first < len(rows) and is_row_of_units(rows[first].cells)
    else:
        first = _under_full_header(rows, columns) or _first_data_row(rows, columns)
    above, body = list(rows[:first]), rows[first:]
    header = above.pop().cells if above else []
    if above and is_row_of_units(header) and len(above[-1].cells) >= len(header):
        names = above.pop().cells
        header = [f"{as_text(name)} {as_text(cell_at(header, n)).strip('-')}".strip() for n, name in enumerate(names)]
    elif len(header) == 1 and len(columns) > 1:  # a title over a table without a header
        above, header = list(rows[:first]), []
    lead, below = next(iter(columns), 0), []
    while body and _is_footer(body[-1].cells, lead) and not (known and all(cell != "" for cell in body[-1].cells[:2])):
        below.append(body.pop())
    kept, strays = _without_strays(body, header, [] if known else list(columns))
    skipped = [number for number, _ in above + below] + strays
    if not kept:
        raise InputError("it has no rows of data.")
    if skipped:
        notes.add(f"skipped row(s) {listed(sorted(skipped))}, which hold no data.")
    return header, kept, Remarks([cells for _, cells in above[:_SAMPLE_ROWS] + below[::-1]])
