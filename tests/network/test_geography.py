import json

import numpy as np
import pandapower as pp
import pandapower.topology
import pandas as pd
import pytest
from feeders import der, feeder, real_file
from pytest import approx

import cosim

POINTS = [[7.1, 48.0], [7.2, 48.1], [7.3, 48.0], [7.2, 47.9]]
DAMAGED = ["{", "[]", "7", '"x"', '{"coordinates": []}', '{"coordinates": [1e999, 0]}', '{"coordinates": ["a", {}]}']


def ring():
    """Its last line is open at bus 3."""
    net = feeder([(0, 1, 9), (1, 2, 9), (2, 3, 9), (0, 3, 9)], {2: 1.0})
    net.line["length_km"] = [1.5, 2.0, 0.25, 1.0]
    net.bus["geo"] = [json.dumps({"coordinates": point, "type": "Point"}) for point in POINTS]
    pp.create_switch(net, 3, 3, "l", closed=False)
    return net


def feeder_in(grid, bus=2, **keys):
    site = {"name": "site", "grid": str(grid), "der": [der(bus, 0, 1, 0)]}
    (microgrid,) = cosim.microgrids({"microgrid": [site | keys]}).values()
    return microgrid.feeder


def by_bus(made):
    return made.geography.node_xy[made.buses.node], made.geography.node_km[made.buses.node]


@pytest.mark.parametrize(("save", "name"), [(pp.to_json, "grid.json"), (pp.to_excel, "grid.xlsx")])
def test_files_keep_their_coordinates_and_lengths(tmp_path, save, name):
    net = ring()
    save(net, str(tmp_path / name))
    made = feeder_in(tmp_path / name)
    xy, km = by_bus(made)
    assert xy.tolist() == POINTS
    assert km == approx(pandapower.topology.calc_distance_to_bus(net, 0).sort_index().to_numpy())
    assert made.geography.node_xy[made.branches.to_node[3]] == approx([7.185, 47.915])


@pytest.mark.parametrize("first", range(0, len(DAMAGED), 3))
def test_damaged_coordinates_are_unknown(tmp_path, first):
    net, cells = ring(), [*DAMAGED, None, "[" * 5000][first : first + 3]
    net.bus.loc[1:, "geo"] = cells
    pp.to_json(net, str(tmp_path / "grid.json"))
    xy, _ = by_bus(feeder_in(tmp_path / "grid.json"))
    assert xy[0].tolist() == POINTS[0]
    assert np.isnan(xy[1:]).all()


@pytest.mark.parametrize(("save", "name"), [(pp.to_json, "grid.json"), (pp.to_excel, "grid.xlsx")])
def test_an_old_table_of_coordinates_may_be_partial(tmp_path, save, name):
    net = ring()
    net.bus["geo"] = None
    net["bus_geodata"] = pd.DataFrame({"x": [3.0, "east", 1.0, 5.0], "y": [4.0, 0.0, 2.0, 5.0]}, [2, 1, 0, 99])
    save(net, str(tmp_path / name))
    xy, _ = by_bus(feeder_in(tmp_path / name))
    assert np.array_equal(xy, [[1, 2], [np.nan] * 2, [3, 4], [np.nan] * 2], equal_nan=True)


def test_a_matpower_case_has_neither():
    assert np.isnan(np.column_stack(by_bus(feeder_in(real_file("grids/case33bw.m"))))).all()


def test_an_old_file_has_its_coordinates():
    xy, km = by_bus(feeder_in(real_file("grids/mv_oberrhein_pp2.13.1.json"), 190, tie=0))
    assert np.isfinite(xy).all()
    assert km.max() == approx(20.29, abs=0.01)
