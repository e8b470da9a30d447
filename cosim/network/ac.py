"""What bids, dispatch and the simulation ask of an AC network. ``balanced`` is one.

A new kind of network follows :class:`AcNetwork`, and is added to tests/network/test_ac_networks.py.
"""

from typing import NamedTuple, Protocol

from cosim.common.arrays import Indices, Matrix, Vector
from cosim.network.flows import AcFlows
from cosim.network.inverters import Inverters
from cosim.network.limits import AcLimits


class AcSolver(Protocol):
    def solve(self, der_mw: Matrix, load_mw: Matrix) -> AcFlows:
        """Solve each case, given as case × DER and case × load. Reactive load follows active load."""


class Reading(NamedTuple):
    """One AC flow."""

    percent: Vector  # by level
    import_mw: float
    inverter_room_mw: Vector  # see ``AcFlows``. The flow cuts an inverter's power to this, and its slopes do not


class OperatingPoint(Protocol):
    """One flow at a time, with its slopes. It is quickest when each call is near the one before.

    One that is a :class:`~cosim.common.structs.Struct` lets the whole search on it run in compiled code.
    """

    def read(self, der_mw: Vector, load_mw: Vector) -> Reading | None:
        """Move to these powers by DER and by load. None where the flow has no solution."""

    def slopes(self, levels: Indices) -> Matrix:
        """Row × site, per MW, at the last reading: the import's, which are about −1, and then these levels'.

        The caller may write over them.
        """


class AcNetwork(AcSolver, Protocol):
    @property
    def limits(self) -> AcLimits:
        """Its levels, with their names and limits."""

    @property
    def der_site(self) -> Indices:
        """By DER, numbered from 0. A *site* is a place of connection: the flows cannot tell its DERs apart."""

    @property
    def inverters(self) -> Inverters:
        """The laws of its DERs' reactive power."""

    @property
    def reference(self) -> AcSolver:
        """A slow solver that shares no code with :meth:`solve`. Each run holds a sample of its flows against it."""

    @property
    def needs_reference(self) -> bool:
        """Whether it has something that only the reference can solve, so that every flow goes there."""

    def solve_quickly(self, der_mw: Matrix, load_mw: Matrix) -> AcFlows:
        """As :meth:`solve`, but it may give up on a case that is near collapse."""

    def operating_point(self) -> OperatingPoint:
        """A new one."""

    def loss_curvature(self, moves_mw: Matrix) -> Matrix:
        """Site × case: about how much such moves raise the import's slopes. The map is symmetric, and not negative."""
