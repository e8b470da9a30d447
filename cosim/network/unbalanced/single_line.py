"""A three-phase circuit as a :class:`~cosim.network.feeder.Feeder`, and the conductors behind each of its branches.

Its nodes are the live buses, with those of all sources as the tie. Elements that join the same two are one branch.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cosim.common.arrays import Indices, Range, Vector
from cosim.common.errors import InputError
from cosim.network.feeder import Branches, Buses, Feeder, Loads, Switches
from cosim.network.geography import Geography, distances_km
from cosim.network.opendss.circuit import EARTH, WOUND, Element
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


def _nodes_of_buses(wiring: Wiring) -> Indices:
    """−1 for one that is cut off."""
    circuit = wiring.circuit
    live = np.bincount(circuit.node_bus[wiring.live], minlength=len(circuit.bus_names)) > 0
    at_source = np.isin(np.arange(len(live)), [bus for source in circuit.sources for bus in source.element.buses])
    return np.where(live & ~at_source, np.cumsum(live & ~at_source), np.where(live, _TIE, -1))


def feeder_loads(wiring: Wiring, scale: float) -> Loads:
    loads, node_bus = wiring.circuit.loads, wiring.circuit.node_bus
    legs = [live_legs(wiring, load) for load in loads]
    on = np.array([bool(own) for own in legs], dtype=bool)
    power_mva = scale * on * np.array([load.power_mva for load in loads], dtype=complex)
    node = np.where(on, _nodes_of_buses(wiring)[node_bus[[own[0].start if own else 0 for own in legs]]], _TIE)
    names = tuple(load.name for load in loads)
    return Loads(np.arange(len(loads)), names, on, node, power_mva.real.copy(), power_mva.imag.copy())


def _phase_code(numbers: list[int]) -> int:
    """As in ``Geography``. Nodes 4 to 6 count as a second set of three phases, and so on."""
    first, *others = sorted({(number - 1) % 3 + 1 for number in numbers})
    return {(1, 2): 12, (2, 3): 23, (1, 3): 31}[first, others[0]] if others else first


class SingleLine:
    def __init__(self, wiring: Wiring, connections: Sequence[Connection], own: OwnLimits) -> None:
        circuit = wiring.circuit
        self._wiring, self._connections, self._own = wiring, connections, own
        for leg in (leg for legs in connections for leg in legs if not wiring.hot[leg.start]):
            bus = circuit.bus_names[circuit.node_bus[leg.start]]
            raise InputError(f"at the baseline, nothing feeds the DER at bus {bus}. Look at the script's controls.")
        self._node: list[int] = _nodes_of_buses(wiring).tolist()  # by bus
        self._numbers: list[int] = circuit.node_number.tolist()
        self._branches: dict[frozenset[int], _Branch] = {}
        self.conductors = [conductor for element in circuit.elements for conductor in self._conductors(element)]
        if not self._branches:
            raise InputError("the grid connection supplies no line or transformer.")
        self.phases = [leg for legs in wiring.phases for leg in legs]  # by voltage level
        served = [leg.start for load in circuit.loads for leg in live_legs(wiring, load)]
        served += [legs[0].start for legs in connections] + [max(each.leg) for each in circuit.generation]
        self.served = np.isin(np.arange(len(self._node)), circuit.node_bus[served])  # by bus

    def _node_at(self, leg: Leg) -> int:
        return self._node[int(self._wiring.circuit.node_bus[leg.start])]

    def _conductors(self, element: Element) -> list[Conductor]:
        """Those of its first closed terminal. Where it feeds two buses, the others too, which then give the flows."""
        buses, (count, width) = element.buses, element.nodes.shape
        # A rated line counts even where it joins two nodes of one bus.
        sides = (0, 1) if element.kind == "line" and element.rated_a[0] < np.inf else buses
        across_s = np.abs(element.admittance_s).reshape(count, width, count, width).sum(axis=(1, 3)).tolist()
        closed = [
            n
            for n, side in enumerate(sides)
            if self._node[buses[n]] >= 0 and any(sides[m] != side and across_s[n][m] > _CLOSED_S for m in range(count))
        ]
        far = [n for n in closed if sides[n] != sides[closed[0]]]
        if not far:
            return []
        near, forks = self._node[buses[closed[0]]], len({buses[n] for n in far}) > 1
        branch = self._branch(near, self._node[buses[far[0]]])
        found = self._at_terminal(element, closed[0], branch, 0.0 if forks else 1.0 if branch.ends[0] == near else -1.0)
        for terminal in far if forks else ():
            branch = self._branch(near, self._node[buses[terminal]])
            found += self._at_terminal(element, terminal, branch, -1.0 if branch.ends[0] == near else 1.0)
        return found

    def _branch(self, one: int, other: int) -> _Branch:
        new = _Branch(len(self._branches), (one, other), [], [], [])
        return self._branches.setdefault(frozenset(new.ends), new)

    def _mva_per_a(self, element: Element, terminal: int, nodes: list[int]) -> float:
        """What it carries at its rated voltage, with one ampere in each phase."""
        wiring, bus = self._wiring, element.buses[terminal]
        hot, base_v = [node for node in dict.fromkeys(nodes) if wiring.hot[node]], float(wiring.circuit.base_v[bus])
        if len(hot) == 2 and (element.phases == 1 or not wiring.has_neutral(bus)):
            return wiring.leg(*hot).rated_pu * base_v / 1e6
        phases = element.phases if element.kind in WOUND else max(sum(wiring.hot[node] for node in nodes), 1)
        return phases * wiring.level_pu(bus) * base_v / 1e6

    def _rated_a(self, element: Element, terminal: int, mva_per_a: float) -> float:
        if terminal == 0 and element.label in self._own.ratings_mva:
            return self._own.ratings_mva[element.label] / mva_per_a
        rated_a = float(element.rated_a[terminal])
        return rated_a if rated_a < np.inf else (self._own.unrated_mva or np.inf) / mva_per_a

    def _at_terminal(self, element: Element, terminal: int, branch: _Branch, sign: float) -> list[Conductor]:
        wiring, every_node, width = self._wiring, element.nodes.ravel().tolist(), element.nodes.shape[1]
        first, wound = terminal * width, element.kind in WOUND
        mva_per_a = self._mva_per_a(element, terminal, every_node[first : first + width])
        rated_a = self._rated_a(element, terminal, mva_per_a)
        if sign:
            base_v = wiring.circuit.base_v[element.buses[terminal]]
            branch.elements.append(element)
            branch.ratings_mva.append(rated_a * mva_per_a)
            branch.susceptances_mw.append(float(abs(element.admittance_s[first, first]) * base_v * mva_per_a))
        conductors, seen = [], list[int]()
        for own in range(first, first + width):
            # A wire that starts at earth is measured at its other end, and carries no power in.
            position = own + width if every_node[own] == EARTH and not wound else own
            if (node := every_node[position]) == EARTH:
                continue
            seen.append(number := self._numbers[node])
            label = f"{element.label}{f', winding {terminal + 1}' if terminal else ''}, "
            label += f"{'phase' if number <= 3 else 'conductor'} {number}"
            label += f" ({seen.count(number)})" if seen.count(number) > 1 else ""
            is_star = wound and own - first >= element.phases > 1  # a transformer's rating is that of its phases
            rated_mva = np.inf if is_star else rated_a * wiring.base_v[node] / 1e6
            conductors.append(
                Conductor(label, element, position, node, branch.number, sign * (position == own), rated_mva)
            )
        return conductors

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
        circuit, nodes = self._wiring.circuit, max(self._node) + 1
        node_xy = np.full((nodes, 2), np.nan)
        for bus, name in enumerate(circuit.bus_names):
            if self._node[bus] >= 0 and name in coordinates:
                node_xy[self._node[bus]] = coordinates[name]
        length_km = np.array([min(each.length_km for each in branch.elements) for branch in self._branches.values()])
        phase = [_phase_code(self._wiring.numbers(leg)) for leg in self.phases]
        node_km = distances_km(nodes, _TIE, branches.from_node, branches.to_node, length_km)
        return Geography(node_xy, node_km, np.array(phase, dtype=np.int64))

    def feeder(self, der_base_mw: Vector, load_scale: float, coordinates: Mapping[str, tuple[float, float]]) -> Feeder:
        circuit, branches, loads = (
            self._wiring.circuit,
            self._lossless_branches(),
            feeder_loads(self._wiring, load_scale),
        )
        der_node = np.array([self._node_at(legs[0]) for legs in self._connections], dtype=np.int64)
        injection_mw = np.zeros(max(self._node) + 1)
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
