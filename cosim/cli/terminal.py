"""Output, progress, and how a command ends."""

import io
import json
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any, NoReturn

import typer
from rich.console import Console, RenderableType
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from cosim.common.errors import CosimError, InputError
from cosim.common.first_use import COMPILING

Fields = dict[str, Any]


class Terminated(KeyboardInterrupt):
    """SIGTERM, handled like Ctrl-C."""


def _terminate(*_: object) -> NoReturn:
    raise Terminated


def _fail(message: str, error: BaseException, code: int) -> NoReturn:
    notes = getattr(error, "__notes__", None) or getattr(error.__cause__, "__notes__", [])
    print(message, *notes, sep="\n", file=sys.stderr)
    raise typer.Exit(code)


def _console(stderr: bool = False) -> Console:
    # Users' names are text, never markup.
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def carry_out(work: Callable[[], Fields], table: Callable[[Fields], RenderableType], as_json: bool) -> Fields:
    """Do a command's work, and print its result or its one error message."""
    for output in (sys.stdout, sys.stderr):
        if isinstance(output, io.TextIOWrapper):  # a name that the terminal cannot show must not end the command
            output.reconfigure(errors="backslashreplace")
    previous = signal.signal(signal.SIGTERM, _terminate)
    try:
        with redirect_stdout(sys.stderr):  # whatever a library prints must not spoil the JSON
            fields = work()
    except CosimError as error:
        _fail(f"Error: {error}", error, 2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt as error:
        _fail("Interrupted.", error, 143 if isinstance(error, Terminated) else 130)
    finally:
        signal.signal(signal.SIGTERM, previous)
    COMPILING.report()
    if as_json:
        print(json.dumps(fields, indent=2, allow_nan=False))
    else:
        console = _console()
        console.print(table(fields))
        for note in fields.get("notes", ()):
            console.print(f"Note: {note}", soft_wrap=True)
    return fields


@contextmanager
def progress_bar(unit: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on standard error, if that is a terminal."""
    console = _console(stderr=True)
    columns = (TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Preparing (a first run compiles, once)", total=None)
        due = 0

        def update(done: int, total: int) -> None:
            nonlocal due
            if done >= due or done <= 1:
                due = done + total // 500
                bar.update(task, description=unit, completed=done, total=total)

        yield update
