"""The options of ``set`` and ``solve``."""

from cosim.common.errors import InputError, listed, located
from cosim.inputs.scripts import values
from cosim.inputs.scripts.draft import Draft, Role
from cosim.inputs.scripts.elements import Elements
from cosim.inputs.scripts.properties import numbers_text
from cosim.inputs.scripts.sources import joined
from cosim.inputs.scripts.tokens import Parameter, Vocabulary, shown
from cosim.inputs.scripts.vocabulary import OPTIONS, OUTPUT_OPTIONS, SOLVER_OPTIONS

_NUMBERS = {"loadmult", "genmult", "normvminpu", "normvmaxpu", "emergvminpu", "emergvmaxpu", "%normal", "pricesignal"}
_NUMBERS |= {"allocationfactors", "cfactors"}
_CHOICES = {
    "controlmode": Vocabulary(["off", "static", "event", "time", "multirate"]),
    "cktmodel": Vocabulary(["multiphase", "positive"]),
    "earthmodel": Vocabulary(["carson", "fullcarson", "deri"]),
    "loadmodel": Vocabulary(["powerflow", "admittance"]),
}
_MOST_ITERATIONS = 1000
ENOUGH_ITERATIONS = f"maxiterations={_MOST_ITERATIONS} maxcontroliter={_MOST_ITERATIONS}"


def _choose(name: str, value: str, draft: Draft) -> None:
    choices = _CHOICES[name]
    choice = choices.full(value.strip()) or choices.full(value.strip()[:3])
    if choice is None:
        raise InputError(f"{shown(value)} is none of {listed(choices.names)}.")
    if choice == "admittance":
        raise InputError("cosim cannot turn every load into an admittance. Take this out, or give the loads model=2.")
    if name == "controlmode" and choice not in ("off", "static"):
        draft.solver.add(f"controlmode={choice}", draft.place)
        choice = "static"
    if name != "loadmodel":
        draft.add(f"set {name}={choice}")


def _set_frequency(name: str, value: str, draft: Draft) -> None:
    circuit, frequency_hz = draft.circuit, values.number(value)
    if frequency_hz <= 0:
        raise InputError("a frequency must be above 0.")
    if name == "frequency":
        circuit.frequencies_hz["the solution"] = (frequency_hz, draft.place)
        return
    if name == "defaultbasefrequency":
        draft.default_hz = frequency_hz
    circuit.base_hz = frequency_hz
    circuit.frequencies_hz.pop("the solution", None)
    draft.add(f"set {name}={frequency_hz!r}")


def check_frequencies(draft: Draft) -> None:
    """A source at another frequency than the solution's gives no voltage, and the engine does not say so."""
    base_hz = draft.circuit.base_hz
    for what, (frequency_hz, place) in reversed(draft.circuit.frequencies_hz.items()):
        if frequency_hz != base_hz:
            wanted_hz = frequency_hz if base_hz == 60 else base_hz
            raise InputError(
                f"{place}: {what} is at {frequency_hz:g} Hz, but the circuit's base is {base_hz:g} Hz, and cosim "
                f'solves only at the base. For a {wanted_hz:g} Hz feeder, put "Set DefaultBaseFrequency={wanted_hz:g}" '
                'before "New Circuit".'
            )


def change_folder(written: str, draft: Draft) -> None:
    draft.folders = draft.folders._replace(current=joined(draft.folders.current, written))


def _set(name: str, value: str, draft: Draft, elements: Elements) -> None:
    circuit = draft.circuit
    if name in OUTPUT_OPTIONS:
        draft.output.add(f"set {name}", draft.place)
    elif name in SOLVER_OPTIONS:
        draft.solver.add(name, draft.place)
    elif name in _NUMBERS:
        draft.add(f"set {name}={values.number_text(value)}")
    elif name in _CHOICES:
        _choose(name, value, draft)
    elif name in ("frequency", "basefrequency", "defaultbasefrequency"):
        _set_frequency(name, value, draft)
    elif name == "voltagebases":
        circuit.sets_voltage_bases = True
        draft.add(f"set voltagebases={numbers_text(value, draft)}")
    elif name == "mode":
        circuit.in_snapshot_mode = value[0].lower() == "s"
        if not circuit.in_snapshot_mode:
            draft.solver.add("mode", draft.place)
    elif name == "year":
        if values.number(value) > 1:
            raise InputError("cosim does not grow loads by year. Take this out, and scale them with Set LoadMult.")
        draft.solver.add(name, draft.place)
    elif name == "numallociterations":
        draft.add(f"set {name}={values.count(value, 0, _MOST_ITERATIONS)}")
    elif name == "longlinecorrection":
        draft.add(f"set {name}={'yes' if values.is_yes(value) else 'no'}")
    elif name == "allowduplicates":
        circuit.allows_duplicates = values.is_yes(value)
    elif name == "datapath":
        change_folder(value, draft)
    elif name in ("object", "element"):
        elements.select([Parameter("", value)])
    elif name in ("class", "type"):
        circuit.active = None  # so that what would rest on it is refused
    elif name not in ("bus", "terminal", "circuit"):  # these choose what a later report shows
        raise InputError("cosim does not take this option. Take it out.")


def set_options(given: list[Parameter], draft: Draft, elements: Elements) -> None:
    for name, value in OPTIONS.named(given, "option of OpenDSS"):
        with located(name):
            _set(name, value, draft, elements)


def solve(given: list[Parameter], draft: Draft, elements: Elements) -> None:
    """A solution matters to what follows only by the taps and switches that its controls leave."""
    draft.need_circuit()
    set_options(given, draft, elements)
    if draft.circuit.in_snapshot_mode and draft.circuit.has_controls:
        draft.add(f"solve {ENOUGH_ITERATIONS}", Role.SOLVE)
