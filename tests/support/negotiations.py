"""Negotiations without a simulation."""

import numpy as np

from cosim.common.arrays import UpDown
from cosim.coordination.graphs import named_graph
from cosim.coordination.links import Links
from cosim.coordination.method import Problem, write_safe_setpoints
from cosim.coordination.supply import Curves, cheapest_split_mw, plain_blocks


def links_on(name, agents=12, round_s=0.001, delay_s=0.0, **faults):
    graph = named_graph(name, agents, 4, np.random.default_rng(0))
    return Links(graph, 0, 2_000_000, round(round_s * 1e6), round(delay_s * 1e6), **faults)


def random_problem(seed, agents=12, share=None, linear=0.0):
    """Ramp-limited curves away from zero. ``linear`` is the share of blocks with a flat price."""
    rng = np.random.default_rng(seed)
    curves = Curves.empty([4] * agents)
    first = rng.uniform(2, 30, 4 * agents) * rng.choice([-1, 1])
    rise = rng.uniform(1, 20, 4 * agents) * (rng.random(4 * agents) >= linear)
    curves.blocks["first_price"], curves.blocks["last_price"] = first, first + rise
    curves.blocks["width"] = rng.uniform(0.05, 0.5, 4 * agents)
    curves.lower_mw[:] = rng.uniform(0, 2, agents) if first[0] > 0 else rng.uniform(-4, -2, agents)
    curves.upper_mw[:] = curves.lower_mw + curves.blocks["width"].reshape(agents, 4).sum(axis=1)
    share = rng.uniform(0.02, 0.98) if share is None else share
    request_mw = (1 - share) * curves.lower_mw.sum() + share * curves.upper_mw.sum()
    awards_mw = UpDown(*np.full((2, agents), 4.0)), UpDown(*np.full((2, agents), 9.0))
    return Problem(seed, request_mw, curves, *awards_mw, cheapest_split_mw(curves, request_mw))


def finished(method, problem):
    negotiation = method.begin(problem)
    negotiation.advance(0, method.rounds)
    return negotiation


def negotiate(method, problem):
    setpoint_mw = finished(method, problem).setpoints_mw()
    write_safe_setpoints(problem.curves, setpoint_mw, setpoint_mw)
    return setpoint_mw


def cost_above_floor(curves, setpoint_mw):
    """The area under the price curves, from the amounts given at a fine grid of prices."""
    prices = np.linspace(-60, 60, 4801)[:, None, None]
    first, last, width = plain_blocks(curves.blocks).reshape(len(setpoint_mw), -1, 3).transpose(2, 0, 1)
    given = (width * np.clip((prices - first) / np.maximum(last - first, 1e-12), 0, 1)).sum(axis=2)
    given = np.minimum(given, setpoint_mw - curves.lower_mw).sum(axis=1)
    return np.diff(given) @ (prices[1:, 0, 0] - 0.0125)
