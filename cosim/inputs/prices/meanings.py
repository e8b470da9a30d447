"""What a price column's header says: what is priced, in which direction, and in which unit."""

import re
from enum import Enum
from typing import NamedTuple

from cosim.common.arrays import DOWN, UP
from cosim.common.currency import currency_code
from cosim.common.errors import InputError
from cosim.inputs.files.text import folded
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
_RESERVES = {"spin", "spinning", "nonspin", "nspin", "rrs", "ecrs", "supp", "supplemental", "responsive", "reserves"}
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
_COIN = r"[$€£¢]|(?<![a-z])(?:usd|eur|gbp|chf|dkk|nok|sek|pln|czk|huf|cad|aud|nzd|cents?|ct|c|p)(?![a-z])"
_CENTS = ("¢", "c", "ct", "cent", "cents", "p")
_UNIT = re.compile(
    rf"(?P<coin>{_COIN})(?: ?/ ?| per | )\(?(?P<prefix>[km])w(?P<energy>h)?\)?"
    r"(?:(?: ?[-/·*] ?| per | )(?P<time>h|hr|hour|block|day|week|month|mo|year|yr)\b)?"
)


def product_named(words: set[str]) -> str:
    return next((product for word, product in _PRODUCTS.items() if word in words), "")


def meaning_of(header: str) -> Meaning:
    words, unit = set(tokens(header)), _UNIT.search(_plain(header))
    signs = [sign for sign, names in _WAYS.items() if words & names]
    sign = signs[0] if len(signs) == 1 else BOTH
    product = product_named(words) or (REGULATION if words & _REGULATION else "")
    if words & {"rega", "regd"}:
        return Meaning(Priced.SIGNAL if "hourly" in words else Priced.NOTHING)
    if words & _NO_PRICE or (words & {"mw", "mwh", "kw", "kwh"} and not (unit or words & _PRICE)):
        return Meaning(Priced.NOTHING)
    if words & _MILEAGE:
        return Meaning(Priced.MILEAGE, sign, product)
    if words & _RESERVES and not product:
        return Meaning(Priced.RESERVE)
    if words & _ENERGY:
        return Meaning(Priced.RESERVE if product else Priced.ENERGY, sign)
    if product or words & {"capacity", "settlementcapacity", "leistungspreis"}:
        return Meaning(Priced.CAPACITY, sign, product)
    says_energy = words & {"ahead", "intraday"} and unit and unit["energy"]
    return Meaning(Priced.ENERGY if says_energy else Priced.UNSAID, sign)


def says_price(header: str) -> bool:
    return bool(_PRICE & set(tokens(header)) or _UNIT.search(_plain(header)))


def is_capability(header: str) -> bool:
    """PJM's name for its capacity price, beside which it publishes a total."""
    return bool(_CAPABILITY & set(tokens(header)))


class PriceUnit(NamedTuple):
    """As much of it as is stated."""

    text: str = ""
    currency: str = ""
    factor: float = 1.0  # that makes it whole coins for a MW or a MWh
    per: str = ""  # "MWh", "hour" or "block"; or "MW" if it gives no time


def _plain(text: str) -> str:
    return folded(text).replace("_", " ")


def unit_of(text: str) -> PriceUnit:
    """The unit in a header or a cell."""
    found = _UNIT.search(_plain(text))
    if not found:
        coins = [coin for coin in re.findall(_COIN, _plain(text)) if coin not in _CENTS]
        return PriceUnit(currency=currency_code(coins[0]) if coins else "")
    coin, time = found["coin"], found["time"]
    if time in ("week", "month", "mo", "year", "yr"):
        raise InputError(f'the prices under "{text}" are for a {time}. Give them per hour.')
    is_cent = coin in _CENTS
    currency = "" if is_cent else currency_code(coin)
    factor = (0.01 if is_cent else 1.0) * (1000 if found["prefix"] == "k" else 1) / (24 if time == "day" else 1)
    per = "MWh" if found["energy"] else "block" if time == "block" else "hour" if time else "MW"
    shown = f"{currency or coin}/{found['prefix'].replace('m', 'M')}W{found['energy'] or ''}" + (
        f"/{time}" if time else ""
    )
    return PriceUnit(shown, currency, factor, per)
