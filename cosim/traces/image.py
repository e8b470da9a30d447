"""A sparse file in memory."""

import io
import os
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

_PAGE = 4096


class SparseImage(io.RawIOBase):
    """Keeps only the pages that were written. HDF5 lays a trace out in one of these.

    The library recovers badly from a failed write, so it is kept away from the disk.
    """

    def __init__(self) -> None:
        self.pages: defaultdict[int, bytearray] = defaultdict(lambda: bytearray(_PAGE))
        self.size = self._position = 0

    def _pieces(self, length: int) -> Iterator[tuple[bytearray, slice, slice]]:
        """For the next ``length`` bytes: each page, the part of it, and the part of the caller's buffer."""
        done = 0
        while done < length:
            offset = self._position % _PAGE
            count = min(_PAGE - offset, length - done)
            yield (
                self.pages[self._position - offset],
                slice(offset, offset + count),
                slice(done, done + count),
            )
            self._position += count
            done += count

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        for page, inside, outside in self._pieces(len(view)):
            view[outside] = page[inside]
        return len(view)

    def write(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        for page, inside, outside in self._pieces(len(view)):
            page[inside] = view[outside]
        self.size = max(self.size, self._position)
        return len(view)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def tell(self) -> int:
        return self._position

    def truncate(self, size: int | None = None) -> int:
        self.size = self._position if size is None else size
        return self.size
