"""Reading a regulation signal from a CSV file of times and values."""

from pathlib import Path

import numpy as np
import pandas as pd

from cosim.agc.replay import Recording
from cosim.errors import InputError, located


def read_signal(path: Path) -> Recording:
    with located(path):
        try:
            table = pd.read_csv(path, dtype=str)
        except ValueError as error:
            raise InputError(f"this is not a CSV file: {error}") from error
        if table.shape[1] != 2 or len(table) < 2:
            raise InputError("a signal needs a header, and rows of a time and a value.")
        times, values = table.iloc[:, 0], pd.to_numeric(table.iloc[:, 1], errors="coerce").to_numpy(float)
        clock = pd.to_timedelta(times, errors="coerce").dt.total_seconds()
        time_s = pd.to_numeric(times, errors="coerce").fillna(clock).to_numpy(float)
        steps_s = np.diff(time_s, prepend=2 * time_s[0] - time_s[1])
        for wrong, cause in (
            (~np.isfinite(values + time_s), "the time or the value is not a number"),
            ((steps_s <= 0) | ~np.isclose(steps_s, steps_s[0]), "the times are not evenly spaced"),
        ):
            if wrong.any():
                raise InputError(f"row {wrong.argmax() + 2}: {cause}.")
        return Recording(values, float(steps_s[0]))
