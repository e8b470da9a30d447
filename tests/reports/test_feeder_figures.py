"""The drawing and the voltage profile, on feeders made by hand."""

import base64
import json
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from cosim.common.arrays import Range
from cosim.reports.placing import placing_of
from cosim.reports.stored_feeder import StoredFeeder
from cosim.reports.voltage_profile import voltage_charts

NAN = np.nan
# Three phases at nodes 0 and 1, a lateral on phase 3 to node 2, and from there a split-phase secondary at node 3.
LOW_PU = np.array([1.0, 1.0, 1.0, 0.99, 0.98, 0.97, 0.96, 0.95, 0.94])
SERVED = np.arange(9) >= 7
LATERAL = StoredFeeder(
    name="lateral",
    tie=0,
    bus_labels=[f"<b>{n}" for n in range(9)],
    bus_node=np.array([0, 0, 0, 1, 1, 1, 2, 3, 3]),
    bus_phase=np.array([1, 2, 3, 1, 2, 3, 3, 1, 2]),
    limits_pu=Range(np.where(SERVED, 0.95, -np.inf), np.where(SERVED, 1.05, np.inf)),
    vm_pu=Range(LOW_PU, LOW_PU + 0.02),
    idle_vm_pu=Range(LOW_PU + 0.01, LOW_PU + 0.01),
    branch_labels=["trunk", "lateral", "transformer"],
    branch_nodes=np.array([[0, 1], [2, 1], [2, 3]]),
    loading_percent=np.array([40.0, NAN, 120.0]),
    node_xy=np.full((4, 2), NAN),
    node_km=np.array([0.0, 2.0, 2.5, 2.6]),
)


def points(line):
    x, y = (np.frombuffer(base64.b64decode(line[axis]["bdata"]), "f4").astype(float).round(4) for axis in "xy")
    return {(a, b) for a, b in zip(x.tolist(), y.tolist(), strict=True) if not np.isnan(b)}


def test_each_phase_runs_from_the_tie_to_its_own_secondaries():
    idle, regulating = voltage_charts(LATERAL, "")
    named = {line["name"]: points(line) for line in regulating["data"] if line.get("showlegend", True)}
    assert named == {
        "Phase 1": {(0, 1), (2, 0.99)},
        "Phase 2": {(0, 1), (2, 0.98)},
        "Phase 3": {(0, 1), (2, 0.97), (2.5, 0.96), (2.6, 0.95), (2.6, 0.94)},
        "Limits": {(0, 0.95), (2.6, 0.95)},
    }
    tips = {tip for line in regulating["data"] for tip in line.get("hovertext", ()) if tip}
    assert tips == {"&lt;b&gt;7: 0.950 to 0.970 pu", "&lt;b&gt;8: 0.940 to 0.960 pu"}
    assert idle["layout"]["yaxis"]["range"] == regulating["layout"]["yaxis"]["range"] == approx([0.935, 1.055])
    json.dumps([idle, regulating], allow_nan=False)


def test_a_secondary_on_a_three_phase_bus_hangs_from_its_transformers_phase():
    ends, labels = np.array([[0, 1], [2, 1], [1, 3]]), ["trunk", "lateral", "transformer t, phase 1"]
    _, regulating = voltage_charts(replace(LATERAL, branch_nodes=ends, branch_labels=labels), "")
    (first,) = (line for line in regulating["data"] if line["name"] == "Phase 1" and line.get("showlegend", True))
    assert points(first) == {(0, 1), (2, 0.99), (2.6, 0.95), (2.6, 0.94)}


@pytest.mark.parametrize("km", [NAN, 0.0])
def test_without_lengths_distance_is_counted_in_branches(km):
    (only,) = voltage_charts(replace(LATERAL, node_km=np.full(4, km), idle_vm_pu=None), "")
    assert only["layout"]["xaxis"]["title"]["text"].startswith("Branches")
    assert {x for line in only["data"] for x, _ in points(line)} == {0, 1, 2, 3}


def placed(node_xy):
    return placing_of(replace(LATERAL, node_xy=np.array(node_xy, dtype=float)))


def test_a_map_keeps_its_shape_with_north_up():
    # At 60° north a degree east is half a degree north, so both sides are equally long.
    xy = placed([[10, 59.995], [10.02, 59.995], [10.02, 60.005], [10, 60.005]]).xy
    assert xy[1] - xy[0] == approx([340, 0], abs=0.2)
    assert xy[2] - xy[1] == approx([0, -340], abs=0.2)
    xy = placed([[0, 0], [20, 0], [20, 10], [0, 10]]).xy
    assert xy[2] - xy[0] == approx([400, -200])


@pytest.mark.parametrize("unknown", [[NAN, NAN], [0, 0]])
def test_a_node_without_coordinates_stands_at_its_neighbour(unknown):
    placing = placed([[5000, 900], [5100, 900], [5100, 950], unknown])
    assert placing.xy.tolist() == [[0, 200], [400, 200], [400, 0], [400, 0]]
    assert "1 of 4 nodes" in placing.remark


@pytest.mark.parametrize("node_xy", [[[0, 0]] * 4, [[7, 7]] * 4, [[1, 2]] + [[NAN, NAN]] * 3])
def test_useless_coordinates_give_the_tree(node_xy):
    assert placed(node_xy).xy[:, 0] == approx([0, 133.3, 266.7, 400])
