"""In the engine's process: a solved circuit's linear elements, as plain arrays. The engine's admittances model them."""

import json
import math
from typing import Any

import numpy as np

from cosim.common.arrays import Complex, Indices
from cosim.network.opendss.circuit import EARTH, WOUND, Coil, Element, Source
from cosim.network.opendss.reading import Numbering, complex_of, enabled, property_of

_DEFAULT_A = 400.0  # what a line's rating reads if it was never set
_SWITCH_LENGTH = 0.01  # in no unit. OpenDSS gives its own switches 0.001
_KM = {1: 1.609344, 2: 0.3048, 3: 1.0, 4: 1e-3, 5: 0.3048e-3, 6: 2.54e-5, 7: 1e-5, 8: 1e-6}  # by OpenDSS's unit


def admittance_s(active: Any, kind: str) -> Complex:
    """An autotransformer's series winding ends on its second bus, so those conductors join its second terminal's."""
    values = complex_of(active.Yprim)
    matrix_s = values.reshape(2 * (math.isqrt(len(values)),)).T  # it comes column by column
    if kind == "autotrans":
        phases = active.NumPhases
        for view_s in (matrix_s, matrix_s.T):
            view_s[2 * phases : 3 * phases] += view_s[phases : 2 * phases]
            view_s[phases : 2 * phases] = 0
    return matrix_s


def _length_km(circuit: Any, name: str) -> float:
    """A length without a unit is in that of its line code. Failing that it is unknown, unless it is a switch's."""
    line = circuit.Lines
    line.Name = name
    unit = int(line.Units)
    if not unit and line.LineCode:
        circuit.LineCodes.Name = line.LineCode
        unit = int(circuit.LineCodes.Units)
    return float(line.Length * _KM.get(unit, 0.0 if line.Length <= _SWITCH_LENGTH else np.nan))


def _rated_a(circuit: Any, kind: str) -> float:
    """The engine makes up a rating for a reactor or a capacitor that is given in ohms or farads."""
    rated_a = float(circuit.ActiveCktElement.NormalAmps)
    if kind in ("reactor", "capacitor"):
        given = {name.lower() for name in json.loads(circuit.ActiveDSSElement.ToJSON())}
        return rated_a if rated_a > 0 and given & {"normamps", "kvar"} else np.inf
    return rated_a if rated_a > 0 and (rated_a != _DEFAULT_A or kind in WOUND) else np.inf


def _winding(terminal: int, nodes: list[int], phases: int, kv: float, delta: bool) -> list[Coil]:
    if delta and phases > 1:
        return [Coil(terminal, nodes[n], nodes[(n + 1) % max(phases, 3)], 1000 * kv) for n in range(phases)]
    rated_v = 1000 * kv / (3**0.5 if phases in (2, 3) else 1.0)
    return [Coil(terminal, node, nodes[phases], rated_v) for node in nodes[:phases]]


def _transformer(circuit: Any, element: Element) -> Element:
    transformer, coils, currents, stars = circuit.Transformers, [], [], []
    transformer.Name = element.name
    for terminal, nodes in enumerate(element.nodes.tolist()):
        transformer.Wdg = terminal + 1
        kv, delta = transformer.kV, transformer.IsDelta
        coils += _winding(terminal, nodes, element.phases, kv, delta)
        currents.append(transformer.kVA / kv)
        if not delta and transformer.Rneut >= 0:
            stars.append(nodes[element.phases])
    rated_a = element.rated_a * np.array(currents) / currents[0]
    return element._replace(rated_a=rated_a, coils=tuple(coils), earthed_stars=tuple(stars))


def _autotransformer(circuit: Any, element: Element) -> Element:
    """Its first winding counts as all the turns from its first bus to its star point."""
    nodes, phases, coils = element.nodes.copy(), element.phases, []
    nodes[0, phases:] = nodes[1, phases:]
    for terminal, own in enumerate(nodes.tolist()):
        circuit.ActiveCktElement.Properties("wdg").Val = str(terminal + 1)
        delta = property_of(circuit, "conn") == "delta"
        coils += _winding(terminal, own, phases, float(property_of(circuit, "kv")), delta)
    nodes[0, phases:] = EARTH
    rated_a = np.append(element.rated_a[0], np.full(len(nodes) - 1, np.inf))
    return element._replace(nodes=nodes, rated_a=rated_a, coils=tuple(coils))


def _element(circuit: Any, kind: str, name: str, numbering: Numbering) -> Element:
    active, (buses, nodes) = circuit.ActiveCktElement, numbering.terminals()
    rated_a = np.full(len(buses), _rated_a(circuit, kind))
    element = Element(kind, name, buses, nodes, active.NumPhases, admittance_s(active, kind), rated_a)
    if kind == "line":
        return element._replace(length_km=_length_km(circuit, name))
    if kind == "transformer":
        return _transformer(circuit, element)
    return _autotransformer(circuit, element) if kind == "autotrans" else element


def elements_of(circuit: Any, numbering: Numbering) -> list[Element]:
    kinds = ("line", *WOUND, "reactor", "capacitor", "fault")
    return [_element(circuit, kind, name, numbering) for kind in kinds for name in enabled(circuit, kind)]


def _source_coils(nodes: Indices, base_kv: float) -> tuple[Coil, ...]:
    """Its base is the voltage between neighbouring phases, unless it has only one."""
    phases = nodes.shape[1]
    rated_v = 1000 * base_kv / (2 * math.sin(math.pi / phases) if phases > 1 else 1.0)
    return tuple(Coil(0, start, end, rated_v) for start, end in nodes.T.tolist())


def sources_of(circuit: Any, numbering: Numbering) -> list[Source]:
    sources = []
    for name in enabled(circuit, "vsource"):
        element, active = _element(circuit, "vsource", name, numbering), circuit.ActiveCktElement
        element = element._replace(coils=_source_coils(element.nodes, float(property_of(circuit, "basekv"))))
        current_a = element.admittance_s @ complex_of(active.Voltages) - complex_of(active.Currents)
        sources.append(Source(element, current_a))
    return sources
