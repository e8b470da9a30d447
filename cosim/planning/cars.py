"""The cars of charging sites, as a plan takes them: one by one, since none can be given another's energy."""

import numpy as np

from cosim.common.arrays import Vector
from cosim.planning.problem import Visits
from cosim.planning.slots import Slots
from cosim.resources.charging.site import Site


def visits_of(site: Site, given_mwh: Vector, slots: Slots, pool: int, knows_arrivals: bool) -> Visits:
    """``given_mwh`` is by car of the site. Unless it ``knows_arrivals``, only the cars that are there now count."""
    edges_s, sessions = slots.edges_s, site.sessions
    cars = site.cars_between(edges_s[0], edges_s[-1] if knows_arrivals else np.nextafter(edges_s[0], np.inf))
    cars = cars[site.granted_mwh[cars] - given_mwh[cars] > 1e-12]
    arrival_s, departure_s = sessions.arrival_s[cars, None], sessions.departure_s[cars, None]
    owner, slot = np.nonzero((arrival_s < edges_s[1:]) & (departure_s > edges_s[:-1]))
    starts_s = slots.period_edges_s[:-1]
    staying = (arrival_s <= starts_s) & (departure_s >= starts_s + site.hold_s) & site.is_open(starts_s, site.hold_s)
    begins = slots.offer_begins
    staying = np.logical_and.reduceat(staying, np.flatnonzero(begins), axis=1)[:, np.cumsum(begins) - 1]
    # From here on, each is by visit.
    car, open_s = cars[owner], site.opening.open_s(edges_s)
    since_s, from_s, to_s = (site.within_stay_s(car, at_s) for at_s in (open_s[0], open_s[slot], open_s[slot + 1]))
    lacking_mwh, power_mw = site.granted_mwh[car] - given_mwh[car], site.power_mw[car]
    reachable_mwh = np.minimum(power_mw * (to_s - since_s) / 3600, lacking_mwh)
    return Visits(
        pool=np.full(len(slot), pool),
        slot=slot,
        first=np.diff(owner, prepend=-1) != 0,
        least_mwh=np.clip(site.latest_mwh(car, to_s) - given_mwh[car], 0, reachable_mwh),
        lacking_mwh=lacking_mwh,
        power_mw=power_mw,
        present_h=(to_s - from_s) / 3600,
        staying=slots.means(np.where(staying.T, 1.0, 0.0))[slot, owner],
        hold_h=np.full(len(slot), site.hold_s / 3600),
        fill_h=np.full(len(slot), (2 * site.hold_s - np.diff(slots.period_edges_s)[0]) / 3600),
    )
