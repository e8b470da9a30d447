"""Times 200 one-period campus runs on one worker and on two, and watches the client's memory."""

import tempfile
from time import perf_counter

import psutil

import cosim

RUNS, WARM_UP = 200, 6  # the first runs wait for workers to start and to read the grids


def measure(workers):
    seconds, memory_mb = {}, {}
    psutil.cpu_times_percent()

    def progress(done, _):
        seconds[done], memory_mb[done] = perf_counter(), psutil.Process().memory_info().rss / 1e6

    with tempfile.TemporaryDirectory() as folder:
        overrides = {"duration_s": 900, "study.runs": WARM_UP + RUNS}
        summary = cosim.study("campus", folder, overrides=overrides, workers=workers, progress=progress)
    elapsed_s = seconds[WARM_UP + RUNS] - seconds[WARM_UP]
    memory = ", ".join(f"{memory_mb[WARM_UP + runs]:.0f} MB after {runs}" for runs in (20, 100, RUNS))
    stolen = getattr(psutil.cpu_times_percent(), "steal", 0)  # by the host of a virtual machine; it spoils the ratio
    print(
        f"{workers} worker(s): {elapsed_s:.1f} s, {stolen:.0f}% of CPU time stolen; client memory {memory}", flush=True
    )
    return elapsed_s, summary["metrics"]


if __name__ == "__main__":
    (one_s, one), (two_s, two) = measure(1), measure(2)
    print(f"two workers are {one_s / two_s:.2f} times faster")
    if one != two:
        raise SystemExit("the results depend on the number of workers")
