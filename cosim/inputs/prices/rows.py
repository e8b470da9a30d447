"""Which rows of a price table count, and what its publisher takes for granted."""

import re
from dataclasses import replace

import numpy as np

from cosim.common.currency import DOLLARS, currency_code
from cosim.common.errors import InputError, listed
from cosim.inputs.files.text import words
from cosim.inputs.tables.cells import Row, as_text
from cosim.inputs.tables.table import Table

_LOCATIONS = (
    "pnode_name",
    "location_name",
    "location",
    "node",
    "settlement_point",
    "region",
    "area",
    "locale",
    "reserve_zone",
    "zone",
)
_LOCATION_IDS = ("pnode_id", "location_id")


def key_of(header: str) -> str:
    return "_".join(words(header))


def column_named(table: Table, *keys: str) -> int | None:
    """The first of these that the table has."""
    have = [key_of(header) for header in table.headers]
    return next((have.index(key) for key in keys if key in have), None)


def texts_of(table: Table, column: int) -> list[str]:
    return [as_text(cell) for cell in table.cells(column)]


def grouped(table: Table, labels: list[str]) -> dict[str, Table]:
    """The table's rows under each of their labels."""
    positions: dict[str, list[int]] = {}
    for position, label in enumerate(labels):
        positions.setdefault(label, []).append(position)
    return {label: table.with_rows(np.array(own)) for label, own in positions.items()}


def _keeping(table: Table, column: int, pattern: str) -> Table:
    """The rows whose cell, as a key, matches."""
    texts = texts_of(table, column)
    matching = {text for text in set(texts) if re.fullmatch(pattern, key_of(text))}
    return table.with_rows(np.flatnonzero([text in matching for text in texts]))


def standing_rows(table: Table) -> Table:
    """Without other services, superseded prices, and the later auctions for the same time."""
    for key, pattern, dropped in (
        ("service", "reg|regulation", ""),
        ("service_type", "reg|regulation", ""),
        ("row_is_current", "true|t|1|yes|y|wahr|vrai", "were superseded"),
        ("tender_number", "1|", "are of a second tender"),
        ("sequence", "(sequence_)*1|without_sequence|", "are of a second auction"),
    ):
        if (column := column_named(table, key)) is None:
            continue
        kept = _keeping(table, column, pattern)
        if key == "service" and not kept.body:
            services = listed(sorted(set(texts_of(table, column))))
            raise InputError(f'it has no row of the service "REG", but only of {services}.')
        if key == "row_is_current" and not kept.body:
            raise InputError("all its rows are superseded. Export those with row_is_current.")
        if dropped and 0 < len(kept.body) < len(table.body):
            table.notes.add(f"{len(table.body) - len(kept.body):,} row(s) {dropped}, and were left out.")
        table = kept if kept.body else table
    return table


def by_location(table: Table) -> dict[str, Table]:
    """Its nodes, zones or regions. A table that names none has the one location ""."""
    columns = [column for key in (*_LOCATIONS, *_LOCATION_IDS) if (column := column_named(table, key)) is not None]
    names = [texts_of(table, column) for column in columns]
    # PJM's nodes may share a name.
    return grouped(table, max(names, key=lambda each: len(set(each)))) if names else {"": table}


def at_location(table: Table, wanted: str) -> Table | None:
    """The rows of the location with this name or id, or of the only one that has these words in its name."""
    for key in (*_LOCATIONS, *_LOCATION_IDS):
        if (column := column_named(table, key)) is not None:
            parts = grouped(table, texts_of(table, column))
            same = [name for name in parts if words(name) == words(wanted)]
            if len(like := same or [name for name in parts if set(words(wanted)) <= set(words(name))]) == 1:
                return parts[like[0]]
    return None


def is_smard(table: Table) -> bool:
    return any(re.search(r"auflösungen|(original|calculated) resolutions", header, re.I) for header in table.headers)


def with_plain_times(table: Table) -> Table:
    """ENTSO-E puts the day first, and names the zone only in the rows around a change of the clock."""
    column = next((n for n, header in enumerate(table.headers) if words(header)[:1] == ["mtu"]), None)
    if column is None:
        return table
    body = []
    for (number, cells), text in zip(table.body, texts_of(table, column), strict=True):
        body.append(Row(number, [*cells[:column], re.sub(r" ?\([CEW]ES?T\)", "", text), *cells[column + 1 :]]))
    config = table.config.model_copy(update={"date_order": table.config.date_order or "day-first"})
    return replace(table, body=body, config=config)


def stated_currency(table: Table) -> str:
    """By a column of currencies, or by the publisher. Nothing if neither tells."""
    if (column := column_named(table, "currency", "währung")) is not None:
        codes = sorted({currency_code(text) for text in set(texts_of(table, column)) if text})
        if len(codes) > 1:
            raise InputError(f"its prices are in several currencies: {listed(codes)}.")
        return codes[0] if codes and codes[0].isalpha() and len(codes[0]) == 3 else ""
    return DOLLARS if column_named(table, "datetime_beginning_ept", "datetime_beginning_utc") is not None else ""
