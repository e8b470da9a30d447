"""What becomes of messages: loss, delay, link outages and aggregators that drop out."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cosim.common.arrays import Flags
from cosim.common.streams import stream
from cosim.coordination.graphs import Graph


class Traffic(NamedTuple):
    messages: int = 0
    lost: int = 0
    bytes: int = 0


class Outage(NamedTuple):
    """An edge or an agent that is down from ``start`` up to ``stop``, in clock ticks."""

    number: int
    start: int
    stop: int


@dataclass(frozen=True, eq=False)
class Links:
    """The communication network. Times are in clock ticks."""

    graph: Graph
    informed: int  # the one agent that the operator tells the request
    step_ticks: int
    round_ticks: int
    delay_ticks: int = 0
    loss: float = 0.0
    seed: int = 0
    edge_outages: tuple[Outage, ...] = ()
    dropouts: tuple[Outage, ...] = ()
    max_rounds: int = 1_000_000

    @property
    def faultless(self) -> bool:
        """Whether every message arrives."""
        return not (self.loss or self.edge_outages or self.dropouts)

    @property
    def hop_rounds(self) -> float:
        """How many rounds news takes, on average, to cross a link."""
        return self.delay_rounds + 1 / max(1 - self.loss, 1 / self.rounds)

    @property
    def rounds(self) -> int:
        """How many rounds fit before the AGC deadline."""
        return min(self.step_ticks // self.round_ticks, self.max_rounds)

    @property
    def delay_rounds(self) -> int:
        """A message sent in round r arrives in round r plus this. Any longer than a step is as good as lost."""
        return min(-(-self.delay_ticks // self.round_ticks), self.rounds)

    def online(self, step: int) -> Flags:
        """Which agents take part in this step's negotiation."""
        return np.asarray(self.online_during(range(step, step + 1))[0])

    def online_during(self, steps: range) -> Flags:
        """The same as step × agent."""
        online, ticks = np.ones((len(steps), self.graph.agents), dtype=bool), np.array(steps) * self.step_ticks
        for agent, start, stop in self.dropouts:
            online[(start <= ticks) & (ticks < stop), agent] = False
        return online

    def passes(self, step: int, rounds: int) -> Flags:
        """Round × edge: whether a message sent then gets through. Every method meets the same losses."""
        shape = (rounds, len(self.graph.sender))
        if self.loss:
            passes = stream(self.seed, "links", step).random(shape, dtype=np.float32) >= self.loss
        else:
            passes = np.ones(shape, dtype=bool)
        if self.edge_outages:
            sent_at = step * self.step_ticks + self.round_ticks * np.arange(rounds)
            for edge, start, stop in self.edge_outages:
                passes[(start <= sent_at) & (sent_at < stop), edge] = False
        if self.dropouts:
            online = self.online(step)
            passes &= online[self.graph.sender] & online[self.graph.receiver]
        return passes
