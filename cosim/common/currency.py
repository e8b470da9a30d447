"""A currency is a label. Nothing is ever converted."""

DOLLARS, EUROS = "USD", "EUR"
_SIGNS = {DOLLARS: "$", EUROS: "€", "GBP": "£"}


def currency_code(label: str) -> str:
    """One spelling for each currency: "€" and "eur" are both "EUR"."""
    return next((code for code, sign in _SIGNS.items() if sign == label), label.upper())


def currency_sign(currency: str) -> str:
    """As it stands in a unit such as $/MWh."""
    return _SIGNS.get(currency, currency)


def money(amount: float, currency: str) -> str:
    sign = currency_sign(currency)
    return f"{'-' if amount <= -0.005 else ''}{sign}{' ' * sign.isalpha()}{abs(amount):,.2f}"
