"""The whole fleet in real time: what each microgrid can give at a step, and how its DERs then move."""

from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from cosim.common.arrays import SIGNS, Flags, Range, UpDown, Vector
from cosim.common.compiled import kernel
from cosim.common.routines import routine
from cosim.common.scratch import Scratch, copy_into
from cosim.common.structs import Struct
from cosim.coordination.method import write_safe_setpoints
from cosim.coordination.supply import Curves, cheapest_split_mw, clip_curves
from cosim.dispatch.ac import AcDispatch
from cosim.dispatch.ac_bounds import Watch, still_watch
from cosim.dispatch.charge import ChargedCosts
from cosim.dispatch.dispatcher import Dispatcher, Live, Nobody, together
from cosim.dispatch.meshed import MeshedDispatch
from cosim.dispatch.radial import RadialDispatch
from cosim.market.offers import Bids
from cosim.resources.der_model import StepLimits
from cosim.resources.der_state import DerState, Dynamics, Physics
from cosim.resources.draws import Draw
from cosim.solvers.allocation import blocks_each
from cosim.solvers.sampled_curve import MOST_BLOCKS

_MOST_REDRAWS = 5  # in one step. The next goes on from there


class Sold(NamedTuple):
    """A period's capacity, by microgrid."""

    offer_mw: UpDown[Vector]
    award_mw: UpDown[Vector]
    online: Flags  # step × microgrid. Whoever is cut off can only make for its schedule


def _side_by_side(limits: Sequence[StepLimits]) -> StepLimits:
    if len(limits) == 1:  # a large fleet's are too big to copy for nothing
        return StepLimits(*map(np.ascontiguousarray, limits[0]))
    rows = max(len(each.soft_low_mw) for each in limits)
    return StepLimits(
        *(
            np.ascontiguousarray(np.hstack([np.broadcast_to(part, (rows, part.shape[1])) for part in parts]))
            for parts in zip(*limits, strict=True)
        )
    )


@kernel
def _allow(award_mw: UpDown[Vector], online: Flags, allowed_mw: Range) -> None:
    for i in range(len(online)):
        allowed_mw.low[i], allowed_mw.high[i] = -award_mw.down[i] * online[i], award_mw.up[i] * online[i]


class FleetDispatch(Struct):
    """One period. It moves ``state``, which has the DERs of all microgrids side by side.

    Each of a step's two phases is one compiled call. Only where a network's flows are steered from Python, as on an
    OpenDSS feeder, do they run in Python, with a loop over just those microgrids.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        state: DerState,
        draws: Sequence[Draw],
        bids: Sequence[Bids],
        sold: Sold,
        priced: bool,
        watches: Mapping[int, Watch],
    ) -> None:
        """Unless ``priced``, a curve may have only its two ends. ``watches`` are by microgrid, where taps move."""
        base_mw = np.ascontiguousarray(np.hstack([draw.schedule.base_mw for draw in draws]))
        physics = self.physics = Physics(dynamics, state, _side_by_side([draw.limits for draw in draws]), base_mw)
        microgrids, self._sold = [draw.schedule.microgrid for draw in draws], sold
        columns = der_columns([len(microgrid.ders.names) for microgrid in microgrids])
        spare_mw = SIGNS.each(lambda sign: sold.offer_mw.toward(sign) - sold.award_mw.toward(sign))
        costs = ChargedCosts(dynamics.storage, physics, draws, columns, spare_mw)
        laminars = {
            number: microgrid.lines.laminar
            for number, microgrid in enumerate(microgrids)
            if not microgrid.holds_ac and microgrid.lines.laminar is not None
        }
        each, scratch = blocks_each(costs.whole), Scratch.for_items(len(physics.base_mw))
        sizes = [each * (at.stop - at.start) if n in laminars else MOST_BLOCKS for n, at in enumerate(columns)]
        curves, ahead = Curves.empty(sizes), costs.rules.ahead
        live = Live(
            costs.whole, physics.base_mw, physics.box_mw, state.command_mw, ahead, physics.moves, curves, scratch
        )
        meshed, compiled_ac, other_ac = list[Dispatcher](), list[Dispatcher](), list[Dispatcher]()
        for number, (draw, at) in enumerate(zip(draws, columns, strict=True)):
            if microgrids[number].holds_ac:
                own, watch = live.part(number, at, costs.of(number)), watches.get(number) or still_watch(draw)
                ac = AcDispatch(draw, watch, own, bids[number], priced)
                (compiled_ac if ac.layout else other_ac).append(ac)
            elif number not in laminars:
                meshed.append(MeshedDispatch(draw, live.part(number, at, costs.of(number)), priced))
        self._radial = RadialDispatch(laminars, draws, columns, live) if laminars else Nobody()
        self._meshed, self._ac, self._other_ac = together(meshed), together(compiled_ac), together(other_ac)
        self._charge, self.curves = costs.rules, curves
        # This step's, by microgrid. What is wanted is NaN for one that has no answer.
        self._allowed_mw = Range(np.empty(len(draws)), np.empty(len(draws)))
        self.optimum_mw, self.wanted_mw, self.setpoint_mw = np.empty((3, len(draws)))

    @routine
    def supply(self, step_in_period: int, request_mw: float) -> None:
        """Write the ``curves``, each within its award and exact near its share of the request, and ``optimum_mw``."""
        at, curves, allowed_mw, (_, award_mw, online) = step_in_period, self.curves, self._allowed_mw, self._sold
        _allow(award_mw, online[at], allowed_mw)
        self.physics.begin(at)
        self._charge.update(at)
        self._radial.supply(at, allowed_mw)
        self._meshed.supply(at, allowed_mw)
        self._ac.supply(at, allowed_mw)
        self._other_ac.supply(at, allowed_mw)
        # Curves are drawn again about their cheapest shares, until those stay put. It is Newton's method on the split.
        for redraws in range(_MOST_REDRAWS + 1):
            clip_curves(curves, allowed_mw.low, allowed_mw.high)
            copy_into(self.optimum_mw, cheapest_split_mw(curves, request_mw))
            if redraws == _MOST_REDRAWS:
                break
            if not self._ac.redraw(at, self.optimum_mw) | self._other_ac.redraw(at, self.optimum_mw):
                break

    @routine
    def dispatch(self, step_in_period: int) -> None:
        """Move the DERs, at least cost, to give each microgrid's ``wanted_mw`` and to cover its own load error."""
        at, setpoint_mw, optimum_mw = step_in_period, self.setpoint_mw, self.optimum_mw
        write_safe_setpoints(self.curves, self.wanted_mw, setpoint_mw)
        self._radial.dispatch(at, setpoint_mw, optimum_mw)
        self._meshed.dispatch(at, setpoint_mw, optimum_mw)
        self._ac.dispatch(at, setpoint_mw, optimum_mw)
        self._other_ac.dispatch(at, setpoint_mw, optimum_mw)
        self.physics.respond()


def der_columns(counts: Sequence[int]) -> list[slice]:
    """Where each microgrid's DERs stand among the fleet's, given how many each has."""
    return [slice(first, end) for first, end in pairwise(accumulate(counts, initial=0))]
