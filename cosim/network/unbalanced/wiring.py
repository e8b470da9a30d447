"""Which nodes of a circuit are live and earthed, and so between which of them a bus's voltages are measured."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cosim.common.arrays import Indices
from cosim.common.errors import InputError
from cosim.network.opendss.circuit import EARTH, Circuit, Element

_FAINT = 1e-9  # of an element's largest admittance. An open conductor has less
_WOUND_TO = 1e-3  # of a winding's largest admittance. A delta's spare conductor has less
_NEUTRAL_PU = 0.3  # a node below this is no phase
_PLAUSIBLE_PU = (0.65, 1.35)
_LOPSIDED = 1.6  # the high leg of a centre-tapped delta has √3 times the voltage of the others


class Leg(NamedTuple):
    start: int
    end: int
    rated_pu: float  # of its bus's base, which is from a phase to earth


def _groups(count: int, pairs: Iterable[tuple[int, int]]) -> Indices:
    """By node, and then for earth: a number that is the same for those that the pairs join."""
    ends = np.array(list(pairs), dtype=np.int64).reshape(-1, 2).T % (count + 1)
    graph = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), (count + 1, count + 1))
    return np.asarray(connected_components(graph, directed=False)[1])


def _coupled(element: Element) -> Iterator[tuple[int, int]]:
    size_s, nodes = np.abs(element.admittance_s), element.nodes.ravel()
    rows, columns = np.nonzero(size_s > max(_FAINT * size_s.max(), 1e-11))
    return zip(nodes[rows].tolist(), nodes[columns].tolist(), strict=True)


def _conducting(element: Element) -> Iterator[tuple[int, int]]:
    """The pairs of nodes that it joins by metal. A capacitor is no earth."""
    if element.kind == "transformer":
        own_s = np.abs(element.admittance_s.diagonal()).reshape(element.nodes.shape)
        for nodes, size_s in zip(element.nodes, own_s, strict=True):
            yield from pairwise(nodes[size_s > _WOUND_TO * size_s.max()].tolist())
        yield from ((star, EARTH) for star in element.earthed_stars)
    elif len(element.nodes) > 1 and not (element.kind == "capacitor" and len(set(element.buses)) == 1):
        yield from zip(element.nodes[0].tolist(), element.nodes[1].tolist(), strict=True)


class Wiring:
    def __init__(self, circuit: Circuit) -> None:
        self.circuit, count = circuit, len(circuit.node_bus)
        sources = [source.element for source in circuit.sources]
        pairs = [pair for element in circuit.elements for pair in _coupled(element)]
        pairs += [leg for load in circuit.loads for leg in load.legs]
        island = _groups(count, (pair for pair in pairs if EARTH not in pair))
        fed = [node for source in sources for node in source.nodes.ravel() if node != EARTH]
        self.live = np.isin(island, island[fed])[:-1]  # by node
        zone = _groups(count, (pair for element in (*circuit.elements, *sources) for pair in _conducting(element)))
        self._earthed = zone[:-1] == zone[-1]
        base_v = circuit.base_v[circuit.node_bus]
        for node in np.flatnonzero(self.live & ~(base_v > 0))[:1]:
            bus = circuit.bus_names[circuit.node_bus[node]]
            raise InputError(f"bus {bus} has no voltage base. Put CalcVoltageBases after the script's last element.")
        self.base_v = np.append(np.where(self.live, base_v, 1.0), 0.0)  # by node, and then for earth
        self.voltage_pu = np.append(np.where(self.live, circuit.voltage_v, 0) / self.base_v[:-1], 0)  # the same
        self._nodes: list[list[int]] = [[] for _ in circuit.bus_names]
        for node in np.flatnonzero(self.live)[np.argsort(circuit.node_number[self.live], kind="stable")]:
            self._nodes[circuit.node_bus[node]].append(int(node))
        self.phases = [self._phases(bus) for bus in range(len(self._nodes))]  # by bus

    def between(self, start: int, end: int) -> Leg:
        """The two halves of a split phase are in opposition, and other phases a third of a turn apart."""
        angle = abs(np.angle(self.voltage_pu[start] * np.conj(self.voltage_pu[end]), deg=True))
        return Leg(start, end, 2.0 if self._earthed[start] and angle > 150 else 3**0.5)

    def _phases(self, bus: int) -> list[Leg]:
        """From each phase to the neutral or to earth, or between the phases where there is neither."""
        nodes = self._nodes[bus]
        size_pu = np.abs(self.voltage_pu[nodes])
        hot = [node for node, pu in zip(nodes, size_pu, strict=True) if pu > _NEUTRAL_PU * size_pu.max()]
        cold = [node for node in nodes if node not in hot and self.circuit.node_number[node] > 3]
        hot_pu = np.abs(self.voltage_pu[hot])
        if len(hot) == 3 and not cold and hot_pu.max() > _LOPSIDED * hot_pu.min():
            return [Leg(hot[n], hot[(n + 1) % 3], 3**0.5) for n in range(3)]
        if cold or (nodes and self._earthed[nodes[0]]):
            return [Leg(node, cold[0] if cold else EARTH, 1.0) for node in hot if size_pu.max() > 0.1]
        rings = {2: [(0, 1)], 3: [(0, 1), (1, 2), (2, 0)]}
        return [Leg(nodes[one], nodes[other], 3**0.5) for one, other in rings.get(len(nodes), [])]

    def vm_pu(self, leg: Leg) -> float:
        return float(abs(self.voltage_pu[leg.start] - self.voltage_pu[leg.end]) / leg.rated_pu)

    def name(self, leg: Leg) -> str:
        """As a user would write it: ``675.1``, or ``646.2.3`` between two phases."""
        circuit = self.circuit
        ends = (leg.start,) if leg.rated_pu == 1 else (leg.start, leg.end)
        return ".".join([circuit.bus_names[circuit.node_bus[leg.start]], *(str(circuit.node_number[n]) for n in ends)])

    def check_bases(self) -> None:
        """OpenDSS gives a bus the nearest of the listed bases, however far that is."""
        low_pu, high_pu = _PLAUSIBLE_PU
        loaded = {self.circuit.node_bus[max(load.legs[0])] for load in self.circuit.loads if max(load.legs[0]) >= 0}
        for bus, name in enumerate(self.circuit.bus_names):
            most_pu = max(map(self.vm_pu, self.phases[bus]), default=np.nan)
            if np.isnan(most_pu) and bus in loaded and self._nodes[bus]:
                most_pu = float(np.abs(self.voltage_pu[self._nodes[bus]]).max()) or np.nan
            if most_pu < low_pu or most_pu > high_pu:
                base_kv = 3**0.5 * self.circuit.base_v[bus] / 1000
                raise InputError(
                    f"bus {name} is at {most_pu:.2f} pu of its base of {base_kv:.4g} kV. If its level is about "
                    f"{most_pu * base_kv:.3g} kV between phases, add that to Set VoltageBases. Else check its loads."
                )

    def connection(self, bus: int, numbers: list[int]) -> tuple[Leg, ...]:
        """The legs of a DER on these nodes of a bus, or on all of its phases."""
        phases, name, number_of = self.phases[bus], self.circuit.bus_names[bus], self.circuit.node_number
        if not phases:
            raise InputError(f"bus {name} is cut off from the grid connection.")
        between_phases = phases[0].rated_pu != 1
        nodes = [leg.start for leg in phases] + [leg.end for leg in phases if between_phases]
        hot = {int(number_of[node]): node for node in nodes}
        neutral = 0 if between_phases or phases[0].end == EARTH else number_of[phases[0].end]
        if len(numbers) > 1 and numbers[-1] in (0, neutral):
            numbers, to_neutral = numbers[:-1], True
        else:
            to_neutral = len(numbers) != 2
        if len(set(numbers)) < len(numbers) or not set(numbers) <= set(hot):
            choices = ", ".join(f'"{self.name(leg)}"' for leg in phases)
            raise InputError(f'bus {name} has no such phases. It has {choices}, and "{name}" means all of them.')
        if len(numbers) in (0, 3) and len(numbers) in (0, len(hot)):
            return tuple(phases)
        if not to_neutral:
            return (self.between(*sorted(hot[number] for number in numbers)),)
        if between_phases:
            raise InputError(f'bus {name} has no earth, so connect between two phases, as in "{self.name(phases[0])}".')
        return tuple(leg for leg in phases if number_of[leg.start] in numbers)
