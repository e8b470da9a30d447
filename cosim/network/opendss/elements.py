"""In the engine's process: a solved circuit's elements, as plain arrays. The engine's own admittances model them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cosim.common.arrays import Complex, Indices
from cosim.network.opendss.circuit import Element, Generation, Load, RegControl, Source

DEFAULT_A = 400.0  # what a rating reads if it was never set
_KM = {1: 1.609344, 2: 0.3048, 3: 1.0, 4: 1e-3, 5: 0.3048e-3, 6: 2.54e-5, 7: 1e-5, 8: 1e-6}  # by OpenDSS's unit
_WOUND = ("transformer", "autotrans")
_SETTINGS = "vreg band ptratio remoteptratio ctprim r x ldc_z delay tapdelay vlimit maxtapchange"
_SWITCHES = "inversetime reversible cogen"
_RATIO_STEP = 0.1  # between the three ratios at which a regulator's admittances are sampled


def complex_of(pairs: Any) -> Complex:
    return np.array(pairs, dtype=float).view(complex)


def enabled(circuit: Any, kind: str) -> Iterator[str]:
    """Makes each enabled element of a class the active one in turn, and gives its name."""
    circuit.SetActiveClass(kind)
    for name in circuit.ActiveClass.AllNames if circuit.ActiveClass.Count else ():
        circuit.SetActiveElement(f"{kind}.{name}")
        if circuit.ActiveCktElement.Enabled:
            yield name


def _property(circuit: Any, name: str) -> str:
    return str(circuit.ActiveCktElement.Properties(name).Val).lower()


def _nodes(active: Any) -> Indices:
    return np.array(active.NodeRef, dtype=np.int64).reshape(active.NumTerminals, -1) - 1


def _admittance_s(active: Any) -> Complex:
    values = complex_of(active.Yprim)
    return values.reshape(2 * (round(len(values) ** 0.5),)).T  # it comes column by column


def _length_km(circuit: Any, name: str) -> float:
    """A length without a unit is in that of its line code, and failing that is taken for kilometres."""
    line = circuit.Lines
    line.Name = name
    unit = int(line.Units)
    if not unit and line.LineCode:
        circuit.LineCodes.Name = line.LineCode
        unit = int(circuit.LineCodes.Units)
    return float(line.Length * _KM.get(unit, 1.0))


def _windings(circuit: Any, name: str, nodes: Indices, phases: int) -> tuple[list[float], list[int]]:
    """Each one's rated current over that of the first, and the star points that it earths through an impedance."""
    transformer, currents, stars = circuit.Transformers, [], []
    transformer.Name = name
    for terminal, own in enumerate(nodes):
        transformer.Wdg = terminal + 1
        currents.append(transformer.kVA / transformer.kV)
        if not transformer.IsDelta and transformer.Rneut >= 0:
            stars.append(int(own[phases]))
    return [current / currents[0] for current in currents], stars


def _element(circuit: Any, kind: str, name: str, bus_numbers: dict[str, int]) -> Element:
    active = circuit.ActiveCktElement
    nodes, phases, admittance_s, rated_a = _nodes(active), active.NumPhases, _admittance_s(active), active.NormalAmps
    buses = tuple(bus_numbers[bus.partition(".")[0].lower()] for bus in active.BusNames)
    if not rated_a > 0 or (rated_a == DEFAULT_A and kind not in _WOUND):
        rated_a = np.inf
    shares, stars = [1.0] * len(nodes), list[int]()
    if kind == "transformer":
        shares, stars = _windings(circuit, name, nodes, phases)
    length_km = _length_km(circuit, name) if kind == "line" else 0.0
    return Element(kind, name, buses, nodes, phases, admittance_s, rated_a * np.array(shares), length_km, tuple(stars))


def elements_of(circuit: Any, bus_numbers: dict[str, int]) -> list[Element]:
    kinds = ("line", *_WOUND, "reactor", "capacitor", "fault")
    return [_element(circuit, kind, name, bus_numbers) for kind in kinds for name in enabled(circuit, kind)]


def sources_of(circuit: Any, bus_numbers: dict[str, int]) -> list[Source]:
    sources = []
    for name in enabled(circuit, "vsource"):
        element, active = _element(circuit, "vsource", name, bus_numbers), circuit.ActiveCktElement
        sources.append(
            Source(element, element.admittance_s @ complex_of(active.Voltages) - complex_of(active.Currents))
        )
    return sources


def _legs(nodes: Indices, phases: int, delta: bool) -> tuple[tuple[int, int], ...]:
    """Of one terminal's nodes. The last is a wye's star point."""
    ends = [(n + 1) % len(nodes) if delta else len(nodes) - 1 for n in range(phases)]
    return tuple((int(nodes[n]), int(nodes[end])) for n, end in enumerate(ends))


def loads_of(circuit: Any) -> list[Load]:
    loads, load = [], circuit.Loads
    for name in enabled(circuit, "load"):
        load.Name = name
        phases, model = load.Phases, int(load.Model)
        loads.append(
            Load(
                name=name,
                legs=_legs(_nodes(circuit.ActiveCktElement)[0], phases, load.IsDelta),
                power_mva=complex(load.kW, load.kvar) / 1000,
                rated_v=1000 * load.kV / (3**0.5 if phases in (2, 3) and not load.IsDelta else 1.0),
                model=model,
                vlowpu=float(_property(circuit, "vlowpu")),
                vminpu=load.Vminpu,
                vmaxpu=load.Vmaxpu,
                cvr=(load.CVRwatts, load.CVRvars),
                zipv=tuple(load.ZIPV) if model == 8 else (),
            )
        )
    return loads


def generation_of(circuit: Any, kind: str, name: str) -> list[Generation]:
    """Of the active element. A delta's leg currents cannot be seen, so its legs share its power equally."""
    active, delta = circuit.ActiveCktElement, _property(circuit, "conn") in ("delta", "ll")
    legs = _legs(_nodes(active)[0], active.NumPhases, delta)
    voltage_v, current_a = complex_of(active.Voltages), complex_of(active.Currents)
    powers_va = (voltage_v[:-1] - voltage_v[-1]) * np.conj(current_a[:-1])
    if delta:
        powers_va = np.full(len(legs), np.sum(voltage_v * np.conj(current_a)) / len(legs))
    return [Generation(f"{kind} {name}", leg, complex(va) / 1e6) for leg, va in zip(legs, powers_va, strict=True)]


class Winding:
    """One winding of a transformer or an autotransformer."""

    def __init__(self, engine: Any, element: Element, terminal: int) -> None:
        self._engine, self._name, self._terminal = engine, f"{element.kind}.{element.name}", terminal

    def read(self, name: str) -> str:
        self._engine.ActiveCircuit.SetActiveElement(self._name)
        self._engine.ActiveCircuit.ActiveCktElement.Properties("wdg").Val = str(self._terminal + 1)
        return _property(self._engine.ActiveCircuit, name)

    def set_ratio(self, ratio: float) -> None:
        self._engine.Text.Command = f"edit {self._name} wdg={self._terminal + 1} tap={ratio!r}"

    def admittance_s(self, ratio: float) -> Complex:
        circuit = self._engine.ActiveCircuit
        self.set_ratio(ratio)
        circuit.Solution.BuildYMatrix(2, False)
        circuit.SetActiveElement(self._name)
        return _admittance_s(circuit.ActiveCktElement)


def _tap_terms(winding: Winding, ratio: float) -> tuple[Complex, Complex]:
    """An ideal ratio makes every admittance a quadratic in its inverse, so three samples give it exactly."""
    step = _RATIO_STEP / ratio
    above_s, below_s, here_s = (winding.admittance_s(1 / (1 / ratio + change)) for change in (step, -step, 0.0))
    winding.set_ratio(ratio)
    return (above_s - below_s) / (2 * step), (above_s + below_s - 2 * here_s) / (2 * step**2)


def _across(nodes: Indices, element: Element, delta: bool, lags: bool) -> list[tuple[int, int]]:
    """By phase, the leg of a winding."""
    if not delta or element.phases == 1:
        return [(int(node), int(nodes[element.phases])) for node in nodes[: element.phases]]
    turn = -1 if lags else 1
    return [(int(nodes[n]), int(nodes[(n + turn) % 3])) for n in range(element.phases)]


def regulator_of(engine: Any, name: str, elements: list[Element]) -> tuple[RegControl, Winding] | None:
    """Of the active RegControl, with the winding that it taps. None if its transformer is out of service."""
    circuit = engine.ActiveCircuit
    settings = {key: float(_property(circuit, key)) for key in _SETTINGS.split()}
    settings |= {key: float(_property(circuit, key) == "yes") for key in _SWITCHES.split()}
    transformer, remote_bus, phase = (_property(circuit, key) for key in ("transformer", "bus", "ptphase"))
    terminal, tapped = (int(_property(circuit, key)) - 1 for key in ("winding", "tapwinding"))
    remote_nodes = _nodes(circuit.ActiveCktElement)[0]
    found = [n for n, each in enumerate(elements) if each.kind in _WOUND and each.name.lower() == transformer]
    if not found:
        return None
    element = elements[found[0]]
    measured, winding = Winding(engine, element, terminal), Winding(engine, element, tapped)
    ratio, least, most, count = (float(winding.read(key)) for key in ("tap", "mintap", "maxtap", "numtaps"))
    per_tap, delta = (most - least) / count, measured.read("conn") == "delta"
    # A delta winding's legs lag on the high side of a wye-delta bank, unless the bank is set to lead.
    sides = [Winding(engine, element, n) for n in (0, 1)]
    high_side = max(sides, key=lambda side: float(side.read("kv")))
    mixed = sides[0].read("conn") != sides[1].read("conn")
    lags = mixed and (high_side.read("conn") == "delta") == (measured.read("leadlag") in ("lag", "ansi"))
    windings = _across(element.nodes[terminal], element, delta, lags)
    conductors = range(element.phases) if phase in ("max", "min") else [min(int(phase), element.phases) - 1]
    settings["ptphase"] = -1.0 if phase == "min" else 1.0
    remote = _remote_legs(remote_nodes, delta, lags) if remote_bus else []
    base_v = 1000 * float(measured.read("kv")) / (3**0.5 if element.phases in (2, 3) and not delta else 1.0)
    tap = round((ratio - (most + least) / 2) / per_tap)
    room = (int((ratio - least) / per_tap + 1e-6), int((most - ratio) / per_tap + 1e-6))
    control = RegControl(
        name,
        found[0],
        terminal,
        windings=tuple(windings[n] for n in conductors),
        remote=tuple(remote[min(n, len(remote) - 1)] for n in conductors if remote),
        conductors=tuple(conductors),
        settings=settings,
        tap=tap,
        tap_range=(tap - max(room[0], 0), tap + max(room[1], 0)) if settings["maxtapchange"] else (tap, tap),
        ratio=ratio,
        ratio_per_tap=per_tap,
        volts_per_tap=per_tap * base_v / settings["ptratio"] * (1 if tapped == terminal else -1),
        slope_s=(terms := _tap_terms(winding, ratio))[0],
        curvature_s=terms[1],
    )
    return control, winding


def _remote_legs(nodes: Indices, delta: bool, lags: bool) -> list[tuple[int, int]]:
    if not delta or len(nodes) == 1:
        return [(int(node), -1) for node in nodes]
    return [(int(node), int(nodes[(n + (-1 if lags else 1)) % len(nodes)])) for n, node in enumerate(nodes)]
