"""What is known part of the way through a script, and the statements that it has given so far."""

from dataclasses import dataclass, field
from enum import Enum, auto

from cosim.common.errors import InputError, listed
from cosim.inputs.files.notes import Notes
from cosim.inputs.scripts.sources import Folders, Sources
from cosim.network.opendss.statements import Statement

NO_CIRCUIT = 'there is no "New Circuit" before this. Name the master script, which redirects to the others.'


class Role(Enum):
    CIRCUIT = auto()
    METER = auto()  # kept only for a later allocateloads
    ALLOCATION = auto()
    SOLVE = auto()  # kept only if the circuit changes after it


class LeftOut:
    """Things of one kind that were left out, for one note."""

    def __init__(self, why: str) -> None:
        self._why = why
        self._places: dict[str, str] = {}

    def add(self, what: str, place: str) -> None:
        self._places.setdefault(what, place)

    def tell(self, notes: Notes) -> None:
        if self._places:
            first = next(iter(self._places.values()))
            notes.at(first).add(f"left out, from here on, since {self._why}: {listed(self._places, 12)}.")


@dataclass
class Circuit:
    """All that ``clear`` forgets."""

    statements: list[tuple[Role, Statement]] = field(default_factory=list)
    exists: bool = False
    defined: set[tuple[str, str]] = field(default_factory=set)  # classes and names
    active: tuple[str, str] | None = None  # what ~ goes on with
    has_controls: bool = False
    allows_duplicates: bool = False
    in_snapshot_mode: bool = True
    sets_voltage_bases: bool = False
    base_hz: float = 60.0
    frequencies_hz: dict[str, tuple[float, str]] = field(default_factory=dict)  # by what has it, with the place
    curve_points: dict[str, int] = field(default_factory=dict)
    coordinates: dict[str, tuple[float, float]] = field(default_factory=dict)


class Draft:
    def __init__(self, sources: Sources, notes: Notes) -> None:
        self.sources = sources
        self.notes = notes
        self.place = ""
        self.folders = Folders("", "")
        self.circuit = Circuit()
        self.default_hz = 60.0  # outlasts clear
        self.output = LeftOut("they only write, show or observe results")
        self.solver = LeftOut("cosim solves snapshots with its own settings")
        self._noted: set[str] = set()

    def add(self, text: str, role: Role = Role.CIRCUIT) -> None:
        self.circuit.statements.append((role, Statement(text, self.place)))

    def note_once(self, kind: str, text: str) -> None:
        """A generated script repeats its flaws thousands of times."""
        if kind not in self._noted:
            self._noted.add(kind)
            self.notes.at(self.place).add(text)

    def need_circuit(self) -> None:
        if not self.circuit.exists:
            raise InputError(NO_CIRCUIT)

    def needed_statements(self) -> tuple[Statement, ...]:
        kept = []
        later: set[Role] = set()
        for role, statement in reversed(self.circuit.statements):
            if role is Role.METER and Role.ALLOCATION not in later:
                continue
            if role is Role.SOLVE and not later:
                continue
            later.add(role)
            kept.append(statement)
        return tuple(reversed(kept))
