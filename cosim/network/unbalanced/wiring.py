"""Between which nodes each bus's voltages are measured, what they are rated at, and how a DER is connected there.

Phases are measured to their neutral, or else to earth. On a *delta* they are measured between each other: that is a
level with neither, or one that is earthed at a corner or in the middle of one side.
"""

import cmath
import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from cosim.common.errors import InputError
from cosim.network.opendss.circuit import EARTH, Circuit
from cosim.network.unbalanced.supply import supply_of

_ROOT_3 = 3**0.5
_SAME_LEVEL = (0.9, 1.1)  # a rating over a base. 208 V is 0.87 of 240 V, and 433 V is 1.08 of 400 V
_USUAL_PU = (0.95, 1.05)


class Leg(NamedTuple):
    start: int
    end: int
    rated_pu: float  # of its bus's base, which is from a phase to earth


def _nearest(value: float, choices: tuple[float, ...]) -> float:
    return min(choices, key=lambda choice: abs(choice - value))


def _shape(ratio: float, shapes: tuple[float, ...]) -> float | None:
    """What a ratio of two voltages would be if they were balanced, unless it is near none of these."""
    shape = _nearest(ratio, shapes)
    return shape if abs(ratio / shape - 1) < 0.15 else None


def _degrees_apart(one: complex, other: complex) -> float:
    return abs(math.degrees(cmath.phase(one * other.conjugate())))


def _is_corner_earthed(phases: list[complex]) -> bool:
    return len(phases) == 2 and abs(_degrees_apart(*phases) - 60) < 10 and 0.85 < abs(phases[0] / phases[1]) < 1.18


def _has_high_leg(phases: list[complex]) -> bool:
    """Two are in opposition, and the third is at a right angle to them with √3 times their voltage."""
    if len(phases) != 3:
        return False
    one, other, high = sorted(phases, key=abs)
    return _degrees_apart(one, other) > 165 and abs(_degrees_apart(one, high) - 90) < 15 and abs(high / other) > 1.4


class Wiring:
    def __init__(self, circuit: Circuit) -> None:
        self.circuit, self._supply = circuit, supply_of(circuit)
        self.live = self._supply.live  # by node
        self.hot: list[bool] = [*self._supply.hot.tolist(), False]  # by node, and then for earth: whether it is a phase
        base_v = circuit.base_v[circuit.node_bus]
        for node in np.flatnonzero(self.live & ~(base_v > 0))[:1]:
            bus = circuit.bus_names[circuit.node_bus[node]]
            raise InputError(f"bus {bus} has no voltage base. Put CalcVoltageBases after the script's last element.")
        self.base_v = np.append(np.where(self.live, base_v, 1.0), 0.0)  # by node, and then for earth
        self.voltage_pu = np.append(np.where(self.live, circuit.voltage_v, 0) / self.base_v[:-1], 0)  # the same
        self._pu: list[complex] = self.voltage_pu.tolist()
        self._bus: list[int] = circuit.node_bus.tolist()
        self._number: list[int] = [*circuit.node_number.tolist(), 0]
        self._zone: list[int] = self._supply.zone.tolist()
        self._hot_nodes, self._neutral = self._conductors()
        self._deltas_v, self._corner_earthed = self._deltas()
        self.phases = [self._phases(bus) for bus in range(len(circuit.bus_names))]  # by bus

    def _conductors(self) -> tuple[list[list[int]], list[int | None]]:
        """By bus: its phases in the order of their numbers, and its neutral, which may be earth."""
        supply, buses = self._supply, range(len(self._zone))
        hot, neutral = [list[int]() for _ in buses], list[int | None](None for _ in buses)
        by_number = np.argsort(self.circuit.node_number, kind="stable")
        for node in by_number[supply.hot[by_number]].tolist():
            hot[self._bus[node]].append(node)
            if supply.earthed[node]:
                neutral[self._bus[node]] = EARTH
        for node in by_number[supply.neutral[by_number]].tolist():
            neutral[self._bus[node]] = node
        return hot, neutral

    def _to_neutral_pu(self, bus: int) -> list[complex]:
        neutral = self._neutral[bus]
        return [self._pu[node] - self._pu[EARTH if neutral is None else neutral] for node in self._hot_nodes[bus]]

    def _deltas(self) -> tuple[dict[int, list[float]], set[int]]:
        """By zone that is a delta: the volts between phases that its coils are made for. And those earthed at a corner.

        OpenDSS picks a base by the first node's voltage to earth, which on a delta says little.
        """
        coils = [(self._bus[max(coil.start, coil.end)], coil) for coil in self._supply.coils]
        deltas_v, cornered = dict[int, list[float]](), set[int]()
        for bus in {bus for bus, _ in coils}:
            phases = self._to_neutral_pu(bus)
            if self._neutral[bus] is not None and _is_corner_earthed(phases):
                cornered.add(self._zone[bus])
            if self._neutral[bus] is None or self._zone[bus] in cornered or _has_high_leg(phases):
                deltas_v[self._zone[bus]] = []
        for bus, coil in coils:
            if self._zone[bus] in deltas_v and len(nodes := self._hot_nodes[bus]) > 1:
                ratio = abs((self._pu[nodes[0]] - self._pu[nodes[1]]) / (self._pu[coil.start] - self._pu[coil.end]))
                if shape := _shape(ratio, (1.0, _ROOT_3, 2.0)):
                    deltas_v[self._zone[bus]].append(shape * coil.rated_v)
        return {zone: sorted(set(each)) for zone, each in deltas_v.items() if each}, cornered

    def level_pu(self, bus: int) -> float:
        """Its rated voltage between phases, over that of its base. Only on a delta can it be other than 1."""
        rated_v, base_v = self._deltas_v.get(self._zone[bus]), _ROOT_3 * self.circuit.base_v[bus]
        if not rated_v or any(_SAME_LEVEL[0] < each / base_v < _SAME_LEVEL[1] for each in rated_v):
            return 1.0
        return float(rated_v[-1] / base_v)

    def leg(self, start: int, end: int) -> Leg:
        """From a phase to another, to the neutral or to earth."""
        bus = self._bus[start]
        if self._zone[bus] not in self._deltas_v:
            if not self.hot[end]:
                return Leg(start, end, 1.0)
            split = self._neutral[bus] is not None and _degrees_apart(self._pu[start], self._pu[end]) > 150
            return Leg(start, end, 2.0 if split else _ROOT_3)
        side_pu = _ROOT_3 * self.level_pu(bus)
        if self.hot[end] or self._zone[bus] in self._corner_earthed:
            return Leg(start, end, side_pu)
        share = _nearest(abs(self._pu[start] - self._pu[end]) / side_pu, (0.5, _ROOT_3 / 2))
        return Leg(start, end, share * side_pu)

    def _phases(self, bus: int) -> list[Leg]:
        nodes, neutral, zone = self._hot_nodes[bus], self._neutral[bus], self._zone[bus]
        if neutral is not None:
            to_neutral = [self.leg(node, neutral) for node in nodes]
            if zone in self._corner_earthed:
                return [self.leg(*pair) for pair in combinations(nodes, 2)] + to_neutral
            if len(nodes) == 1 or len({leg.rated_pu for leg in to_neutral}) < 2:
                return to_neutral
        count = len(nodes) if len(nodes) > 2 else len(nodes) - 1
        return [self.leg(nodes[n], nodes[(n + 1) % len(nodes)]) for n in range(count)]

    def has_neutral(self, bus: int) -> bool:
        return self._neutral[bus] is not None

    def vm_pu(self, leg: Leg) -> float:
        return abs(self._pu[leg.start] - self._pu[leg.end]) / leg.rated_pu

    def numbers(self, leg: Leg) -> list[int]:
        """Of its phases."""
        return [self._number[node] for node in (leg.start, leg.end) if self.hot[node]]

    def name(self, leg: Leg) -> str:
        """As a user would write it: ``675.1``, or ``646.2.3`` between two phases."""
        return ".".join([self.circuit.bus_names[self._bus[leg.start]], *map(str, self.numbers(leg))])

    def _ratings_v(self) -> dict[int, set[float]]:
        """By zone: the bases that would put its buses at 1 pu when a coil there is at its rated voltage."""
        ratings_v: dict[int, set[float]] = {}
        for coil in self._supply.coils:
            if legs := self.phases[bus := self._bus[max(coil.start, coil.end)]]:
                own = max([leg for leg in legs if leg.start in (coil.start, coil.end)] or legs, key=self.vm_pu)
                ratio = self.vm_pu(own) / abs(self._pu[coil.start] - self._pu[coil.end])
                rating_v = coil.rated_v * (_shape(ratio, (0.5, 1 / _ROOT_3, 1.0)) or ratio)
                ratings_v.setdefault(self._zone[bus], set()).add(round(rating_v, 2))
        return ratings_v

    def check_bases(self) -> None:
        """OpenDSS gives a bus the nearest of the listed bases, however far that is.

        A base is wrong if both the bus's voltage and the ratings of all the coils at its level say so.
        """
        ratings_v = self._ratings_v()
        for bus, legs in enumerate(self.phases):
            most_pu, base_v = max(map(self.vm_pu, legs), default=1.0), self.circuit.base_v[bus]
            if _USUAL_PU[0] <= most_pu <= _USUAL_PU[1] or self._zone[bus] in self._deltas_v:
                continue
            own_v = ratings_v.get(self._zone[bus], {most_pu * base_v})
            if max(own_v) < _SAME_LEVEL[0] * base_v if most_pu < 1 else min(own_v) > _SAME_LEVEL[1] * base_v:
                name = self.circuit.bus_names[bus]
                base_kv, rated_kv = _ROOT_3 * base_v / 1000, _ROOT_3 * max(own_v) / 1000
                raise InputError(
                    f"bus {name} is at {most_pu:.2f} pu of its base of {base_kv:.4g} kV, but its supply is rated for "
                    f"about {rated_kv:.4g} kV (√3 times its voltage to neutral). Add that to Set VoltageBases, or if "
                    f"it is there, end the script with: SetKVBase bus={name} kVLL={rated_kv:.4g}"
                )

    def connection(self, bus: int, numbers: list[int]) -> tuple[Leg, ...]:
        """The legs of a DER on these nodes of a bus, or on all of its phases."""
        phases, name, neutral = self.phases[bus], self.circuit.bus_names[bus], self._neutral[bus]
        if not phases:
            raise InputError(f"bus {name} is cut off from the grid connection.")
        hot = {self._number[node]: node for node in self._hot_nodes[bus]}
        ends_at_neutral = len(numbers) > 1 and numbers[-1] in (0, self._number[EARTH if neutral is None else neutral])
        numbers = numbers[:-1] if ends_at_neutral else numbers
        if len(set(numbers)) < len(numbers) or not set(numbers) <= set(hot):
            choices = ", ".join(f'"{self.name(leg)}"' for leg in phases)
            raise InputError(f'bus {name} has no such phases. It has {choices}, and "{name}" means all of them.')
        nodes = [hot[number] for number in sorted(numbers)]
        if len(nodes) == 2 and not ends_at_neutral:
            return (self.leg(*nodes),)
        if not nodes or len(nodes) == len(phases) == len(hot):
            return tuple(phases)
        if neutral is None:
            raise InputError(f'bus {name} has no earth, so connect between two phases, as in "{self.name(phases[0])}".')
        return tuple(self.leg(node, neutral) for node in nodes)
