"""The cars of charging sites, as a plan takes them: one by one, since none can be given another's energy."""

import numpy as np

from cosim.common.arrays import SIGNS, Flags, Vector
from cosim.planning.model import Model
from cosim.planning.problem import Visits
from cosim.planning.slots import Slots
from cosim.resources.charging.site import Site
from cosim.solvers.linear import Term, picked, scaled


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


def charge_cars(model: Model, visits: Visits) -> None:
    """A site's energy is that of its cars, and it can move only as far as each of them can."""
    programme, stores, shape = model.programme, model.problem.stores, visits.slot.shape
    given = programme.columns(shape, visits.least_mwh, visits.lacking_mwh)
    in_slot = [Term(given), Term(np.roll(given, 1), -1.0 * ~visits.first)]
    programme.rows(shape, in_slot, 0, visits.power_mw * visits.present_h)
    offered_mw = scaled(in_slot, visits.staying / np.maximum(visits.present_h, 1e-6))
    up, down = moves = SIGNS.each(lambda _: programme.columns(shape, 0, visits.staying * visits.power_mw))
    held = Term(given, visits.staying)  # the moves are means over the slot
    programme.rows(shape, [Term(up), *scaled(offered_mw, -1.0)], high=0)
    programme.rows(shape, [Term(down), *offered_mw], high=visits.staying * visits.power_mw)
    programme.rows(shape, [held, Term(up, -visits.hold_h)], low=visits.staying * visits.least_mwh)
    programme.rows(shape, [held, Term(down, visits.fill_h)], high=visits.staying * visits.lacking_mwh)
    for store in np.flatnonzero(~stores.is_battery):
        pool = stores.pools[store]
        own = (visits.pool == pool) & (visits.slot == np.arange(model.slots)[:, None])  # slot × visit

        def total(term: Term, own: Flags = own) -> Term:
            return Term(np.broadcast_to(term.columns, own.shape), own * term.factors)

        gained = [Term(model.stored[1:, store], -1.0), Term(model.stored[:-1, store])]
        programme.rows((model.slots,), [*gained, *map(total, in_slot)], 0, 0)
        for sign in SIGNS:
            move = picked(model.move(sign), np.s_[:, pool])
            programme.rows((model.slots,), [*move, total(Term(moves.toward(sign), -1.0))], high=0)
