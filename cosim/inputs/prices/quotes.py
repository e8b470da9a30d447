"""One price over time: a column of a table, or the part of a column that is for one product."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cosim.common.currency import DOLLARS
from cosim.common.errors import InputError, listed
from cosim.config.sources import TimedConfig
from cosim.inputs.files.notes import Notes
from cosim.inputs.files.text import words
from cosim.inputs.prices import tenders
from cosim.inputs.prices.meanings import Meaning, Priced, meaning_of
from cosim.inputs.prices.rows import by_location, column_named, grouped, is_smard, stated_currency, texts_of
from cosim.inputs.prices.units import PriceUnit, rate_in, unit_of
from cosim.inputs.tables.cells import Kind, Quantity, as_text, digits_and_unit, kind_of
from cosim.inputs.tables.table import Table
from cosim.inputs.tables.times import HOUR_S
from cosim.inputs.timed import headers
from cosim.inputs.timed.axis import Axis, find_axis, timed
from cosim.inputs.timed.series import PRICE, Series, series_of

_LABELS = ("as_type", "ancillary_service", "ancillary_type")  # of tables with a row for each product
_SAMPLE_ROWS = 300


class Quote(NamedTuple):
    name: str  # the header, or the rows' label
    meaning: Meaning
    table: Table  # with only its own rows
    column: int

    @property
    def has_numbers(self) -> bool:
        """Judged by rows spread over the file. Cells such as $12.50 count."""
        rows = range(0, len(self.table.body), 1 + len(self.table.body) // _SAMPLE_ROWS)
        cells = [self.table.cell(row, self.column) for row in rows]
        return any(kind_of(digits_and_unit(cell)[0] if type(cell) is str else cell) is Kind.NUMBER for cell in cells)


def _is_bookkeeping(table: Table, column: int) -> bool:
    header = table.headers[column]
    counts_rows = not header and column == 0 and len(table.headers) > 1
    return (
        counts_rows or headers.names_time(header) or headers.names_count(header) or bool(headers.calendar_part(header))
    )


def quotes_in(table: Table) -> list[Quote]:
    """Of all its columns, even those that hold no prices."""
    columns = [
        Quote(header, Meaning(Priced.NOTHING) if _is_bookkeeping(table, n) else meaning_of(header), table, n)
        for n, header in enumerate(table.headers)
    ]
    if (product := tenders.product_column(table)) is not None:
        quotes = []
        for (name, sign), part in tenders.by_product(table, product).items():
            for quote in columns:
                # The energy of a reserve has its own prices, which are not those of the energy market.
                priced = Priced.RESERVE if quote.meaning.priced is Priced.ENERGY else quote.meaning.priced
                quotes.append(quote._replace(meaning=Meaning(priced, sign, name), table=part))
        return quotes
    label, value = column_named(table, *_LABELS), column_named(table, "mcpc", "value", "price")
    if label is not None and value is not None:
        return [
            Quote(name, meaning_of(name), part, value) for name, part in grouped(table, texts_of(table, label)).items()
        ]
    return columns


class Prices(NamedTuple):
    """A quote, read."""

    name: str
    series: Series  # per MW and hour, per MW moved, or per MWh
    written: Series  # in the file's own unit
    unit: PriceUnit


def _at_one_location(quote: Quote) -> Table:
    """Where a table has several locations, their prices must agree, unless the header itself names one."""
    parts = by_location(quote.table)
    first, *others = parts.values()
    if all(part.cells(quote.column) == first.cells(quote.column) for part in others):
        return first
    times = [quote.table.cells(column) for column, kind in quote.table.kinds().items() if kind is Kind.TIME]
    if times and len(set(zip(*times, strict=True))) == len(quote.table.body):  # one location that changed its name
        return quote.table
    named = [name for name in parts if set(words(quote.name)) <= set(words(name))]
    if len(named) != 1:
        raise InputError(
            f'the prices under "{quote.name}" differ between {listed(parts)}. Choose one with location (--location).'
        )
    quote.table.notes.add(f'column "{quote.name}" was read at {named[0]}. Set location for another.')
    return parts[named[0]]


def _series(table: Table, column: int, config: TimedConfig) -> Series:
    values = table.numbers(column)
    if (product := tenders.product_column(table)) is not None and not config.sample_step_s:
        # Each block has its own auction, so a missing one is not filled in. Its length is never in doubt.
        stamps, nature = tenders.block_stamps(table, product), PRICE._replace(longest_gap_s=0.0)
        return series_of(stamps, values, table.row_numbers, config, nature, Notes())
    axis = find_axis(table, config, fast=False, values=[column])
    if axis.stamps and is_smard(table) and not (axis.stamps.zone or config.time_zone):
        axis = Axis(replace(axis.stamps, zone=tenders.GERMAN_TIME), axis.used)
    return timed(table, axis, values, config, PRICE)


def _unit(table: Table, column: int) -> PriceUnit:
    """By the header, or else the cells, a column of units, or a title."""
    first, units = table.cell(0, column), column_named(table, "unit", "units", "uom", "einheit")
    # The table has already brought cells that state a unit to whole coins and megawatts.
    in_cell = unit_of(first.unit.name if isinstance(first, Quantity) else as_text(first))._replace(factor=1.0)
    beside = set() if units is None else {text for text in set(texts_of(table, units)) if rate_in(text)}
    if len(beside) > 1:
        raise InputError(f"its rows are in several units: {listed(sorted(beside))}.")
    titles = [as_text(cell) for cells in table.remarks.rows for cell in cells if rate_in(as_text(cell))]
    stated = [unit_of(table.headers[column]), in_cell, *map(unit_of, beside)]
    unit = next((each for each in stated if each.per), None) or unit_of(titles[0] if len(titles) == 1 else "")
    return unit._replace(
        currency=next((each.currency for each in (*stated, unit) if each.currency), stated_currency(table))
    )


def read_quote(quote: Quote, config: TimedConfig, as_capacity: bool) -> Prices:
    table = _at_one_location(quote)
    unit, written = _unit(table, quote.column), _series(table, quote.column, config)
    is_tender = tenders.product_column(table) is not None
    # Europe quotes a block's price for the block. America writes $/MW and means an hour.
    if as_capacity and unit.per == "MW" and (is_tender or (unit.currency != DOLLARS and written.usual_step_s > HOUR_S)):
        if not is_tender:
            table.notes.add(f'prices in {unit.text} were read as for a whole row. If they are per hour, add "/h".')
        unit = unit._replace(text=f"{unit.text}/block", per="block")
    hours = written.length_s / HOUR_S if unit.per == "block" else np.ones(1)
    return Prices(quote.name, replace(written, values=written.values * unit.factor / hours), written, unit)
