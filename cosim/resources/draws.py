"""What chance makes of a schedule: the loads and the sunshine of each step."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cosim.common.arrays import Matrix, Vector
from cosim.common.noise import Autoregression
from cosim.common.streams import stream
from cosim.config.microgrid import MicrogridConfig
from cosim.network.flows import AcFlows, without_repeats
from cosim.resources.der_model import DerModel, StepLimits
from cosim.resources.loads import load_noise
from cosim.resources.schedule import Schedule


@dataclass(frozen=True, eq=False)
class Draw:
    """One microgrid's period. Nothing here depends on the dispatch, so all its steps are drawn at once."""

    schedule: Schedule
    load_mw: Matrix  # step × load
    limits: StepLimits

    @cached_property
    def baseline_flows(self) -> AcFlows:
        """By step, without regulation and solved quickly. The dispatch and the idle twin both need them."""
        network = self.schedule.microgrid.network
        return without_repeats(network.solve_quickly, self.schedule.base_mw.copy(), self.load_mw)

    @cached_property
    def load_error_mw(self) -> Vector:
        """By step: how much more than forecast the loads take in all."""
        return np.asarray((self.load_mw - self.schedule.load_mw).sum(axis=1))

    @property
    def metered_error_mw(self) -> Vector:
        """By step: the load error that the meter sees, and that the DERs therefore cover."""
        return np.zeros(len(self.load_mw)) if self.schedule.microgrid.meters_ders else self.load_error_mw


class Sampler:
    """One microgrid's random streams, which run on from each period into the next."""

    def __init__(self, config: MicrogridConfig, der_model: DerModel, load_sources: int, seed: int) -> None:
        step_s = der_model.clock.step_s
        self._der_model = der_model
        self._certain = not np.any(config.load.sigma) and config.load.covariance is None
        self._loads = load_noise(load_sources, config.load, step_s, seed, config.name)
        self._sky = Autoregression(1, step_s, config.sky_correlation_time_s, stream(seed, "sky", config.name))

    def _uncertain_loads_mw(self, schedule: Schedule) -> Matrix:
        normals = np.split(self._loads.draw(int(schedule.steps.sum())), np.cumsum(schedule.steps)[:-1])
        parts = zip(schedule.stretches, normals, strict=True)
        return np.vstack([stretch.loads.mean_mw + stretch.loads.error_mw(part) for stretch, part in parts])

    def draw(self, period: int, schedule: Schedule) -> Draw:
        steps = int(schedule.steps.sum())
        load_mw = schedule.load_mw.copy() if self._certain else self._uncertain_loads_mw(schedule)
        # Limits that never change need only one row.
        sky = self._sky.draw(steps).ravel() if self._der_model.varies else np.zeros(1)
        base_mw, forecast_mw = schedule.base_mw[: len(sky)], schedule.by_step(schedule.der_forecast_mw)[: len(sky)]
        limits = self._der_model.step_limits(period, base_mw, forecast_mw, sky, schedule.charging)
        return Draw(schedule, load_mw, limits)
