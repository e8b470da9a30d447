"""Running a study: handing out what is not yet finished, and storing each result as it comes."""

import itertools
import pickle
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from pathlib import Path
from time import monotonic
from typing import Any

from dask.system import CPU_COUNT
from distributed import as_completed

from cosim.common.errors import CosimError, InputError
from cosim.inputs.experiment.reading import ExperimentSource
from cosim.studies.cluster import checked_task, connected
from cosim.studies.plan import Parcel, plan_study
from cosim.studies.worker import BATCH_S, CASES_KEPT, Batch, Job, RunResult, failure, run_batch
from cosim.traces.folder import StudyFolder

_QUEUED_PER_THREAD = 2
_MOST_IN_A_BATCH = 32
_RECOUNT_S = 1.0  # workers may join and leave


def _unfinished(folder: StudyFolder, cases: int, runs: int) -> Iterator[Job]:
    """A few cases advance together, so that a stopped study still has pairs to compare."""
    for first in range(0, cases, CASES_KEPT):
        for run in range(runs):
            for case in range(first, min(first + CASES_KEPT, cases)):
                if not folder.is_finished(case, run):
                    yield case, run


class _Backlog:
    """The jobs that are not yet handed out, in batches as large as the runs so far have been short."""

    def __init__(self, wanted: Iterator[Job], count: int) -> None:
        self._wanted, self._count, self._size = wanted, count, 1
        self._returned: deque[Job] = deque()

    def take(self, places: int) -> list[Job]:
        """Empty if none is left. Towards the end batches shrink, so that all of the ``places`` finish together."""
        if self._returned:
            return [self._returned.popleft()]
        jobs = list(itertools.islice(self._wanted, max(1, min(self._size, self._count // places))))
        self._count -= len(jobs)
        return jobs

    def settle(self, jobs: list[Job], batch: Batch) -> None:
        """Any of its jobs that a batch did not reach are handed out again, one by one."""
        self._returned += jobs[len(batch.results) :]
        if batch.elapsed_s:
            self._size = min(_MOST_IN_A_BATCH, int(BATCH_S * len(batch.results) / batch.elapsed_s))


def _batch(future: Any, jobs: list[Job]) -> Batch:
    try:
        outcome: tuple[str | None, Batch] = future.result()
    except (CancelledError, OSError) as error:
        raise CosimError(f"the connection to the Dask cluster was lost ({error}).") from error
    except Exception as error:  # such as a run that ends every worker that tries it. Of several, any may be that one
        return Batch([failure(error)] if len(jobs) == 1 else [], 0.0)
    complaint, batch = outcome
    if complaint:
        raise InputError(complaint)
    return batch


def _outcomes(client: Any, parcel: Parcel, backlog: _Backlog) -> Iterator[tuple[Job, RunResult]]:
    """Only a few batches are under way at once, so memory does not grow with the study."""
    token, task, numbers = uuid.uuid4().hex, checked_task(run_batch), itertools.count()
    # As a task's result, unlike scattered data, the parcel is made again if its workers die.
    delivery = client.submit(bytes, pickle.dumps(parcel), key=f"parcel-{token}")
    pending: dict[str, list[Job]] = {}
    finishing: Any = as_completed(loop=client.loop)  # type: ignore[no-untyped-call]
    places, recount_s = 0, monotonic()
    while True:
        if monotonic() >= recount_s:
            places, recount_s = _QUEUED_PER_THREAD * max(1, sum(client.nthreads().values())), monotonic() + _RECOUNT_S
        while len(pending) < places and (jobs := backlog.take(places)):
            future = client.submit(task, parcel.key, delivery, jobs, key=(f"runs-{token}", next(numbers)))
            pending[future.key] = jobs
            finishing.add(future)
        if not pending:
            return
        future = next(finishing)
        jobs = pending.pop(future.key)
        batch = _batch(future, jobs)
        future.release()
        backlog.settle(jobs, batch)
        yield from zip(jobs, batch.results, strict=False)


def run_study(
    source: ExperimentSource,
    output: Path,
    overrides: Mapping[str, Any] | None,
    workers: int | None,
    scheduler: str | None,
    progress: Callable[[int, int], None] | None,
) -> None:
    manifest, parcel = plan_study(source, overrides)
    folder, cases = StudyFolder(output), len(manifest["cases"])
    with folder.claimed(manifest) as runs:
        left = sum(1 for _ in _unfinished(folder, cases, runs))
        if not left:
            return
        done = cases * runs - left
        try:
            with connected(min(workers or CPU_COUNT, left), scheduler) as client:
                backlog = _Backlog(_unfinished(folder, cases, runs), left)
                for (case, run), (record, trace) in _outcomes(client, parcel, backlog):
                    folder.store(case, run, record, None if trace is None else trace.data)
                    done += 1
                    if progress:
                        progress(done, cases * runs)
        except (CosimError, KeyboardInterrupt, OSError) as error:
            stop = CosimError(f"the Dask cluster failed ({error}).") if isinstance(error, OSError) else error
            stop.add_note(
                f'{done:,} of {cases * runs:,} runs are stored in "{output}". The same command does the rest.'
            )
            raise stop from error.__cause__
