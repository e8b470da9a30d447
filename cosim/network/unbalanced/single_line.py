"""A three-phase circuit as a :class:`~cosim.network.feeder.Feeder`, and the conductors behind each of its branches.

Its nodes are the live buses, with those of all sources as the tie. Elements that join the same two are one branch.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cosim.common.arrays import Range, Vector
from cosim.common.errors import InputError
from cosim.network.feeder import Branches, Buses, Feeder, Loads, Switches
from cosim.network.geography import Geography, distances_km
from cosim.network.opendss.circuit import EARTH, Element
from cosim.network.unbalanced.placing import Connection, live_legs
from cosim.network.unbalanced.wiring import Leg, Wiring

_TIE = 0
_CLOSED_S = 1e-9  # an open element has less admittance from end to end


class Conductor(NamedTuple):
    """One phase of an element, at one of its terminals."""

    label: str
    element: Element
    position: int  # among the element's conductors, terminal after terminal
    node: int
    branch: int
    sign: float  # with which its power counts in its branch's flow; 0 if it does not
    rated_mva: float  # of its current, at its node's base voltage


class _Branch(NamedTuple):
    number: int
    ends: tuple[int, int]
    elements: list[Element]
    ratings_mva: list[float]
    susceptances_mw: list[float]


class OwnLimits(NamedTuple):
    """The user's own, laid over the circuit's."""

    vm_min_pu: float | None = None
    vm_max_pu: float | None = None
    unrated_mva: float | None = None
    ratings_mva: Mapping[str, float] = {}  # by an element's label


class SingleLine:
    def __init__(self, wiring: Wiring, connections: Sequence[Connection], own: OwnLimits) -> None:
        circuit = wiring.circuit
        self._wiring, self._connections, self._own = wiring, connections, own
        live = np.bincount(circuit.node_bus[wiring.live], minlength=len(circuit.bus_names)) > 0
        at_source = np.isin(np.arange(len(live)), [source.element.buses[0] for source in circuit.sources])
        self._node = np.where(live & ~at_source, np.cumsum(live & ~at_source), np.where(live, _TIE, -1))  # by bus
        self._branches: dict[frozenset[int], _Branch] = {}
        self.conductors = [conductor for element in circuit.elements for conductor in self._conductors(element)]
        if not self._branches:
            raise InputError("the grid connection supplies no line or transformer.")
        self.phases = [leg for legs in wiring.phases for leg in legs]  # by voltage level
        served = [leg for load in circuit.loads for leg in live_legs(wiring, load)]
        served += [legs[0] for legs in connections]
        self.served = np.isin(np.arange(len(live)), [circuit.node_bus[leg.start] for leg in served])  # by bus
        self.served[[circuit.node_bus[max(each.leg)] for each in circuit.generation]] = True

    def _node_at(self, leg: Leg) -> int:
        return int(self._node[self._wiring.circuit.node_bus[leg.start]])

    def _conductors(self, element: Element) -> list[Conductor]:
        """Those of its first terminal. Where it feeds two buses, those of the others too, which then give the flows."""
        nodes, width = self._node[list(element.buses)].tolist(), element.nodes.shape[1]
        across_s = np.abs(element.admittance_s[:width]).reshape(width, -1, width).sum(axis=(0, 2))
        far = [n for n, node in enumerate(nodes) if node != nodes[0] and across_s[n] > _CLOSED_S]
        if not far or min(nodes) < 0:
            return []
        forks = len({nodes[n] for n in far}) > 1
        branch = self._branch(nodes[0], nodes[far[0]])
        found = self._at_terminal(element, 0, branch, 0.0 if forks else 1.0 if branch.ends[0] == nodes[0] else -1.0)
        for terminal in far if forks else ():
            branch = self._branch(nodes[0], nodes[terminal])
            found += self._at_terminal(element, terminal, branch, -1.0 if branch.ends[0] == nodes[0] else 1.0)
        return found

    def _branch(self, one: int, other: int) -> _Branch:
        new = _Branch(len(self._branches), (one, other), [], [], [])
        return self._branches.setdefault(frozenset(new.ends), new)

    def _at_terminal(self, element: Element, terminal: int, branch: _Branch, sign: float) -> list[Conductor]:
        wiring, nodes = self._wiring, element.nodes[terminal].tolist()
        first, base_kv = terminal * len(nodes), wiring.base_v[max(nodes)] / 1000
        hot = np.count_nonzero(np.abs(wiring.voltage_pu[nodes]) > 0.3)
        # A single-phase winding between two phases carries its power at √3 times the base voltage.
        phases = 3**0.5 if element.phases == 1 and hot == 2 else max(min(element.phases, hot), 1)
        rating_mva = element.rated_a[terminal] * base_kv / 1000 * phases
        if np.isinf(rating_mva):
            rating_mva = self._own.unrated_mva or np.inf
        if terminal == 0:
            rating_mva = self._own.ratings_mva.get(element.label, rating_mva)
        if sign:
            branch.elements.append(element)
            branch.ratings_mva.append(rating_mva)
            branch.susceptances_mw.append(float(np.abs(element.admittance_s[first, first])) * base_kv**2 * phases)
        winding = f", winding {terminal + 1}" if terminal else ""
        return [
            Conductor(
                f"{element.label}{winding}, {'phase' if number <= 3 else 'conductor'} {number}",
                *(element, first + n, node, branch.number, sign, rating_mva / phases),
            )
            for n, node in enumerate(nodes)
            if node != EARTH and (number := wiring.circuit.node_number[node]) and node not in nodes[:n]
        ]

    @property
    def vm_pu(self) -> Range:
        """By voltage level. Limits hold at the buses that have a load, generation or a DER."""
        circuit, own = self._wiring.circuit, self._own
        low_pu, high_pu = own.vm_min_pu or circuit.limits_pu[0], own.vm_max_pu or circuit.limits_pu[1]
        if low_pu > high_pu:
            raise InputError(f"the lowest allowed voltage, {low_pu:g} pu, is above the highest, {high_pu:g} pu.")
        served = self.served[circuit.node_bus[[leg.start for leg in self.phases]]]
        return Range(np.where(served, low_pu, -np.inf), np.where(served, high_pu, np.inf))

    def _lossless_branches(self) -> Branches:
        branches, count = list(self._branches.values()), len(self._branches)
        from_node, to_node = np.array([branch.ends for branch in branches], dtype=np.int64).T.copy()
        return Branches(
            labels=tuple(branch.elements[0].label for branch in branches),
            from_node=from_node,
            to_node=to_node,
            susceptance_mw=np.array([max(sum(branch.susceptances_mw), 1e-6) for branch in branches]),
            shift_rad=np.zeros(count),
            rating_mva=np.tile([sum(branch.ratings_mva) for branch in branches], (2, 1)),
            rates_power=np.zeros(count, dtype=bool),
            switches=Switches((), np.zeros(0, np.int64), np.zeros((2, 0), dtype=bool), np.zeros(0)),
        )

    def _geography(self, branches: Branches, coordinates: Mapping[str, tuple[float, float]]) -> Geography:
        circuit, nodes = self._wiring.circuit, self._node.max() + 1
        node_xy = np.full((nodes, 2), np.nan)
        for bus, name in enumerate(circuit.bus_names):
            if self._node[bus] >= 0 and name in coordinates:
                node_xy[self._node[bus]] = coordinates[name]
        length_km = np.array([branch.elements[0].length_km for branch in self._branches.values()])
        phase = [
            circuit.node_number[leg.start]
            if leg.rated_pu == 1
            else _between(circuit.node_number[list(leg[:2])].tolist())
            for leg in self.phases
        ]
        node_km = distances_km(nodes, _TIE, branches.from_node, branches.to_node, length_km)
        return Geography(node_xy, node_km, np.array(phase, dtype=np.int64))

    def loads(self, scale: float) -> Loads:
        loads = self._wiring.circuit.loads
        legs = [live_legs(self._wiring, load) for load in loads]
        on = np.array([bool(own) for own in legs], dtype=bool)
        power_mva = scale * on * np.array([load.power_mva for load in loads], dtype=complex)
        node = np.array([self._node_at(own[0]) if own else _TIE for own in legs], dtype=np.int64)
        names = tuple(load.name for load in loads)
        return Loads(np.arange(len(loads)), names, on, node, power_mva.real.copy(), power_mva.imag.copy())

    def feeder(self, der_base_mw: Vector, load_scale: float, coordinates: Mapping[str, tuple[float, float]]) -> Feeder:
        circuit, branches, loads = self._wiring.circuit, self._lossless_branches(), self.loads(load_scale)
        der_node = np.array([self._node_at(legs[0]) for legs in self._connections], dtype=np.int64)
        injection_mw = np.zeros(self._node.max() + 1)
        np.add.at(injection_mw, der_node, der_base_mw)
        np.subtract.at(injection_mw, loads.node, loads.p_mw)
        for each in circuit.generation:
            injection_mw[self._node[circuit.node_bus[max(each.leg)]]] -= each.power_mva.real
        names = tuple(map(self._wiring.name, self.phases))
        bus_node = np.array(list(map(self._node_at, self.phases)), dtype=np.int64)
        return Feeder(
            tie=_TIE,
            buses=Buses(np.arange(len(names)), names, bus_node, *self.vm_pu),
            branches=branches,
            loads=loads,
            der_node=der_node,
            der_base_mw=der_base_mw,
            injection_mw=injection_mw,
            level_branch=np.array([conductor.branch for conductor in self.conductors], dtype=np.int64),
            geography=self._geography(branches, coordinates),
            regulator_names=tuple(regulator.name for regulator in circuit.regulators),
        )


def _between(numbers: list[int]) -> int:
    return 31 if sorted(numbers) == [1, 3] else 10 * min(numbers) + max(numbers)
