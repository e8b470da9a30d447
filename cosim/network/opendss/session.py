"""In the engine's process: a script's circuit, settled at a start, and then solved for any powers and taps."""

import re
from collections import OrderedDict
from contextlib import ExitStack
from typing import Any

import numpy as np

from cosim.common.arrays import Complex, Vector
from cosim.common.errors import InputError, listed
from cosim.network.opendss.circuit import (
    EARTH,
    JUMPING_MODELS,
    UNFED_PU,
    Cases,
    Circuit,
    Generation,
    Load,
    Solutions,
    Start,
)
from cosim.network.opendss.elements import elements_of, sources_of
from cosim.network.opendss.fixed_point import settles
from cosim.network.opendss.powers import generation_of, loads_of
from cosim.network.opendss.process import new_engine
from cosim.network.opendss.reading import Numbering, check_watched_buses, enabled, property_of
from cosim.network.opendss.regcontrols import Winding, regulators_of
from cosim.network.opendss.statements import Script, run_statements

_SESSIONS_KEPT = 8
_SOLVER = "set tolerance=1e-10 maxiterations=500 maxcontroliter=200"  # setting the mode would reset every switch
_NO_EDGES = "vlowpu=0 vminpu=0 vmaxpu=100"
_FAR_EDGES = f"vlowpu={UNFED_PU} vminpu={UNFED_PU} vmaxpu=100"
_STATIC, _OFF = 0, -1  # control modes
_POSITIVE_SEQUENCE = 1
_LEAST_KW = 1e-12  # a load without any power would leave the engine's matrix singular at a node that only it holds
_CONTROLS_HUNT = 485  # the number of the engine's error
_LOOSE_TOLERANCE = 1e-8  # on a level without earth, rounding keeps the engine from doing better
_SET_TO_DEFAULT = re.compile(r"""(?<= normamps=)["'(\[{]?\s*400(\.0*)?\s*["')\]}]?(?= |$)""")
_BASES_REMEDY = (
    "End it with the line-to-line kV of every level, as in: Set VoltageBases=[12.47, 0.48], and then: CalcVoltageBases"
)


def _with_ratings_marked(script: Script) -> Script:
    """A rating that was never set reads 400 A. One that really is 400 A is made to differ from that."""
    marked = (each._replace(text=_SET_TO_DEFAULT.sub("400.0000001", each.text)) for each in script.statements)
    return script._replace(statements=tuple(marked))


class _Session:
    def __init__(self, engine: Any, script: Script, start: Start | None) -> None:
        self._engine = engine
        run_statements(engine, _with_ratings_marked(script))
        if not engine.NumCircuits:
            raise InputError("it defines no circuit. Is it a part of a feeder? Name the file that has New Circuit.")
        if not script.sets_voltage_bases:
            raise InputError(f"it sets no voltage bases, so its per-unit voltages would be wrong. {_BASES_REMEDY}.")
        circuit = self._circuit = engine.ActiveCircuit
        if int(circuit.Settings.CktModel) == _POSITIVE_SEQUENCE:
            raise InputError(
                "with CktModel=Positive each phase stands for three, which we do not model. Take that out, and write "
                "the circuit with its three phases."
            )
        if not any(True for _ in enabled(circuit, "vsource")):
            raise InputError("it has no Vsource in service.")
        self._notes: list[str] = []
        controlled = int(circuit.Solution.ControlMode) != _OFF
        engine.Text.Command = _SOLVER
        circuit.Solution.ControlMode = _STATIC if controlled else _OFF
        circuit.Solution.BuildYMatrix(2, True)
        check_watched_buses(engine)
        self._numbering = Numbering(circuit)
        self._loads = self._plain_loads()
        self._start = start or Start((), np.zeros(0), np.array([load.power_mva for load in self._loads]))
        self._der_names = [self._add_leg(leg.nodes, leg.rated_v, 0j) for leg in self._start.legs]
        self._der_mvar = np.zeros(len(self._der_names))
        self._set_loads(self._start.load_mva)
        self._settle_controls()
        circuit.Solution.ControlMode = _OFF
        self._windings: list[Winding] = []
        self.description = self._described(controlled)
        self._ratios = [regulator.ratio for regulator in self.description.regulators]

    def _plain_loads(self) -> list[Load]:
        """Each load takes on the script's multiplier, and those whose power jumps at their edges lose these."""
        loads = loads_of(self._circuit, self._numbering)
        self._circuit.Solution.LoadMult = 1.0
        jumping = [load.name for load in loads if load.model in JUMPING_MODELS]
        for name in jumping:
            self._engine.Text.Command = f'edit "load.{name}" {_FAR_EDGES}'
        if jumping:
            self._notes.append(
                f"{len(jumping):,} load(s) of model 3, 4, 6 or 7 keep their law beyond vminpu and vmaxpu "
                f"({listed(jumping, 2)}). In OpenDSS their power jumps there, and a flow can have two solutions."
            )
        return loads

    def _add_leg(self, nodes: tuple[int, int], rated_v: float, power_mva: complex) -> str:
        """As a load of constant power at any voltage. Gives its name."""
        node_names = self._numbering.node_names
        bus = node_names[max(nodes)].rpartition(".")[0]
        ends = ".".join("0" if node == EARTH else node_names[node].rpartition(".")[2] for node in nodes)
        name = f"der-cosim-leg-{self._circuit.Loads.Count}"
        power = f"kw={1000 * power_mva.real!r} kvar={1000 * power_mva.imag!r}"
        self._engine.Text.Command = (
            f'new load.{name} phases=1 bus1="{bus}.{ends}" kv={float(rated_v) / 1000!r} {power} {_NO_EDGES}'
        )
        return name

    def _set(self, name: str, power_mva: complex) -> None:
        load = self._circuit.Loads
        load.Name = name
        load.kW = 1000 * power_mva.real or _LEAST_KW
        load.kvar = 1000 * power_mva.imag

    def _set_loads(self, load_mva: Complex) -> None:
        for load, power_mva in zip(self._loads, load_mva.tolist(), strict=True):
            self._set(load.name, power_mva)

    def _solves(self, der_mw: Vector) -> bool:
        """With the DERs' present reactive power, which has priority under volt-var."""
        for leg, name, mvar in zip(self._start.legs, self._der_names, self._der_mvar.tolist(), strict=True):
            room_mw = np.inf if leg.volt_var is None else max(leg.s_max_mva**2 - mvar**2, 0.0) ** 0.5
            self._set(name, -complex(min(max(der_mw[leg.der] * leg.share, -room_mw), room_mw), mvar))
        solution = self._circuit.Solution
        solution.SolveSnap()
        if solution.Converged:
            return True
        tolerance, solution.Tolerance = solution.Tolerance, _LOOSE_TOLERANCE
        solution.SolveSnap()
        converged, solution.Tolerance = bool(solution.Converged), tolerance
        return converged

    def _converges(self, der_mw: Vector) -> bool:
        legs = self._start.legs
        self._der_mvar[:] = [der_mw[leg.der] * leg.share * leg.q_per_p for leg in legs]
        curved = {n: (leg, leg.volt_var) for n, leg in enumerate(legs) if leg.volt_var is not None}

        def change_at(shares: Vector) -> Vector:
            self._der_mvar[list(curved)] = shares * [leg.s_max_mva for leg, _ in curved.values()]
            if not self._solves(der_mw):
                return np.full(len(curved), np.nan)
            voltage_v = self._numbering.voltage_v()
            wanted = [
                np.interp(abs(voltage_v[leg.nodes[0]] - voltage_v[leg.nodes[1]]) / leg.rated_v, *curve)
                for leg, curve in curved.values()
            ]
            return np.asarray(wanted - shares)

        return settles(change_at, len(curved)) if curved else self._solves(der_mw)

    def _settle(self) -> None:
        from dss import DSSException

        self._circuit.Solution.BuildYMatrix(2, True)
        self._numbering.follow_engine()
        try:
            solved = self._converges(self._start.der_mw)
        except DSSException as error:
            if error.args[0] != _CONTROLS_HUNT:
                raise InputError(f"OpenDSS cannot solve it: {' '.join(str(error).split())}") from None
            raise InputError("its controls never settle. Widen their bands, or add: Set ControlMode=off") from None
        if not solved:
            raise InputError(
                "OpenDSS finds no solution at the baseline. "
                "Check the units of the loads, the impedances and the DERs' p_base_mw."
            )

    def _settle_controls(self) -> None:
        tripped = self._tripped()
        try:
            self._settle()
        except InputError:  # a RegControl that is at fault says more
            regulators_of(self._engine, elements_of(self._circuit, self._numbering), self._numbering)
            raise
        if newly := [each for each in self._tripped() if each not in tripped]:
            raise InputError(f"{listed(newly, 3)} would open at the baseline. Disable that, or open the line instead.")
        if tripped:
            self._notes.append(f"the script leaves some protection open, and so it stays ({listed(tripped, 3)}).")

    def _held_generation(self) -> list[Generation]:
        """The script's own sources of power become legs of constant power, in the engine as in our solver."""
        circuit, voltage_v, held, names = self._circuit, self._numbering.voltage_v(), [], []
        for kind in ("generator", "pvsystem", "storage"):
            for name in enabled(circuit, kind):
                held += generation_of(circuit, f"{kind} {name}", self._numbering)
                names.append(f"{kind}.{name}")
        for name in names:
            circuit.Disable(name)
        for each in held:
            self._add_leg(each.leg, abs(voltage_v[each.leg[0]] - voltage_v[each.leg[1]]), each.power_mva)
        return held

    def _tripped(self) -> list[str]:
        """The protection that is open, and normally closed."""
        circuit = self._circuit
        return [
            f"{kind} {name}"
            for kind in ("fuse", "relay", "recloser")
            for name in enabled(circuit, kind)
            if property_of(circuit, "state").count("open") > property_of(circuit, "normal").count("open")
        ]

    def _note_held_controls(self) -> None:
        for kinds, what in (
            (("capcontrol",), "capacitors"),
            (("invcontrol", "expcontrol", "storagecontroller"), "inverters and stores"),
        ):
            if names := [name for kind in kinds for name in enabled(self._circuit, kind)]:
                self._notes.append(f"its controlled {what} stay as they settle at the start ({listed(names, 2)}).")

    def _described(self, controlled: bool) -> Circuit:
        circuit = self._circuit
        generation = self._held_generation()
        self._note_held_controls()
        self._settle()
        numbering = self._numbering
        elements, sources = elements_of(circuit, numbering), sources_of(circuit, numbering)
        voltage_v, base_v = numbering.voltage_v()[:-1], np.zeros(len(numbering.buses))
        for bus in circuit.Buses:
            base_v[numbering.buses[bus.Name]] = 1000 * bus.kVBase
        if not base_v.any():
            raise InputError(f"its buses have no voltage bases. {_BASES_REMEDY}.")
        regulators = regulators_of(self._engine, elements, numbering) if controlled else []
        self._windings += [winding for _, winding in regulators]
        buses, _, node_numbers = zip(*(name.rpartition(".") for name in numbering.node_names), strict=True)
        return Circuit(
            bus_names=tuple(numbering.buses),
            base_v=base_v,
            node_bus=np.array([numbering.buses[bus] for bus in buses], dtype=np.int64),
            node_number=np.array(node_numbers).astype(np.int64),
            voltage_v=np.nan_to_num(voltage_v),
            limits_pu=(circuit.Settings.NormVminpu, circuit.Settings.NormVmaxpu),
            elements=tuple(elements),
            sources=tuple(sources),
            loads=tuple(self._loads),
            generation=tuple(generation),
            regulators=tuple(control for control, _ in regulators),
            notes=tuple(self._notes),
        )

    def _import_mw(self) -> float:
        circuit = self._circuit
        return -sum(float(circuit.ActiveCktElement.Powers[::2].sum()) for _ in enabled(circuit, "vsource")) / 1000

    def solve(self, cases: Cases) -> Solutions:
        count = len(cases.der_mw)
        found = Solutions(
            np.full((count, len(self._numbering.node_names)), np.nan, complex),
            np.full(count, np.nan),
            np.full((count, len(self._der_names)), np.nan),
        )
        for case, (der_mw, load_mva, ratios) in enumerate(zip(*cases, strict=True)):
            for winding, old, new in zip(self._windings, self._ratios, ratios.tolist(), strict=True):
                if new != old:
                    winding.set_ratio(new)
            self._ratios = ratios.tolist()
            self._set_loads(load_mva)
            if self._converges(der_mw):
                found.voltage_v[case], found.import_mw[case] = self._numbering.voltage_v()[:-1], self._import_mw()
                found.der_mvar[case] = self._der_mvar
            else:
                self._recover()
        return found

    def _recover(self) -> None:
        """The engine goes on from its last voltages and matrix, so a collapse would spoil the cases after it."""
        self._set_loads(self._start.load_mva)
        self._engine.YMatrix.SolutionInitialized, self._engine.YMatrix.SystemYChanged = False, True
        self._converges(self._start.der_mw)


_sessions: OrderedDict[str, tuple[Any, _Session]] = OrderedDict()  # each with its engine


def _session(key: str, script: Script, start: Start) -> _Session:
    """An engine frees its memory only when it is cleared."""
    if key not in _sessions:
        with ExitStack() as on_failure:
            on_failure.callback((engine := new_engine()).ClearAll)
            _sessions[key] = engine, _Session(engine, script, start)
            on_failure.pop_all()
    _sessions.move_to_end(key)
    if len(_sessions) > _SESSIONS_KEPT:
        _sessions.popitem(last=False)[1][0].ClearAll()
    return _sessions[key][1]


def circuit_as_written(script: Script) -> Circuit:
    engine = new_engine()
    try:
        return _Session(engine, script, None).description
    finally:
        engine.ClearAll()


def circuit_at_start(key: str, script: Script, start: Start) -> Circuit:
    """``key`` names this script and start, so that the next calls find the circuit already built."""
    return _session(key, script, start).description


def solutions(key: str, script: Script, start: Start, cases: Cases) -> Solutions:
    return _session(key, script, start).solve(cases)
