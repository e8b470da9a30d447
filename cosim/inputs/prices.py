"""PJM Data Miner exports: regulation prices, and RegA's mileage."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cosim.arrays import Matrix, Vector
from cosim.config.experiment import Experiment
from cosim.config.sources import TimedConfig
from cosim.errors import InputError, listed, located
from cosim.inputs.files import Files
from cosim.inputs.notes import Notes
from cosim.inputs.profiles import window
from cosim.inputs.tables.axis import clock_columns, stamps_ends
from cosim.inputs.tables.cells import Kind, as_text
from cosim.inputs.tables.series import in_order
from cosim.inputs.tables.table import Table, read_table
from cosim.inputs.tables.times import Moments, read_moments
from cosim.inputs.text import words

_CAPABILITY, _PERFORMANCE = ("reg_ccp", "rmccp", "capability_price"), ("reg_pcp", "rmpcp", "performance_price")
_REGA = ("rega_hourly",)
_UTC, _LOCAL = "datetime_beginning_utc", "datetime_beginning_ept"


class MarketData(NamedTuple):
    prices: Matrix | None  # period × (capability, performance), in $/MW per hour
    rega_mileage_per_h: Vector


def _key(header: str) -> str:
    return "_".join(words(header))


def _moments(table: Table, columns: dict[str, int]) -> tuple[Moments, bool]:
    """Local time for ``start``, with UTC for the changes of the clock; and whether they end their intervals."""
    if _UTC in columns and _LOCAL in columns:
        local, utc = (read_moments(table, [columns[name]], fast=False) for name in (_LOCAL, _UTC))
        return local._replace(offset_s=local.wall_s - utc.wall_s), False
    times = [column for column, kind in table.kinds().items() if kind is Kind.TIME]
    if not times:
        raise InputError(f"it has no column of times, such as {_LOCAL}.")
    chosen = clock_columns(table, times)
    return read_moments(table, chosen, fast=False), stamps_ends(table.headers[chosen[-1]])


def _period_means(
    path: Path, config: TimedConfig, wanted: list[tuple[str, ...]], edges_s: Vector, notes: Notes
) -> Matrix:
    known = {*_CAPABILITY, *_PERFORMANCE, *_REGA, _UTC, _LOCAL}
    table = read_table(path, config, notes, known=lambda header: _key(header) in known)
    columns = {_key(header): number for number, header in enumerate(table.headers)}
    for names in wanted:
        if not columns.keys() & set(names):
            hint = " It holds mileage, so give it as market.rega_mileage." if _REGA[0] in columns else ""
            raise InputError(f"it has no column {listed(names)}.{hint}")
    if config.date_order is None and any(
        name.startswith(("datetime_beginning", "datetime_ending")) for name in columns
    ):  # as Data Miner writes them
        table.config = config.model_copy(update={"date_order": "month-first"})
    if "service" in columns:
        services = [_key(as_text(cell)) for cell in table.cells(columns["service"])]
        table = replace(table, body=[row for row, name in zip(table.body, services, strict=True) if name == "reg"])
        if not table.body:
            raise InputError('it has no row of the service "REG".')
    (moments, ends), means = _moments(table, columns), []
    for names in wanted:
        values = table.numbers(next(columns[name] for name in names if name in columns))
        series = in_order(moments, values, table.row_numbers, notes)
        means.append(
            window(series.from_ends() if ends else series, config, float(edges_s[-1]), notes, hold=True).means(edges_s)
        )
    return np.column_stack(means)


def market_data(experiment: Experiment, edges_s: Vector, files: Files, notes: Notes) -> MarketData:
    def read(key: str, config: TimedConfig, *wanted: tuple[str, ...]) -> Matrix:
        with located(f"market.{key}"):
            path = files.find(config.source)
        with located(path):
            return _period_means(path, config.starting(experiment.start), list(wanted), edges_s, notes.at(path.name))

    prices, rega = experiment.market.prices, experiment.market.rega_mileage
    mileage = (
        read("rega_mileage", rega, _REGA)[:, 0] if isinstance(rega, TimedConfig) else np.full(len(edges_s) - 1, rega)
    )
    # An hour in which RegA stood still would make the mileage ratio infinite.
    return MarketData(read("prices", prices, _CAPABILITY, _PERFORMANCE) if prices else None, np.maximum(mileage, 0.1))
