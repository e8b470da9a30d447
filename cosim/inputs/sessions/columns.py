"""What each column of a session log means, from its header."""

import re
from enum import Enum
from typing import NamedTuple

from cosim.common.errors import InputError, listed
from cosim.inputs.files.text import words
from cosim.inputs.tables.spellings import ZONE_HOURS
from cosim.inputs.tables.table import Table
from cosim.inputs.tables.units import ENERGY, POWER, TIME, Unit, units_in
from cosim.inputs.timed.headers import PREVAILING, is_utc


class Role(Enum):
    ARRIVAL = "arrival"
    DEPARTURE = "departure"
    STAY = "length of stay"
    DATE = "date"  # of both, where they are only clock times
    ZONE = "time zone"
    ARRIVAL_ZONE = "time zone of the arrival"
    DEPARTURE_ZONE = "time zone of the departure"
    ENERGY = "energy"
    POWER = "power"
    NAME = "name"
    SITE = "site"


class Meaning(NamedTuple):
    role: Role
    rank: int  # of the columns with one role, those of the lowest are read
    unit: Unit | None


_FILLERS = {
    *("time", "date", "datetime", "timestamp", "dt", "ts", "t", "of", "the", "at", "local", "zeit", "datum", "uhrzeit"),
    *PREVAILING,
    *ZONE_HOURS,
}
_OF = "(?:transaction|session|ev|car|vehicle|parking|actual)?"
_CHARGING = "(?:charge|charging|lade)"
_ARRIVES = "arrival|arrive[ds]?|arr|connect(?:ion|ed)?|plug(?:ged)?in|checkin|ankunft(?:szeit)?"
_LEAVES = (
    "dep(?:art(?:ure|ed|s)?)?|disconnect(?:ion|ed)?|unplug(?:ged)?|(?:plug|plugged|check)out|leaves?|abfahrt(?:szeit)?"
)
_STARTS, _ENDS = "start(?:ed|zeit)?|beginn?|from|von", "end(?:ed|e|zeit)?|stop(?:ped)?|finish(?:ed)?|until|to|bis"
_GIVEN = "(?:delivered|charged|consumed|used|dispensed|supplied|transferred|consumption|usage|provided)"
_ASKED = "(?:requested|needed|required|demand(?:ed)?|request|need|requirement)"
_MOST = "(?:max|maximum|rated|peak|nominal)"
# The patterns are of a header's words, run together, without units and fillers. The best of each role comes first.
_PATTERNS = {
    Role.ARRIVAL: (f"{_OF}(?:{_ARRIVES})", f"(?:{_OF}|connection)(?:{_STARTS})", f"{_CHARGING}(?:{_STARTS})"),
    Role.DEPARTURE: (f"{_OF}(?:{_LEAVES})", f"(?:{_OF}|connection)(?:{_ENDS})", f"{_CHARGING}(?:{_ENDS})"),
    Role.STAY: ("(?:total|stay|parking|connection|dwell|session|plugin)?duration|(?:length)?stay|dwell|dauer",),
    Role.ZONE: ("zone|tz|zeitzone",),
    Role.ARRIVAL_ZONE: (f"(?:{_ARRIVES}|{_STARTS})zone",),
    Role.DEPARTURE_ZONE: (f"(?:{_LEAVES}|{_ENDS})zone",),
    Role.ENERGY: (
        f"(?:total|session|{_CHARGING})?(?:{_GIVEN}?energ(?:y|ie|iemenge)|energy{_GIVEN})(?:total)?",
        f"(?:{_CHARGING}?energy)?{_ASKED}|{_ASKED}energy",
    ),
    Role.POWER: (f"{_MOST}?(?:charger|{_CHARGING}|evse|station)?(?:power|leistung)(?:max|limit|rating)?",),
    Role.NAME: (
        "(?:session|transaction|chargingevent)(?:id|no|number)?",
        "name|(?:car|vehicle|ev)(?:id|name|no|number)?|(?:licen[sc]e)?plate",
        "id",
        "spaceid|(?:station|charger|evse|chargepoint)(?:id|name)?",
    ),
    Role.SITE: ("site(?:id|name)?",),
}
# These say too little without their unit.
_WITH_UNIT = {
    ENERGY: (Role.ENERGY, f"(?:total|session|e|{_CHARGING})?{_GIVEN}?(?:total)?"),
    POWER: (Role.POWER, f"{_MOST}?(?:charger|{_CHARGING}|evse|p)?(?:rate|speed)?(?:max|limit|rating)?"),
}
_DIMENSIONS = {Role.ENERGY: ENERGY, Role.POWER: POWER, Role.ARRIVAL: TIME, Role.DEPARTURE: TIME, Role.STAY: TIME}


def _spaced(header: str) -> str:
    """With spaces between the words of ``kWhDelivered`` or ``UTCTransactionStart``."""
    parts = re.split(r"([kKM]W[hH]?)", re.sub(r"(?i)(?<![a-z])k[ _-]wh", "kWh", header))
    return " ".join(
        part if number % 2 else re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])", " ", part)
        for number, part in enumerate(parts)
    )


def _stem(spaced: str) -> str:
    outside = re.sub(r"(?i)\(.*?\)|\[.*?\]|\bin(?= +[kM]?Wh?\b| +(?:s|min|h|hours|minutes|seconds)\b)", " ", spaced)
    kept = "".join(word for word in words(outside) if word not in _FILLERS and not units_in(word))
    return re.sub("^(?:utc|kwh)|(?:date)?time(?:stamp)?|date$|kwh$", "", kept)


def meaning_of(header: str) -> Meaning | None:
    spaced = _spaced(header[:200])
    said = words(spaced)
    units = [unit for unit in units_in(spaced) if unit.dimension in (ENERGY, POWER, TIME)]
    units = units or (units_in("kWh") if "kwh" in "".join(said) and "/" not in header else [])
    if re.search(r"[$€£%/] ?(?:k?wh|\)|$)", header, re.IGNORECASE):  # a price or a share
        return None
    unit, stem = units[0] if units else None, _stem(spaced)
    if said in (["date"], ["datum"], ["day"], ["session", "date"]):
        return Meaning(Role.DATE, 0, None)
    if said == ["connected", "time"] or (stem in ("connected", "connection", "parking") and unit):
        return Meaning(Role.STAY, 1, unit) if unit is None or unit.dimension == TIME else None
    for role, patterns in _PATTERNS.items():
        for rank, pattern in enumerate(patterns):
            if re.fullmatch(pattern, stem) and (unit is None or unit.dimension == _DIMENSIONS.get(role)):
                return Meaning(role, 2 * rank + is_utc(spaced), unit)
    if unit and unit.dimension in _WITH_UNIT and re.fullmatch(_WITH_UNIT[unit.dimension][1], stem):
        return Meaning(_WITH_UNIT[unit.dimension][0], 1, unit)
    return None


def is_session_header(header: str) -> bool:
    meaning = meaning_of(header)
    return meaning is not None and meaning.role in _DIMENSIONS


class Column(NamedTuple):
    number: int
    unit: Unit | None


def spaced_header(table: Table, column: Column) -> str:
    return _spaced(table.headers[column.number])


def columns_of(table: Table) -> dict[Role, list[Column]]:
    """The columns that are read. An arrival or a departure may have two: its date and its clock time."""
    meanings = {number: meaning for number, header in enumerate(table.headers) if (meaning := meaning_of(header))}
    columns: dict[Role, list[Column]] = {}
    for role in Role:
        rivals = {number: meaning for number, meaning in meanings.items() if meaning.role is role}
        filled = {number: each for number, each in rivals.items() if any(cell != "" for cell in table.cells(number))}
        rivals = filled or (rivals if role in (Role.ARRIVAL, Role.ENERGY) else {})
        if not rivals:
            continue
        best = min(meaning.rank for meaning in rivals.values())
        columns[role] = [Column(number, each.unit) for number, each in rivals.items() if each.rank == best]
        if role in _DIMENSIONS and len(columns[role]) > (2 if role in (Role.ARRIVAL, Role.DEPARTURE) else 1):
            raise twice(table, columns[role], role)
    has_end = columns.keys() & {Role.DEPARTURE, Role.STAY}
    missing = [role.value for role in (Role.ARRIVAL, Role.ENERGY) if role not in columns] + ["departure"] * (
        not has_end
    )
    if missing:
        raise InputError(
            f"it has no column of the {' or the '.join(missing)}. A session log needs columns like arrival, departure "
            f"and energy_kwh, and may have power_kw. It has {listed(filter(None, table.headers), 12) or 'no header'}."
        )
    return columns


def twice(table: Table, columns: list[Column], role: Role) -> InputError:
    labels = " and ".join(table.label(column.number) for column in columns)
    return InputError(f"columns {labels} each give the {role.value}. Remove or rename all but one.")
