"""Times 200 one-period campus runs against one run of 200 periods, and on two workers against one.

The ratios leave out starting the workers and reading the experiment. The whole call is shown beside them.
"""

import argparse
import tempfile
from pathlib import Path
from statistics import median
from time import perf_counter, process_time
from typing import NamedTuple

import psutil

import cosim
from cosim.inputs.scenario import load_scenario
from cosim.simulation.simulate import simulate

PERIOD_S, REPEATS = 900, 3
WARM_UP = 2  # runs, which wait for the workers to start and to read the grids
SIGNAL = {"signal.source": "synthetic-regd"}


class Timing(NamedTuple):
    work_s: float
    whole_s: float


class Mark(NamedTuple):
    """The client, with its scheduler, when a run has been stored."""

    time_s: float
    cpu_s: float
    memory_mb: float


def one_run(periods):
    with tempfile.TemporaryDirectory() as folder:
        start_s = perf_counter()
        scenario = load_scenario("campus", SIGNAL | {"duration_s": periods * PERIOD_S})
        read_s = perf_counter()
        simulate(scenario, path := Path(folder, "run.h5"))
        cosim.summary(path)
        return Timing(perf_counter() - read_s, perf_counter() - start_s)


def study(runs, workers):
    """Its timing, and its statistics."""
    marks, client = {}, psutil.Process()

    def progress(done, total):
        if done in (WARM_UP, total // 2, total):
            marks[done] = Mark(perf_counter(), process_time(), client.memory_info().rss / 1e6)

    with tempfile.TemporaryDirectory() as folder:
        overrides = SIGNAL | {"duration_s": PERIOD_S, "study.runs": WARM_UP + runs}
        start_s = perf_counter()
        summary = cosim.study("campus", folder, overrides=overrides, workers=workers, progress=progress)
        whole_s = perf_counter() - start_s
    if not summary["complete"]:
        raise SystemExit(f"some runs failed: {summary['failed'][:1]}")
    first, middle, last = marks.values()
    print(
        f"  {workers} worker(s): {last.time_s - first.time_s:.2f} s; the client and the scheduler take "
        f"{1e3 * (last.cpu_s - first.cpu_s) / runs:.1f} ms of CPU a run, and hold "
        f"{middle.memory_mb:.0f} MB half way and {last.memory_mb:.0f} MB at the end",
        flush=True,
    )
    return Timing(last.time_s - first.time_s, whole_s), summary["metrics"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    runs = max(parser.parse_args().runs, 2 * WARM_UP)
    one_run(1)  # compiles or loads the kernels
    psutil.cpu_times_percent()
    rounds, results = [], []
    for _ in range(REPEATS):  # in turn, so that a slow spell of the machine meets all three
        (one, of_one), (two, of_two) = study(runs, 1), study(runs, 2)
        rounds.append((one_run(runs), one, two))
        results += [of_one, of_two]
    stolen = getattr(psutil.cpu_times_percent(), "steal", 0)  # by the host of a virtual machine; it spoils the ratios
    alone, one, two = (Timing(*map(median, zip(*each, strict=True))) for each in zip(*rounds, strict=True))
    print(f"{f'median of {REPEATS}, {stolen:.0f}% of CPU time stolen':44}{'work':>8}{'whole call':>14}")
    for name, timing in (
        (f"one run of {runs} periods", alone),
        (f"{runs} runs of one period, on one worker", one),
        ("the same on two workers", two),
    ):
        print(f"  {name:42}{timing.work_s:6.2f} s{timing.whole_s:12.2f} s")
    print(f"the study on one worker takes {one.work_s / alone.work_s:.2f} times as long as the one run")
    print(f"two workers are {one.work_s / two.work_s:.2f} times faster than one")
    if any(each != results[0] for each in results):
        raise SystemExit("the results depend on the workers")


if __name__ == "__main__":
    main()
