"""The ``cosim`` command: arguments in, tables and progress out."""

from cosim.cli.commands import main

__all__ = ["main"]
