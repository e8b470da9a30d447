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
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cosim.common.arrays import Array3D, Flags, Indices, Matrix, Vector
from cosim.common.compiled import bound, kernel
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


class _State(NamedTuple):
    listed_mw: Matrix  # agent × slot: its own supply
    mass: Matrix  # agent × slot: what is being mixed, in MW but for the news
    depth: Indices  # by agent: the zooms that it knows
    kept: float  # an agent keeps this many parts of its mass, and sends one on each open edge
    parts: Vector  # by agent: how many that makes
    in_flight: Array3D  # round (cyclic) × agent × slot: the part sent on each open edge
    depth_in_flight: Indices  # round (cyclic) × agent


class _Edges(NamedTuple):
    sender: Indices
    receiver: Indices
    reverse: Indices  # the edge that runs back, or −1
    opened: Indices  # the first round in which it carries mass
    owing: Flags
    owed: Matrix  # edge × slot: sent but lost, and made good by the next running sum


@kernel
def _sample(curves: Curves, i: int, prices: Vector, supply_mw: Vector) -> None:
    """Write agent ``i``'s supply at each of the prices."""
    supply_mw[:] = curves.lower_mw[i]
    for j in range(curves.start[i], curves.stop[i]):
        block = curves.blocks[j]
        first, last, width_mw = block["first_price"], block["last_price"], block["width"]
        if width_mw > 0.0:
            slope = width_mw / max(last - first, 1e-200)
            for k in range(len(prices)):
                supply_mw[k] += min(max((prices[k] - first) * slope, 0.0), width_mw)


@kernel
def _learn(curves: Curves, grid: PriceGrid, state: _State, i: int, depth: int) -> None:
    """Agent ``i`` hears of zooms up to ``depth``, and adds its details to its mass."""
    first, stop, listed_mw = slots_at(state.depth[i]), slots_at(depth), state.listed_mw[i]
    _sample(curves, i, grid.price[first:stop], listed_mw[first:stop])
    for slot in range(first, stop):
        below, above = listed_mw[grid.below[slot]], listed_mw[grid.above[slot]]
        state.mass[i, slot] += listed_mw[slot] - below - grid.weight[slot] * (above - below)
    state.depth[i] = depth


@kernel
def _begin(grid: PriceGrid, state: _State, edges: _Edges, curves: Curves, informed: int, request_mw: float) -> None:
    state.mass[:] = 0.0
    for i in range(len(state.mass)):
        listed_mw = state.listed_mw[i]
        _sample(curves, i, grid.price[LOWEST : HIGHEST + 1], listed_mw[LOWEST : HIGHEST + 1])
        listed_mw[LOWEST], listed_mw[HIGHEST] = curves.lower_mw[i], curves.upper_mw[i]
        for slot in range(LOWEST, HIGHEST + 1):
            state.mass[i, slot] = listed_mw[slot] - (request_mw if i == informed else 0.0)
        state.mass[i, NEWS] = 1.0 if i == informed else 0.0
        state.depth[i], state.parts[i] = 0, state.kept
    # Mass sent to a dead neighbour would be lost, so a two-way link carries none until it has answered.
    for edge in range(len(edges.sender)):
        one_way = edges.reverse[edge] < 0
        edges.owing[edge] = False
        edges.opened[edge] = 0 if one_way else _NEVER
        state.parts[edges.sender[edge]] += 1.0 if one_way else 0.0


@kernel
def _advance(
    grid: PriceGrid,
    state: _State,
    edges: _Edges,
    zooms: Flags,
    curves: Curves,
    passes: Flags,
    informed: int,
    first: int,
    count: int,
) -> None:
    """Play ``count`` rounds from round ``first``. ``passes`` is round × edge, and ``zooms`` is by round.

    Indices are unsigned where that lets the loops over the slots use vector instructions.
    """
    mass, depth, parts, in_flight = state.mass, state.depth, state.parts, state.in_flight
    owed, owing, opened = edges.owed, edges.owing, edges.opened
    delay = len(in_flight) - 1
    for now in range(first, first + count):
        if zooms[now] and informed != NOBODY:
            zoom(grid, mass[informed], depth[informed])
            _learn(curves, grid, state, informed, depth[informed] + 1)

        # Every agent splits its mass, and sends.
        cycle = np.uint64(now % (delay + 1))
        for i in range(len(mass)):
            share = 1.0 / parts[i]
            for slot in range(SLOTS):
                in_flight[cycle, i, slot] = mass[i, slot] * share
            for slot in range(SLOTS):
                mass[i, slot] *= share * state.kept
            state.depth_in_flight[cycle, i] = depth[i]

        # What was sent ``delay`` rounds ago arrives, or is owed.
        sent = now - delay
        if sent < 0:
            continue
        cycle = np.uint64(sent % (delay + 1))
        for edge in range(len(edges.sender)):
            sender, receiver, back = np.uint64(edges.sender[edge]), np.uint64(edges.receiver[edge]), edges.reverse[edge]
            if sent >= opened[edge]:
                if passes[sent, edge]:
                    for slot in range(SLOTS):
                        mass[receiver, slot] += in_flight[cycle, sender, slot]
                    if owing[edge]:
                        for slot in range(SLOTS):
                            mass[receiver, slot] += owed[edge, slot]
                elif owing[edge]:
                    for slot in range(SLOTS):
                        owed[edge, slot] += in_flight[cycle, sender, slot]
                else:
                    for slot in range(SLOTS):
                        owed[edge, slot] = in_flight[cycle, sender, slot]
                owing[edge] = not passes[sent, edge]
            if passes[sent, edge]:
                if state.depth_in_flight[cycle, sender] > depth[receiver]:
                    _learn(curves, grid, state, edges.receiver[edge], state.depth_in_flight[cycle, sender])
                if back >= 0 and opened[back] > now + 1:
                    opened[back] = now + 1
                    parts[receiver] += 1.0


@kernel
def _read(grid: PriceGrid, state: _State) -> Vector:
    """By agent: its own supply where its estimate of the excess crosses zero."""
    setpoint_mw = np.full(len(state.mass), np.nan)
    for i in range(len(setpoint_mw)):
        if state.mass[i, NEWS] > _FAINTEST_NEWS:
            cell, along = crossing(grid, state.mass[i], state.depth[i])
            order = grid.order[state.depth[i]]
            below_mw, above_mw = state.listed_mw[i, order[cell]], state.listed_mw[i, order[cell + 1]]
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
        grid, graph = PriceGrid.coarse(), links.graph
        agents, count, cycles = graph.agents, len(graph.sender), links.delay_rounds + 1
        state = _State(
            listed_mw=np.zeros((agents, SLOTS)),
            mass=np.zeros((agents, SLOTS)),
            depth=np.zeros(agents, dtype=np.int64),
            # Holding mass for as long as a hop takes keeps it from circling on the links unmixed.
            kept=links.hop_rounds,
            parts=np.ones(agents),
            in_flight=np.zeros((cycles, agents, SLOTS)),
            depth_in_flight=np.zeros((cycles, agents), dtype=np.int64),
        )
        edges = _Edges(
            sender=graph.sender,
            receiver=graph.receiver,
            reverse=graph.reverse,
            opened=np.zeros(count, dtype=np.int64),
            owing=np.zeros(count, dtype=bool),
            owed=np.zeros((count, SLOTS)),
        )
        self._begin, self._read = bound(_begin, grid, state, edges), bound(_read, grid, state)
        self._advance = bound(_advance, grid, state, edges, zooms)

    def begin(self, problem: Problem) -> Negotiation:
        passes, informed, traffic = self._broadcast.at(problem.step)
        self._begin(problem.curves, informed, problem.request_mw)
        return Negotiation(self._read, partial(self._advance, problem.curves, passes, informed), lambda: traffic)
