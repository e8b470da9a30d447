"""What a plan needs of a charging site: the bounds of its energy and power, slot by slot, with its cars added up."""

from typing import NamedTuple

import numpy as np

from cosim.common.arrays import Indices, Matrix, Vector
from cosim.resources.charging.site import Site, running_total


class Envelope(NamedTuple):
    """Slot × site, or by slot for one site. All are those of charging, and so positive."""

    least_mwh: Matrix  # that must be delivered from now to the slot's end
    most_mwh: Matrix  # that can be
    most_mw: Matrix  # the mean of the greatest power
    undisturbed_mw: Matrix  # the mean power if every car were charged at once


def _pairs(first: Indices, end: Indices) -> tuple[Indices, Indices]:
    """Each owner once for each number from its ``first`` to before its ``end``, and those numbers.

    A car meets few of a long plan's slots, so these pairs stand in for a table of slot × car.
    """
    counts = np.maximum(end - first, 0)
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (first + counts - np.cumsum(counts))[owner]


def envelope_of(site: Site, given_mwh: Vector, edges_s: Vector, knows_arrivals: bool) -> Envelope:
    """By slot, for one site. ``given_mwh`` is by car, at the first edge."""
    now_s, slots, slot_h = float(edges_s[0]), len(edges_s) - 1, np.diff(edges_s) / 3600
    cars = site.cars_between(now_s, float(edges_s[-1]) if knows_arrivals else np.nextafter(now_s, np.inf))
    cars = cars[site.granted_mwh[cars] - given_mwh[cars] > 1e-12]
    lacking_mwh, open_s = site.granted_mwh[cars] - given_mwh[cars], site.opening.open_s(edges_s)
    since_s, until_s = site.within_stay_s(cars, float(open_s[0])), site.jobs.deadline[cars]
    first = np.maximum(np.searchsorted(edges_s, site.sessions.arrival_s[cars], side="right") - 1, 0)
    owner, slot = _pairs(first, np.minimum(np.searchsorted(edges_s, site.sessions.departure_s[cars]), slots))
    # From here on, each is by pair, and where it has two rows they are the slot's start and its end.
    car = cars[owner]
    stay_s = site.within_stay_s(car, open_s[np.array([slot, slot + 1])])
    needed_mwh = np.maximum(site.latest_mwh(car, stay_s) - given_mwh[car], 0)
    needed_mwh[0, slot == 0] = 0.0  # whatever is overdue is due in the first slot
    full_mwh = site.power_mw[car] * (stay_s - since_s[owner]) / 3600

    def by_slot(values: Vector) -> Vector:
        return np.bincount(slot, values, slots).astype(float)

    least_mwh = by_slot(needed_mwh[1] - needed_mwh[0])
    connected = running_total(since_s, until_s, site.power_mw[cars], site.connection_mw)
    taken_mwh = by_slot(np.minimum(full_mwh[1] - full_mwh[0], lacking_mwh[owner]))
    slot_mwh = np.maximum(np.minimum(np.diff(np.interp(open_s, *connected)), taken_mwh), least_mwh)
    alone_mwh = np.cumsum(by_slot(np.diff(np.minimum(full_mwh, lacking_mwh[owner]), axis=0)[0]))
    # What the cars could have had by one slot's end, and all that the site can give from then on.
    flat_out_mwh = np.cumsum(slot_mwh)
    most_mwh = flat_out_mwh + np.minimum(np.minimum.accumulate(alone_mwh - flat_out_mwh), 0)
    return Envelope(
        least_mwh=np.cumsum(least_mwh),
        most_mwh=np.maximum(most_mwh, np.cumsum(least_mwh)),
        most_mw=slot_mwh / slot_h,
        undisturbed_mw=site.undisturbed_mw(edges_s),
    )
