"""Going through a script line by line, and into the scripts that it redirects to."""

import posixpath
import re
from pathlib import Path

from cosim.common.errors import InputError, suggestion
from cosim.inputs.files import limits
from cosim.inputs.scripts import settings, values
from cosim.inputs.scripts.coordinates import read_coordinates, set_bus_xy
from cosim.inputs.scripts.draft import Circuit, Draft, Role
from cosim.inputs.scripts.elements import Elements
from cosim.inputs.scripts.sources import Folders, Source
from cosim.inputs.scripts.tokens import Parameter, lines, parameters, shown
from cosim.inputs.scripts.vocabulary import COMMANDS, OUTPUT_COMMANDS, SOLVER_COMMANDS

# A variable stands for a whole value, for a part before a dot, or for the name after a class.
_VARIABLE = re.compile(r"""(?:^|(?<=[\s,=.(\["']))@[^\s,.^|)\]"']+""")
_WITHOUT_PARAMETERS = ("calcvoltagebases", "makebuslist", "reprocessbuses", "buildy", "setloadandgenkv")


class Reader:
    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self._elements = Elements(draft)
        self._variables: dict[str, str] = {}
        self._open: dict[Path, str] = {}  # the scripts that are being read, outermost first
        self._lines = 0

    def read(self, source: Source, text: str) -> None:
        draft, folder = self._draft, posixpath.dirname(source.name)
        draft.folders = Folders(folder, folder)
        self._open[source.path.resolve()] = source.name
        self._lines += text.count("\n") + 1
        limits.at_most(self._lines, limits.SCRIPT_LINES, "lines in the script")
        for number, line in lines(text, draft.notes.at(source.name)):
            place = draft.place = f"{source.name}, line {number}"
            try:
                further = self._line(line)
            except InputError as error:
                raise InputError(f"{place}: {error}") from None
            if further:
                self._follow(*further)
        self._open.popitem()

    def _follow(self, source: Source, text: str, stays_there: bool) -> None:
        before = self._draft.folders
        self.read(source, text)
        self._draft.folders = before._replace(current=posixpath.dirname(source.name)) if stays_there else before

    def _script(self, written: str) -> tuple[Source, str]:
        draft = self._draft
        source = draft.sources.find(written, draft.folders, draft.notes.at(draft.place), ".dss")
        if source.path.resolve() in self._open:
            circle = [*self._open.values(), source.name][list(self._open).index(source.path.resolve()) :]
            raise InputError(f"the scripts redirect in a loop: {' → '.join(circle)}. Take one of the redirects out.")
        limits.at_most(len(self._open), limits.SCRIPT_DEPTH, "levels of redirects")
        return source, draft.sources.text(source, draft.notes)

    def _value_of(self, match: re.Match[str]) -> str:
        value = self._variables.get(match[0].lower())
        if value is None:
            raise InputError(f"the variable {shown(match[0])} has no value. Give it one with Var.")
        self._draft.sources.spend(len(value))
        return value

    def _given(self, found: list[Parameter]) -> list[Parameter]:
        """The parameters that the engine would take, with the values of their variables."""
        given = []
        for name, value in found:
            if not value:
                break
            given.append(Parameter(name, _VARIABLE.sub(self._value_of, value) if "@" in value else value))
        if any(value for _, value in found[len(given) :]):
            text = "a value is empty, or a comma stands alone. As in OpenDSS, the rest of each such line is ignored."
            self._draft.note_once("empty", text)
        return given

    def _line(self, line: str) -> tuple[Source, str, bool] | None:
        """Takes one line. Returns the script that it redirects to, if any."""
        draft, found = self._draft, parameters(line)
        name, word = found[0]
        if name or not word:
            if given := self._given(found):
                self._elements.assign(given)
            return None
        command = COMMANDS.full(word)
        if command is None:
            raise InputError(f"{shown(word)} is no command of OpenDSS.{suggestion(word[:50], COMMANDS.names, 0.7)}")
        if command in OUTPUT_COMMANDS:
            draft.output.add(command, draft.place)
        elif command in SOLVER_COMMANDS:
            draft.solver.add(command, draft.place)
        elif command in ("redirect", "compile"):
            return *self._script(_file_name(command, self._given(found[1:]))), command == "compile"
        elif command == "var":
            for each in found[1:]:  # one at a time, since a value may use the variable before it
                self._variables |= {name: value for name, value in self._given([each]) if name.startswith("@")}
        else:
            self._command(command, self._given(found[1:]))
        return None

    def _command(self, command: str, given: list[Parameter]) -> None:
        draft, elements = self._draft, self._elements
        match command:
            case "new":
                elements.new(given)
            case "edit":
                elements.edit(given)
            case "more" | "m" | "~":
                elements.more(given)
            case "select":
                elements.select(given)
            case "batchedit":
                elements.batchedit(given)
            case "enable" | "disable":
                elements.enable(given, command == "enable")
            case "open" | "close":
                elements.switch(command, given)
            case "set":
                settings.set_options(given, draft, elements)
            case "solve" | "solveall":
                settings.solve(given, draft, elements)
            case "clear" | "clearall":
                self._clear()
            case "cd":
                settings.change_folder(_file_name(command, given), draft)
            case "buscoords" | "latlongcoords":
                read_coordinates(_file_name(command, given), draft, latitude_first=command == "latlongcoords")
            case "setbusxy":
                set_bus_xy(given, draft)
            case "setkvbase":
                _set_kv_base(given, draft)
            case "reset":
                _reset(given, draft)
            case "allocateloads":
                draft.add(f"set {settings.ENOUGH_ITERATIONS}")
                draft.add(command, Role.ALLOCATION)
            case _ if command in _WITHOUT_PARAMETERS:
                draft.add(command)
            case "doscmd":
                raise InputError("doscmd runs a program, and none is ever run. Take it out.")
            case _:
                raise InputError(
                    f"cosim does not take the command {command}. Take it out, or run the script in OpenDSS, and read "
                    "what Save Circuit writes."
                )

    def _clear(self) -> None:
        draft = self._draft
        if draft.circuit.exists:
            draft.note_once("clear", "this clears the circuit so far, and only what follows is read.")
        draft.circuit = Circuit()
        self._elements = Elements(draft)
        if draft.default_hz != draft.circuit.base_hz:
            draft.add(f"set defaultbasefrequency={draft.default_hz!r}")


def _file_name(command: str, given: list[Parameter]) -> str:
    if not given:
        raise InputError(f"{command} must be followed by a name.")
    return given[0].value


def _set_kv_base(given: list[Parameter], draft: Draft) -> None:
    if len(given) < 2:
        raise InputError("setkvbase needs a bus and a voltage, such as bus=650 kvll=4.16.")
    name = "kvln" if given[1].name == "kvln" else "kvll"
    draft.circuit.sets_voltage_bases = True
    draft.add(f"setkvbase bus={values.name_text(given[0].value)} {name}={values.number_text(given[1].value)}")


def _reset(given: list[Parameter], draft: Draft) -> None:
    """Only faults and controls have a state that bears on the flow."""
    parts = [part for part in ("faults", "controls") if not given or given[0].value[0].lower() == part[0]]
    for part in parts:
        draft.add(f"reset {part}")
    if not parts:
        draft.output.add("reset", draft.place)
