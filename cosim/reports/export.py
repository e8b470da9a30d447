"""CSV tables in which users' text cannot become a spreadsheet formula."""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.common.arrays import row_blocks
from cosim.common.errors import listed
from cosim.reports.study import Study
from cosim.traces.earnings import STREAMS, earnings_of
from cosim.traces.folder import replacing
from cosim.traces.frames import long_table
from cosim.traces.trace import Trace

# Some spreadsheets split at semicolons whatever the quotes, so what follows one starts a cell too.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")
_MOST_DERS_IN_FULL = 2_000  # of a microgrid. An hour of these is already 3.6 million rows


@lru_cache(maxsize=1 << 16)  # a long table repeats its labels
def _defused(text: str) -> str:
    return _FORMULA.sub(r"\1'", text)


def as_plain_text(value: Any) -> Any:
    return _defused(value) if isinstance(value, str) else value


def _write(path: Path, pieces: Iterable[pd.DataFrame]) -> Path:
    # The byte-order mark tells Excel that this is UTF-8.
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8-sig", newline="") as file:
        for number, piece in enumerate(pieces):
            table = piece.reset_index(allow_duplicates=True, drop=piece.index.names == [None])
            for position in (n for n, dtype in enumerate(table.dtypes) if dtype.kind == "O"):
                table.isetitem(position, table.iloc[:, position].map(as_plain_text))
            header = [as_plain_text(str(name)) for name in table.columns] if number == 0 else False
            table.to_csv(file, header=header, index=False)
    return path


def _pieces(trace: Trace, group: str, dimensions: tuple[str, ...], names: list[str]) -> Iterator[pd.DataFrame]:
    clocks = {
        "time_s": (trace.steps, trace.step_s),
        "period_start_s": (trace.periods, trace.step_s * trace.period_steps),
    }
    count, spacing_s = clocks.get(dimensions[0], (0, 0.0))
    blocks = row_blocks(count, trace.array(f"{group}/{names[0]}", slice(1)).size)
    for window in [(rows.start * spacing_s, rows.stop * spacing_s) for rows in blocks] or [(None, None)]:
        yield long_table(trace, group, names, window)


def _left_out_note(microgrids: list[str]) -> str:
    names = listed((f'"{name}"' for name in microgrids), 3)
    return (
        f"the trace's series of each DER were left out for {names}. "
        "--per-der writes them, and cosim.open_run reads any part of them."
    )


def _profit_table(trace: Trace) -> pd.DataFrame:
    earnings = earnings_of(trace)
    columns = {name: getattr(earnings, name) for name in STREAMS} | {"currency": trace.terms.currency}
    return pd.DataFrame(columns, pd.Index(trace.microgrids, name="microgrid"))


def export_run(trace: Trace, folder: Path, per_der: bool | None) -> tuple[list[Path], list[str]]:
    """One table in long form for each group and each set of dimensions in it, and a note on any that were left out.

    ``per_der`` says whether to write the series of each DER. Without it, the size of each microgrid decides.
    """
    stems = {
        group: group for group in ("agc", "market", "energy", "findings", "ders", "consensus", "area") if group in trace
    }
    brief, left_out = set(), []
    for number, name in enumerate(trace.microgrids, 1):
        group, slug = trace.group(name), re.sub(r"[^A-Za-z0-9]+", "-", name).strip("-")[:40]
        stems[group] = f"microgrids/{number}-{slug}".rstrip("-")
        too_large = per_der is None and len(trace.array(f"{group}/der_node")) > _MOST_DERS_IN_FULL
        if too_large or per_der is False:
            brief.add(group)
        if too_large:
            left_out.append(name)
    files = [_write(folder / "profit-by-microgrid.csv", [_profit_table(trace)])]
    for group, stem in stems.items():
        by_dimensions: dict[tuple[str, ...], list[str]] = {}
        for name in trace.series(group):
            by_dimensions.setdefault(trace.dimensions(f"{group}/{name}"), []).append(name)
        for dimensions, names in by_dimensions.items():
            if dimensions and not (group in brief and "der" in dimensions[1:]):
                by = "-".join(dimension.split("_")[0] for dimension in dimensions)
                files.append(_write(folder / f"{stem}-by-{by}.csv", _pieces(trace, group, dimensions, names)))
    return files, [_left_out_note(left_out)] if left_out else []


def export_study(study: Study, folder: Path) -> list[Path]:
    tables = {"runs": study.runs(), "statistics": study.statistics(), "rates": study.rates()}
    tables |= {"differences": study.differences()} if len(study.cases) > 1 else {}
    for name in tables.keys() & {"statistics", "differences"}:
        currencies = [study.currency_of(case) if metric in STREAMS else "" for case, metric in tables[name].index]
        tables[name] = tables[name].assign(currency=currencies)
    return [_write(folder / f"{name}.csv", [table]) for name, table in tables.items()]
