"""Jobs that share one capacity, each between its release and its deadline, and at no more than its own rate.

Time is cut into *slots* at every release and deadline, which makes it a flow between jobs and slots. One search for
augmenting paths serves both ways: from each job in turn, to see which fit, and from each slot, last first, to be late.
"""

from typing import NamedTuple

import numpy as np

from cosim.common.arrays import Indices, Matrix, Vector
from cosim.common.compiled import kernel

_TOLERANCE = 1e-13  # of the largest amount
_ROUNDING = 1e-10  # of a rate or an amount
_NONE = -1
_FOR_GOOD = 2**62  # the mark of a node from which no path will ever lead anywhere


class Jobs(NamedTuple):
    release: Vector
    deadline: Vector
    rate: Vector
    amount: Vector


class Pieces(NamedTuple):
    """Spans in which a job runs at one rate, in the order of the jobs and then of time."""

    job: Indices
    start: Vector
    end: Vector
    amount: Vector


class _Side(NamedTuple):
    """The jobs, or the slots, as nodes. An *arc* joins a job to a slot. Those of one job lie together, in time."""

    node: Indices  # by arc: its end on this side
    arcs: Indices  # in the order of their nodes
    first: Indices  # by node, and one more: where its arcs begin in that order
    left: Vector  # by node: what a job still needs, or the room that a slot still has
    mark: Indices  # by node: the last search that reached it
    through: Indices  # by node: the arc by which that search came


class _Network(NamedTuple):
    most: Vector  # by arc
    flow: Vector
    tolerance: float
    searches: Indices  # one number: how many there have been


@kernel
def _search(network: _Network, near: _Side, far: _Side, start: int, first_far: int, queue: Indices) -> tuple[int, int]:
    """A node of the far side with something left that ``start`` can reach, or −1; and how many others are in ``queue``.

    A path goes out by arcs that could carry more, and back by arcs that carry something. It is breadth first.
    """
    network.searches[0] += 1
    mark, node, came, head, count, at, end = network.searches[0], start, _NONE, 0, 0, 0, 0
    while True:
        near.mark[node], near.through[node] = mark, came
        for arc in near.arcs[near.first[node] : near.first[node + 1]]:
            to = far.node[arc]
            if far.mark[to] < mark and to >= first_far and network.most[arc] - network.flow[arc] > network.tolerance:
                far.mark[to], far.through[to] = mark, arc
                if far.left[to] > network.tolerance:
                    return int(to), count
                queue[count], count = to, count + 1
        while near.mark[node] >= mark:  # on to the next near node that an arc leads back to
            if at < end:
                came, at = far.arcs[at], at + 1
                node = near.node[came] if network.flow[came] > network.tolerance else node
            elif head < count:
                at, end, head = far.first[queue[head]], far.first[queue[head] + 1], head + 1
            else:
                return _NONE, count


@kernel
def _send(network: _Network, near: _Side, far: _Side, start: int, end: int) -> None:
    """As much as fits along the last search's path."""
    sent, arc = min(near.left[start], far.left[end]), far.through[end]
    while True:
        sent, back = min(sent, network.most[arc] - network.flow[arc]), near.through[near.node[arc]]
        if back == _NONE:
            break
        sent, arc = min(sent, network.flow[back]), far.through[far.node[back]]
    near.left[start] -= sent
    far.left[end] -= sent
    arc = far.through[end]
    while True:
        network.flow[arc] += sent
        back = near.through[near.node[arc]]
        if back == _NONE:
            return
        network.flow[back] -= sent
        arc = far.through[far.node[back]]


@kernel
def _fill(network: _Network, near: _Side, far: _Side, start: int, arcs: Indices, first_far: int, queue: Indices) -> int:
    """Use up what one node has left: through its own ``arcs`` in their order, and then by moving others.

    If that fails, so many nodes of ``queue`` are a dead end.
    """
    for arc in arcs:
        sent = min(near.left[start], far.left[far.node[arc]], network.most[arc] - network.flow[arc])
        network.flow[arc] += sent
        near.left[start] -= sent
        far.left[far.node[arc]] -= sent
    while near.left[start] > network.tolerance:
        end, count = _search(network, near, far, start, first_far, queue)
        if end == _NONE:
            return count
        _send(network, near, far, start, end)
    return 0


@kernel
def _admit(network: _Network, jobs: _Side, slots: _Side, amount: Vector, first_slot: Indices) -> None:
    """Take each job in turn if all of it fits. The others then get what is left."""
    queue = np.empty(len(slots.left), np.int64)
    for job in range(len(amount)):
        arcs = jobs.arcs[jobs.first[job] : jobs.first[job + 1]]
        if (1 - _ROUNDING) * amount[job] > network.most[arcs].sum():
            continue
        _fill(network, jobs, slots, job, arcs, first_slot[job], queue)
        if jobs.left[job] > _ROUNDING * amount[job]:
            jobs.left[job] = amount[job]
            for arc in arcs:
                slots.left[slots.node[arc]] += network.flow[arc]
                network.flow[arc] = 0.0
    for job in range(len(amount)):
        arcs = jobs.arcs[jobs.first[job] : jobs.first[job + 1]]
        slots.mark[queue[: _fill(network, jobs, slots, job, arcs, 0, queue)]] = _FOR_GOOD


@kernel
def _delay(network: _Network, jobs: _Side, slots: _Side, release: Vector, rate: Vector) -> None:
    """Put all that it can take into each slot, from the last. Serving the least slack first leaves little to move."""
    queue = np.empty(len(jobs.left), np.int64)
    for slot in range(len(slots.left) - 1, -1, -1):
        arcs = slots.arcs[slots.first[slot] : slots.first[slot + 1]]
        there = jobs.node[arcs]
        if np.minimum(jobs.left[there], network.most[arcs]).sum() > slots.left[slot]:
            arcs = arcs[np.argsort(-release[there] - jobs.left[there] / rate[there], kind="mergesort")]
        jobs.mark[queue[: _fill(network, slots, jobs, slot, arcs, 0, queue)]] = _FOR_GOOD


@kernel
def _lengths(flow: Vector, rate: Vector, slots: _Side, capacity: float) -> Vector:
    """By arc, like ``flow`` and ``rate``: how long before its slot's end it must begin.

    Each runs at its own rate if they fit. Otherwise the shortest are drawn out to one length that fills the capacity.
    """
    length = flow / rate
    for slot in range(len(slots.left)):
        arcs = slots.arcs[slots.first[slot] : slots.first[slot + 1]]
        shared = flow[arcs].sum() / capacity
        for _ in range(len(arcs)):  # each round finds more that run at their own rate, until none is left
            amount, free = 0.0, capacity
            for arc in arcs:
                if length[arc] >= shared and flow[arc] > 0.0:
                    free -= rate[arc]
                else:
                    amount += flow[arc]
            if free <= _ROUNDING * capacity or amount / free >= shared:
                break
            shared = amount / free
        for arc in arcs:
            length[arc] = max(length[arc], shared)
    return length


def _slots(jobs: Jobs) -> tuple[Vector, Indices, Indices]:
    """Their edges; and by job, its first slot and how many it has."""
    edges = np.unique(np.concatenate([jobs.release, jobs.deadline]))
    first = np.searchsorted(edges, jobs.release)
    return edges, first, np.searchsorted(edges, jobs.deadline) - first


def arc_count(jobs: Jobs) -> int:
    """The size of the problem."""
    return int(_slots(jobs)[2].sum())


def _side(node: Indices, count: int) -> _Side:
    first = np.append(0, np.cumsum(np.bincount(node, minlength=count)))
    mark, through = np.zeros((2, count), dtype=np.int64)
    return _Side(node, np.argsort(node, kind="stable"), first, np.zeros(count), mark, through)


def latest(jobs: Jobs, capacity: float, reach: float = np.inf) -> Pieces:
    """As much as can be done, as late as it can be. Where not all fits, the earlier jobs of the list come first.

    To fit whole, a job moves others only within ``reach`` before its release. That bounds the work under overload.
    """
    if not len(jobs.amount):
        return Pieces(np.zeros(0, dtype=np.int64), np.zeros(0), np.zeros(0), np.zeros(0))
    (edges, first, counts), rate = _slots(jobs), np.minimum(jobs.rate, capacity)
    job = np.repeat(np.arange(len(counts)), counts)
    slot = np.arange(len(job)) + (first + counts - np.cumsum(counts))[job]
    by_job, by_slot = _side(job, len(counts)), _side(slot, len(edges) - 1)
    tolerance = _TOLERANCE * float(jobs.amount.max())
    network = _Network(rate[job] * np.diff(edges)[slot], np.zeros(len(job)), tolerance, np.zeros(1, dtype=np.int64))

    def begin(amount: Vector) -> None:
        network.flow[:], by_job.mark[:], by_slot.mark[:] = 0.0, 0, 0
        by_job.left[:], by_slot.left[:] = amount, capacity * np.diff(edges)

    begin(np.minimum(jobs.amount, rate * (jobs.deadline - jobs.release)))
    _delay(network, by_job, by_slot, jobs.release, rate)
    if (by_job.left > tolerance + _ROUNDING * jobs.amount).any():
        begin(jobs.amount)
        _admit(network, by_job, by_slot, jobs.amount, np.searchsorted(edges[1:], jobs.release - reach))
        begin(jobs.amount - by_job.left)
        _delay(network, by_job, by_slot, jobs.release, rate)
    length, used = _lengths(network.flow, rate[job], by_slot, capacity), network.flow > tolerance
    end = edges[slot[used] + 1]
    return Pieces(job[used], np.maximum(end - length[used], edges[slot[used]]), end, network.flow[used])


def earliest(jobs: Jobs, capacity: float) -> Pieces:
    """The mirror image of :func:`latest`, so the later jobs come first."""
    mirrored = Jobs(-jobs.deadline[::-1], -jobs.release[::-1], jobs.rate[::-1].copy(), jobs.amount[::-1].copy())
    job, start, end, amount = latest(mirrored, capacity)
    return Pieces(len(jobs.amount) - 1 - job[::-1], -end[::-1], -start[::-1], amount[::-1])


@kernel
def paced(wanted: Matrix, needed: Matrix, most: Matrix, room: Vector) -> Matrix:
    """Step × job: the amounts that keep nearest to the running totals ``wanted``, and never fall below ``needed``.

    ``most`` and ``room`` limit each job and all together in one step. The ``needed`` totals must be within them.
    """
    steps, jobs = wanted.shape
    amount, done, least = np.empty((steps, jobs)), np.zeros(jobs), np.empty(jobs)
    for step in range(steps):
        for job in range(jobs):
            least[job] = min(max(needed[step, job] - done[job], 0.0), most[step, job])
            amount[step, job] = min(max(wanted[step, job] - done[job], least[job]), most[step, job])
        extra, free = amount[step].sum() - least.sum(), max(room[step] - least.sum(), 0.0)
        for job in range(jobs):
            if extra > free:
                amount[step, job] = least[job] + (amount[step, job] - least[job]) * free / extra
            done[job] += amount[step, job]
    return amount
