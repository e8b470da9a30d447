"""The variables of a MATLAB file."""

import io
import struct
import warnings
import zlib
from typing import Any

from scipy.io import loadmat

from cosim.errors import InputError
from cosim.inputs import limits

_HEADER_BYTES, _COMPRESSED = 128, 15


def is_mat(data: bytes) -> bool:
    return data.startswith(b"MATLAB") and data[126:128] in (b"IM", b"MI")


def _check_unpacked_size(data: bytes) -> None:
    order, position, total = "<" if data[126:128] == b"IM" else ">", _HEADER_BYTES, 0
    while position + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        if kind == _COMPRESSED:  # what is inside begins with its own size
            size_inside = zlib.decompressobj().decompress(data[position + 8 : position + 4096], 8)[4:]
            total += struct.unpack(f"{order}I", size_inside)[0]
        position += 8 + size
    limits.at_most(total, limits.FILE_BYTES, "bytes when unpacked")


def mat_variables(data: bytes) -> dict[str, Any]:
    if data.startswith(b"MATLAB 7.3"):
        raise InputError("MATLAB 7.3 files cannot be read. Save it again with save(..., '-v7').")
    try:
        _check_unpacked_size(data)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            variables = loadmat(io.BytesIO(data), simplify_cells=True)
    except InputError:
        raise
    except Exception as error:  # SciPy reports a damaged file in many types
        raise InputError(f"this is not a readable MATLAB file ({error}).") from error
    return {name: value for name, value in variables.items() if not name.startswith("__")}
