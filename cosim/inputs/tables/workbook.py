"""An xlsx workbook's sheets as rows of cells. Formulas give their last saved values."""

import datetime as dt
import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from cosim.errors import InputError
from cosim.inputs import limits
from cosim.inputs.tables.cells import Cell, Row


def _cell(value: Any) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, dt.datetime) and value.year <= 1900:  # a clock time of 24:00 or more
        value = value - dt.datetime(1899, 12, 31)
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return "" if value is None else str(value).strip()


class Workbook:
    def __init__(self, book: Any) -> None:
        self._sheets = {sheet.title: sheet for sheet in book.worksheets}
        self.names = list(self._sheets)

    def rows(self, name: str, most: int | None = None) -> list[Row]:
        """The rows that hold anything, among the first ``most``."""
        sheet, rows, width = self._sheets[name], [], 0
        sheet.reset_dimensions()  # the size that a file declares is often wrong
        for number, values in enumerate(islice(sheet.iter_rows(values_only=True), most), 1):
            width = max(width, len(values))
            if number * width > limits.CELLS or number > limits.ROWS:
                limits.at_most(number, limits.ROWS, "rows")
                limits.at_most(number * width, limits.CELLS, f'cells or more in sheet "{name}"')
            cells = [_cell(value) for value in values]
            if cells.count("") < len(cells):
                rows.append((number, cells))
        return rows


@contextmanager
def opened_workbook(data: bytes) -> Iterator[Workbook]:
    import openpyxl  # slow to load, and most runs read no workbook

    try:
        unpacked = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
        limits.at_most(unpacked, limits.FILE_BYTES, "bytes when unpacked")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and other features that are not read
            yield Workbook(openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True))
    except InputError:
        raise
    except Exception as error:  # the zip, XML and workbook layers each have their own errors
        raise InputError(f"this is not a readable xlsx workbook ({error}).") from error
