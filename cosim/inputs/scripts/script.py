"""From an OpenDSS script and the files that it names to statements that are safe to send to the engine."""

import re
from pathlib import Path

from cosim.common.errors import InputError
from cosim.inputs.files.finding import Files
from cosim.inputs.files.notes import Notes
from cosim.inputs.scripts.commands import Reader
from cosim.inputs.scripts.draft import Draft
from cosim.inputs.scripts.settings import check_frequencies
from cosim.inputs.scripts.sources import Sources
from cosim.network.opendss.statements import Script

_TELLING_LINE = re.compile(
    r"""^[ \t]*+(?:new[ \t]++(?:object[ \t]*+=[ \t]*+)?["']?\w++\.\S|(?:redirect|compile)[ \t]++[^\s=])""",
    re.IGNORECASE | re.MULTILINE,
)
_LOOKED_AT_CHARACTERS = 1_000_000


def is_script(path: Path, text: str) -> bool:
    if path.suffix.lower() in (".dss", ".json", ".m"):
        return path.suffix.lower() == ".dss"
    return bool(_TELLING_LINE.search(text, 0, _LOOKED_AT_CHARACTERS))


def read_script(name: str, files: Files, notes: Notes) -> Script:
    """``name`` is the experiment's name for the master. Every file that is read joins ``files.found``."""
    sources = Sources(name, files)
    draft = Draft(sources, notes)
    Reader(draft).read(sources.master, sources.text(sources.master, notes))
    if not draft.circuit.exists:
        raise InputError(
            f'{sources.master.name} leaves no circuit: it has no "New Circuit", or "Clear" comes after it. '
            "Name the master script, which redirects to the others."
        )
    check_frequencies(draft)
    draft.output.tell(notes)
    draft.solver.tell(notes)
    return Script(draft.needed_statements(), draft.circuit.coordinates, draft.circuit.sets_voltage_bases)
