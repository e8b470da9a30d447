"""What a column measures: which of a table's columns holds the values, and in what unit."""

import re
from collections.abc import Callable, Iterable
from itertools import islice
from typing import Literal, NamedTuple

import numpy as np

from cosim.errors import InputError, listed
from cosim.inputs.tables.cells import Kind, as_text, kind_of
from cosim.inputs.tables.table import Table
from cosim.inputs.text import folded, words
from cosim.inputs.timed.axis import Axis
from cosim.inputs.timed.headers import SECONDS_IN, tokens

Purpose = Literal["load", "pv"] | None
Test = Callable[[int], bool]

_PREFIXES = {"": 1e-6, "k": 1e-3, "kilo": 1e-3, "m": 1.0, "mega": 1.0, "g": 1e3, "giga": 1e3}  # in MW
_UNIT = re.compile(
    r"(?<![^\W_])(?P<prefix>kilo|mega|giga|[kmg]?)"
    r"(?:(?:watts?|w)(?P<hours>[- ]?hours?|h)?|(?P<joules>joules?|(?<=[kmg_\[(])j|^j))(?![^\W_])"
)
_PER_ENERGY = re.compile(r"(\b(c|ct|p|g|kg|t|lbs?)|co2e?q?) ?(/|per) ?[km]wh\b")
_SPAN = r"(?:(\d+)[-_ ]?)?(min(?:ute)?s?|h|hr|hours?|day)(?![^\W_])"
_SPAN_WORDS = {"quarter hour": 900.0, "half hour": 1800.0, "hourly": 3600.0, "daily": 86_400.0}
_OF_RATING = re.compile(r"\b([km]?w) ?/ ?(?:rated \1|\1p|\1 rated)\b")
_MONEY = re.compile(
    r"[$€£¥]|\b(prices?|preis|costs?(?! cent)|kosten|lmp|lbmp|tariff|usd|eur|gbp|cents?|revenue|bill)\b"
)
_NOT_REAL = re.compile(r"\b([km]?var?h?|reactive|apparent|blindleistung|scheinleistung)\b")
_WARMTH = re.compile(r"°|\b(temp|temperature|temperatur|t2m|degc|degf|drybulb|tdry|celsius|fahrenheit)\b")
_ASIDES = {
    *("volts", "v", "kv", "current", "amps", "pf", "factor", "frequency", "hz", "soc"),
    *("id", "number", "account", "flag", "quality", "status", "dst", "dstflag", "weekday", "week", "holiday"),
    *("humidity", "wind", "pressure", "weather", "co2"),
}
_GENERATION = {"pv", "solar", "gen", "generation", "generated", "production", "produced", "yield", "photovoltaic"}
_SUNSHINE = {"ghi", "dni", "dhi", "poa", "irradiance"}
_LOAD = {"load", "demand", "consumption", "usage", "import", "delivered", "verbrauch", "last"}
# The columns that PVWatts, SAM and EnergyPlus mean as their result; and, less surely, PVGIS and SDG&E.
_RESULTS = "ac system output|system power generated|electricity facility"
_SHORT_RESULTS = "(p|net|net kwh)$"
_IRRADIANCES = ("g i", "plane of array", "poa", "ghi", "g h")  # the best first


class MeterUnit(NamedTuple):
    mw: float  # in one of it; for an energy, MWh
    is_energy: bool


def _meter_unit(found: re.Match[str]) -> MeterUnit:
    mw = _PREFIXES[found["prefix"]]
    return MeterUnit(mw / 3600, True) if found["joules"] else MeterUnit(mw, bool(found["hours"]))


def unit_in(text: str) -> MeterUnit | None:
    """The one unit of power or energy in a header. None for one per area, per kW and so on."""
    text = folded(re.sub(r"(?<=[a-z]{2})([kKM]Wh?)\b|(\b[kM]Wh?)(?=[A-Z][a-z])", r" \1\2 ", text))
    text = re.sub(rf"(?<=wh) ?(/|per) ?({_SPAN}|interval)", "", re.sub(r"wh ?/ ?h\b", "w", text))
    if _PER_ENERGY.search(text) or _MONEY.search(" ".join(re.findall(r"\S+(?= ?(?:/|per) ?[km]?wh?\b)", text))):
        return None
    for part in (" ".join(re.findall(r"[\[(]([^\])]*)", text)), text):  # what stands in brackets counts first
        found = list(_UNIT.finditer(part))
        if any(part[each.end() :].lstrip().startswith("/") for each in found):
            return None
        # In "Site W kW", the lone letter is a name.
        units = {_meter_unit(each) for each in [each for each in found if len(each[0]) > 1] or found}
        if units:
            return units.pop() if len(units) == 1 else None
    return None


def stated_unit(table: Table, column: int) -> MeterUnit | None:
    """By the header, a column of units, or a remark above or below the table."""
    header = table.headers[column]
    if (unit := unit_in(header)) or other_quantity(header) or "/" in header:
        return unit
    for other, name in enumerate(table.headers):
        if folded(name) in ("unit", "units", "uom", "unit of measure", "usage unit", "einheit"):
            names = sorted({folded(as_text(cell)) for cell in table.cells(other)} - {""})
            if len(names) > 1:
                raise InputError(f"column {table.label(other)} mixes units: {listed(names)}. Keep the rows of one.")
            return unit_in(names[0]) if names else None
    if any("consumption time period" in folded(name) for name in table.headers):  # Southern California Edison
        return unit_in("kWh")
    remarks = table.remarks
    said = [*remarks.on(header)[:1], *remarks.on(f"{header} units")]
    said = said or [text for name in ("uom", "unit", "units", "unit of measure") for text in remarks.on(name)[:1]]
    return next(filter(None, map(unit_in, said)), None)


def is_share_of_rating(header: str) -> bool:
    return bool(_OF_RATING.search(folded(header)))


def stated_interval_s(header: str) -> float | None:
    """The time that an energy is for, if its header says: ``Hourly (kWh)``, ``kWh per 15 min``."""
    text = " ".join(tokens(header))
    for phrase, span_s in _SPAN_WORDS.items():
        if phrase in text:
            return span_s
    found = re.search(
        rf"(?:\b(?=\d+[- ]?(?:min|hour))|(?<=wh/)|(?<=wh / )|(?<=per )){_SPAN}", folded(header).replace("_", " ")
    )
    return int(found[1] or 1) * SECONDS_IN.get(found[2], 86_400.0) or None if found else None


def other_quantity(header: str) -> str | None:
    """What the column holds, if that is surely no real power."""
    plain = f"{' '.join(tokens(header))} {' '.join(words(header))} {header}"
    if _MONEY.search(plain) and (unit_in(header) is None or re.search("[$€£¥]", header)):
        return "money"
    if _PER_ENERGY.search(folded(header)):
        return "a rate per kWh"
    if _NOT_REAL.search(plain) and (unit_in(header) is None or "reactive" in plain):
        return "reactive or apparent power"
    if unit_in(header) is not None:
        return None
    return "a temperature" if _WARMTH.search(plain) else "a voltage" if "voltage" in plain else None


def _is_sparse_energy(table: Table, column: int) -> bool:
    """Whether the column has an energy or a power in only some rows, such as one an hour among those of minutes."""
    filled = (cell for cell in table.cells(column) if kind_of(cell) is not Kind.EMPTY)
    return bool(unit_in(table.headers[column])) and [*map(kind_of, islice(filled, 2))] == [Kind.NUMBER] * 2


def _numeric(table: Table, axis: Axis) -> list[int]:
    candidates = [n for n, kind in table.kinds().items() if kind is Kind.NUMBER and n not in axis.used]
    if all(other_quantity(table.headers[n]) for n in candidates):
        candidates += [n for n in range(len(table.headers)) if n not in axis.used and _is_sparse_energy(table, n)]
    if not candidates:
        for column in (n for n in range(len(table.headers)) if n not in axis.used):
            table.numbers(column)  # names the first cell that is no number
        raise InputError("it has no column of values beside its times. If one holds values, name it with column.")
    if all(kind_of(table.headers[n]) is Kind.TIME and ":" in table.headers[n][:3] for n in candidates[:2]):
        raise InputError("it has a row for each day and a column for each time. Give it one row for each time instead.")
    return candidates


def _narrowed(table: Table, numeric: list[int], candidates: list[int], tests: Iterable[Test]) -> int:
    """The one column that is left when each test in turn keeps those that pass it, if any do."""
    for test in tests:
        if len(candidates) > 1:
            candidates = list(filter(test, candidates)) or candidates
    if len(candidates) > 1:
        how = "sheet for the variable and column" if table.chosen else "column (--column)"
        ranked = [*candidates, *(n for n in numeric if n not in candidates)]
        raise InputError(f"several columns hold numbers: {listed(map(table.label, ranked), 12)}. Choose with {how}.")
    if len(numeric) > 1:
        table.notes.add(f"read column {table.label(candidates[0])} of {len(numeric)}. Set column for another.")
    return candidates[0]


def signal_column(table: Table, axis: Axis, wanted: int | str | None) -> int:
    if wanted is not None and not table.chosen:
        return table.find(wanted)
    numeric = _numeric(table, axis)
    telling = re.compile("reg|signal|agc|setpoint|dispatch")

    def is_signal(column: int) -> bool:
        header = table.headers[column]
        return bool(telling.search("".join(words(header)))) and not other_quantity(header)

    return _narrowed(table, numeric, numeric, [is_signal])


def _profile_tests(table: Table, purpose: Purpose) -> list[Test]:
    def says(names: set[str]) -> Test:
        return lambda column: bool(names & set(tokens(table.headers[column])))

    def starts(pattern: str) -> Test:
        return lambda column: bool(re.match(pattern, " ".join(words(table.headers[column]))))

    def has_unit(column: int) -> bool:
        return unit_in(table.headers[column]) is not None

    def is_power(column: int) -> bool:
        return has_unit(column) or "realpower" in "".join(words(table.headers[column]))

    tests: list[Test] = [lambda column: has_unit(column) or not says(_ASIDES)(column)]
    if purpose == "pv":
        tests += [lambda column: not says(_LOAD)(column), starts(_RESULTS), says(_GENERATION)]
    else:
        tests += [lambda column: not says({"export", "received"})(column), starts(f"{_RESULTS}|site load")]
    if purpose == "load":
        tests += [lambda column: not says(_GENERATION | _SUNSHINE)(column)]
    tests += [is_power, lambda column: bool(re.search("[km]w", folded(table.headers[column]))), starts(_SHORT_RESULTS)]
    if purpose != "load":  # without any power, sunshine gives a shape
        tests += [starts(name) for name in _IRRADIANCES]
    if purpose != "pv":
        tests += [starts("(load|demand|consumption|usage|power)$")]
    return [*tests, lambda column: bool(np.nan_to_num(table.numbers(column)).any())]


def _restates(table: Table, power: int, energy: int) -> bool:
    """Whether one column is only the other's energy as a power, as in ``interval_kW`` beside ``interval_kWh``."""
    power_name, energy_name = folded(table.headers[power]), folded(table.headers[energy])
    if power_name == energy_name or re.sub(r"([km]w)(?![a-z])", r"\1h", power_name) != energy_name:
        return False
    powers, energies = np.nan_to_num(table.numbers(power)), np.nan_to_num(table.numbers(energy))
    return np.allclose(powers * np.abs(energies).sum(), energies * np.abs(powers).sum(), rtol=0.02)


def profile_column(table: Table, axis: Axis, wanted: int | str | None, purpose: Purpose) -> int:
    """The column that was named, or else the only one that is likely to be the load or the PV."""
    if wanted is not None and not table.chosen:
        column = table.find(wanted)
        if other := other_quantity(table.headers[column]):
            table.notes.add(f"column {table.label(column)} was read as real power, though it looks like {other}.")
        return column
    numeric = _numeric(table, axis)
    candidates = [column for column in numeric if not other_quantity(table.headers[column])]
    if not candidates:
        raise InputError(
            f"it has no column of real power or energy: {table.label(numeric[0])} looks like "
            f"{other_quantity(table.headers[numeric[0]])}. To use it all the same, name it with column (--column)."
        )
    candidates = [n for n in candidates if not any(_restates(table, n, other) for other in candidates[:20])]
    return _narrowed(table, numeric, candidates, _profile_tests(table, purpose))
