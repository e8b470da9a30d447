"""What a price column's header says: what is priced, and in which direction."""

from enum import Enum
from typing import NamedTuple

from cosim.common.arrays import DOWN, UP
from cosim.inputs.prices.units import rate_in
from cosim.inputs.timed.headers import tokens
from cosim.market.terms import AFRR, FCR, REGULATION

BOTH = 0  # as a sign: one price for both directions


class Priced(Enum):
    """Each value is how a message names it."""

    CAPACITY = "capacity prices"
    MILEAGE = "mileage prices"
    ENERGY = "energy prices"
    RESERVE = "the prices of another reserve"
    SIGNAL = "the signals' mileage"
    UNSAID = "prices"
    NOTHING = "no prices"


class Meaning(NamedTuple):
    priced: Priced
    sign: int = BOTH
    product: str = ""  # if it says


_CAPABILITY, _PERFORMANCE = {"ccp", "rmccp", "capability"}, {"pcp", "rmpcp", "performance"}
_MILEAGE = {"mileage", "mile", *_PERFORMANCE}
_REGULATION = {"reg", "regulation", "regup", "regdn", "regdown", *_CAPABILITY, *_PERFORMANCE}
_WAYS = {
    UP: {"up", "upward", "regup", "pos", "positive"},
    DOWN: {"down", "downward", "dn", "regdn", "regdown", "neg", "negative"},
}
_PRODUCTS = {"fcr": FCR, "prl": FCR, "afrr": AFRR, "srl": AFRR, "mfrr": "mFRR", "mrl": "mFRR"}
_RESERVES = {
    *("spin", "spinning", "nonspin", "nspin", "supp", "supplemental", "responsive", "rrs", "ecrs"),
    *("contingency", "ramp", "reserves"),
}
_ENERGY = {"lmp", "lbmp", "spp", "spot", "energy", "originalauflösungen", "auflösungen", "resolutions", "arbeitspreis"}
_NO_PRICE = {
    *("requirement", "req", "quantity", "volume", "demand", "procured", "score", "id", "nbr", "number", "voltage"),
    *(
        "congestion",
        "loss",
        "losses",
        "ghg",
        "movement",
        "ratio",
    ),  # parts of a price, and prices that no rules here pay
}
_PRICE = {"price", "prices", "preis", "lmp", "lbmp", "mcp"}


def product_named(words: set[str]) -> str:
    return next((product for word, product in _PRODUCTS.items() if word in words), "")


def meaning_of(header: str) -> Meaning:
    words, unit = set(tokens(header)), rate_in(header)
    signs = [sign for sign, names in _WAYS.items() if words & names]
    sign = signs[0] if len(signs) == 1 else BOTH
    product = product_named(words) or (REGULATION if words & _REGULATION else "")
    if words & {"rega", "regd"}:
        return Meaning(Priced.SIGNAL if "hourly" in words else Priced.NOTHING)
    if words & _NO_PRICE or (words & {"mw", "mwh", "kw", "kwh"} and not (unit or words & _PRICE)):
        return Meaning(Priced.NOTHING)
    if words & _MILEAGE:
        # By itself, such a word heads the mileage or the score.
        if not (unit or words & (_PRICE | _REGULATION - {"performance"})):
            return Meaning(Priced.NOTHING)
        return Meaning(Priced.MILEAGE, sign, product)
    if words & _RESERVES and not product:
        return Meaning(Priced.RESERVE)
    if words & _ENERGY:
        return Meaning(Priced.RESERVE if product else Priced.ENERGY, sign)
    if product or words & {"capacity", "settlementcapacity", "leistungspreis"}:
        return Meaning(Priced.CAPACITY, sign, product)
    says_energy = words & {"ahead", "intraday"} and unit and unit["hours"]
    return Meaning(Priced.ENERGY if says_energy else Priced.UNSAID, sign)


def says_price(header: str) -> bool:
    return bool(_PRICE & set(tokens(header)) or rate_in(header))


def but_for_direction(header: str) -> set[str]:
    """The words that the two columns of one price have in common."""
    return set(tokens(header)) - _WAYS[UP] - _WAYS[DOWN]


def is_capability(header: str) -> bool:
    """PJM's name for its capacity price, beside which it publishes a total."""
    return bool(_CAPABILITY & set(tokens(header)))
