import json
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from stored import contents

import cosim
from cosim.inputs.scenario import load_scenario, reseeded
from cosim.simulation.simulate import prepare
from cosim.simulation.simulate import simulate as simulate_scenario
from cosim.traces.layout import group_name


def test_every_dataset_has_units_and_xarray_opens_every_group(trio, tmp_path):
    path = tmp_path / "run.h5"
    cosim.run(trio, path, overrides={"traces.consensus_steps": [3]})
    with h5py.File(path) as file:
        assert all("units" in file[name].attrs for name in contents(path))
        assert (file.attrs["format_version"], file.attrs["complete"]) == (1, True)
        assert json.loads(file.attrs["experiment"])["market"]["period_s"] == 60
        assert "pandapower" in json.loads(file.attrs["versions"])
        assert len(json.loads(file.attrs["checksums"])["reg-d"]) == 64
    sizes = {}
    for group in ("/", "agc", "periods", "market", "findings", "consensus", "microgrids", "microgrids/east"):
        with xr.open_dataset(path, group=group, engine="h5netcdf") as dataset:
            sizes[group] = dict(dataset.load().sizes)
    assert sizes["agc"] == {"time_s": 60, "microgrid": 3}
    assert sizes["market"] == {"period_start_s": 2, "microgrid": 3}
    assert sizes["microgrids/east"]["der"] == 2


def test_fleet_detail_leaves_out_the_series_but_not_the_findings(trio, simulate):
    full, (fleet, data) = simulate(trio)[0], simulate(trio, {"traces.detail": "fleet"})
    assert "microgrids/north/der_mw" not in data
    assert fleet | {"trace": ""} == full | {"trace": ""}


def test_a_failed_run_keeps_the_earlier_result_and_its_own_finished_periods(trio, tmp_path):
    path = tmp_path / "run.h5"
    cosim.run(trio, path)
    before = path.read_bytes()

    def fail(done, _):
        if done == 45:
            raise RuntimeError("broken")

    with pytest.raises(RuntimeError, match=r"30 finished steps are kept.*run\.partial\.h5"):
        cosim.run(trio, path, progress=fail)
    assert path.read_bytes() == before
    partial = cosim.summary(tmp_path / "run.partial.h5")
    assert (partial["complete"], partial["steps"]) == (False, 30)
    kept = contents(tmp_path / "run.partial.h5")["agc/delivered_mw"]
    assert np.array_equal(kept[:30], contents(path)["agc/delivered_mw"][:30])
    assert np.isnan(kept[30:]).all()


def test_runs_that_share_a_preparation_give_the_bytes_of_runs_alone(trio, tmp_path):
    scenario, seeds = load_scenario(trio, {"signal.source": "synthetic-regd"}), (1, 10, 2**63)

    def stored(seed, preparation=None):
        path = tmp_path / f"{seed}.h5"
        simulate_scenario(reseeded(scenario, seed), path, preparation=preparation, durable=preparation is None)
        return path.read_bytes()

    with ThreadPoolExecutor(len(seeds)) as threads:
        shared = list(threads.map(stored, seeds, [prepare(scenario)] * len(seeds)))
    assert shared == [stored(seed) for seed in seeds]
    with cosim.open_run(tmp_path / f"{2**63}.h5") as run:
        assert (run.complete, run.experiment["seed"]) == (True, 2**63)


@given(st.text("/%.2EF5a", min_size=1), st.text("/%.2EF5a", min_size=1))
def test_group_names_are_legal_and_distinct(one, other):
    assert "/" not in group_name(one)
    assert group_name(one) != "."
    assert (group_name(one) == group_name(other)) == (one == other)
