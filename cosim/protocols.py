"""The interfaces that a user's own parts follow. See docs/extending.md."""

from cosim.coordination.agents import Agent, Seat
from cosim.simulation.sources import SignalSource
from cosim.supply import SupplyCurve

__all__ = ["Agent", "Seat", "SignalSource", "SupplyCurve"]
