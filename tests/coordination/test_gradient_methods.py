import numpy as np
import pytest
from departures import AGENTS, CURVATURE, plain_gdac, ring_laplacian
from negotiations import links_on, negotiate, random_problem
from pytest import approx

from cosim import InputError
from cosim.config.coordination import GdacConfig
from cosim.coordination.gdac import Gdac, edge_weight
from cosim.coordination.gradients import marginal_costs, marginal_price
from cosim.coordination.graphs import Graph
from cosim.coordination.links import Links
from cosim.coordination.method import Problem
from cosim.coordination.saddle_point import SaddlePoint
from cosim.coordination.supply import Curves, SupplyCurve, cheapest_split_mw

CURVES = Curves.joining([SupplyCurve(np.array([[-5e6 * c, 5e6 * c, 10.0]]), -5.0, 5.0) for c in CURVATURE])


def asking(request_mw):
    return Problem(0, float(request_mw), CURVES, None, None, cheapest_split_mw(CURVES, float(request_mw)))


@pytest.mark.parametrize("start", ["zero", "paper"])
@pytest.mark.parametrize("requests_mw", [(40, 45), (-40, 30)])
def test_gdac_is_the_plain_algorithm_and_keeps_its_invariant(start, requests_mw):
    method = Gdac(links_on("ring"), GdacConfig(start=start))
    for request_mw in requests_mw:
        negotiation = method.begin(asking(request_mw))
        for first in range(0, 2000, 100):
            negotiation.advance(first, 100)
            x, z, v, _ = method.state
            assert z.sum() == approx(1000 * request_mw - x.sum(), abs=1e-5)
            assert v.sum() == approx(0, abs=1e-3)
    expected = plain_gdac(ring_laplacian(), 1000.0 * np.array(requests_mw), 2000, paper_start=start == "paper")
    assert method.state.x == approx(expected, abs=5)  # it chatters by 1 kW a round


@pytest.mark.parametrize("graph", ["ring-with-chords", "directed-ring", "complete"])
@pytest.mark.parametrize("request_mw", [30, -30])
def test_gdac_tracks_but_is_not_optimal(graph, request_mw):
    method = Gdac(links_on(graph), GdacConfig())
    for _ in range(10):
        found = negotiate(method, asking(request_mw))
    assert found.sum() == approx(request_mw, abs=0.02)
    assert CURVATURE @ found**2 > 1.1 * CURVATURE @ asking(request_mw).optimum_mw ** 2


@pytest.mark.parametrize("request_mw", [30, -52])
def test_saddle_point_reaches_the_optimum_given_time(request_mw):
    method = SaddlePoint(links_on("ring-with-chords"), 0.001)
    for _ in range(150):
        found = negotiate(method, asking(request_mw))
    assert found == approx(asking(request_mw).optimum_mw, abs=1e-3)


def test_marginal_prices_invert_the_supply_curves():
    curves = random_problem(2, linear=0.4).curves
    mw, price, start = marginal_costs(curves)
    for i in range(AGENTS):
        for at_mw in np.linspace(curves.lower_mw[i] - 1, curves.upper_mw[i] + 1, 23):
            assert marginal_price(mw, price, start[i], start[i + 1], at_mw) == approx(curves.of(i).price(at_mw))


def test_the_published_gains_are_kept_where_they_are_stable():
    assert edge_weight(links_on("ring"), GdacConfig()) == edge_weight(links_on("directed-ring"), GdacConfig()) == 1
    weight = edge_weight(links_on("ring-with-chords"), GdacConfig())
    assert 1.7 < 0.001 * 400 * weight * np.linalg.eigvalsh(ring_laplacian(chords=True)).max() < 2


UNBALANCED = Links(Graph.of(3, [(0, 1), (1, 2), (2, 0), (0, 2)]), 0, 2_000_000, 1000)


@pytest.mark.parametrize(
    ("links", "keys", "reason"),
    [
        (UNBALANCED, {}, "weight-balanced"),
        (links_on("ring-with-chords"), {"edge_weight": 1}, "edge_weight below 1\\."),
        (links_on("ring", delay_s=0.01), {"edge_weight": 1.3}, "faulty links"),
        (links_on("ring"), {"step": 0.006}, "step × nu"),
        (links_on("ring"), {"mu_box": 900}, "mu_box"),
    ],
)
def test_gdac_refuses(links, keys, reason):
    with pytest.raises(InputError, match=reason):
        Gdac(links, GdacConfig(**keys))


@pytest.mark.parametrize(("graph", "step", "reason"), [("directed-ring", 0.001, "two-way"), ("ring", 0.1, "diverge")])
def test_saddle_point_refuses(graph, step, reason):
    with pytest.raises(InputError, match=reason):
        SaddlePoint(links_on(graph), step)
