"""The commands and their options."""

import logging
from pathlib import Path
from typing import Annotated, Any

import typer

from cosim import api
from cosim.cli import tables
from cosim.cli.terminal import Fields, carry_out, progress_bar

app = typer.Typer(
    help="Simulate microgrids in a frequency-regulation market. Try: cosim run campus",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Experiment = Annotated[str, typer.Argument(help="A TOML file, or a bundled name such as campus.")]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a key. May be repeated.")
]
Json = Annotated[bool, typer.Option("--json", help="Print only JSON.")]


def _parsed(overrides: list[str] | None) -> dict[str, Any]:
    from cosim.inputs.experiment import parse_override

    return dict(map(parse_override, overrides or ()))


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"der-cosim {version('der-cosim')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    # pandapower logs advice meant for its own users; what matters here becomes our own message.
    logging.getLogger("pandapower").setLevel(logging.CRITICAL)


@app.command()
def run(
    experiment: Experiment,
    output: Annotated[Path, typer.Option("--output", "-o", help="Where to store the trace.")] = Path("run.h5"),
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    """Simulate an experiment, store its trace, and print the summary."""

    def work() -> Fields:
        with progress_bar("AGC steps") as progress:
            return api.run(experiment, output, overrides=_parsed(overrides), progress=progress)

    carry_out(work, tables.run_summary, as_json)


@app.command()
def bid(experiment: Experiment, overrides: Overrides = None, as_json: Json = False) -> None:
    """Print the first period's bids."""
    carry_out(lambda: api.bid(experiment, overrides=_parsed(overrides)), tables.bids, as_json)


@app.command()
def summary(path: Annotated[Path, typer.Argument(help="A trace.")], as_json: Json = False) -> None:
    """Print the figures of a stored run."""
    carry_out(lambda: api.summary(path), tables.run_summary, as_json)


@app.command()
def paper(
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder to write into.")] = Path("paper"),
    signal: Annotated[Path | None, typer.Option(help="A signal file in place of the synthetic RegD.")] = None,
    as_json: Json = False,
) -> None:
    """Redraw the paper's five result figures on the synthetic campus, with their numbers as CSV."""
    carry_out(lambda: api.paper(output, signal=signal), tables.written, as_json)


def main() -> None:
    app(prog_name="cosim")
