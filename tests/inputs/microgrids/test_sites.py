"""The keys of a charging site: inline, in a DER table, in overrides, and on a study's worker."""

import json

import numpy as np
import pytest
from cars import experiment, site
from pytest import approx

from cosim import InputError
from cosim.inputs.experiment.reading import with_overrides
from cosim.inputs.files.finding import Files
from cosim.inputs.files.notes import Notes
from cosim.inputs.scenario import load_scenario, scenario_of

LOG = "arrival,departure,energy_kwh\n2021-08-14 08:00,2021-08-14 10:00,12\n2021-08-15 09:00,2021-08-15 11:00,4\n"
GARAGE = {"name": "garage", "bus": 1, "sessions": "log.csv", "charger_mw": 0.011, "p_min_mw": -0.1}
DAY = np.zeros(1440)


@pytest.fixture(autouse=True)
def beside_a_log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log.csv").write_text(LOG)


def model_of(settings, overrides=None):
    return load_scenario(settings, overrides).aggregators[0].der_model


def asked_kwh(model):
    return [1000 * mwh for each in model.sites.each for mwh in each.sessions.asked_mwh]


def test_sites_in_a_table_of_ders(tmp_path):
    (tmp_path / "ders.csv").write_text(
        "name,bus,p_min_kw,p_max_kw,Sessions,Charger (kW),energy_kwh\n"
        "battery,1,-50,50,-,,100\nnorth,1,-100,0,log.csv,11,\nsouth,1,-100,,log.csv,22,\n"
    )
    settings = experiment(tmp_path, [], DAY)
    model = model_of(settings, {"microgrid.ders": "ders.csv"})
    assert model.kinds == ["battery", "ev", "ev"]
    assert [each.power_mw.tolist() for each in model.sites.each] == [[0.011], [0.022]]


@pytest.mark.parametrize("header", ["Sessions", "Charger (kW)", "Emissions"])
def test_a_table_without_logs_may_have_such_columns_for_something_else(header, tmp_path):
    (tmp_path / "ders.csv").write_text(f"bus,p_max_kw,{header}\n1,50,12\n")
    assert model_of(experiment(tmp_path, [], DAY), {"microgrid.ders": "ders.csv"}).kinds == ["generator"]


def test_its_own_start_comes_before_the_run_s(tmp_path):
    settings = experiment(tmp_path, [GARAGE], DAY)
    assert asked_kwh(model_of(settings, {"start": "2021-08-15"})) == approx([4])
    overrides = {"start": "2022-07-21", "microgrid.der.garage.sessions.start": "2021-08-14"}
    assert asked_kwh(model_of(settings, overrides)) == approx([12])


def test_its_hours_are_those_of_the_day(tmp_path):
    """From 06:00, the first car is there from 08:00 to 10:00, and the site opens at 09:30."""
    settings = experiment(tmp_path, [GARAGE | {"available_from_h": 9.5}], DAY) | {"start": "2021-08-14 06:00"}
    assert model_of(settings).sites.each[0].granted_mwh == approx([0.0055])


def test_a_worker_reads_the_log_that_it_was_sent(tmp_path, monkeypatch):
    scenario = load_scenario(experiment(tmp_path, [GARAGE], DAY))
    files = Files(tmp_path / "elsewhere")
    files.delivered = {name: path.absolute() for name, path in scenario.files.items()}
    files.folder.mkdir()
    monkeypatch.chdir(files.folder)
    sent = with_overrides(json.loads(scenario.experiment.model_dump_json()), None)
    assert asked_kwh(scenario_of(sent, files, Notes()).aggregators[0].der_model) == approx([12])
    assert "log.csv" in scenario.checksums


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"p_min_mw": 0.3}, "its connection as a negative p_min_mw"),
        ({"p_max_mw": 0.3}, "cars only charge"),
        ({"p_base_mw": -0.01}, "has no p_base_mw"),
        ({"p_unavailable_mw": -0.01}, "has no p_unavailable_mw"),
        ({"energy_mwh": 1.0}, "a DER of its own"),
        ({"sessions": None, "p_max_mw": 0.0, "charger_mw": 0.01}, "charger_mw needs sessions"),
        ({"sessions": "logs.csv"}, 'der "site", sessions: there is no file "logs.csv". Did you mean "log.csv"'),
        ({"sessions": {"source": "log.csv", "column": 2}}, "sessions.column: unknown key"),
        ({"sessions": "log.csv"}, "log.csv: its sessions give no power"),
    ],
)
def test_keys_that_do_not_fit_a_site(keys, message, tmp_path):
    with pytest.raises(InputError, match=message):
        model_of(experiment(tmp_path, [site(tmp_path, [(0, 60, 1, 7)]) | keys], DAY))
