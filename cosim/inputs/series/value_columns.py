"""Which of a table's columns holds a signal, a load or PV."""

import re
from collections.abc import Callable, Iterable
from itertools import islice
from typing import Literal

import numpy as np

from cosim.common.errors import InputError, listed
from cosim.inputs.files.text import folded, words
from cosim.inputs.series.frequencies import names_frequency
from cosim.inputs.series.quantities import other_quantity, unit_in
from cosim.inputs.tables.cells import Kind, kind_of
from cosim.inputs.tables.table import Table
from cosim.inputs.timed.axis import Axis
from cosim.inputs.timed.headers import tokens

Purpose = Literal["load", "pv"] | None
Test = Callable[[int], bool]

_ASIDES = {
    *("volts", "v", "kv", "current", "amps", "pf", "factor", "frequency", "hz", "soc"),
    *("id", "number", "account", "flag", "quality", "status", "dst", "dstflag", "weekday", "week", "holiday"),
    *("humidity", "wind", "pressure", "weather", "co2"),
}
_GENERATION = {"pv", "solar", "gen", "generation", "generated", "production", "produced", "yield", "photovoltaic"}
_NO_LOAD = {*_GENERATION, "ghi", "dni", "dhi", "poa", "irradiance", "wind", "battery", "bess", "storage"}
_LOAD = {"load", "demand", "consumption", "usage", "import", "delivered", "verbrauch", "last"}
# The columns that PVWatts, SAM and EnergyPlus mean as their result; and, less surely, PVGIS and SDG&E.
_RESULTS = "ac system output|system power generated|electricity facility"
_SHORT_RESULTS = "(p|net|net kwh)$"
_EXPORTED = {"export", "received"}
_NUMBERED_HOUR = re.compile(r"(he|hb|h|hr|hour)[ _]?\d\d?", re.IGNORECASE)
_IRRADIANCES = ("g i", "plane of array", "poa", "ghi", "g h")  # the best first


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
    headers = [table.headers[n] for n in candidates]
    by_hour = sum(bool(_NUMBERED_HOUR.fullmatch(header)) for header in headers) >= 23
    if by_hour or all(kind_of(header) is Kind.TIME and ":" in header[:3] for header in headers[:2]):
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


def signal_column(table: Table, axis: Axis, wanted: int | str | None, of_frequency: bool) -> int:
    if wanted is not None and not table.chosen:
        return table.find(wanted)
    frequencies = [n for n, header in enumerate(table.headers) if names_frequency(header) and n not in axis.used]
    if len(frequencies) == 1 and len(table.headers) == len(axis.used) + 1:  # its cells may be like "49.98 Hz"
        return frequencies[0]
    numeric = _numeric(table, axis)
    telling = re.compile("reg|signal|agc|setpoint|dispatch")

    def is_signal(column: int) -> bool:
        header = table.headers[column]
        return bool(telling.search("".join(words(header)))) and not other_quantity(header)

    def is_frequency(column: int) -> bool:
        return column in frequencies

    return _narrowed(table, numeric, numeric, [is_frequency, is_signal] if of_frequency else [is_signal])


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
        tests += [lambda column: not says(_EXPORTED)(column), starts(f"{_RESULTS}|site load")]
    if purpose == "load":
        tests += [lambda column: not says(_NO_LOAD)(column)]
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
    column = _narrowed(table, numeric, candidates, _profile_tests(table, purpose))
    if purpose != "pv" and not {"net", *_EXPORTED} & set(tokens(table.headers[column])):
        for exports in candidates:
            if _EXPORTED & set(tokens(table.headers[exports])) and np.nan_to_num(table.numbers(exports)).any():
                table.notes.add(f"column {table.label(exports)} was not subtracted. For a net load, add a Net column.")
    return column
