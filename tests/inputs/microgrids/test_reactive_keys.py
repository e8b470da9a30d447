"""The DERs' ratings and laws of reactive power, in experiments and in tables."""

import numpy as np
import pytest
from feeders import entry, feeder
from pytest import approx
from reactive import fixed, volt_var

import cosim
from cosim import InputError
from cosim.config.sources import TableConfig
from cosim.inputs.files.notes import Notes
from cosim.inputs.microgrids.der_tables import read_der_table
from cosim.inputs.scenario import load_scenario

NET = feeder([(0, 1, 10)], {1: 0.5})
SURE = np.sqrt(1 - 0.44**2)


def experiment(folder, ders, **keys):
    return {"microgrid": [entry(folder, "m", NET, ders, **keys)]}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"reactive": "fixed"}, "needs q_per_p"),
        ({"q_per_p": 0.3}, 'q_per_p needs reactive = "fixed"'),
        ({"reactive": "none", "volt_var": [[0.9, 1], [1.1, -1]]}, 'volt_var needs reactive = "volt-var"'),
        ({"volt_var": [[1.0, 0]]}, "two or more points"),
        ({"volt_var": [[1.02, 0], [0.98, 0]]}, "must rise by at least 0.005 pu, but 0.98 follows 1.02"),
        ({"volt_var": [[220, 0.4], [240, 0]]}, "not in per unit"),
        ({"volt_var": [[0.9, 44], [1.1, -44]]}, "outside -1 to 1"),
        ({"volt_var": [[0.9, -0.4], [1.1, 0.4]]}, "Injection is positive"),
        ({"p_base_mw": 0.95}, "p_base_mw = 0.95 is beyond the 0.897998 MW"),
        ({"reactive": "none", "s_max_mva": 0.5, "p_base_mw": -0.6}, "Raise s_max_mva"),
    ],
)
def test_faulty_keys_are_explained(keys, message, tmp_path):
    with pytest.raises(InputError, match=message):
        cosim.microgrids(experiment(tmp_path, [volt_var(1) | keys]))


@pytest.mark.parametrize("model", ["dc", "ac"])
def test_power_limits_are_cut_to_the_ratings(model, tmp_path):
    ders = [volt_var(1), volt_var(1, s_max_mva=1.2), fixed(1, 0.75), volt_var(1, s_max_mva=0.6, reactive="none")]
    scenario = load_scenario(experiment(tmp_path, ders, network_model=model))
    rated = scenario.aggregators[0].der_model.rated
    assert rated.p_max_mw == approx([1.0 if model == "ac" else SURE, 1.0, 0.8, 0.6])
    assert rated.p_min_mw == approx(-rated.p_max_mw)
    assert any('the power of "der 1" is held' in note for note in scenario.notes) == (model == "dc")


def test_a_small_inverter_clips_its_pv_and_does_not_scale_it(tmp_path):
    (tmp_path / "sun.csv").write_text("time_s,p_mw\n0,1\n900,4\n1800,4\n3600,4\n")
    pv = {"bus": 1, "p_max_mw": 1.0, "s_max_mva": 0.8, "profile": {"source": str(tmp_path / "sun.csv"), "fit": "peak"}}
    model = load_scenario(experiment(tmp_path, [pv])).aggregators[0].der_model
    assert model.forecast_mw(np.array([0.0, 1.0, 1800.0, 1801.0]))[[0, 2], 0] == approx([0.25, 0.8], abs=1e-3)


def test_microgrids_share_a_network_only_if_their_laws_are_the_same(tmp_path):
    tables = [entry(tmp_path, str(n), NET, [fixed(1, q_per_p)]) for n, q_per_p in enumerate((0.1, 0.1, 0.2))]
    first, second, third = (each.network for each in cosim.microgrids({"microgrid": tables}).values())
    assert first is second is not third


def read(folder, text):
    (folder / "ders.csv").write_text(text, encoding="utf-8")
    notes = Notes()
    rows = read_der_table(folder / "ders.csv", TableConfig(source="x"), notes)
    return [row for _, row in rows], " ".join(notes.texts)


def test_a_table_takes_the_keys(tmp_path):
    header = "bus,p_max_mw,S max (kVA),Reactive,Q/P,volt_var,mode\n"
    rows, _ = read(
        tmp_path, header + '1,1,550,Volt/VAR,,"[[0.9, 1], [1.1, -1]]",volt-var\n1,1,,Fixed,-0.33,-,\n1,1,,-,,,'
    )
    plain = {"bus": "1", "p_max_mw": 1.0}
    assert rows == [
        plain | {"s_max_mva": 0.55, "reactive": "volt-var", "volt_var": [[0.9, 1], [1.1, -1]]},
        plain | {"reactive": "fixed", "q_per_p": -0.33},
        plain,
    ]
    with pytest.raises(InputError, match=r"row 2.*write the curve like"):
        read(tmp_path, header + "1,1,,volt-var,,category B,")


@pytest.mark.parametrize(
    ("header", "cell", "advice"),
    [
        ("kVA", "550", "s_max_kva"),
        ("S max", "550", "s_max_kva"),
        ("reactive", "120", ""),
        ("Reactive", "yes", ""),
        ("Reactive power (kvar)", "120", ""),
        ("Volt-var", "yes", ""),
        ("Mode", "volt-var", ""),
        ("q_per_p", "0.3", "needs the columns reactive"),
        ("Power factor", "0.95", "needs the columns reactive"),
    ],
)
def test_columns_that_only_look_like_the_keys_are_ignored(header, cell, advice, tmp_path):
    rows, notes = read(tmp_path, f"bus,p_max_mw,{header}\n1,1,{cell}\n")
    assert rows == [{"bus": "1", "p_max_mw": 1.0}]
    assert f"ignored the column(s) {header}" in notes and advice in notes
