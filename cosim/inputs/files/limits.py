"""Limits of size. They stop a wrong or hostile file early; docs/limits.md lists them."""

from cosim.common.errors import InputError

FILE_BYTES = 400_000_000  # also for what a workbook or a .mat file unpacks to
ROWS = 10_000_000
CELLS = 40_000_000
# A table in delimited text takes far less memory for each cell. These admit a year of dated 2 s samples.
TEXT_BYTES = 1_000_000_000
TEXT_ROWS = 20_000_000
TEXT_CELLS = 80_000_000
SAMPLES = 40_000_000  # of a signal, and AGC steps of a run
BUSES = 100_000
CASES = 1_000  # of a sweep
NESTING = 50  # of an experiment's tables and lists
DERS = 20_000  # of one microgrid
SCRIPT_DEPTH = 30  # of an OpenDSS script's redirects
SCRIPT_FILES = 20_000  # a file counts each time that it is named, as do its bytes towards FILE_BYTES
SCRIPT_LINES = 2_000_000
SCRIPT_ARRAY = 100_000  # values, except in a load shape
SCRIPT_NAME = 255  # characters
SCRIPT_CONDUCTORS = 100  # also phases, windings and steps


def at_most(count: float, limit: int, what: str) -> None:
    if not count <= limit:
        raise InputError(f"too large: {count:,.0f} {what}, and the limit is {limit:,}.")
