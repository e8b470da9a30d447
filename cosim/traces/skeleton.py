"""Laying out a trace before the run: all of its HDF5 structure, and a fixed place for every number."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import h5py
import numpy as np

from cosim.traces.image import Piece, SparseImage
from cosim.traces.layout import SCALE_UNITS, STEPS_DONE, Series

ROOT = "/"
_STRUCTURE_BLOCK = 1 << 15  # bytes. The structure lies in a few such blocks, and not scattered among the series
_COUNTER = Series((), "1", "Steps of the finished periods. Later rows are not results", "i8")


class Regular(NamedTuple):
    """A scale of evenly spaced times from zero, which need not be held in memory."""

    length: int
    spacing_s: float


@dataclass(frozen=True)
class Group:
    series: Mapping[str, Series]
    scales: Mapping[str, Any]  # by dimension: a Regular, or the labels
    known: Mapping[str, Any] = field(default_factory=dict)  # the values of those series that are known before the run
    attributes: Mapping[str, str] = field(default_factory=dict)


class Slot(NamedTuple):
    """Where a dataset's numbers lie in the file."""

    offset: int
    dtype: np.dtype[Any]
    rows: int
    row_shape: tuple[int, ...]
    row_bytes: int
    spacing_s: float | None = None  # of a regular scale


class Skeleton(NamedTuple):
    """A trace without its results. Nothing changes it, so many runs may be written from one, even at once."""

    size: int
    pieces: list[Piece]  # the structure, and all that is known before the run
    slots: dict[str, dict[str, Slot]]  # by group and series
    blanks: list[Slot]  # those that the pieces do not fill
    experiment: slice  # the bytes of that attribute's text
    completion: list[Piece]  # what turns the attribute ``complete`` true


def _slot(dataset: Any, dtype: str, shape: tuple[int, ...]) -> Slot:
    item, (rows, *row_shape) = np.dtype(dtype), shape or (1,)
    return Slot(dataset.get_offset() or 0, item, rows, tuple(row_shape), math.prod(row_shape) * item.itemsize)


class _Builder:
    """It uses h5py's low-level calls, and makes their arguments once. That is several times faster."""

    def __init__(self, file: Any) -> None:
        self._file = file
        self.slots: dict[str, dict[str, Slot]] = {}
        self.blanks: list[Slot] = []
        self.known: list[Piece] = []
        self._reserving = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        self._reserving.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        self._reserving.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
        self._reserving.set_obj_track_times(False)
        self._untimed = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        self._untimed.set_obj_track_times(False)
        self._text = h5py.string_dtype()
        self._stored_text = h5py.h5t.py_create(self._text, logical=True)
        self._held_text = h5py.h5t.py_create(self._text)
        self._types: dict[str, Any] = {}
        self._spaces: dict[tuple[int, ...], Any] = {(): h5py.h5s.create(h5py.h5s.SCALAR)}

    def _space(self, shape: tuple[int, ...]) -> Any:
        if shape not in self._spaces:
            self._spaces[shape] = h5py.h5s.create_simple(shape)
        return self._spaces[shape]

    def _reserve(self, group: Any, name: str, shape: tuple[int, ...], dtype: str) -> Any:
        if dtype not in self._types:
            kind = h5py.string_dtype("utf-8", int(dtype[1:])) if dtype.startswith("S") else np.dtype(dtype)
            self._types[dtype] = h5py.h5t.py_create(kind, logical=True)
        return h5py.h5d.create(group, name.encode(), self._types[dtype], self._space(shape), self._reserving)

    def _label(self, target: Any, **texts: str) -> None:
        for name, text in texts.items():
            attribute = h5py.h5a.create(target, name.encode(), self._stored_text, self._spaces[()])
            attribute.write(np.array(text, dtype=self._text), mtype=self._held_text)

    def _fill(self, slot: Slot, values: Any) -> None:
        content = np.asarray(values, dtype=slot.dtype)
        if content.nbytes != slot.rows * slot.row_bytes:
            raise ValueError(f"{content.shape} does not fill {(slot.rows, *slot.row_shape)}")
        self.known.append(Piece(slot.offset, content.tobytes()))

    def _scale(self, group: Any, name: str, values: Any) -> tuple[Any, int]:
        """Its dataset, and its length."""
        shape = (values.length if isinstance(values, Regular) else len(values),)
        if isinstance(values, Regular):
            scale = self._reserve(group, name, shape, "f8")
            self.blanks.append(_slot(scale, "f8", shape)._replace(spacing_s=values.spacing_s))
        elif isinstance(values, np.ndarray):
            scale = self._reserve(group, name, shape, "i8")
            self._fill(_slot(scale, "i8", shape), values)
        else:
            scale = h5py.h5d.create(group, name.encode(), self._stored_text, self._space(shape), self._untimed)
            if len(values):
                scale.write(h5py.h5s.ALL, h5py.h5s.ALL, np.array(values, dtype=self._text), self._held_text)
        h5py.h5ds.set_scale(scale, name.encode())
        self._label(scale, units=SCALE_UNITS.get(name, ""))
        return scale, shape[0]

    def add(self, path: str, plan: Group) -> None:
        group = (self._file[ROOT] if path == ROOT else self._file.create_group(path)).id
        self._label(group, **plan.attributes)
        scales, lengths = {}, {}
        for name in dict.fromkeys(name for series in plan.series.values() for name in series.dimensions):
            scales[name], lengths[name] = self._scale(group, name, plan.scales[name])
        slots = self.slots[path] = {}
        for name, series in plan.series.items():
            shape = tuple(lengths[dimension] for dimension in series.dimensions)
            dataset = self._reserve(group, name, shape, series.dtype)
            self._label(dataset, units=series.units, long_name=series.description)
            for axis, dimension in enumerate(series.dimensions):
                h5py.h5ds.attach_scale(dataset, scales[dimension], axis)
            slots[name] = _slot(dataset, series.dtype, shape)
            if name in plan.known:
                self._fill(slots[name], plan.known[name])
            else:
                self.blanks.append(slots[name])


def _completion(image: SparseImage) -> list[Piece]:
    completed = SparseImage(image)
    with h5py.File(completed, "r+") as file:
        file.attrs.modify("complete", True)
    return completed.changes()


def _place_of(text: bytes, pieces: list[Piece]) -> slice:
    start = next(piece.offset + at for piece in pieces if (at := piece.content.find(text)) >= 0)
    return slice(start, start + len(text))


def lay_out(groups: Mapping[str, Group], version: int, texts: Mapping[str, str]) -> Skeleton:
    """``texts`` are the root's attributes. Each run may write its own over that of ``experiment``, if it fits."""
    image = SparseImage()
    with h5py.File(image, "w", meta_block_size=_STRUCTURE_BLOCK) as file:
        file.attrs.update({"format_version": version, "complete": False})
        file.create_group("microgrids", track_order=True)
        builder = _Builder(file)
        builder.add(ROOT, Group({STEPS_DONE: _COUNTER}, {}, attributes=texts))
        for path, plan in groups.items():
            builder.add(path, plan)
    for piece in builder.known:
        image.seek(piece.offset)
        image.write(piece.content)
    completion = _completion(image)
    pieces = image.take_pieces()
    experiment = _place_of(texts["experiment"].encode(), pieces)
    return Skeleton(image.size, pieces, builder.slots, builder.blanks, experiment, completion)
