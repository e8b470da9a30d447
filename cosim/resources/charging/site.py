"""One charging site over a whole run, with the two schedules that bound its cars: the latest and the earliest.

A car that is never let below its latest schedule can always be finished, whatever the others were given meanwhile.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cosim.common.arrays import Flags, Indices, Matrix, Vector
from cosim.resources.charging.opening import Opening
from cosim.solvers.deadlines import Jobs, Pieces, earliest, latest

UNMET_MWH = 1e-7  # a car that lacks less than a tenth of a watt-hour is full
_REACH_S = 7 * 86_400.0  # to admit a car, others' charging is moved no further back than this
_SAME_RATE = 1e-9


class Sessions(NamedTuple):
    """By session, in the order of arrival. Times count from the run's start, and none is before it."""

    names: tuple[str, ...]
    arrival_s: Vector
    departure_s: Vector
    asked_mwh: Vector
    power_mw: Vector


class _Curves(NamedTuple):
    """Every car's running total against open time, laid end to end so that one interpolation reads any of them."""

    along_s: Vector
    total_mwh: Vector
    shift_s: Vector  # by car: from its open time to ``along_s``
    corners_s: Vector  # the open times at which any of them bends, sorted


def _joined(pieces: Pieces) -> Pieces:
    """With neighbours of one car and one power as one piece."""
    job, start_s, end_s, amount_mwh = pieces
    rate = amount_mwh / np.maximum(end_s - start_s, 1e-12)
    goes_on = (job[1:] == job[:-1]) & (start_s[1:] - end_s[:-1] < 1e-6) & np.isclose(rate[1:], rate[:-1], _SAME_RATE, 0)
    if not goes_on.any():
        return pieces
    first = np.flatnonzero(np.append(True, ~goes_on))
    return Pieces(job[first], start_s[first], np.maximum.reduceat(end_s, first), np.add.reduceat(amount_mwh, first))


def _curves(pieces: Pieces, jobs: Jobs, granted_mwh: Vector) -> _Curves:
    car, start_s, end_s, amount_mwh = _joined(pieces)
    span_s = jobs.deadline - jobs.release + 1
    shift_s, cars = np.cumsum(span_s) - span_s - jobs.release, np.arange(len(span_s))
    after_mwh = np.cumsum(amount_mwh)
    after_mwh -= (after_mwh - amount_mwh)[np.searchsorted(car, car)]
    # Each car's corners: its arrival, the two ends of each piece, and its departure.
    owner = np.concatenate([cars, np.repeat(car, 2), cars])
    time_s = np.concatenate([jobs.release, np.column_stack([start_s, end_s]).ravel(), jobs.deadline])
    within_mwh = np.column_stack([after_mwh - amount_mwh, after_mwh]).ravel()
    total_mwh = np.clip(np.concatenate([np.zeros(len(cars)), within_mwh, granted_mwh]), 0, granted_mwh[owner])
    order = np.argsort(owner, kind="stable")
    return _Curves((time_s + shift_s[owner])[order], total_mwh[order], shift_s, np.unique(time_s))


def running_total(start_s: Vector, end_s: Vector, power_mw: Vector, most_mw: float) -> tuple[Vector, Vector]:
    """The corners of the energy that these spans give together, at no more than ``most_mw``: times, and MWh."""
    time_s = np.concatenate([[0.0], start_s, end_s])
    order = np.argsort(time_s, kind="stable")
    total_mw = np.clip(np.cumsum(np.concatenate([[0.0], power_mw, -power_mw])[order]), 0, most_mw)
    total_mw[total_mw < 1e-12] = 0.0  # what rounding leaves once all have ended
    return time_s[order], np.append(0.0, np.cumsum(total_mw[:-1] * np.diff(time_s[order]))) / 3600


@dataclass(frozen=True, eq=False)
class Site:
    """A *car* is a position among its sessions. Powers here are those of charging, and so positive."""

    position: int  # among the microgrid's DERs
    first_session: int  # among the microgrid's sessions
    sessions: Sessions
    connection_mw: float
    opening: Opening
    hold_s: float  # how long the range that a bid counts on must last

    @property
    def own(self) -> slice:
        """Its part of the microgrid's sessions."""
        return slice(self.first_session, self.first_session + len(self.sessions.names))

    @cached_property
    def power_mw(self) -> Vector:
        """By car: the most that it could take here alone."""
        return np.minimum(self.sessions.power_mw, self.connection_mw)

    @cached_property
    def jobs(self) -> Jobs:
        """The sessions in open time."""
        arrival_s, departure_s = map(self.opening.open_s, (self.sessions.arrival_s, self.sessions.departure_s))
        return Jobs(arrival_s, departure_s, self.power_mw / 3600, self.sessions.asked_mwh)

    @cached_property
    def _latest(self) -> tuple[Vector, _Curves]:
        pieces = latest(self.jobs, self.connection_mw / 3600, _REACH_S)
        granted_mwh = np.minimum(np.bincount(pieces.job, pieces.amount, len(self.power_mw)), self.sessions.asked_mwh)
        return granted_mwh, _curves(pieces, self.jobs, granted_mwh)

    @property
    def granted_mwh(self) -> Vector:
        """By car: what it will get. Where the connection cannot serve all, those that came first are served."""
        return self._latest[0]

    @property
    def unmet(self) -> Flags:
        return np.asarray(self.sessions.asked_mwh - self.granted_mwh > UNMET_MWH)

    @cached_property
    def _undisturbed(self) -> tuple[Vector, Vector]:
        pieces = earliest(self.jobs._replace(amount=self.granted_mwh), self.connection_mw / 3600)
        _, start_s, end_s, amount_mwh = _joined(pieces)
        return running_total(start_s, end_s, 3600 * amount_mwh / np.maximum(end_s - start_s, 1e-6), np.inf)

    def undisturbed_mw(self, edges_s: Vector) -> Vector:
        """By interval: the mean power if every car were charged as soon as it and the connection allow."""
        return np.asarray(
            np.diff(np.interp(self.opening.open_s(edges_s), *self._undisturbed)) * 3600 / np.diff(edges_s)
        )

    @cached_property
    def _all_gone_s(self) -> Vector:
        """By car: when it and all before it have left."""
        return np.maximum.accumulate(self.sessions.departure_s)

    def cars_between(self, from_s: float, to_s: float) -> Indices:
        """Those that are there at some time between the two."""
        first = int(np.searchsorted(self._all_gone_s, from_s, side="right"))
        end = int(np.searchsorted(self.sessions.arrival_s, to_s))
        return first + np.flatnonzero(self.sessions.departure_s[first:end] > from_s)

    def within_stay_s(self, cars: Indices, open_s: Matrix | float) -> Matrix:
        """These open times, each held within its car's stay. The two broadcast against each other."""
        return np.asarray(np.minimum(np.maximum(open_s, self.jobs.release[cars]), self.jobs.deadline[cars]))

    def latest_mwh(self, cars: Indices, open_s: Matrix | float) -> Matrix:
        """The least that each car must have been given by an open time. The two broadcast against each other."""
        curves, along_s = self._latest[1], self.within_stay_s(cars, open_s)
        if not len(cars):
            return along_s
        return np.asarray(np.interp(along_s + curves.shift_s[cars], curves.along_s, curves.total_mwh))

    def least_steady_mw(self, cars: Indices, given_mwh: Vector, from_s: float, span_s: float) -> Vector:
        """By car: the least power that keeps it above its latest schedule for this span, from an open time."""
        corners_s = self._latest[1].corners_s
        first, end = np.searchsorted(corners_s, [from_s + 1e-3, from_s + span_s])
        open_s = np.append(corners_s[first:end], from_s + span_s)[:, None]
        lacking_mwh = np.maximum(self.latest_mwh(cars, open_s) - given_mwh, 0)
        return np.asarray((lacking_mwh * 3600 / (open_s - from_s)).max(axis=0))

    def is_open(self, from_s: Vector | float, span_s: float) -> Flags:
        """Whether it is open throughout this span, from each of these times of the run."""
        return np.asarray(self.opening.open_s(from_s + span_s) - self.opening.open_s(from_s) > span_s - 1e-6)
