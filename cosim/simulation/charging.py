"""The cars' side of a run: what each has been given, and who left without enough."""

from collections.abc import Sequence

import numpy as np

from cosim.common.arrays import Matrix
from cosim.resources.charging.period import SitePeriod
from cosim.resources.charging.site import UNMET_MWH
from cosim.resources.charging.sites import after
from cosim.resources.der_model import DerModel
from cosim.simulation.state import Period
from cosim.traces.recorder import Recorder
from cosim.traces.records import ChargingPeriod


class Cars:
    """Every sequence here is by microgrid."""

    def __init__(self, models: Sequence[DerModel], columns: Sequence[slice]) -> None:
        self._models, self._columns = models, columns
        self._with_sites = [number for number, model in enumerate(models) if len(model.sites)]
        self.session_mwh = [model.initial_stored.session_mwh for model in models]

    def _count(self, number: int, period: int, site_period: SitePeriod, totals: ChargingPeriod) -> None:
        """Add one site's arrivals, and the departures of cars that are not full."""
        clock, site = self._models[number].clock, site_period.site
        steps, sessions = clock.steps_of(period), site.sessions
        from_s, to_s = steps.start * clock.step_s, steps.stop * clock.step_s
        arrived = np.arange(*np.searchsorted(sessions.arrival_s, [from_s, to_s]))
        cars = np.union1d(site_period.cars, arrived)  # one that leaves as it comes is never there
        lacking_mwh = sessions.asked_mwh[cars] - self.session_mwh[number][site.own][cars]
        unmet = (sessions.departure_s[cars] <= to_s) & (lacking_mwh > UNMET_MWH)
        totals.sessions[number] += len(arrived)
        totals.unmet_sessions[number] += np.count_nonzero(unmet)
        totals.unmet_mwh[number] += lacking_mwh[unmet].sum()

    def _charge(self, number: int, periods: Sequence[SitePeriod], power_mw: Matrix) -> float:
        before_mwh = self.session_mwh[number]
        self.session_mwh[number] = after(before_mwh, periods, power_mw)
        return float((self.session_mwh[number] - before_mwh).sum())

    def close(self, period: Period, recorder: Recorder) -> None:
        """Share each site's power among its cars, and store what came of it."""
        if not self._with_sites:
            return
        count = len(self._models)
        totals = ChargingPeriod(np.zeros(count, np.int64), np.zeros(count), np.zeros(count, np.int64), np.zeros(count))
        for number in self._with_sites:
            periods = period.draws[number].schedule.charging
            totals.delivered_mwh[number] = self._charge(number, periods, period.log.power_mw[:, self._columns[number]])
            for each in periods:
                self._count(number, period.number, each, totals)
                recorder.write_sessions(number, each.site.first_session + each.cars, self.session_mwh[number])
        recorder.write_charging(period.number, totals)
