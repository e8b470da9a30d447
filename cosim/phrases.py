"""Numbers in words, for the terminal and the page."""


def figure(value: float | None, spec: str = ",.2f") -> str:
    return "n/a" if value is None else format(value, "z" + spec)


def money(dollars: float) -> str:
    return f"{'-' if dollars <= -0.005 else ''}${abs(dollars):,.2f}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
