"""Reading a trace: only the finished rows, and only the slice asked for."""

import glob
import json
import os
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np

from cosim.common.clock import Clock
from cosim.common.errors import InputError, listed, located, suggestion
from cosim.market.rule_book import terms_of
from cosim.market.terms import Terms
from cosim.traces.layout import FORMAT_VERSION, STEPS_DONE, group_name

_NUMBERS_AT_ONCE = 1 << 17


def unfinished_beside(path: Path) -> str:
    """A sentence on the partial traces that runs towards this path have left, or nothing."""
    partial = sorted(path.parent.glob(f"{glob.escape(path.stem)}.partial*{glob.escape(path.suffix)}"))
    return f"An unfinished run left {listed(partial)}. `cosim summary` reads its finished periods." if partial else ""


def _open(path: Path) -> Any:
    if not path.is_file():
        raise InputError(f'there is no trace "{path}". {unfinished_beside(path)}'.strip())
    try:
        return h5py.File(path, "r")
    except OSError as error:
        raise InputError(f"{path}: this is not a readable HDF5 file ({error}).") from error


def _check_version(version: int) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"this trace has format version {version}, and this der-cosim reads "
            f"up to version {FORMAT_VERSION}. Upgrade der-cosim to read it."
        )


class TraceReader:
    """A stored run as arrays. Use it in a ``with`` block, or call :meth:`close`."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self._file = _open(self.path)
        self._dimensions: dict[str, tuple[str, ...]] = {}
        try:
            attributes = self._file.attrs
            _check_version(attributes["format_version"])
            self.complete = bool(attributes["complete"])
            self.experiment: dict[str, Any] = json.loads(attributes["experiment"])
            self.method = str(attributes["method"])
            self.notes: list[str] = json.loads(attributes["notes"])
            self.microgrids: list[str] = [microgrid["name"] for microgrid in self.experiment["microgrid"]]
            self.step_s = float(self.experiment["signal"]["step_s"])
            self.period_steps = round(self.experiment["market"]["period_s"] / self.step_s)
            self.steps = int(self._file[STEPS_DONE][()])
            self.periods = Clock(self.step_s, self.period_steps, self.steps).periods
        except (KeyError, ValueError, TypeError, OSError) as error:
            self.close()
            cause = error if isinstance(error, InputError) else "this HDF5 file is not a whole der-cosim trace."
            raise InputError(f"{path}: {cause}") from error

    @cached_property
    def terms(self) -> Terms:
        """Those of the market that it ran in."""
        with located(self.path):
            return terms_of(self.experiment["market"])

    def close(self) -> None:
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __contains__(self, path: str) -> bool:
        return path in self._file

    def group(self, microgrid: str) -> str:
        """The path of a microgrid's group."""
        if microgrid not in self.microgrids:
            raise InputError(f'{self.path} has no microgrid "{microgrid}".{suggestion(microgrid, self.microgrids)}')
        return f"microgrids/{group_name(microgrid)}"

    def _dataset(self, path: str) -> Any:
        dataset = self._file.get(path)
        if not isinstance(dataset, h5py.Dataset):
            group, _, name = path.strip("/").rpartition("/")
            hint = suggestion(name, self._file.get(group or "/", ()))
            raise InputError(f'{self.path} has no series "{path}".{hint}')
        return dataset

    def dimensions(self, path: str) -> tuple[str, ...]:
        """The names of a series' axes."""
        if path not in self._dimensions:
            dataset = self._dataset(path)
            names = [path.rpartition("/")[2]] if dataset.is_scale else [axis.keys()[0] for axis in dataset.dims]
            self._dimensions[path] = tuple(names)
        return self._dimensions[path]

    def series(self, group: str) -> list[str]:
        """The names of a group's series."""
        return [
            name for name, item in self._file[group].items() if isinstance(item, h5py.Dataset) and not item.is_scale
        ]

    def _finished_rows(self, path: str) -> int:
        first = self.dimensions(path)[0]
        if first == "step":
            return int(np.count_nonzero(self._file["consensus/step"][()] < self.steps))
        return int({"time_s": self.steps, "period_start_s": self.periods}.get(first, len(self._file[path])))

    def array(self, path: str, rows: slice = slice(None), columns: Sequence[int] | None = None) -> Any:
        """A series as a NumPy array, without the rows of unfinished periods."""
        dataset = self._dataset(path)
        if not dataset.shape:
            return dataset[()]
        source = dataset.asstr(errors="ignore") if h5py.check_string_dtype(dataset.dtype) else dataset
        rows = slice(*rows.indices(self._finished_rows(path)))
        if columns is None:
            return source[rows]
        rising, order = np.unique(np.array(columns, dtype=np.int64), return_inverse=True)
        return source[rows, ..., rising][..., order]

    @property
    def steps_by_period(self) -> Any:
        return np.minimum(self.period_steps, self.steps - self.period_steps * np.arange(self.periods))

    def mean_over_periods(self, path: str) -> Any:
        """The mean of a series by period, weighted by the periods' lengths."""
        return self.steps_by_period @ self.array(path) / (self.steps or np.nan)

    def units(self, path: str) -> str:
        return str(self._dataset(path).attrs["units"])

    def is_group(self, path: str) -> bool:
        return isinstance(self._file.get(path or "/"), h5py.Group)

    def blocks(self) -> Iterator[slice]:
        """The steps in pieces of whole periods, small enough that memory does not grow with the run."""
        size = self.period_steps * max(1, _NUMBERS_AT_ONCE // (self.period_steps * len(self.microgrids)))
        return (slice(first, min(first + size, self.steps)) for first in range(0, self.steps, size))
