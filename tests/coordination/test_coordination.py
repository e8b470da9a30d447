import numpy as np
import pytest
from negotiations import cost_above_floor, links_on, negotiate, random_problem
from pytest import approx

from cosim.common.arrays import UpDown
from cosim.coordination.consensus import Consensus
from cosim.coordination.graphs import named_graph
from cosim.coordination.proportional import proportional_split
from cosim.coordination.supply import Curves

GRAPHS = ["ring", "directed-ring", "ring-with-chords", "complete", "random"]


@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize("agents", [1, 2, 3, 12])
def test_consensus_finds_the_optimum(graph, agents):
    method = Consensus(links_on(graph, agents))
    for seed in range(6):
        problem = random_problem(seed, agents, linear=seed % 3 / 2)
        found, best = negotiate(method, problem), problem.optimum_mw
        assert found.sum() == approx(problem.request_mw, abs=4e-4 * agents)
        assert cost_above_floor(problem.curves, found) == approx(cost_above_floor(problem.curves, best), rel=1e-3)


@pytest.mark.parametrize(("share", "end"), [(-0.3, "lower_mw"), (1.3, "upper_mw")])
def test_a_request_out_of_reach_gives_the_nearest_total(share, end):
    problem = random_problem(1, share=share)
    assert negotiate(Consensus(links_on("ring")), problem) == approx(getattr(problem.curves, end))
    assert problem.optimum_mw == approx(getattr(problem.curves, end))


@pytest.mark.parametrize(("name", "edges"), list(zip(GRAPHS, (24, 12, 30, 132, 48), strict=True)))
def test_graphs(name, edges):
    graph = named_graph(name, 12, 4, np.random.default_rng(0))
    assert len(graph.sender) == edges
    assert (graph.reverse >= 0).all() == (name != "directed-ring")


@pytest.mark.parametrize(
    ("request_mw", "expected"),
    [
        (3, [1, 2, 0, 0]),  # by mileage
        (7, [3, 4, 0, 0]),  # the second is full
        (12, [4, 4, 1, 3]),  # then by capacity
        (99, [4, 4, 2, 6]),
        (-2, [-1, 0, -1, 0]),
    ],
)
def test_proportional(request_mw, expected):
    award = np.array([[4.0, 4, 2, 6], [3, 0, 3, 0]])
    mileage = np.array([[10.0, 20, 0, 0], [5, 0, 5, 0]])
    curves = Curves.empty([0] * 4)
    curves.lower_mw[:], curves.upper_mw[:] = -award[1], award[0]
    assert proportional_split(curves, float(request_mw), UpDown(*award), UpDown(*mileage)) == approx(expected)


def test_proportional_makes_up_for_one_that_cannot_ramp_back():
    award = np.full((2, 3), 4.0)
    curves = Curves.empty([0] * 3)
    curves.lower_mw[:], curves.upper_mw[:] = [3, -4, -4], 4
    found = proportional_split(curves, 1.0, UpDown(*award), UpDown(*award * [1, 1, 3]))
    assert found == approx([3, -0.5, -1.5])
