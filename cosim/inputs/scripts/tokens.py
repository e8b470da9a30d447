"""From a script's text to its lines and their parameters, by the rules of the engine's own parser."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from cosim.common.errors import InputError, suggestion
from cosim.inputs.files.notes import Notes

_SHOWN_CHARACTERS = 30
# Stray bytes of old editors, and what word processors make of spaces, quotes and minus signs.
_MENDED = str.maketrans(
    dict.fromkeys("\x00\x1a\u200b\ufeff", "")
    | dict.fromkeys("\f\v\xa0\u2009\u202f\u3000", " ")
    | {"“": '"', "”": '"', "‘": "'", "’": "'", "−": "-"}
)
_MENDABLE = re.compile(f"[{''.join(map(chr, _MENDED))}]")
# Quotes and brackets do not nest, and one that is left open runs to the end of the line.
_TOKEN = r"""(?:\(([^)]*)\)?|"([^"]*)"?|'([^']*)'?|\[([^\]]*)\]?|\{([^}]*)\}?|((?:[^ \t,=!/]+|/(?!/))*+))"""
_FIRST = re.compile(rf"{_TOKEN}[ \t]*([,=]?)[ \t]*")
_AFTER_EQUALS = re.compile(rf"{_TOKEN}(?(6)[ \t]*)([,=]?)[ \t]*")


class Parameter(NamedTuple):
    name: str  # in lower case, and empty if the value stands alone
    value: str  # without its quotes


def shown(text: str) -> str:
    """A piece of a file for a message: short, since the file may be no script."""
    head = "".join(character if character.isprintable() else "?" for character in text[:_SHOWN_CHARACTERS])
    return f'"{head}…"' if len(text) > _SHOWN_CHARACTERS else f'"{head}"'


def mended(text: str) -> str:
    return text.translate(_MENDED) if _MENDABLE.search(text) else text


def lines(text: str, notes: Notes) -> Iterator[tuple[int, str]]:
    """Numbered lines. A block comment starts a line, and takes the whole of the line where it ends."""
    opened = 0
    for number, padded in enumerate(text.split("\n"), 1):
        line = padded.strip(" \t")
        if not opened and line.startswith("/*"):
            opened = number
        if opened:
            opened = 0 if "*/" in line else opened
        elif line and not line.startswith(("!", "//")):
            yield number, line
    if opened:
        notes.add(f"the comment that starts on line {opened} has no */, so the rest of the file is a comment.")


def _text(match: re.Match[str]) -> str:
    return match[6] or match[1] or match[2] or match[3] or match[4] or match[5] or ""


def parameters(line: str) -> list[Parameter]:
    """A line's parameters up to its comment. Empty values between commas are kept."""
    found = []
    line = line.strip(" \t")
    at = 0
    while at < len(line) and not line.startswith(("!", "//"), at):
        match = _FIRST.match(line, at)
        assert match
        name = ""
        if match[7] == "=":
            name = _text(match).lower()
            match = _AFTER_EQUALS.match(line, match.end())
            assert match
        found.append(Parameter(name, _text(match)))
        at = match.end()
    return found


class Vocabulary:
    """A list of the engine's names. A shortened name means the first one that starts with it."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = tuple(names)
        self._positions = {
            name[:length]: position
            for position, name in reversed(list(enumerate(self.names)))
            for length in range(1, len(name))
        } | {name: position for position, name in enumerate(self.names)}

    def full(self, word: str) -> str | None:
        position = self._positions.get(word.lower())
        return None if position is None else self.names[position]

    def named(self, given: Iterable[Parameter], what: str) -> Iterator[Parameter]:
        """The parameters under their full names. A value without a name belongs to the name after the last."""
        position = -1
        for name, value in given:
            if name and name not in self._positions:
                raise InputError(f"{shown(name)} is no {what}.{suggestion(name[:50], self.names)}")
            position = self._positions[name] if name else position + 1
            if position == len(self.names):
                raise InputError(f"the value {shown(value)} belongs to no {what}.")
            yield Parameter(self.names[position], value)
