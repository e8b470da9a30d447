"""Where each step's request comes from: a recording, the area's closed loop, or the user's own object."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from cosim.agc.area import Area, AreaRecord, Frequencies
from cosim.agc.frequency import Points, requested_share
from cosim.agc.replay import Signal
from cosim.common.arrays import UpDown, Vector
from cosim.common.errors import CosimError, InputError
from cosim.common.noise import Autoregression
from cosim.common.streams import stream
from cosim.config.operator import AreaConfig

_NO_FLEET_MW = UpDown(0.0, 0.0)


class SignalSource(Protocol):
    """A user's own source of requests."""

    def request_mw(self, time_s: float, metered_mw: float) -> float:
        """The request at this AGC step. ``metered_mw`` is the fleet's regulation in the step before."""


class Requests(NamedTuple):
    """One period's."""

    request_mw: Callable[[int], float]  # for a step's place in the period
    feed_back: Callable[[int, float], None] | None = None  # takes that and its metered MW, in a closed loop
    area: AreaRecord | None = None  # is filled as the period goes on


class Source(Protocol):
    @property
    def recording(self) -> Signal | None:
        """The normalised signal, if it exists before the run."""

    def requests(self, steps: range, scale_mw: UpDown[float]) -> Requests:
        """For these steps of the run, in which a full signal asks for ``scale_mw``."""


def _in_mw(share: Vector, scale_mw: UpDown[float]) -> Vector:
    return share * np.where(share >= 0, scale_mw.up, scale_mw.down)


class Replay:
    def __init__(self, signal: Signal, step_s: float) -> None:
        self.recording, self._step_s = signal, step_s

    def requests(self, steps: range, scale_mw: UpDown[float]) -> Requests:
        requests_mw = _in_mw(self.recording.sample(steps.start, len(steps), self._step_s), scale_mw).tolist()
        return Requests(lambda step_in_period: requests_mw[step_in_period])


class OwnSource:
    recording = None

    def __init__(self, source: SignalSource, step_s: float) -> None:
        self._source, self._step_s, self._metered_mw = source, step_s, 0.0

    def requests(self, steps: range, scale_mw: UpDown[float]) -> Requests:
        def request_mw(step_in_period: int) -> float:
            time_s = steps[step_in_period] * self._step_s
            wanted_mw = float(self._source.request_mw(time_s, self._metered_mw))
            if not math.isfinite(wanted_mw):
                raise CosimError(f"the signal source asked for {wanted_mw} MW at {time_s:g} s.")
            return wanted_mw

        def feed_back(step_in_period: int, metered_mw: float) -> None:
            self._metered_mw = metered_mw

        return Requests(request_mw, feed_back)


class ClosedLoop:
    """The area with the fleet, beside a twin without it that meets the same load."""

    recording = None

    def __init__(self, config: AreaConfig, step_s: float, seed: int, curve: Points | None) -> None:
        """With a ``curve`` the fleet follows the frequency, and the AGC has only the conventional units."""
        self._config, self._step_s, self._curve = config, step_s, curve
        self._area, self._twin = Area(config, step_s), Area(config, step_s)
        self._noise = Autoregression(1, step_s, config.load_correlation_time_s, stream(seed, "area")).from_rest()

    def requests(self, steps: range, scale_mw: UpDown[float]) -> Requests:
        config, stepped = self._config, np.array(steps) * self._step_s >= self._config.load_step_at_s
        load_mw = config.load_step_mw * stepped + config.load_sigma_mw * self._noise.draw(len(steps)).ravel()
        record = AreaRecord(config, self._step_s, load_mw, Frequencies.empty(len(steps)), Frequencies.empty(len(steps)))

        def request_mw(step_in_period: int) -> float:
            self._twin.control(_NO_FLEET_MW)
            if self._curve is None:
                return self._area.control(scale_mw)
            self._area.control(_NO_FLEET_MW)
            return _in_mw(requested_share(np.array([self._area.deviation_hz]), self._curve), scale_mw).item()

        def feed_back(step_in_period: int, metered_mw: float) -> None:
            for area, seen, given_mw in (
                (self._area, record.with_fleet, metered_mw),
                (self._twin, record.without_fleet, 0.0),
            ):
                seen.frequency_hz[step_in_period] = config.nominal_hz + area.deviation_hz
                seen.ace_mw[step_in_period] = area.ace_mw
                lowest_hz = area.advance(load_mw[step_in_period], given_mw)
                seen.frequency_min_hz[step_in_period] = config.nominal_hz + lowest_hz
            if not 0 < record.with_fleet.frequency_hz[step_in_period] < 2 * config.nominal_hz:
                raise InputError(
                    "the area's frequency ran away. Lower its gains or its load, or shorten signal.step_s."
                )

        return Requests(request_mw, feed_back, record)
