"""In the engine's process: what each RegControl measures, and how its transformer's admittances follow its tap."""

from typing import Any

import numpy as np

from cosim.common.arrays import Complex
from cosim.common.errors import InputError, located
from cosim.network.opendss.circuit import EARTH, WOUND, Coil, Element, RegControl
from cosim.network.opendss.elements import admittance_s
from cosim.network.opendss.reading import Numbering, enabled, property_of

_SETTINGS = "vreg band ptratio remoteptratio ctprim r x ldc_z delay tapdelay vlimit maxtapchange"
_SWITCHES = "inversetime reversible cogen"
_RATIO_STEP = 0.1  # between the ratios at which a regulator's admittances are sampled
_QUADRATIC_TO = 1e-7  # of its largest admittance


class Winding:
    """One winding of a transformer or an autotransformer."""

    def __init__(self, engine: Any, element: Element, terminal: int) -> None:
        self._engine, self._element, self._terminal = engine, element, terminal

    def _activated(self) -> Any:
        circuit = self._engine.ActiveCircuit
        circuit.SetActiveElement(f"{self._element.kind}.{self._element.name}")
        return circuit

    def read(self, name: str) -> str:
        circuit = self._activated()
        circuit.ActiveCktElement.Properties("wdg").Val = str(self._terminal + 1)
        return property_of(circuit, name)

    def set_ratio(self, ratio: float) -> None:
        kind, name = self._element.kind, self._element.name
        self._engine.Text.Command = f'edit "{kind}.{name}" wdg={self._terminal + 1} tap={ratio!r}'

    def admittance_s(self, ratio: float) -> Complex:
        self.set_ratio(ratio)
        self._engine.ActiveCircuit.Solution.BuildYMatrix(2, False)
        return admittance_s(self._activated().ActiveCktElement, self._element.kind)

    def outflow_kw(self) -> float:
        powers_kw = self._activated().ActiveCktElement.Powers[::2].reshape(len(self._element.buses), -1)
        return -float(powers_kw[self._terminal].sum())


def _tap_terms(winding: Winding, ratio: float) -> tuple[Complex, Complex]:
    """An ideal ratio makes every admittance a quadratic in its inverse. Three samples give it, and one more checks."""
    step = _RATIO_STEP / ratio
    half_s, above_s, below_s, here_s = (winding.admittance_s(1 / (1 / ratio + n * step)) for n in (0.5, 1, -1, 0))
    winding.set_ratio(ratio)
    slope_s, curvature_s = (above_s - below_s) / 2, (above_s + below_s - 2 * here_s) / 2
    if np.abs(here_s + slope_s / 2 + curvature_s / 4 - half_s).max() > _QUADRATIC_TO * np.abs(here_s).max():
        raise InputError("its transformer's impedance changes with this winding's tap. Tap another, or disable it.")
    return slope_s / step, curvature_s / step**2


def _lags(engine: Any, element: Element) -> bool:
    """Whether its deltas' legs lag. They do on the high side of a wye-delta bank, unless the bank is set to lead."""
    sides = [Winding(engine, element, n) for n in (0, 1)]
    high_side = max(sides, key=lambda side: float(side.read("kv")))
    mixed = sides[0].read("conn") != sides[1].read("conn")
    return mixed and (high_side.read("conn") == "delta") == (high_side.read("leadlag") in ("lag", "ansi"))


def _measured_legs(coils: list[Coil], lags: bool) -> list[tuple[int, int]]:
    return [(coil.start, coils[n - 1].start if lags else coil.end) for n, coil in enumerate(coils)]


def _remote_leg(written: str, delta: bool, numbering: Numbering) -> tuple[int, int]:
    """At a regulated bus the engine looks at the first node that is written, and for a delta at the second too."""
    bus, *given = written.split(".")
    numbers = [int(number) for number in given] + [1, 0][len(given) :]
    start, end = (numbering.node(bus, number) for number in numbers[:2])
    return start, end if delta else EARTH


def _tap_range(winding: Winding, may_move: bool) -> tuple[float, float, int, tuple[int, int]]:
    """Its ratio, that of one tap, its tap, and the lowest and highest that whole taps reach from there."""
    ratio, least, most, count = (float(winding.read(key)) for key in ("tap", "mintap", "maxtap", "numtaps"))
    if not (count > 0 and most > least):
        return ratio, 0.00625, 0, (0, 0)  # any step will do for one that cannot move
    per_tap = (most - least) / count
    tap = round((ratio - (most + least) / 2) / per_tap)
    down, up = (max(int(room / per_tap + 1e-6), 0) * may_move for room in (ratio - least, most - ratio))
    return ratio, per_tap, tap, (tap - down, tap + up)


def _regulator(engine: Any, name: str, element: Element, at: int, numbering: Numbering) -> tuple[RegControl, Winding]:
    """Of the active RegControl. Its transformer is ``at`` this place among the elements."""
    circuit = engine.ActiveCircuit
    settings = {key: float(property_of(circuit, key)) for key in _SETTINGS.split()}
    settings |= {key: float(property_of(circuit, key) == "yes") for key in _SWITCHES.split()}
    remote_bus, phase, reverses_kw = (property_of(circuit, key) for key in ("bus", "ptphase", "revthreshold"))
    terminal, tapped = (int(property_of(circuit, key)) - 1 for key in ("winding", "tapwinding"))
    if not 0 <= tapped < len(element.buses):
        raise InputError(f"its transformer has no winding {tapped + 1}.")
    if element.kind == "autotrans" and terminal != 1:
        raise InputError("on an autotransformer it must measure the common winding. Give it winding=2.")
    for key in (key for key in ("band", "ptratio", "remoteptratio", "ctprim") if not settings[key] > 0):
        raise InputError(f"its {key} must be above 0.")
    measured, winding = Winding(engine, element, terminal), Winding(engine, element, tapped)
    if (settings["reversible"] or settings["cogen"]) and not remote_bus and measured.outflow_kw() < -float(reverses_kw):
        raise InputError(
            "its flow is reversed at the baseline, and we follow only forward settings. Give it the settings that it "
            "should then have, with reversible=no and cogen=no."
        )
    coils, delta = [coil for coil in element.coils if coil.terminal == terminal], measured.read("conn") == "delta"
    lags = delta and element.phases == 3 and _lags(engine, element)
    conductors = range(element.phases) if phase in ("max", "min") else [min(max(int(phase), 1), element.phases) - 1]
    if remote_bus and (lags or conductors[0] > 0):
        raise InputError(
            "with a regulated bus, OpenDSS cannot measure a ptphase above 1 or a lagging delta. "
            f"Name the phase in the bus instead, as in bus={remote_bus.partition('.')[0]}.2, on a wye winding."
        )
    remote = _remote_leg(remote_bus, delta, numbering) if remote_bus else None
    if remote and remote[0] == EARTH:
        raise InputError(f'it regulates "{remote_bus}", which is no phase of a bus in service.')
    conductors, legs = [0] if remote_bus else conductors, _measured_legs(coils, lags)
    ratio, per_tap, tap, tap_range = _tap_range(winding, settings["maxtapchange"] != 0)
    slope_s, curvature_s = _tap_terms(winding, ratio)
    control = RegControl(
        name,
        at,
        terminal,
        windings=tuple(legs[n] for n in conductors),
        remote=remote,
        conductors=tuple(conductors),
        settings=settings | {"ptphase": -1.0 if phase == "min" else 1.0},
        tap=tap,
        tap_range=tap_range,
        ratio=ratio,
        ratio_per_tap=per_tap,
        volts_per_tap=per_tap * coils[0].rated_v / settings["ptratio"] * (1 if tapped == terminal else -1),
        slope_s=slope_s,
        curvature_s=curvature_s,
    )
    return control, winding


def regulators_of(engine: Any, elements: list[Element], numbering: Numbering) -> list[tuple[RegControl, Winding]]:
    """Those whose transformers are in service, each with the winding that it taps."""
    circuit, found = engine.ActiveCircuit, dict[int, tuple[RegControl, Winding]]()
    wound = {element.name: n for n, element in enumerate(elements) if element.kind in WOUND}
    for name in enabled(circuit, "regcontrol"):
        at = wound.get(property_of(circuit, "transformer"))
        if at in found:
            raise InputError(
                f"the RegControls {found[at][0].name} and {name} act on one transformer. Give each phase a "
                "transformer of its own, or disable one."
            )
        if at is not None:
            with located(f"RegControl {name}"):
                found[at] = _regulator(engine, name, elements[at], at, numbering)
    return list(found.values())
