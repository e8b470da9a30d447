"""A script as the engine may see it: statements that ``cosim.inputs.scripts`` has rebuilt from an allow-list."""

import re
from typing import Any, NamedTuple

from cosim.common.errors import InputError
from cosim.network.opendss.child import mark_place

_MESSAGE_CHARACTERS = 300


class Statement(NamedTuple):
    text: str
    place: str  # such as "Lines.dss, line 12"


class Script(NamedTuple):
    statements: tuple[Statement, ...]
    coordinates: dict[str, tuple[float, float]]  # by lower-case bus name: x and y, or longitude and latitude
    sets_voltage_bases: bool


def _readable(message: str, statement: Statement) -> str:
    """The engine's message on one line, without its number, its boilerplate and its echo of the statement."""
    described = re.search(r"Error Description:(.*?)(?:Probable Cause:|$)", message, re.DOTALL)
    text = (described[1] if described else message).replace(statement.text, "")
    text = re.sub(r"^\(#\d+\) (?:Error! )?", "", " ".join(text.split())).rstrip(".")
    return text + "." if len(text) <= _MESSAGE_CHARACTERS else text[:_MESSAGE_CHARACTERS] + "…"


def run_statements(engine: Any, script: Script) -> None:
    """In the child process: builds the script's circuit in ``engine``."""
    from dss import DSSException

    try:
        for statement in script.statements:
            mark_place(statement.place)
            engine.Text.Command = statement.text
    except DSSException as error:
        raise InputError(f"{statement.place}: OpenDSS says: {_readable(str(error), statement)}") from None
    finally:
        mark_place("")
