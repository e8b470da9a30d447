"""A microgrid's charging sites side by side. Every ``session_mwh`` is what each car has had, by session of them all."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cosim.common.arrays import DOWN, UP, Indices, Matrix, Range, UpDown, Vector
from cosim.resources.charging.envelope import Envelope, envelope_of
from cosim.resources.charging.period import SitePeriod, site_period
from cosim.resources.charging.sharing import needs_of, shared_mwh
from cosim.resources.charging.site import Site
from cosim.resources.resource import Outlook

_LIMITED_BY = UpDown(up="the charging that cars can put off", down="the charging that cars can bring forward")


@dataclass(frozen=True, eq=False)
class Sites:
    each: tuple[Site, ...] = ()

    def __len__(self) -> int:
        return len(self.each)

    @cached_property
    def positions(self) -> Indices:
        """Among the microgrid's DERs."""
        return np.array([site.position for site in self.each], dtype=np.int64)

    @property
    def session_count(self) -> int:
        return self.each[-1].own.stop if self.each else 0

    def undisturbed_mw(self, edges_s: Vector) -> Matrix:
        """Interval × site: the mean power of charging, if every car were charged at once."""
        return np.column_stack([site.undisturbed_mw(edges_s) for site in self.each])

    def envelope(self, session_mwh: Vector, edges_s: Vector, knows_arrivals: bool) -> Envelope:
        tables = np.empty((len(Envelope._fields), len(edges_s) - 1, len(self)))
        for number, site in enumerate(self.each):
            tables[:, :, number] = envelope_of(site, session_mwh[site.own], edges_s, knows_arrivals)
        return Envelope(*tables)

    def charged(
        self, session_mwh: Vector, from_s: float, to_s: float, site_mwh: Vector, knows_arrivals: bool
    ) -> Vector:
        """After each site has delivered this much in between, or the nearest that it can."""
        most_mwh = self.envelope(session_mwh, np.array([from_s, to_s]), knows_arrivals).most_mwh[0]
        session_mwh = session_mwh.copy()
        for site, total_mwh in zip(self.each, np.minimum(site_mwh, most_mwh), strict=True):
            needs = needs_of(site, session_mwh[site.own], from_s, to_s)
            session_mwh[site.first_session + needs.cars] += shared_mwh(needs, total_mwh, knows_arrivals)
        return session_mwh

    def periods(
        self,
        session_mwh: Vector,
        edges_s: Vector,
        planned_mw: Vector | None = None,
        share: float = 1.0,
        knows_arrivals: bool = True,
    ) -> tuple[SitePeriod, ...]:
        """For the steps between these edges. Cars charge evenly, or go this ``share`` of the way to a plan.

        ``planned_mw`` is by DER: the mean baseline of the cars that the plan knew of, which is negative.
        """
        periods, from_s, to_s = [], float(edges_s[0]), float(edges_s[-1])
        for site in self.each:
            given_mwh = session_mwh[site.own]
            needs = needs_of(site, given_mwh, from_s, to_s)
            wanted_mwh = needs.even_mwh
            if planned_mw is not None:
                planned_mwh = shared_mwh(needs, -planned_mw[site.position] * (to_s - from_s) / 3600, knows_arrivals)
                wanted_mwh = wanted_mwh + share * (planned_mwh - wanted_mwh)
            periods.append(site_period(site, given_mwh, edges_s, needs, wanted_mwh))
        return tuple(periods)


def after(session_mwh: Vector, periods: Sequence[SitePeriod], power_mw: Matrix | None = None) -> Vector:
    """At the period's end, from the microgrid's step × DER powers, or else at the baselines."""
    session_mwh = session_mwh.copy()
    for period in periods:
        site = period.site
        given_mwh = period.base_mwh if power_mw is None else period.given_mwh(power_mw[:, site.position])
        session_mwh[site.first_session + period.cars] += given_mwh
    return session_mwh


def moved(periods: tuple[SitePeriod, ...], move_mw: float) -> tuple[SitePeriod, ...]:
    """With as much of this move in their baselines as the cars that regulate can make. Upward is less charging."""
    sign = UP if move_mw > 0 else DOWN
    if not (move_mw and (room_mw := sum(period.room_mw(sign) for period in periods))):
        return periods
    return tuple(period.moved(sign, min(abs(move_mw) / room_mw, 1.0)) for period in periods)


def with_sites(outlooks: Sequence[Outlook], periods: Sequence[SitePeriod], starts: Indices) -> list[Outlook]:
    """The outlooks of the stretches that start at these steps, with what the cars leave of each site's nameplate."""
    at = [period.site.position for period in periods]
    ranges_mw = [period.power_range_mw(period.offered_mw) for period in periods]
    low_mw, high_mw = (np.column_stack(ends)[starts] for ends in zip(*ranges_mw, strict=True))
    base_mw = 0.0 - np.column_stack([period.charging_mw[starts] for period in periods])

    def put(by_der: Vector | float, by_site: Vector | float) -> Vector:
        values = by_der + np.zeros(len(outlooks[0].base_mw))
        values[at] = by_site
        return values

    def reasons(own: UpDown[str]) -> UpDown[str]:
        return UpDown(*(" and ".join(filter(None, both)) for both in zip(own, _LIMITED_BY, strict=True)))

    return [
        outlook._replace(
            power_mw=Range(put(outlook.power_mw.low, low_mw[n]), put(outlook.power_mw.high, high_mw[n])),
            base_mw=put(outlook.base_mw, base_mw[n]),
            steering_mw=put(outlook.steering_mw, 0.0),
            limited_by=reasons(outlook.limited_by),
        )
        for n, outlook in enumerate(outlooks)
    ]
