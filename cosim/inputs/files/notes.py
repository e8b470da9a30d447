"""What a reader assumed, skipped or mended. Notes are shown with the result and kept in the trace."""


class Notes:
    def __init__(self, place: str = "", shared: list[str] | None = None) -> None:
        self._place = place
        self.texts = [] if shared is None else shared

    def at(self, place: object) -> "Notes":
        """The same notes, with this place in front of those added through the result."""
        named_again = f"{str(place).partition(', line ')[0]}: "  # as a master script is by its own lines
        return Notes(f"{self._place.removesuffix(named_again)}{place}: ", self.texts)

    def add(self, text: str) -> None:
        self.texts.append(self._place + text)

    def unique(self) -> list[str]:
        return list(dict.fromkeys(self.texts))
