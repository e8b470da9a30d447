"""der-cosim: discrete-event co-simulation of microgrids in frequency-regulation markets.

The names here, and those that docs/python.md lists, are the public interface. The rest is internal.
"""

from cosim.api import (
    bid,
    check,
    export,
    grid,
    init,
    microgrids,
    open_run,
    open_study,
    paper,
    plan,
    prices,
    profile,
    report,
    run,
    score,
    signal,
    study,
    summary,
)
from cosim.common.errors import CosimError, InputError

__all__ = [
    "CosimError",
    "InputError",
    "bid",
    "check",
    "export",
    "grid",
    "init",
    "microgrids",
    "open_run",
    "open_study",
    "paper",
    "plan",
    "prices",
    "profile",
    "report",
    "run",
    "score",
    "signal",
    "study",
    "summary",
]
