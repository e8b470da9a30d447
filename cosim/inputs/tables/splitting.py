"""Text with a known separator into cells. NumPy cuts each block of plain lines, and the csv module any other."""

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cosim.common.errors import InputError
from cosim.inputs.files import limits
from cosim.inputs.tables.body import TextRows
from cosim.inputs.tables.texts import PADDING, Codes, Offsets, Texts, encoded

SPACES = " "  # as a separator: any run of spaces and tabs
_CHARACTERS_AT_ONCE = 1 << 18
_LONGEST_PLAIN_CELL = 1000
_LINE_END, _QUOTE = ord("\n"), ord('"')
_IS_BLANK = np.array([chr(code).isspace() and code < 128 for code in range(256)])
_WIDE_BLANK = re.compile(r"[^\S\x00-\x7f]")
_FENCE = "```"


class _Block(NamedTuple):
    """The rows of some whole lines that hold anything."""

    rows: TextRows
    end: int  # in the text
    next_number: int  # of the line that follows


class CsvReader:
    """The rows from the character ``start``, which begins the line ``number``. A quoted cell may span lines."""

    def __init__(self, text: str, separator: str, start: int = 0, number: int = 1) -> None:
        self._text, self._separator = text, separator
        self.end, self.next_number = start, number

    def _lines(self) -> Iterator[str]:
        while self.end < len(self._text):
            start, self.end = self.end, _line_end(self._text, self.end)
            self.next_number += 1
            line = self._text[start : self.end]
            yield line.replace("\t", " ") if self._separator == SPACES else line

    def __iter__(self) -> Iterator[tuple[int, list[str]]]:
        number = self.next_number
        try:
            for cells in csv.reader(self._lines(), delimiter=self._separator, skipinitialspace=True):
                yield number, [cell.strip() for cell in cells]
                number = self.next_number
        except csv.Error as error:
            raise InputError(f"row {number}: {error}. Is a quote left open?") from error


def _line_end(text: str, position: int) -> int:
    return text.find("\n", position) + 1 or len(text)


def _csv_block(text: str, separator: str, start: int, end: int, number: int) -> _Block:
    """It goes on beyond ``end`` if a quoted cell does."""
    reader = CsvReader(text, separator, start, number)
    texts, counts, numbers = [], [], []
    for row_number, cells in reader:
        if any(cells) and not cells[0].startswith(_FENCE):
            texts += cells
            counts.append(len(cells))
            numbers.append(row_number)
        if reader.end >= end:
            break
    widths = np.array(counts, dtype=np.int32)
    firsts = np.cumsum(widths, dtype=np.int32) - widths
    rows = TextRows(Texts.of(texts), firsts, widths, np.array(numbers, dtype=np.int32))
    return _Block(rows, reader.end, reader.next_number)


def _cell_ends(codes: Codes, separator: str, has_quotes: bool) -> Offsets | None:
    """The separator or line end after each cell. None unless all quotes stand around whole cells within a line."""
    is_line_end = codes == _LINE_END
    is_border = is_line_end | (codes == ord(separator))
    is_end = is_line_end | (is_border & ~np.roll(is_border, 1)) if separator == SPACES else is_border
    if has_quotes:
        is_quote = codes == _QUOTE
        quotes = np.flatnonzero(is_quote)
        opening, closing = quotes[::2], quotes[1::2]
        quoted = np.logical_xor.accumulate(is_quote)
        if (quoted & is_line_end).any() or not (is_border[opening - 1].all() and is_border[closing + 1].all()):
            return None
        is_end = is_end & ~quoted
    return np.flatnonzero(is_end).astype(np.int32)


def _strip(codes: Codes, starts: Offsets, ends: Offsets) -> None:
    """Move each cell's bounds past the blanks around it."""
    for bounds, step, inward in ((starts, 1, 0), (ends, -1, -1)):
        cells = np.flatnonzero((codes.take(bounds + inward) <= ord(" ")) & (starts < ends))
        while len(cells := cells[_IS_BLANK[codes[bounds[cells] + inward]] & (starts[cells] < ends[cells])]):
            bounds[cells] += step


def _plain_block(text: str, separator: str, start: int, end: int, number: int) -> _Block | None:
    """None if these lines need the csv module."""
    lines = text[start:end] if text[end - 1] == "\n" else text[start:end] + "\n"
    if _FENCE[0] in lines or not (lines.isascii() or _WIDE_BLANK.search(lines) is None):
        return None
    data, has_quotes = encoded(lines.replace("\t", " ") if separator == SPACES else lines), '"' in lines
    codes = np.frombuffer(data, dtype=np.uint8)
    ends = _cell_ends(codes, separator, has_quotes)
    if ends is None:
        return None
    starts = np.concatenate([[0], ends[:-1] + 1], dtype=np.int32)
    if (ends - starts).max() > _LONGEST_PLAIN_CELL:
        return None
    lasts = np.flatnonzero(codes.take(ends) == _LINE_END).astype(np.int32)
    widths = np.diff(lasts, prepend=np.int32(-1))
    _strip(codes, starts, ends)
    if has_quotes:
        quoted = codes.take(starts) == _QUOTE
        starts, ends = starts + quoted, ends - quoted
        _strip(codes, starts, ends)
    cells, numbers = Texts(data + PADDING, starts, ends - starts), number + np.arange(len(lasts), dtype=np.int32)
    rows = TextRows(cells, lasts + 1 - widths, widths, numbers)
    if not cells.lengths.all():
        rows = rows.take(np.flatnonzero(np.add.reduceat(cells.lengths, rows.firsts)))
    return _Block(rows, end, number + len(lasts))


def split_text(text: str, separator: str, start: int = 0, number: int = 1) -> TextRows:
    """The rows that hold anything, from the character ``start``, which begins the line ``number``."""
    # Each grows in place, where joining the blocks at the end would take twice the memory.
    data, starts, lengths, firsts, widths, numbers = (bytearray() for _ in range(6))
    count = 0
    while start < len(text):
        place = text, separator, start, _line_end(text, start + _CHARACTERS_AT_ONCE), number
        rows, start, number = _plain_block(*place) or _csv_block(*place)
        limits.at_most(len(data) + len(rows.cells.data), np.iinfo(np.int32).max, "bytes as UTF-8")
        starts += (rows.cells.starts + len(data)).data
        lengths += rows.cells.lengths.data
        firsts += (rows.firsts + count).data
        widths += rows.widths.data
        numbers += rows.numbers.data
        data += memoryview(rows.cells.data)[: -len(PADDING)]
        count += len(rows.cells)
    data += PADDING
    cells = Texts(data, _offsets(starts), _offsets(lengths))
    return TextRows(cells, _offsets(firsts), _offsets(widths), _offsets(numbers))


def _offsets(buffer: bytearray) -> Offsets:
    return np.frombuffer(buffer, dtype=np.int32)
