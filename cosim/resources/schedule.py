"""What a microgrid would do in a period without regulation: its forecast loads and its DERs' baselines."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cosim.common.arrays import Indices, Matrix, UpDown, Vector
from cosim.network.ac import AcSolver
from cosim.network.flows import AcFlows
from cosim.resources.charging.period import SitePeriod
from cosim.resources.microgrid import Microgrid, Moment


class Guidance(NamedTuple):
    """What a plan tells the dispatch of one period, by DER."""

    first_mwh: Vector  # the charge to hold at its start
    last_mwh: Vector  # and at its end
    premium: UpDown[Vector]  # per MWh moved, on top of its cost: what the plan loses by that, beside the energy price


@dataclass(frozen=True, eq=False)
class Schedule:
    """A period is cut into *stretches*, within which no profile and no charging site's baseline changes."""

    microgrid: Microgrid  # over the whole period, with its means
    steps: Indices  # how many each stretch has
    stretches: Sequence[Moment]
    der_forecast_mw: Matrix  # stretch × DER: the most power that each is expected to have
    curtailed_mwh: float = 0.0  # by which baselines were lowered to hold a limit
    guidance: Guidance | None = None
    charging: tuple[SitePeriod, ...] = ()  # by charging site
    _flows: dict[AcSolver, AcFlows] = field(default_factory=dict, init=False)

    @cached_property
    def stretch_base_mw(self) -> Matrix:
        """Stretch × DER."""
        return np.array([stretch.ders.p_base_mw for stretch in self.stretches])

    @cached_property
    def stretch_load_mw(self) -> Matrix:
        """Stretch × load."""
        return np.array([stretch.loads.mean_mw for stretch in self.stretches])

    def flows(self, solver: AcSolver) -> AcFlows:
        """The AC flow of each stretch. The dispatch and the meter both measure from it, so it is solved once."""
        if solver not in self._flows:
            self._flows[solver] = solver.solve(self.stretch_base_mw, self.stretch_load_mw)
        return self._flows[solver]

    def by_step(self, by_stretch: Matrix) -> Matrix:
        """Each stretch's row once for each of its steps, to be read only."""
        if len(by_stretch) == 1:
            return np.broadcast_to(by_stretch, (self.steps.sum(), *by_stretch.shape[1:]))
        return np.repeat(by_stretch, self.steps, axis=0)

    @cached_property
    def base_mw(self) -> Matrix:
        """Step × DER."""
        return self.by_step(self.stretch_base_mw)

    @cached_property
    def load_mw(self) -> Matrix:
        """Step × load: the forecast."""
        return self.by_step(self.stretch_load_mw)
