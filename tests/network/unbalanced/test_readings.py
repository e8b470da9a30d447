"""Loadings, flows, unbalance, distances and reactive power on an OpenDSS feeder, against the engine's own readings."""

import numpy as np
import pytest
from circuits import TRUNK, WIRE, Plain, flow, generator, microgrid, with_bases
from feeders import der
from pytest import approx

from cosim.common.errors import InputError

THREE_WINDINGS = "windings=3 conns=[delta wye wye] kvs=[12.47 4.16 0.48] kvas=[900 600 300] xhl=5 xht=6 xlt=3"
SCRIPT = with_bases(
    f"""{TRUNK}
new linecode.rated nphases=3 {WIRE.replace("km", "kft")} normamps=400
new linecode.bare nphases=3 {WIRE}
new wiredata.w rac=0.3 runits=km gmrac=0.01 radius=0.012 gmrunits=m radunits=m normamps=230
new linegeometry.g nconds=1 nphases=1 cond=1 wire=w x=0 h=9 units=m
new line.coded bus1=b bus2=a linecode=rated length=2
new line.bare bus1=a bus2=c linecode=bare length=500 units=m
new line.set bus1=c bus2=d {WIRE} normamps=(200 2 *)
new line.drawn bus1=d.3 bus2=e.3 geometry=g length=1 units=mi
new line.doubled phases=2 bus1=d.1.1 bus2=f.1.1 {WIRE} normamps=90
new line.jumper phases=1 bus1=f.1 bus2=f.2 {WIRE} normamps=60
new reactor.ohms bus1=b bus2=g r=0.1 x=1
new reactor.rated bus1=g bus2=h x=1 normamps=150
new capacitor.farads bus1=h bus2=i cuf=2000
new autotrans.auto phases=3 windings=2 buses=[i j] conns=[s w] kvs=[12.47 4.16] kvas=[3000 3000] xhx=3
new transformer.three {THREE_WINDINGS} buses=[c k l]
new transformer.spare {THREE_WINDINGS} buses=[c m n]
open transformer.spare 3
new transformer.split phases=1 windings=3 buses=[e.3 o.1.0 o.0.2] kvs=[7.2 0.12 0.12] kvas=[50 50 50] xhl=2 xht=2 xlt=1
new transformer.across phases=1 buses=[d.1.2 p.1] kvs=[12.47 0.277] kvas=[50 50] xhl=2
new vsource.two bus1=z basekv=12.47 angle=-0.2
new line.between bus1=s bus2=z {WIRE} normamps=100
new load.f phases=1 bus1=f.2 kv=7.2 kw=300
new load.j bus1=j kv=4.16 kw=500
new load.k bus1=k kv=4.16 kw=300
new load.l phases=1 bus1=l.2 kv=0.277 kw=40
new load.m bus1=m kv=4.16 kw=100
new load.o phases=1 bus1=o.1.2 kv=0.24 kw=30
new load.p phases=1 bus1=p.1 kv=0.277 kw=30
""",
    "12.47 4.16 0.48 0.208",
)
UNRATED = ("line trunk", "line bare", "reactor ohms", "capacitor farads")


@pytest.fixture(scope="module")
def ours(tmp_path_factory):
    return microgrid(tmp_path_factory.mktemp("readings"), SCRIPT, ["d.2"])


@pytest.fixture(scope="module")
def plain():
    return Plain(SCRIPT + generator("d.2", 7.2, 200))


def loadings_percent(ours, label):
    by_label = zip(ours.network.limits.branch_labels, flow(ours, 0.2).loading_percent[:, 0], strict=True)
    return [percent for own, percent in by_label if own.rpartition(", ")[0] == label]


def test_each_conductors_loading_is_its_current_over_its_rating(ours, plain):
    for name in plain.circuit.AllElementNames:
        label, element = name.lower().replace(".", " "), plain.element(name)
        if label.split()[0] in ("line", "reactor", "capacitor", "transformer", "autotrans"):
            count = 2 if label == "transformer across" else element.NumPhases
            rated_a = np.inf if label in UNRATED else element.NormalAmps
            expected = 100 * plain.amperes(name)[0, :count] / rated_a
            assert loadings_percent(ours, label) == approx(expected, abs=1e-4), label
    rated_a = 1.1 * 300 / 3**0.5 / 0.48
    expected = 100 * plain.amperes("transformer.three")[2, :3] / rated_a
    assert loadings_percent(ours, "transformer three, winding 3") == approx(expected, abs=1e-4)
    labels = ours.network.limits.branch_labels
    assert len(set(labels)) == len(labels)


def test_branch_flows_are_the_engines(ours, plain):
    labels, flow_mw = np.array(ours.feeder.branches.labels), flow(ours, 0.2).flow_mw[:, 0]
    for label in set(labels) - {"transformer three", "autotrans auto"}:
        assert flow_mw[labels == label] == approx(plain.mw(label.replace(" ", "."))[:1], abs=1e-6), label
    assert flow_mw[labels == "transformer three"] == approx(-plain.mw("transformer.three")[1:], abs=1e-6)
    assert flow_mw[labels == "autotrans auto"] == approx(-plain.mw("capacitor.farads")[1], abs=1e-6)


def test_unbalance_is_that_of_the_sequence_voltages(ours, plain):
    expected = []
    for bus in "djklm":
        plain.circuit.SetActiveBus(bus)
        _, positive_v, negative_v = plain.circuit.ActiveBus.SeqVoltages
        expected.append(100 * negative_v / positive_v)
    assert flow(ours, 0.2).unbalance_percent[:, 0] == approx(expected, rel=1e-4)


def test_distances_follow_each_lines_units(ours):
    node_km = dict(zip(ours.feeder.buses.names, ours.feeder.geography.node_km[ours.feeder.buses.node], strict=True))
    assert [node_km[name] for name in ("b.1", "j.1", "c.1", "o.1")] == approx([3.6096, 3.6096, 3.5, 6.109344])


@pytest.mark.parametrize(("length", "km"), [("switch=yes", 3.0), ("length=0.96", np.nan)])
def test_a_length_without_a_unit_is_not_taken_for_kilometres(tmp_path, length, km):
    ours = microgrid(tmp_path, with_bases(f"{TRUNK}new line.on bus1=a bus2=b {length}"))
    assert ours.feeder.geography.node_km[-1] == approx(km, nan_ok=True)


def test_the_users_ratings_lie_over_the_circuits(tmp_path, plain):
    ratings_mva = {"Line.Coded": 2.0, "drawn": 0.1, "transformer across": 0.04}
    ours = microgrid(tmp_path, SCRIPT, ["d.2"], limits={"ratings_mva": ratings_mva, "unrated_mva": 3.0})
    for label, rated_a, count in [
        ("line coded", 2000 / 3**0.5 / 12.47, 3),
        ("line drawn", 100 * 3**0.5 / 12.47, 1),
        ("transformer across", 40 / 12.47, 2),
        ("reactor ohms", 3000 / 3**0.5 / 12.47, 3),
        ("line set", 400, 3),
    ]:
        expected = 100 * plain.amperes(label.replace(" ", "."))[0, :count] / rated_a
        assert loadings_percent(ours, label) == approx(expected, abs=1e-4), label
    with pytest.raises(InputError, match=r'no branch in service is called "line codd".*"line coded"'):
        microgrid(tmp_path, SCRIPT, limits={"ratings_mva": {"line codd": 1.0}})


@pytest.mark.parametrize(
    "reactive",
    [
        {"reactive": "fixed", "q_per_p": -0.4},
        {"reactive": "volt-var"},
        {"reactive": "volt-var", "volt_var": [[0.97, 0.9], [0.98, -0.9]]},
    ],
    ids=["fixed", "volt-var", "steep"],
)
def test_reactive_power_agrees_with_the_reference_up_to_the_rating(tmp_path, reactive):
    sizes_mw = {"d": 2.0, "f.1": 0.8, "j.2.3": 0.4, "o.1.2": 0.03}
    ders = [der(bus, -mw, mw, 0, s_max_mva=1.08 * mw, **reactive) for bus, mw in sizes_mw.items()]
    ours = microgrid(tmp_path, SCRIPT, ders)
    der_mw = np.outer([0, 1, -1, 0.4], list(sizes_mw.values()))
    load_mw = np.outer([1, 0.5, 0.8, 0], ours.loads.mean_mw)
    found, expected = ours.network.solve_quickly(der_mw, load_mw), ours.network.reference.solve(der_mw, load_mw)
    for field in ("vm_pu", "import_mw", "inverter_mvar", "inverter_room_mw"):
        assert getattr(found, field) == approx(getattr(expected, field), abs=1e-6 if field == "vm_pu" else 1e-5), field
