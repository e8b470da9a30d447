"""When things happen: the SimPy processes of the market and of the AGC steps, on an integer clock."""

from collections.abc import Callable, Generator
from enum import IntEnum
from typing import Protocol

import simpy
from simpy.events import EventPriority


class Phase(IntEnum):
    """Events of one instant happen in this order. SimPy's own events come first, at 0 and 1."""

    SETTLE = 2
    CLEAR = 3
    AGC = 4
    SUBSTEP = 5
    DISPATCH = 6
    RECORD = 7


Observer = Callable[[int, Phase], None]
Process = Generator[simpy.Event, None, None]


class Actors(Protocol):
    """What is done at each event."""

    def clear(self, period: int) -> None: ...

    def settle(self, period: int) -> None: ...

    def request(self, step: int) -> tuple[int, int]:
        """Open a negotiation. Returns its rounds, and how many of them one event may play."""

    def negotiate(self, first_round: int, count: int) -> None: ...

    def dispatch(self) -> None: ...

    def record(self) -> None: ...


class _Moment(simpy.Event):
    """A timeout with a priority."""

    def __init__(self, env: simpy.Environment, tick: int, phase: Phase) -> None:
        super().__init__(env)
        self._ok, self._value = True, None
        env.schedule(self, EventPriority(phase), tick - env.now)


class Timeline:
    def __init__(self, actors: Actors, steps: int, period_steps: int, step_ticks: int, round_ticks: int) -> None:
        self._actors, self._steps, self._period_steps = actors, steps, period_steps
        self._step_ticks, self._round_ticks = step_ticks, round_ticks
        self._env = simpy.Environment()
        self._observer: Observer | None = None

    def _at(self, tick: int, phase: Phase) -> simpy.Event:
        moment = _Moment(self._env, tick, phase)
        if observer := self._observer:
            moment.callbacks.append(lambda _: observer(int(self._env.now), phase))
        return moment

    def _market(self) -> Process:
        for period, first in enumerate(range(0, self._steps, self._period_steps)):
            yield self._at(first * self._step_ticks, Phase.CLEAR)
            self._actors.clear(period)
            yield self._at(min(first + self._period_steps, self._steps) * self._step_ticks, Phase.SETTLE)
            self._actors.settle(period)

    def _regulation(self) -> Process:
        actors = self._actors
        for step in range(self._steps):
            start = step * self._step_ticks
            yield self._at(start, Phase.AGC)
            rounds, per_event = actors.request(step)
            for first in range(0, rounds, per_event):
                yield self._at(start + first * self._round_ticks, Phase.SUBSTEP)
                actors.negotiate(first, min(per_event, rounds - first))
            last_round = start + max(rounds - 1, 0) * self._round_ticks
            yield self._at(last_round, Phase.DISPATCH)
            actors.dispatch()
            yield self._at(last_round, Phase.RECORD)
            actors.record()

    def run(self, observer: Observer | None = None) -> None:
        self._observer = observer
        self._env.process(self._market())
        self._env.process(self._regulation())
        self._env.run()
