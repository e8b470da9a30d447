import errno
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import Client
from processes import COSIM, as_toml, posix_only, started, wait_until
from pytest import approx
from scipy import stats
from stored import contents

import cosim
from cosim import InputError
from cosim.traces import folder

# One group, so that the tests share one reference study and one cluster.
pytestmark = [posix_only, pytest.mark.xdist_group("studies")]
RUNS = 12


@pytest.fixture(scope="module")
def experiment(trio, tmp_path_factory):
    path = tmp_path_factory.mktemp("experiment") / "e.toml"
    study = {"runs": RUNS, "sweep": {"coordination.method": ["consensus", "proportional"]}}
    path.write_text(as_toml(trio | {"signal": {"source": "synthetic-regd", "scale_mw": 8}, "study": study}))
    return path


@pytest.fixture(scope="module")
def unbroken(experiment, tmp_path_factory):
    """The study on one local worker, started by a script that has no ``__main__`` guard."""
    path = tmp_path_factory.mktemp("unbroken")
    (path / "script.py").write_text(f"import cosim\ncosim.study({str(experiment)!r}, 'study', workers=1)\n")
    subprocess.run([sys.executable, "script.py"], cwd=path, check=True)
    return path / "study"


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    """A real scheduler and two workers on loopback, the second with two threads."""
    home = tmp_path_factory.mktemp("cluster")
    dask, quiet = (
        Path(sys.executable).with_name("dask"),
        {"cwd": home, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL},
    )
    common = (
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        "s.json",
    )
    with (
        started(dask, "scheduler", "--port", "0", *common, **quiet) as process,
        started(dask, "worker", "--nthreads", "1", *common, **quiet),
        started(dask, "worker", "--nthreads", "2", *common, **quiet),
    ):
        wait_until(lambda: (home / "s.json").exists() and (home / "s.json").read_text().endswith("}"), process)
        address = json.loads((home / "s.json").read_text())["address"]
        with Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        yield address


def records(path):
    return {str(file.relative_to(path)): file.read_text() for file in path.glob("case-*/run-*.json")}


def test_statistics(unbroken):
    study = cosim.open_study(unbroken)
    runs, (first, second) = study.runs(), study.cases
    assert runs.loc[second, "coordination.method"].tolist() == ["proportional"] * RUNS
    cost, row = runs.loc[first].cost, study.statistics().loc[first, "cost"]
    assert (row.low, row.high) == approx(stats.ttest_1samp(cost, 0).confidence_interval())
    assert (row["mean"], row.q95) == approx((cost.mean(), cost.quantile(0.95)))
    paired = study.differences().loc[second, "cost"]
    assert (paired.low, paired.high) == approx(stats.ttest_rel(runs.loc[second].cost, cost).confidence_interval())
    assert paired.low > 0
    missed = study.rates().loc[first, "missed"]
    assert (missed.low, missed.high) == approx(
        stats.binomtest(int((runs.loc[first].missed_share > 0).sum()), RUNS).proportion_ci()
    )
    summary = json.loads(json.dumps(cosim.summary(unbroken), allow_nan=False))
    assert (summary["runs"], summary["complete"]) == (2 * RUNS, True)
    assert summary["metrics"][first]["cost"]["mean"] == approx(cost.mean())


def test_cases_share_their_draws_and_a_run_can_be_repeated_alone(unbroken, experiment, simulate):
    study = cosim.open_study(unbroken)
    with study.trace(3, 0) as one, study.trace(3, "coordination.method=proportional") as other, study.trace(4) as later:
        for path in ("agc/request_mw", "microgrids/east/load_mw"):
            assert one.table(path).equals(other.table(path))
            assert not one.table(path).equals(later.table(path))
        np.testing.assert_equal(simulate(experiment, {"seed": 4})[1], contents(one.path))


def test_a_cluster_needs_no_shared_disk_and_extends_a_study(unbroken, experiment, scheduler, tmp_path, monkeypatch):
    # The workers run in another folder, where these relative paths lead nowhere.
    monkeypatch.chdir(tmp_path)
    text = experiment.read_text()
    grid = next(word for word in text.split('"') if word.endswith(".json"))
    Path("feeder.json").write_bytes(Path(grid).read_bytes())
    Path("e.toml").write_text(text.replace(grid, "feeder.json"))
    assert cosim.study("e.toml", "s", scheduler=scheduler, overrides={"study.runs": 2})["runs"] == 4
    first = Path("s/case-000/run-00000.h5").stat()
    cosim.study("e.toml", "s", scheduler=scheduler)
    assert Path("s/case-000/run-00000.h5").stat().st_mtime_ns == first.st_mtime_ns
    assert records(Path("s")) == records(unbroken)


def test_kill_and_resume(unbroken, experiment, tmp_path):
    path = tmp_path / "study"
    command = (*COSIM, "study", experiment, "-o", path, "--workers", 2, "--json")

    def after_one_more_run(process):
        before = len(records(path))
        wait_until(lambda: len(records(path)) > before, process)
        return [child for child in psutil.Process(process.pid).children() if "spawn_main" in " ".join(child.cmdline())]

    with started(*command) as process:
        workers = after_one_more_run(process)
        process.kill()
        wait_until(lambda: not any(w.is_running() and w.status() != psutil.STATUS_ZOMBIE for w in workers))
    with started(*command) as process:
        after_one_more_run(process)
        os.killpg(process.pid, signal.SIGINT)
        message = process.communicate()[1]
        assert process.returncode == 130
        assert "The same command does the rest" in message
        assert "Traceback" not in message
    assert not cosim.summary(path)["complete"]
    with started(*command) as process:
        after_one_more_run(process)[0].kill()
        assert json.loads(process.communicate()[0])["complete"]
    assert records(path) == records(unbroken)


def test_a_full_disk_loses_nothing(unbroken, experiment, scheduler, tmp_path, monkeypatch):
    room = iter(range(6))

    def fsync(_):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(folder.os, "fsync", fsync)
        with pytest.raises(cosim.CosimError, match=r"(?s)No space left.*2 of 24 runs are stored"):
            cosim.study(experiment, tmp_path, scheduler=scheduler)
    assert not list(tmp_path.rglob("*.tmp"))
    cosim.study(experiment, tmp_path, scheduler=scheduler)
    assert records(tmp_path) == records(unbroken)


BREAK_SEED = """
from cosim.simulation.simulate import simulate
from cosim.studies import worker
worker.simulate = lambda run, path, **rest: 1 / 0 if run.experiment.seed == seed else simulate(run, path, **rest)
"""


def test_a_failed_run_is_reported_and_tried_again(experiment, scheduler, cli):
    words = ("study", experiment, "--scheduler", scheduler, "--set", "study.runs=3", "--set", "study.keep_traces=false")
    with Client(scheduler) as client:
        client.run(exec, BREAK_SEED, {"seed": 2})
        result = cli(*words)
        client.run(exec, BREAK_SEED, {"seed": None})
    assert result.exit_code == 1
    assert "4 of 6 runs finished" in result.stdout
    assert "run 1: ZeroDivisionError" in result.stdout
    assert cli("report", "study").exit_code == 0
    assert cli(*words).exit_code == 0
    assert not list(Path("study").rglob("*.h5"))


def test_folders_that_are_refused(unbroken, experiment, tmp_path):
    before = records(unbroken)
    with pytest.raises(InputError, match="different experiment"):
        cosim.study(experiment, unbroken, overrides={"signal.scale_mw": 7})
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(InputError, match="holds other files"):
        cosim.study(experiment, tmp_path)
    held = folder.StudyFolder(unbroken)
    with held.claimed(held.manifest()), pytest.raises(InputError, match="another study is writing"):
        cosim.study(experiment, unbroken)
    assert cosim.study(experiment, unbroken, overrides={"study.runs": 1})["runs"] == 2 * RUNS
    assert records(unbroken) == before


@pytest.mark.parametrize(
    ("sweep", "words"),
    [
        ({"coordination.los": [0]}, 'Did you mean "loss"'),
        ({"coordination": {"loss": [0, 2]}}, "case coordination.loss=2"),
        ({"seed": [1, 2]}, "cannot be swept"),
    ],
)
def test_a_bad_case_stops_the_study_before_it_starts(experiment, tmp_path, sweep, words):
    with pytest.raises(InputError, match=words):
        cosim.study(experiment, tmp_path / "study", overrides={"study.sweep": sweep})
    assert not (tmp_path / "study").exists()


def test_page_and_export_of_a_study(unbroken, tmp_path, browse):
    cosim.report(unbroken, tmp_path / "page.html")
    page = browse(tmp_path / "page.html")
    assert "The most profitable case, coordination.method=" in page.inner_text(".answer")
    assert page.locator(".chart .main-svg").count() >= 6
    assert [Path(file).stem for file in cosim.export(unbroken, tmp_path)["files"]] == [
        "runs",
        "statistics",
        "rates",
        "differences",
    ]


@pytest.mark.parametrize("name", ["study-risk", "study-methods", "study-link-loss"])
def test_bundled_studies_run(name, scheduler, tmp_path):
    summary = cosim.study(name, tmp_path, scheduler=scheduler, overrides={"duration_s": 20, "study.runs": 1})
    assert (summary["runs"], summary["complete"]) == (5, True)
