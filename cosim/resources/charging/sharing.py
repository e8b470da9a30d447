"""How much each car is given in a span of time: an even share of what it lacks, or its part of a planned total."""

from typing import NamedTuple

import numpy as np

from cosim.common.arrays import Flags, Indices, Vector
from cosim.resources.charging.site import Site


class Needs(NamedTuple):
    """By car, of those that are at a site within one span."""

    cars: Indices
    present: Flags  # at the span's start
    least_mwh: Vector
    even_mwh: Vector  # at one power for the rest of its stay
    most_mwh: Vector
    power_mw: Vector
    slack_h: Vector  # how long it could wait after the span, if it had only its least


def needs_of(site: Site, given_mwh: Vector, from_s: float, to_s: float) -> Needs:
    """``given_mwh`` is by car of the site."""
    cars = site.cars_between(from_s, to_s)
    first_s, last_s = site.within_stay_s(cars, site.opening.open_s(np.array([[from_s], [to_s]])))
    lacking_mwh, power_mw = np.maximum(site.granted_mwh[cars] - given_mwh[cars], 0), site.power_mw[cars]
    most_mwh = np.minimum(lacking_mwh, power_mw * (last_s - first_s) / 3600)
    least_mwh = np.clip(site.latest_mwh(cars, last_s) - given_mwh[cars], 0, most_mwh)
    even_mwh = lacking_mwh * (last_s - first_s) / np.maximum(site.jobs.deadline[cars] - first_s, 1e-9)
    return Needs(
        cars=cars,
        present=site.sessions.arrival_s[cars] <= from_s,
        least_mwh=least_mwh,
        even_mwh=np.clip(even_mwh, least_mwh, most_mwh),
        most_mwh=most_mwh,
        power_mw=power_mw,
        slack_h=(site.jobs.deadline[cars] - last_s) / 3600 - (lacking_mwh - least_mwh) / power_mw,
    )


def shared_mwh(needs: Needs, total_mwh: float, knows_arrivals: bool) -> Vector:
    """By car: its part of a total, or of the nearest that is possible. Cars that the total does not know charge evenly.

    The car with the least slack is served first, until it has as much as the next.
    """
    known = needs.present | knows_arrivals
    if not known.any():
        return needs.even_mwh
    slack_h, power_mw = needs.slack_h[known], needs.power_mw[known]
    gain_h = (needs.most_mwh - needs.least_mwh)[known] / power_mw
    levels_h = np.concatenate([slack_h, slack_h + gain_h])
    order = np.argsort(levels_h, kind="stable")
    served_mw = np.maximum(np.cumsum(np.concatenate([power_mw, -power_mw])[order])[:-1], 0)
    extra_mwh = np.append(0.0, np.cumsum(served_mw * np.diff(levels_h[order])))
    level_h = np.interp(total_mwh - needs.least_mwh[known].sum(), extra_mwh, levels_h[order])
    each_mwh = needs.even_mwh.copy()
    each_mwh[known] = needs.least_mwh[known] + power_mw * np.clip(level_h - slack_h, 0, gain_h)
    return each_mwh
