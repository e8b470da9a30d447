"""The default method: push-sum on sampled supply curves.

Each agent lists its supply at a common grid of prices, from its lower limit to its upper. The
informed agent subtracts the request. Mixing leaves every agent with a multiple of the fleet's
excess supply at each price, and each interpolates its own list where that crosses zero.

The total is then right on any grid, and the split is cheapest on a fine one. So the informed agent
zooms: it puts new prices on both sides of the grid point nearest the crossing, and word of that
rides on every message. At a new price an agent adds only its *detail*, the amount by which its
supply differs from the straight line between the two old neighbours. Details are small, and the
old entries go on mixing, so a zoom throws no progress away.

Push-sum keeps the total mass, on one-way links too, as long as nothing is lost. So each message is a running sum, and
the next one makes good a loss (Vaidya, Hadjicostis and Domínguez-García, arXiv:1109.6392). Only the difference between
the sum sent and the sum received matters, so the kernel keeps just that, as what each edge *owes*.
"""

from functools import lru_cache, partial

import numpy as np
from scipy import sparse

from cosim.common.arrays import Flags, Vector
from cosim.common.compiled import kernel
from cosim.common.routines import routine
from cosim.common.rows import add_row, blank_table, split_row
from cosim.common.structs import Struct
from cosim.coordination.broadcast import NOBODY, Broadcast
from cosim.coordination.graphs import Graph
from cosim.coordination.links import Links
from cosim.coordination.method import Negotiation, Problem
from cosim.coordination.price_grid import HIGHEST, LOWEST, NEWS, SLOTS, ZOOMS, PriceGrid, crossing, slots_at, zoom
from cosim.coordination.supply import Curves

_FAINTEST_NEWS = 1e-12
_NEVER = np.iinfo(np.int64).max
_MESSAGE_BYTES = 8 * SLOTS + 1 + ZOOMS  # the depth, and the grid point of each zoom, are a byte each

# Mixing is measured in e-folds by which disagreement shrinks.
_FOLDS = 20.0
_FASTEST_FOLDS_PER_ROUND = 0.35  # dense graphs mix faster only while their links are perfect
_ZOOMS_AT = (0.3, 0.41, 0.52)  # as shares of the negotiation: late enough to know the cell, early enough to mix again


@kernel
def _sample(curves: Curves, i: int, prices: Vector, supply_mw: Vector) -> None:
    """Write agent ``i``'s supply at each of the prices."""
    supply_mw.fill(curves.lower_mw[i])
    for j in range(curves.start[i], curves.stop[i]):
        block = curves.blocks[j]
        first, last, width_mw = block["first_price"], block["last_price"], block["width"]
        if width_mw > 0.0:
            slope = width_mw / max(last - first, 1e-200)
            for k in range(len(prices)):
                supply_mw[k] += min(max((prices[k] - first) * slope, 0.0), width_mw)


class _Agents(Struct):
    """All the agents, and what is under way between them. Only the slots that an agent knows of hold any mass."""

    def __init__(self, links: Links, zooms: Flags) -> None:
        graph, self._grid, self._zooms = links.graph, PriceGrid.coarse(), zooms
        agents, edges, cycles = graph.agents, len(graph.sender), links.delay_rounds + 1
        self._listed_mw = np.zeros((agents, SLOTS))  # each one's own supply
        self._mass = blank_table(agents, SLOTS)  # what is being mixed, in MW but for the news
        self._depth = np.zeros(agents, dtype=np.int64)  # the zooms that it knows
        # An agent keeps this many parts of its mass, and sends one on each open edge. Holding mass for as long as a
        # hop takes keeps it from circling on the links unmixed.
        self._kept, self._parts = float(links.hop_rounds), np.ones(agents)
        # By round (cyclic) and agent: the part sent on each open edge, and the depth that it was sent at.
        self._in_flight = blank_table(cycles * agents, SLOTS)
        self._depth_in_flight = np.zeros(cycles * agents, np.int64)
        self._sender, self._receiver, self._reverse = graph.sender, graph.receiver, graph.reverse
        self._opened = np.zeros(edges, dtype=np.int64)  # the first round in which an edge carries mass
        # What was sent on an edge but lost, and is made good by the next running sum.
        self._owing, self._owed = np.zeros(edges, dtype=bool), blank_table(edges, SLOTS)
        self._setpoint_mw = np.empty(agents)

    @routine
    def begin(self, curves: Curves, informed: int, request_mw: float) -> None:
        mass, first_grid = self._mass, slice(LOWEST, HIGHEST + 1)
        mass.fill(0.0)
        for i in range(len(mass)):
            listed_mw = self._listed_mw[i]
            _sample(curves, i, self._grid.price[first_grid], listed_mw[first_grid])
            listed_mw[LOWEST], listed_mw[HIGHEST] = curves.lower_mw[i], curves.upper_mw[i]
            for slot in range(LOWEST, HIGHEST + 1):
                mass[i, slot] = listed_mw[slot] - (request_mw if i == informed else 0.0)
            mass[i, NEWS] = 1.0 if i == informed else 0.0
            self._depth[i], self._parts[i] = 0, self._kept
        # Mass sent to a dead neighbour would be lost, so a two-way link carries none until it has answered.
        for edge, sender in enumerate(self._sender):
            one_way = self._reverse[edge] < 0
            self._owing[edge], self._opened[edge] = False, 0 if one_way else _NEVER
            self._parts[sender] += 1.0 if one_way else 0.0

    @routine
    def _learn(self, curves: Curves, i: int, depth: int) -> None:
        """Agent ``i`` hears of zooms up to ``depth``, and adds its details to its mass."""
        grid, first, stop, listed_mw = self._grid, slots_at(self._depth[i]), slots_at(depth), self._listed_mw[i]
        _sample(curves, i, grid.price[first:stop], listed_mw[first:stop])
        for slot in range(first, stop):
            below, above = listed_mw[grid.below[slot]], listed_mw[grid.above[slot]]
            self._mass[i, slot] += listed_mw[slot] - below - grid.weight[slot] * (above - below)
        self._depth[i] = depth

    @routine
    def advance(self, curves: Curves, passes: Flags, informed: int, first: int, count: int) -> None:
        """Play ``count`` rounds from round ``first``. ``passes`` is round × edge."""
        mass, depth, parts = self._mass, self._depth, self._parts
        owed, owing, opened = self._owed, self._owing, self._opened
        in_flight, depth_in_flight, agents, kept = self._in_flight, self._depth_in_flight, len(mass), self._kept
        cycles = len(in_flight) // agents
        for now in range(first, first + count):
            if self._zooms[now] and informed != NOBODY:
                zoom(self._grid, mass[informed], depth[informed])
                self._learn(curves, informed, depth[informed] + 1)

            # Every agent splits its mass, and sends.
            posted = now % cycles * agents
            for i in range(agents):
                share = 1.0 / parts[i]
                split_row(in_flight, posted + i, mass, i, share, share * kept, slots_at(depth[i]))
                depth_in_flight[posted + i] = depth[i]

            # What was sent as long ago as the delay arrives, or is owed.
            sent = now - (cycles - 1)
            if sent < 0:
                continue
            posted = sent % cycles * agents
            for edge in range(len(opened)):
                message, receiver, back = posted + self._sender[edge], self._receiver[edge], self._reverse[edge]
                slots, arrives = slots_at(depth_in_flight[message]), passes[sent, edge]
                if sent >= opened[edge]:
                    if arrives:
                        add_row(mass, receiver, in_flight, message, slots)
                        if owing[edge]:
                            add_row(mass, receiver, owed, edge, slots)
                    else:
                        if not owing[edge]:
                            owed[edge].fill(0.0)
                        add_row(owed, edge, in_flight, message, slots)
                    owing[edge] = not arrives
                if arrives:
                    if depth_in_flight[message] > depth[receiver]:
                        self._learn(curves, receiver, depth_in_flight[message])
                    if back >= 0 and opened[back] > now + 1:
                        opened[back] = now + 1
                        parts[receiver] += 1.0

    @routine
    def setpoints_mw(self) -> Vector:
        """By agent: its own supply where its estimate of the excess crosses zero."""
        setpoint_mw = self._setpoint_mw
        for i in range(len(setpoint_mw)):
            setpoint_mw[i] = np.nan
            if self._mass[i, NEWS] > _FAINTEST_NEWS:
                cell, along = crossing(self._grid, self._mass[i], self._depth[i])
                order = self._grid.order[self._depth[i]]
                below_mw, above_mw = self._listed_mw[i, order[cell]], self._listed_mw[i, order[cell + 1]]
                setpoint_mw[i] = below_mw + along * (above_mw - below_mw)
        return setpoint_mw


@lru_cache(maxsize=16)  # the runs of a study share a graph
def folds_per_round(graph: Graph) -> float:
    """How fast push-sum mixes on perfect links, by power iteration."""
    shape = (graph.agents, graph.agents)
    sends = sparse.csr_array((np.ones(len(graph.sender)), (graph.receiver, graph.sender)), shape)
    parts = 1 + graph.out_degree
    error = np.random.default_rng(0).standard_normal(graph.agents)
    folds = []
    for _ in range(200):
        error = error / parts + sends @ (error / parts)
        error -= error.mean()
        size = float(np.linalg.norm(error))
        if size < 1e-9:
            return _FASTEST_FOLDS_PER_ROUND
        folds.append(-np.log(size))
        error /= size
    return float(np.clip(np.mean(folds[100:]), 1e-9, _FASTEST_FOLDS_PER_ROUND))


def timetable(links: Links) -> Flags:
    """For each round, whether it opens with a zoom. All agents are given it in advance.

    It is as long as the links need, and ends at the deadline at the latest. Outages slow the mixing
    by an unknown amount, so with any of them the agents use all the time there is.
    """
    # Slow links cost a little more than their mean hop, since arrivals are uneven. The power is empirical.
    rate = folds_per_round(links.graph) / links.hop_rounds**1.1
    greeting = 1 + links.delay_rounds
    rounds = links.rounds
    if not (links.edge_outages or links.dropouts):
        rounds = min(rounds, greeting + int(np.ceil(_FOLDS / rate)))
    zooms = np.zeros(rounds, dtype=bool)
    for share in _ZOOMS_AT:
        zooms[min(rounds - 1, greeting + int((rounds - greeting) * share))] = True
    return zooms


class Consensus:
    def __init__(self, links: Links) -> None:
        zooms = timetable(links)
        self.rounds = len(zooms)
        self._broadcast = Broadcast(links, self.rounds, _MESSAGE_BYTES)
        self._agents = _Agents(links, zooms)

    def begin(self, problem: Problem) -> Negotiation:
        agents, (passes, informed, traffic) = self._agents, self._broadcast.at(problem.step)
        agents.begin(problem.curves, informed, problem.request_mw)
        return Negotiation(
            agents.setpoints_mw, partial(agents.advance, problem.curves, passes, informed), lambda: traffic
        )
