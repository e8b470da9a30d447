"""Which nodes of a circuit are live, which are phases or neutrals, and which buses are at one voltage level.

Nothing here rests on the buses' voltage bases, so it can be used to judge them.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cosim.common.arrays import Flags, Indices
from cosim.network.opendss.circuit import EARTH, WOUND, Circuit, Coil, Element

_FAINT, _FAINT_S = 1e-9, 1e-11  # an open conductor has less of its element's largest admittance, and less in all
_ENERGISED = 0.25  # of a coil's rated voltage


class Supply(NamedTuple):
    live: Flags  # by node: whether it has any voltage, if only by induction or through a load
    hot: Flags  # by node: a phase that wires join to a source or an energised winding
    neutral: Flags  # by node: one that can carry a phase's current back
    earthed: Flags  # by node: whether metal leads from it to earth. A capacitor is no earth
    zone: Indices  # by bus: the same for those whose phases are joined without a transformer
    coils: list[Coil]  # the energised ones


def _pairs(pairs: Iterable[tuple[int, int]]) -> Indices:
    return np.array(list(pairs), dtype=np.int64).reshape(-1, 2)


def _groups(count: int, *pairs: Indices) -> Indices:
    """By node: a number that is the same for those that the pairs join, other than through earth."""
    ends = np.concatenate(pairs)
    ends = ends[(ends != EARTH).all(axis=1)].T
    graph = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), (count, count))
    return np.asarray(connected_components(graph, directed=False)[1])


def _with_any(group: Indices, nodes: Indices) -> Flags:
    """By node: whether its group has one of these."""
    return np.isin(group, group[nodes[nodes != EARTH]])


def _at_earth(*pairs: Indices) -> Indices:
    ends = np.concatenate(pairs)
    return np.ravel(ends[(ends == EARTH).any(axis=1)])


def _couplings(elements: Iterable[Element]) -> Iterator[tuple[Indices, Flags]]:
    """For the elements of each size: element × conductor nodes, and which two conductors have an admittance."""
    alike: dict[int, list[Element]] = {}
    for element in elements:
        alike.setdefault(element.nodes.size, []).append(element)
    for each in alike.values():
        size_s = np.abs([element.admittance_s for element in each])
        least_s = np.maximum(_FAINT * size_s.max(axis=(1, 2), keepdims=True), _FAINT_S)
        yield np.array([element.nodes.ravel() for element in each]), size_s > least_s


def _coupled(elements: Iterable[Element]) -> Indices:
    found = [_pairs(())]
    for nodes, coupled in _couplings(elements):
        element, one, other = np.nonzero(coupled)
        found.append(np.column_stack([nodes[element, one], nodes[element, other]]))
    return np.concatenate(found)


def _is_wire(element: Element) -> bool:
    """A shunt is none, except a reactor or a fault that earths its nodes."""
    if element.kind in WOUND or len(element.buses) < 2:
        return False
    if element.kind == "line" or element.buses[0] != element.buses[1]:
        return True
    return element.kind != "capacitor" and bool((element.nodes == EARTH).any())


def _wires(elements: Iterable[Element]) -> Indices:
    """The two ends of each closed conductor."""
    found = [_pairs(())]
    for nodes, coupled in _couplings(filter(_is_wire, elements)):
        width = nodes.shape[1] // 2
        element, conductor = np.nonzero(coupled.diagonal(width, 1, 2))
        found.append(np.column_stack([nodes[element, conductor], nodes[element, conductor + width]]))
    return np.concatenate(found)


def _closed_coils(element: Element) -> list[Coil]:
    own_s = np.abs(element.admittance_s.diagonal()).reshape(element.nodes.shape).max(axis=1)
    return [coil for coil in element.coils if own_s[coil.terminal] > _FAINT_S]


def supply_of(circuit: Circuit) -> Supply:
    count, voltage_v = len(circuit.node_bus), np.append(circuit.voltage_v, 0)
    sources = [source.element for source in circuit.sources]
    island = _groups(count, _coupled(circuit.elements), _pairs(leg for load in circuit.loads for leg in load.legs))
    live = _with_any(island, np.concatenate([source.nodes.ravel() for source in sources]))

    wound = [element for element in (*sources, *circuit.elements) if element.coils]
    coils = [coil for element in wound for coil in _closed_coils(element)]
    turns = _pairs((coil.start, coil.end) for coil in coils)
    stars = _pairs((star, EARTH) for element in wound for star in element.earthed_stars)
    wires = _wires(circuit.elements)
    earthed = _with_any(_groups(count, wires, turns), _at_earth(wires, turns, stars))

    wire, rated_v = _groups(count, wires), np.array([coil.rated_v for coil in coils])
    energised = np.abs(voltage_v[turns[:, 0]] - voltage_v[turns[:, 1]]) > _ENERGISED * rated_v
    ends, ends_v = turns[energised].ravel(), np.repeat(rated_v[energised], 2)
    wire_v = np.zeros(count)  # by wire: the highest rating among its coils
    np.maximum.at(wire_v, wire[ends[ends != EARTH]], ends_v[ends != EARTH])
    fed = live & (wire_v[wire] > 0)
    hot = fed & (np.abs(circuit.voltage_v) > _ENERGISED * wire_v[wire])
    # On an earthed system, a star point that floats takes no current back.
    returns = np.where(earthed, live & _with_any(wire, _at_earth(wires, stars)), fed)
    neutral = returns & ~_with_any(wire, np.flatnonzero(hot))

    hot_wires = wires[np.append(hot, False)[wires].all(axis=1)]
    zone = _groups(len(circuit.bus_names), circuit.node_bus[hot_wires])
    return Supply(live, hot, neutral, earthed, zone, [coil for coil, on in zip(coils, energised, strict=True) if on])
