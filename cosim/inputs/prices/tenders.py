"""The results of regelleistung.net, where a row has a date, and its block is in the product's name: POS_00_04."""

import re
from zoneinfo import ZoneInfo

import numpy as np

from cosim.common.arrays import DOWN, UP
from cosim.common.errors import InputError
from cosim.inputs.files.text import words
from cosim.inputs.prices.meanings import BOTH, product_named
from cosim.inputs.prices.rows import column_named, grouped, texts_of
from cosim.inputs.tables.table import Table
from cosim.inputs.tables.times import HOUR_S, read_dates
from cosim.inputs.timed.columns import read_column, time_columns
from cosim.inputs.timed.stamps import Calendar, Stamps
from cosim.inputs.timed.zones import offset_s_at, offset_s_at_utc
from cosim.market.terms import AFRR, FCR

GERMAN_TIME = ZoneInfo("Europe/Berlin")
_PRODUCT = re.compile(r"(?P<way>NEGPOS|POS|NEG)_(?:(?P<start>\d\d)_(?P<end>\d\d)|(?P<quarter>\d{3}))", re.IGNORECASE)
_SIGNS = {"NEGPOS": BOTH, "POS": UP, "NEG": DOWN}
_QUARTER_S = 900.0


def product_column(table: Table) -> int | None:
    """None if the table is no such result."""
    column = column_named(table, "productname", "product")
    is_tender = column is not None and any(map(_PRODUCT.fullmatch, texts_of(table, column)[:100]))
    return column if is_tender else None


def _names(table: Table, column: int) -> list[re.Match[str]]:
    found = []
    for row, text in enumerate(texts_of(table, column)):
        name = _PRODUCT.fullmatch(text)
        if not name or not (name["quarter"] or int(name["start"]) < int(name["end"]) <= 24):
            raise InputError(f'{table.place(row, column)}: "{text[:60]}" is no product like POS_00_04.')
        found.append(name)
    return found


def by_product(table: Table, column: int) -> dict[tuple[str, int], Table]:
    """The rows of each reserve and sign."""
    stated = column_named(table, "type_of_reserves", "product_type", "reserve_type")
    reserves = [""] * len(table.body) if stated is None else texts_of(table, stated)
    labels = [
        f"{name['way'].upper()} {product_named(set(words(reserve)))}"
        for name, reserve in zip(_names(table, column), reserves, strict=True)
    ]
    parts = {}
    for label, part in grouped(table, labels).items():
        way, _, reserve = label.partition(" ")
        parts[reserve or (FCR if way == "NEGPOS" else AFRR), _SIGNS[way]] = part
    return parts


def block_stamps(table: Table, column: int) -> Stamps:
    """Blocks are by the German clock, so a night block has three hours in spring and five in autumn."""
    dated = [each for each in time_columns(table, table.kinds()) if each.has_date]
    if not dated:
        raise InputError("it names blocks such as POS_00_04, but has no column of dates.")
    dates = read_column(table, min(dated, key=lambda each: each.is_end), fast=False)
    read = read_dates(dates.dates, table.config.date_order, table.notes, "day-first")
    midnights_s = np.array([read.midnight_s[date] for date in dates.dates])[dates.date_of]

    def utc_s(wall_s: float) -> float:
        return wall_s - offset_s_at(GERMAN_TIME, wall_s)

    wall_s, offset_s, length_s = np.empty((3, len(midnights_s)))
    for row, (midnight_s, name) in enumerate(zip(midnights_s, _names(table, column), strict=True)):
        if name["quarter"]:
            start_s = utc_s(midnight_s) + _QUARTER_S * (int(name["quarter"]) - 1)
            end_s = start_s + _QUARTER_S
        else:
            start_s, end_s = (utc_s(midnight_s + HOUR_S * int(name[end])) for end in ("start", "end"))
        offset_s[row] = offset_s_at_utc(GERMAN_TIME, start_s)
        wall_s[row], length_s[row] = start_s + offset_s[row], end_s - start_s
    return Stamps(wall_s, Calendar.DATED, offset_s, length_s=length_s)
