"""The times of a table's rows, as the file gives them."""

import datetime as dt
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from enum import Enum
from typing import Any, Self

import numpy as np

from cosim.common.arrays import Flags, Indices, Vector
from cosim.inputs.tables.times import EPOCH


class Calendar(Enum):
    """What a file's times count from."""

    ELAPSED = 0  # any moment
    CLOCK = 1  # a midnight that has no date
    TYPICAL = 2  # 1970, in a made-up year that stands for every year
    DATED = 3  # 1970

    def shown(self, wall_s: float) -> str:
        with suppress(OverflowError):
            elapsed = dt.timedelta(seconds=round(wall_s))
            if self is Calendar.TYPICAL:
                return f"{EPOCH + elapsed:%b %d %H:%M:%S}"
            return str(EPOCH + elapsed if self is Calendar.DATED else elapsed)
        return f"{wall_s:g} s"


@dataclass(frozen=True, eq=False)
class Rows:
    """Each array of a subclass has one entry for each row."""

    def take(self, which: Indices | Flags | slice) -> Self:
        if isinstance(which, np.ndarray) and which.dtype == bool and which.all():
            return self  # as for most files, which a copy would only slow
        parts: dict[str, Any] = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{name: part[which] for name, part in parts.items() if isinstance(part, np.ndarray)})


@dataclass(frozen=True, eq=False)
class Stamps(Rows):
    wall_s: Vector  # as the file's clock shows them
    calendar: Calendar
    offset_s: Vector | None = None  # ahead of UTC, if the rows say
    zone: dt.tzinfo | None = None  # if only a header or a title says
    length_s: Vector | None = None  # of each row's interval, if the rows say; NaN where one does not
    again: Flags | None = None  # the rows marked as the second pass of an hour that the clocks repeat
    ends: bool = False  # the times end their intervals
    swapped_s: float = 0.0  # how far they move if day and month are the other way round, where that is in doubt
