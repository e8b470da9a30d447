"""A microgrid's charging sites, from their DERs' keys and their session logs."""

from collections.abc import Callable, Sequence

import numpy as np

from cosim.common.clock import Clock
from cosim.common.errors import listed, located
from cosim.common.phrases import counted
from cosim.config.microgrid import DerConfig, SessionsConfig
from cosim.inputs.files import limits
from cosim.inputs.files.notes import Notes
from cosim.resources.charging.opening import opening_of
from cosim.resources.charging.site import UNMET_MWH, Sessions, Site
from cosim.resources.charging.sites import Sites
from cosim.solvers.deadlines import arc_count

ReadSessions = Callable[[SessionsConfig, float | None], Sessions]  # with the site's charger_mw
MOST_OVERLAPS = 40_000_000  # of one site: the arrivals and departures within each car's stay, added up
_MOST_NAMED = 20


def _outage_s(der: DerConfig) -> tuple[float, float]:
    if der.outage_start_s is None and der.outage_end_s is None:
        return 0.0, 0.0
    return der.outage_start_s or 0.0, der.outage_end_s or np.inf


def _cause(site: Site, car: int) -> str:
    """Why a car cannot be given its energy: the first limit that would stop it by itself."""
    sessions = site.sessions
    stay_h = (sessions.departure_s[car] - sessions.arrival_s[car]) / 3600
    open_h, asked_mwh = (site.jobs.deadline[car] - site.jobs.release[car]) / 3600, sessions.asked_mwh[car] - UNMET_MWH
    if asked_mwh > sessions.power_mw[car] * stay_h:
        return f"its stay is too short at {1000 * sessions.power_mw[car]:.4g} kW"
    if asked_mwh > site.connection_mw * stay_h:
        return "its stay is too short for the site's connection"
    if asked_mwh > site.power_mw[car] * open_h:
        return "the site is out or outside its hours"
    return "other cars fill the site's connection"


def _note_unmet(site: Site, duration_s: float, notes: Notes) -> None:
    sessions = site.sessions
    if later := [sessions.names[car] for car in np.flatnonzero(site.unmet & (sessions.departure_s > duration_s))]:
        notes.add(f"{listed(later, _MOST_NAMED)} will leave short after the run ends, which ev does not count.")
    cars = np.flatnonzero(site.unmet & (sessions.departure_s <= duration_s))
    if not len(cars):
        return
    lacking_kwh = 1000 * (sessions.asked_mwh - site.granted_mwh)
    by_cause: dict[str, list[str]] = {}
    for car in cars.tolist():
        by_cause.setdefault(_cause(site, car), []).append(f"{sessions.names[car]} ({lacking_kwh[car]:,.4g} kWh)")
    causes = " ".join(f"Because {cause}: {listed(names, _MOST_NAMED)}." for cause, names in by_cause.items())
    rest = " The trace lists them all." * any(len(names) > _MOST_NAMED for names in by_cause.values())
    notes.add(
        f"{counted(len(cars), 'session')} of {len(sessions.names):,} cannot be charged in full, "
        f"by {lacking_kwh[cars].sum():,.5g} kWh in all. {causes}{rest}"
    )


def sites_of(
    configs: Sequence[DerConfig], clock: Clock, clock_s: float, hold_s: float, read: ReadSessions, notes: Notes
) -> Sites:
    """``clock_s`` is the time of day at which the run starts, and ``hold_s`` how long a bid's range must last."""
    sites: list[Site] = []
    for position, der in enumerate(configs):
        if der.sessions is None:
            continue
        with located(f'der "{der.name}", sessions'):
            sessions = read(der.sessions, der.charger_mw)
            until_s = sessions.departure_s.max(initial=clock.duration_s) + hold_s
            opening = opening_of(_outage_s(der), (der.available_from_h, der.available_to_h), clock_s, until_s)
            site = Site(position, sites[-1].own.stop if sites else 0, sessions, -der.p_min_mw, opening, hold_s)
            limits.at_most(arc_count(site.jobs), MOST_OVERLAPS, "overlaps of stays at one site")
        _note_unmet(site, clock.duration_s, notes.at(f'der "{der.name}"'))
        sites.append(site)
    return Sites(tuple(sites))
