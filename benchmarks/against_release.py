"""Times ``batteries`` here beside a released commit, on the same steps. Run it in a git checkout.

Each version has a process of its own, and they take turns. A time is the whole of ``cosim.run``: reading the
experiment, bids, steps, a full trace and its summary.
"""

import argparse
import io
import subprocess
import sys
import tarfile
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from time import perf_counter

CHECKOUT, REPEATS = Path(__file__).parents[1], 5
CASES = {
    "As bundled, an hour": {},
    "A day of synthetic RegD": {"duration_s": 86_400, "signal.source": "synthetic-regd"},
}


def timed(source, overrides, output):
    sys.path.insert(0, str(source))
    import cosim

    if Path(cosim.__file__).parents[1] != source:
        raise SystemExit(f"{cosim.__file__} was imported, which is not in {source}")
    start = perf_counter()
    summary = cosim.run("batteries", output, overrides=overrides)
    return perf_counter() - start, summary


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default="80aa7bc")
    commit, spawn = parser.parse_args().commit, get_context("spawn")
    archive = subprocess.run(["git", "archive", commit], cwd=CHECKOUT, capture_output=True, check=True).stdout
    with (
        tempfile.TemporaryDirectory() as name,
        ProcessPoolExecutor(1, spawn) as old,
        ProcessPoolExecutor(1, spawn) as new,
    ):
        released, output = Path(name).resolve() / "released", Path(name, "run.h5")
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(released, filter="data")

        def both(overrides):
            versions = (old, released), (new, CHECKOUT.resolve())
            return [pool.submit(timed, source, overrides, output).result() for pool, source in versions]

        print(f"| Case | {commit}, µs a step | Now | Ratio | Scores |\n|---|--:|--:|--:|--:|")
        for case, overrides in CASES.items():
            (_, before), (_, now) = both(overrides)  # compiles or loads the kernels
            if before["steps"] != now["steps"]:
                raise SystemExit("the two versions ran different steps")
            turns = [[seconds for seconds, _ in both(overrides)] for _ in range(REPEATS)]
            before_us, now_us = (1e6 * median(each) / now["steps"] for each in zip(*turns, strict=True))
            scores = f"{before['score']:.5f}, {now['score']:.5f}"
            print(f"| {case} | {before_us:.0f} | {now_us:.0f} | {before_us / now_us:.1f} | {scores} |", flush=True)


if __name__ == "__main__":
    main()
