"""The units that a header, a cell's text or a cell's format may state."""

import re
from functools import lru_cache
from typing import NamedTuple

from cosim.inputs.files.text import folded


class Unit(NamedTuple):
    name: str  # as the file writes it
    dimension: str
    size: float  # in the unit that names the dimension


POWER, ENERGY, RAMP, TIME, SHARE, FREQUENCY = "MW", "MWh", "MW/s", "s", "a share", "Hz"
MONEY, ENERGY_PRICE, CAPACITY_PRICE, QUADRATIC_PRICE = "$", "$/MWh", "$/MW", "$/MW²h"
PRICES = (ENERGY_PRICE, CAPACITY_PRICE, QUADRATIC_PRICE)

_MW_IN = {"mw": 1.0, "kw": 1e-3, "w": 1e-6, "gw": 1e3}
_SECONDS_IN = (
    dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0)
    | dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0)
    | dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0)
    | {"ms": 1e-3}
)
# There is no exchange rate: results are in whichever currency the inputs use.
_MONEY = dict.fromkeys(("$", "usd", "€", "eur", "£", "gbp"), 1.0) | dict.fromkeys(("¢", "c", "ct", "cents"), 0.01)
SIZES: dict[str, dict[str, float]] = {
    POWER: _MW_IN,
    ENERGY: {f"{power}h": mw for power, mw in _MW_IN.items()},
    RAMP: {f"{power}/{time}": mw / s for power, mw in _MW_IN.items() for time, s in _SECONDS_IN.items()},
    TIME: _SECONDS_IN,
    FREQUENCY: {"hz": 1.0, "mhz": 1e-3},
    SHARE: {"pu": 1.0, "p.u.": 1.0, "%": 0.01, "percent": 0.01, "pct": 0.01},
    MONEY: {"$": 1.0, "usd": 1.0, "€": 1.0, "eur": 1.0, "£": 1.0, "gbp": 1.0},
    ENERGY_PRICE: {f"{coin}/{power}h": worth / mw for coin, worth in _MONEY.items() for power, mw in _MW_IN.items()},
    CAPACITY_PRICE: {f"{coin}/{power}": worth / mw for coin, worth in _MONEY.items() for power, mw in _MW_IN.items()},
    QUADRATIC_PRICE: {
        f"{coin}/{power}2h": worth / mw**2 for coin, worth in _MONEY.items() for power, mw in _MW_IN.items()
    },
}
_BY_SPELLING = {spelling: (dimension, size) for dimension, sizes in SIZES.items() for spelling, size in sizes.items()}


@lru_cache(maxsize=1000)
def unit_named(name: str) -> Unit | None:
    """In any letter case, except that mW is no megawatt."""
    known = _BY_SPELLING.get(re.sub(r"[ ^]", "", folded(name).replace(" per ", "/")))
    return Unit(name.strip(), *known) if known and "mW" not in name else None


def units_in(header: str) -> list[Unit]:
    """The units among a header's words."""
    words = re.findall(r"%|[\w$€£¢/^]+", re.sub(r" ?(?:/| per ) ?", "/", header.replace("_", " ")))
    return [unit for word in words if (unit := unit_named(word))]
