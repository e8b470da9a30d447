"""The names that European price files give to a country."""

from cosim.inputs.files.text import words

_NAMES = (
    ("germany", "deutschland", "de lu", "de"),
    ("austria", "österreich", "at"),
    ("belgium", "belgien", "be"),
    ("czech", "czechia", "tschechien", "cz"),
    ("denmark", "dänemark", "dk"),
    ("france", "frankreich", "fr"),
    ("hungary", "ungarn", "hu"),
    ("italy", "italien", "it"),
    ("netherlands", "niederlande", "nl"),
    ("norway", "norwegen", "no"),
    ("poland", "polen", "pl"),
    ("slovenia", "slowenien", "si"),
    ("sweden", "schweden", "se"),
    ("switzerland", "schweiz", "ch"),
)


def spellings(text: str) -> list[set[str]]:
    """The words of a text, with any country in it under each of its names in turn, the longest names first."""
    given = set(words(text))
    for names in _NAMES:
        for name in (set(name.split()) for name in names):
            if name <= given:
                return [given - name | set(other.split()) for other in names]
    return [given]
