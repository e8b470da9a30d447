"""A choice may be written in any letter case, and is stored in one."""

import json
from typing import Literal, get_args, get_origin

import pytest
from feeders import entry, worked_example

import cosim
from cosim import InputError, abstractions
from cosim.config.experiment import Experiment
from cosim.config.sources import ProfileConfig, TelemetryConfig
from cosim.inputs.experiment.reading import parse_override, read_experiment
from cosim.inputs.experiment.validation import models_in, validated
from cosim.inputs.files.notes import Notes
from cosim.inputs.scenario import load_scenario
from cosim.studies.plan import plan_study

SITE = {"name": "a", "grid": "case33bw", "der": [{"bus": 17, "p_max_mw": 1}]}


def sections(model):
    yield model
    for field in model.model_fields.values():
        for inner in models_in(field.annotation):
            yield from sections(inner)


def choices(annotation):
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for inner in get_args(annotation) for choice in choices(inner)]


@pytest.mark.parametrize("section", dict.fromkeys([*sections(Experiment), TelemetryConfig]), ids=lambda s: s.__name__)
def test_every_choice_of_the_schema(section):
    rules = "pjm" if "period_s" in section.model_fields else "classic"
    needs = {"source": "x.csv", "rules": rules, **SITE, **SITE["der"][0]}
    needs = {key: value for key, value in needs.items() if key in section.model_fields}
    for key, field in section.model_fields.items():
        for choice in choices(field.annotation):
            beside = {"q_per_p": -0.3} if (key, choice) == ("reactive", "fixed") else {}
            for spelling in (choice.upper(), choice.lower(), f" {choice.title()} ", choice.replace("-", "_")):
                assert getattr(validated(section, needs | beside | {key: spelling}), key) == choice


@pytest.mark.parametrize("unit", ["mW", "mWh"])
def test_milli_is_not_mega(unit):
    with pytest.raises(InputError, match="milli"):
        validated(ProfileConfig, {"source": "x.csv", "unit": unit})


@pytest.mark.parametrize(
    ("override", "stored"),
    [
        ("market.rules=PJM", '"rules":"pjm"'),
        ("signal.source=Area", '"source":"area"'),
        ("signal=Synthetic RegD", '"source":"synthetic-regd"'),
        ("signal.source=REG-A", '"source":"reg-a"'),
        ("signal.invert=True", '"invert":true'),
        ("microgrid.ders=CONTROLLABLE", '"source":"controllable"'),
        ("microgrid.grid=Campus", '"grid":"campus"'),
    ],
)
def test_names_are_stored_in_their_own_spelling(override, stored):
    experiment = read_experiment("CASE33BW", dict([parse_override(override)]), Notes())[0]
    assert stored in experiment.model_dump_json()


def test_a_stock_network_is_stored_in_its_own_spelling():
    overrides = {"microgrid.grid": "Case33BW"}
    assert load_scenario("case33bw", overrides).experiment.microgrid[0].grid == "case33bw"
    manifest, parcel = plan_study("case33bw", overrides | {"study.sweep": {"microgrid.grid": ["CASE33bw"]}})
    assert manifest["experiment"]["microgrid"][0]["grid"] == parcel.experiments[0]["microgrid"][0]["grid"] == "case33bw"
    assert manifest["cases"][0]["label"] == "microgrid.grid=case33bw"


def test_a_users_own_file_comes_before_a_bundled_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "Reg-D").write_text("0.25\n-0.25\n")
    assert read_experiment({"signal": "Reg-D", "microgrid": [SITE]}, None, Notes())[0].signal.source == "Reg-D"
    assert cosim.signal("Reg-D")["samples"] == cosim.signal("REG-D")["samples"] == 2
    assert cosim.signal("REG-A")["samples"] == 1800


def test_options_of_a_command(cli, tmp_path):
    (tmp_path / "m.csv").write_text("Time,Load\n01/02/2024 00:00,500\n01/02/2024 01:00,1500\n")
    found = json.loads(cli("profile", "m.csv", "--unit", "KW", "--date-order", "Day-First", "--json").stdout)
    assert (found["mean_mw"], found["start"]) == (1, "2024-02-01 00:00:00")


def test_arguments_in_python():
    site = abstractions.microgrid("CASE33BW", [{"bus": 17, "p_max_mw": 1, "ramp_mw_per_s": 0.1}], network_model="DC")
    assert abstractions.ramp_at_regulation_mw(site, 0.5, "Down") == pytest.approx(0.2)


def test_a_sweep_labels_its_cases_in_one_spelling(tmp_path):
    experiment = {"duration_s": 4, "microgrid": [entry(tmp_path, "a", *worked_example())]}
    manifest, _ = plan_study(experiment | {"study": {"sweep": {"market.rules": ["CAISO", "Pjm"]}}}, None)
    assert [case["label"] for case in manifest["cases"]] == ["market.rules=caiso", "market.rules=pjm"]
    with pytest.raises(InputError, match="twice"):
        plan_study(experiment | {"study": {"sweep": {"market.rules": ["PJM", "pjm"]}}}, None)
