"""A feeder with and without regulation, against plain ``runpp``."""

import numpy as np
import pandapower as pp
import pytest
from feeders import der, entry, feeder, signal_file
from pytest import approx
from stored import contents

import cosim

SIGNAL = [0.5, 0.6, 0.6, -0.6, -0.5, -0.5]  # the largest jump is between the two periods


def grid():
    return feeder([(0, 1, 10), (1, 2, 4), (1, 3, 5)], {2: 1.0, 3: 3.0}, x_ohm=2.0)


def experiment(folder, ders, signal=SIGNAL):
    site = entry(folder, "site", grid(), ders, network_model="ac", load={"sigma": 0.02})
    return {
        "duration_s": 2 * len(signal),
        "signal": {"source": signal_file(folder, signal), "scale_mw": 1.5},
        "market": {"period_s": 6},
        "microgrid": [site],
    }


def by_runpp(der_mw, load_mw):
    """Step × bus voltages and step × line loadings, with a DER at bus 2."""
    net, results = grid(), []
    pp.create_sgen(net, 2, 0)
    for net.sgen["p_mw"], net.load["p_mw"] in zip(der_mw, load_mw, strict=True):
        pp.runpp(net, numba=False)
        results.append((net.res_bus.vm_pu.to_numpy(copy=True), net.res_line.loading_percent.to_numpy(copy=True)))
    return map(np.array, zip(*results, strict=True))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("impact")
    keys = experiment(folder, [der(2, -2, 2, 0.3)])
    return keys, cosim.run(keys, folder / "run.h5"), contents(folder / "run.h5")


def test_both_twins_agree_with_runpp(run):
    _, summary, data = run
    load_mw = data["microgrids/site/load_mw"]
    twins = {"regulating": data["microgrids/site/der_mw"], "idle": np.full((6, 1), 0.3)}
    flows = {twin: tuple(by_runpp(der_mw, load_mw)) for twin, der_mw in twins.items()}
    idle_pu, _ = flows["idle"]
    for twin, (vm_pu, loading_percent) in flows.items():
        steps_pu = np.abs(np.diff(vm_pu, axis=0, prepend=idle_pu[:1])).max(axis=1)
        assert summary["ac"]["impact"][twin] == {
            "vm_min_pu": approx(vm_pu.min()),
            "vm_max_pu": approx(vm_pu.max()),
            "loading_max_percent": approx(loading_percent.max(), rel=1e-5),
            "unbalance_max_percent": None,
            "vm_step_max_pu": approx(steps_pu.max(), abs=1e-7),
        }
        by_period = data[f"impact/vm_step_max{'_idle' * (twin == 'idle')}_pu"][:, 0]
        assert by_period == approx(steps_pu.reshape(2, 3).max(axis=1), abs=1e-7)
        assert twin == "idle" or [steps_pu[:3].argmax(), steps_pu.argmax()] == [0, 3]
    assert data["microgrids/site/bus_vm_min_idle_pu"] == approx(idle_pu.reshape(2, 3, -1).min(axis=1))
    assert data["microgrids/site/bus_vm_max_idle_pu"] == approx(idle_pu.reshape(2, 3, -1).max(axis=1))
    assert (summary["ac"]["tap_operations"], summary["ac"]["tap_operations_idle"]) == (None, None)
    assert not {"microgrids/site/der_mvar", "microgrids/site/tap"} & data.keys()


def test_fleet_detail_keeps_the_comparison(run, simulate):
    keys, summary, _ = run
    assert simulate(keys, {"traces.detail": "fleet"})[0]["ac"] == summary["ac"]


def test_a_lossless_microgrid_has_no_twin(run, simulate):
    (site,) = run[0]["microgrid"]
    lossless = site | {"name": "lossless", "network_model": "dc"}
    summary, data = simulate(run[0] | {"microgrid": [lossless]})
    assert summary["ac"]["impact"] is None
    assert not [name for name in data if "idle" in name]
    summary, data = simulate(run[0] | {"microgrid": [lossless, site]})
    assert np.isnan(data["impact/vm_min_idle_pu"]).tolist() == [[True, False]] * 2
    assert summary["ac"]["impact"]["idle"] == approx(run[1]["ac"]["impact"]["idle"])


def test_each_ders_reactive_power_follows_its_law(tmp_path, simulate):
    curve = [[0.95, 0.4], [1.05, -0.4]]
    laws = {}, {"reactive": "volt-var", "volt_var": curve}, {"reactive": "fixed", "q_per_p": -0.25}
    _, data = simulate(experiment(tmp_path, [der(2, -1, 1, 0, s_max_mva=2, **law) for law in laws], SIGNAL[:3]))
    der_mw, der_mvar = data["microgrids/site/der_mw"], data["microgrids/site/der_mvar"]
    assert not der_mvar[:, 0].any()
    assert der_mvar[:, 2] == approx(-0.25 * der_mw[:, 2])
    net = grid()
    net.load["p_mw"] = data["microgrids/site/load_mw"][-1]
    pp.create_sgen(net, 2, der_mw[-1].sum(), der_mvar[-1].sum())
    pp.runpp(net, numba=False)
    assert der_mvar[-1, 1] == approx(2 * np.interp(net.res_bus.vm_pu[2], *np.transpose(curve)), abs=1e-5)
