"""Shows that reading time and memory grow linearly: a month of 2 s data, and a 10,000-bus feeder."""

import tempfile
import tracemalloc
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd
from fleets import matpower_feeder

import cosim


def signal(path, days):
    times = pd.date_range("2024-08-01", periods=days * 43_200, freq="2s")
    pd.DataFrame({"time": times, "regd": np.sin(np.arange(len(times)) / 99).round(5)}).to_csv(path, index=False)


def measure(command, path):
    start = perf_counter()
    command(path)
    seconds = perf_counter() - start
    tracemalloc.start()
    command(path)
    peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return np.array([seconds, peak_mb])


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "input")
        for command, write, size, unit in (
            (cosim.signal, signal, 3, "days"),
            (cosim.grid, matpower_feeder, 1000, "buses"),
        ):
            write(path, size)
            command(path)
            small = measure(command, path)
            write(path, 10 * size)
            large = measure(command, path)
            growth = large / small
            print(
                f"{10 * size:,} {unit}: {large[0]:.1f} s, {large[1]:.0f} MB; "
                f"{growth[0]:.1f} and {growth[1]:.1f} times a tenth of that"
            )


if __name__ == "__main__":
    main()
