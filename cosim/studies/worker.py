"""One run of a study, as a worker does it."""

import logging
import tempfile
import threading
from collections import OrderedDict
from pathlib import Path
from typing import Any, NamedTuple

from cosim.common.errors import CosimError
from cosim.inputs.experiment.reading import with_overrides
from cosim.inputs.files.finding import Files
from cosim.inputs.files.notes import Notes
from cosim.inputs.scenario import Scenario, reseeded, scenario_of
from cosim.simulation.simulate import Preparation, prepare, simulate
from cosim.studies.plan import Parcel
from cosim.traces.reader import TraceReader
from cosim.traces.summary import summarise

CASES_KEPT = 16
RunResult = tuple[dict[str, Any], bytes | None]  # a run's record and its trace


class _Case(NamedTuple):
    """What the runs of a case share. None of them changes it."""

    scenario: Scenario
    preparation: Preparation


_cases: OrderedDict[tuple[str, int], _Case] = OrderedDict()
_cases_lock = threading.Lock()


def _read_case(parcel: Parcel, case: int) -> _Case:
    logging.getLogger("pandapower").setLevel(logging.CRITICAL)
    with tempfile.TemporaryDirectory(prefix="cosim-") as scratch:
        files = Files(Path(scratch))
        for number, (name, (own_name, content)) in enumerate(parcel.files.items()):
            path = files.delivered[name] = Path(scratch, str(number), own_name)
            path.parent.mkdir()
            path.write_bytes(content)
        siblings = [kept.scenario for (key, _), kept in _cases.items() if key == parcel.key]
        scenario = scenario_of(with_overrides(parcel.experiments[case], None), files, Notes(), siblings=siblings)
    return _Case(scenario, prepare(scenario))


def _case(parcel: Parcel, case: int) -> _Case:
    """Reading a case's grids and laying out its trace take longer than a short run, so the last few are kept."""
    with _cases_lock:
        found = _cases.pop((parcel.key, case), None) or _read_case(parcel, case)
        _cases[parcel.key, case] = found
        if len(_cases) > CASES_KEPT:
            _cases.popitem(last=False)
    return found


def _simulated(parcel: Parcel, case: int, run: int) -> RunResult:
    scenario, preparation = _case(parcel, case)
    scenario = reseeded(scenario, scenario.experiment.seed + run)
    with tempfile.TemporaryDirectory(prefix="cosim-") as scratch:
        path = Path(scratch, "run.h5")
        simulate(scenario, path, preparation=preparation, durable=False)
        with TraceReader(path) as trace:
            summary = {field: value for field, value in summarise(trace).items() if field != "trace"}
        return {"seed": scenario.experiment.seed, "summary": summary}, path.read_bytes() if parcel.keep_traces else None


def failure(error: BaseException) -> RunResult:
    return {"error": str(error) if isinstance(error, CosimError) else f"{type(error).__name__}: {error}"}, None


def run_one(parcel: Parcel, case: int, run: int) -> RunResult:
    """Run number n has the seed ``seed + n`` in every case, which pairs the cases."""
    try:
        return _simulated(parcel, case, run)
    except Exception as error:  # one run's failure must not end the others
        return failure(error)
