"""The commands that make and change elements. Each rebuilt statement names its element, so none rests on another."""

from cosim.common.errors import InputError, suggestion
from cosim.inputs.files import limits
from cosim.inputs.scripts import classes, values
from cosim.inputs.scripts.draft import Draft, Role
from cosim.inputs.scripts.properties import rebuilt
from cosim.inputs.scripts.shapes import Shapes
from cosim.inputs.scripts.tokens import Parameter, shown

_SOURCE = ("vsource", "source")
_NOTHING = ("", "")  # stands for an element that an edit named, but that does not exist
_KNOWN = {*classes.CLASSES, *classes.OBSERVERS, *classes.UNUSED_CLASSES, *classes.REFUSED_CLASSES, "circuit"}
# The engine has some of these built in, so we cannot tell which exist.
_BUILT_IN = {"loadshape", "tcc_curve", *classes.UNUSED_CLASSES}


def _text(element: tuple[str, str]) -> str:
    return values.name_text(".".join(element))


class Elements:
    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self._shapes = Shapes(draft)
        self._copied = False  # the last statement had a like=

    def _class_and_name(self, text: str) -> tuple[str, str]:
        kind, dot, name = text.partition(".")
        active = self._draft.circuit.active
        if not dot and active and active != _NOTHING and text.lower() not in _KNOWN:
            kind, name = active[0], text
        kind = kind.lower()
        if kind not in _KNOWN:
            raise InputError(f"{shown(kind)} is no class of OpenDSS.{suggestion(kind[:50], sorted(_KNOWN))}")
        if not name.strip():
            raise InputError(f"the {kind} has no name. Write {kind}.NAME, with no space in it.")
        return kind, name

    def _target(self, given: list[Parameter]) -> tuple[str, str]:
        if not given or not ("object".startswith(given[0].name) or given[0].name == "element"):
            raise InputError("the command must be followed by a class and a name, such as Line.L1.")
        return self._class_and_name(given[0].value)

    def _element(self, given: list[Parameter]) -> tuple[str, str]:
        kind, name = self._target(given)
        return kind, name.lower()

    def _is_missing(self, element: tuple[str, str]) -> bool:
        return element[0] not in _BUILT_IN and element not in self._draft.circuit.defined

    def _send(self, command: str, element: tuple[str, str], given: list[Parameter]) -> None:
        draft, (kind, name) = self._draft, element
        if kind in classes.OBSERVERS:
            draft.output.add(kind, draft.place)
        if kind in classes.UNUSED_CLASSES:
            draft.solver.add(kind, draft.place)
        if kind not in classes.CLASSES:
            return
        named = list(classes.CLASSES[kind].names.named(given, f"property of a {kind}"))
        self._copied = any(key == "like" for key, _ in named)
        if kind != "loadshape":
            words = list(rebuilt(kind, name, named, draft))
        else:
            words = self._shapes.batch_edited(named) if command == "batchedit" else self._shapes.edited(name, named)
        if element == _SOURCE and (frequency := dict(named).get("frequency")):
            draft.circuit.frequencies_hz["the source"] = (values.number(frequency), draft.place)
        if words or command == "new":
            # A pattern keeps its case, since \D is not \d.
            target = f'"{kind}.{values.checked(name)}"' if command == "batchedit" else _text(element)
            draft.add(" ".join([command, target, *words]), Role.METER if kind in classes.METERS else Role.CIRCUIT)

    def _new_circuit(self, name: str, given: list[Parameter]) -> None:
        draft, circuit = self._draft, self._draft.circuit
        if circuit.exists:
            raise InputError('this is a second "New Circuit". Put "Clear" before it, or take one out.')
        circuit.exists, circuit.active, circuit.base_hz = True, _SOURCE, draft.default_hz
        circuit.defined.add(_SOURCE)
        circuit.frequencies_hz["the source"] = (draft.default_hz, draft.place)
        draft.add(f"new {_text(('circuit', name))}")
        # The engine puts the source's bus first, so a value without a name is the next property's.
        self._send("edit", _SOURCE, [Parameter("bus1", "sourcebus"), *given])

    def new(self, given: list[Parameter]) -> None:
        draft, circuit = self._draft, self._draft.circuit
        element = kind, name = self._element(given)
        if kind == "circuit":
            self._new_circuit(name, given[1:])
            return
        if kind in classes.REFUSED_CLASSES:
            raise InputError(f"cosim cannot model the class {kind}. Take it out, or use a Load or a Generator.")
        if kind in classes.ELEMENTS:
            draft.need_circuit()
        again = element in circuit.defined and kind in classes.ELEMENTS
        if again and circuit.allows_duplicates:
            raise InputError(f"there are two of {shown(f'{kind}.{name}')}. Give each its own name.")
        if again:
            text = f"{shown(f'{kind}.{name}')} is defined again. As in OpenDSS, each such statement edits the first."
            draft.note_once("again", text)
        circuit.defined.add(element)
        circuit.active = element
        circuit.has_controls |= kind in classes.CONTROLS
        self._send("edit" if again else "new", element, given[1:])

    def edit(self, given: list[Parameter]) -> None:
        element = self._element(given)
        if self._is_missing(element):
            text = f"there is no element {shown('.'.join(element))}. As in OpenDSS, each such edit does nothing."
            self._draft.note_once("missing", text)
            element = _NOTHING
        self._draft.circuit.active = element
        self._send("edit", element, given[1:])

    def more(self, given: list[Parameter]) -> None:
        if self._draft.circuit.active is None:
            raise InputError("this goes on with an element, but none comes before it. Start the line with Edit.")
        if self._copied:
            text = "this goes on with the new element. OpenDSS itself would change the one that like= names instead."
            self._draft.note_once("like", text)
        self._send("edit", self._draft.circuit.active, given)

    def select(self, given: list[Parameter]) -> None:
        element = self._element(given)
        if element[0] == "circuit":
            return
        if self._is_missing(element):
            names = [name for kind, name in self._draft.circuit.defined if kind == element[0]]
            hint = suggestion(element[1][:50], sorted(names)[:5000], 0.7)
            raise InputError(f"there is no element {shown('.'.join(element))}.{hint}")
        self._draft.circuit.active, self._copied = element, False

    def assign(self, given: list[Parameter]) -> None:
        """``Line.L1.length=2``, or ``length=2`` for the last element."""
        element, _, name = given[0].name.rpartition(".")
        if element:
            self.select([Parameter("", element)])
        self.more([Parameter(name, given[0].value), *given[1:]])

    def batchedit(self, given: list[Parameter]) -> None:
        if any(not name and value.lower() == "where" for name, value in given):
            raise InputError('this engine has no "where" in batchedit. Choose the elements by a pattern.')
        self._send("batchedit", self._target(given), given[1:])
        self._draft.circuit.active = None

    def enable(self, given: list[Parameter], enabled: bool) -> None:
        kind, name = self._element(given)
        setting = Parameter("enabled", "yes" if enabled else "no")
        if kind in classes.ELEMENTS and name == "*":
            self._send("batchedit", (kind, ".*"), [setting])
        elif kind in classes.ELEMENTS:
            self.edit([given[0], setting])

    def switch(self, command: str, given: list[Parameter]) -> None:
        """Opens or closes a terminal. The engine goes by the order of the values, whatever their names."""
        self.select(given)
        element = self._element(given)
        if element[0] not in classes.ELEMENTS - classes.METERS:
            raise InputError(f"a {element[0]} has no terminal to {command}.")
        numbers = [values.count(value, 0, limits.SCRIPT_CONDUCTORS) for _, value in given[1:3]]
        words = [f"{name}={number}" for name, number in zip(("term", "cond"), numbers, strict=False)]
        self._draft.add(" ".join([command, _text(element), *words]))
