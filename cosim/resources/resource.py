"""What the rest of the code asks of a kind of DER. The kinds are in ``kinds``.

A new kind follows :class:`Resource`, is made in inputs/microgrids/ders.py, and is added to
tests/resources/test_kinds.py. Ramps, lags, hours and outages are the same for all kinds, so it need not know of them.
"""

from typing import NamedTuple, Protocol

import numpy as np

from cosim.common.arrays import Indices, Matrix, Range, UpDown, Vector
from cosim.resources.storage import Storage


class Nameplate(NamedTuple):
    """What the user gave for the DERs of one kind in one microgrid."""

    positions: Indices  # among the microgrid's DERs
    power_mw: Range
    base_mw: Vector


class Outlook(NamedTuple):
    """By DER: what a bid or a plan can count on. With the DER's storage, these are its rows."""

    power_mw: Range
    base_mw: Vector
    steering_mw: Vector | float = 0.0  # what it would like added to its baseline, if the network allows
    curtailable_to_mw: Vector | float = np.inf  # how far its baseline may be lowered to hold a network limit
    sigma_mw: Vector | float = 0.0  # how uncertain its greatest power is
    limited_by: UpDown[str] = UpDown("", "")  # the reason, if any of them has less than its nameplate


class Resource(Protocol):
    """The DERs of one kind in one microgrid. It holds no state, so runs can share it."""

    @property
    def nameplate(self) -> Nameplate: ...

    @property
    def storage(self) -> Storage:
        """How its state moves."""

    @property
    def follows_profile(self) -> bool:
        """Whether its forecast changes with time."""

    def forecast_mw(self, edges_s: Vector) -> Matrix:
        """Interval × DER: the most power that each is expected to have, whatever its charge."""

    def outlook(self, forecast_mw: Vector, stored_mwh: Vector, span_s: float) -> Outlook:
        """At one row of that forecast, and at this charge, for baselines that will stand for ``span_s``."""

    def available_mw(self, forecast_mw: Matrix, sky: Vector) -> Matrix:
        """Step × DER: the most that is really there, given a standard normal for each step. Infinite if no limit."""
