"""The variables of a MATLAB file."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from cosim.common.errors import InputError
from cosim.inputs.files import limits

_HEADER_BYTES = 128
# The types of data elements and the classes of arrays in a level 5 MAT-file.
_MATRIX, _COMPRESSED = 14, 15
_VALUE_TYPES = {*range(1, 8), 9, 12, 13, 16, 17, 18}
_CHAR, _SPARSE, _NUMERIC, _OPAQUE = 4, 5, range(6, 16), 17
_COMPLEX_FLAG = 0x800


def is_mat(data: bytes) -> bool:
    return data.startswith(b"MATLAB") and data[126:128] in (b"IM", b"MI")


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the content of each data element."""
    position = 0
    while position + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        if kind >> 16:  # up to four bytes share the tag with their size
            yield kind & 0xFFFF, data[position + 4 : position + 8][: kind >> 16]
            position += 8
            continue
        if position + 8 + size > len(data) + 7:
            raise ValueError("it is cut short")
        yield kind, data[position + 8 : position + 8 + size]
        position += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _check_array(data: memoryview, order: str) -> None:
    """SciPy trusts an array's types and sizes, and wrong ones crash the interpreter."""
    if not data:
        return
    (_, flags), (_, dimensions), *parts = _elements(data, order)
    word, _ = struct.unpack(f"{order}II", flags)
    array_class = word & 0xFF
    holds_values = array_class in (_CHAR, _SPARSE, *_NUMERIC)
    if array_class != _OPAQUE:
        shape = np.frombuffer(dimensions, f"{order}i4").tolist()
        if min(shape, default=-1) < 0:
            raise ValueError("an array has no shape")
        if array_class != _SPARSE and math.prod(shape) > max(len(data), 1000):
            raise ValueError("an array claims more cells than it holds")
    # The name comes first, then a sparse array's two indices, then the real and any imaginary values.
    if holds_values and len(parts) != 2 + 2 * (array_class == _SPARSE) + bool(word & _COMPLEX_FLAG):
        raise ValueError("an array lacks its values")
    for kind, content in parts:
        if kind == _MATRIX and not holds_values:
            _check_array(content, order)
        elif kind not in _VALUE_TYPES:
            raise ValueError("an array holds data of an unknown type")


def _check_structure(data: bytes) -> None:
    order, unpacked_bytes = "<" if data[126:128] == b"IM" else ">", 0
    for kind, content in _elements(memoryview(data)[_HEADER_BYTES:], order):
        if kind == _COMPRESSED:  # what is inside begins with its own type and size
            kind, size = struct.unpack(f"{order}II", zlib.decompressobj().decompress(content[:4096], 8))
            unpacked_bytes += size
            limits.at_most(unpacked_bytes, limits.FILE_BYTES, "bytes when unpacked")
            content = memoryview(zlib.decompressobj().decompress(content, 8 + size))[8:]
        if kind != _MATRIX or not content:
            raise ValueError("a variable is no array")
        _check_array(content, order)


def mat_variables(data: bytes) -> dict[str, Any]:
    if data.startswith(b"MATLAB 7.3"):
        raise InputError("MATLAB 7.3 files cannot be read. Save it again with save(..., '-v7').")
    from scipy.io import loadmat  # slow to load, and most runs read no .mat file

    try:
        _check_structure(data)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            variables = loadmat(io.BytesIO(data), simplify_cells=True)
    except InputError:
        raise
    except Exception as error:  # SciPy reports a damaged file in many types
        raise InputError(f"this is not a readable MATLAB file ({error}).") from error
    return {name: value for name, value in variables.items() if not name.startswith("__")}
