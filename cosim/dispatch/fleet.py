"""The whole fleet in real time: what each microgrid can give at a step, and how its DERs then move."""

from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from cosim.common.arrays import SIGNS, Range, UpDown, Vector
from cosim.common.compiled import bound
from cosim.coordination.supply import Curves, cheapest_split_mw, clip_curves, put_curve
from cosim.dispatch.ac import AcDispatch
from cosim.dispatch.ac_bounds import Watch, still_watch
from cosim.dispatch.charge import ChargedCosts
from cosim.dispatch.dispatcher import Dispatcher, Live, StepSupply
from cosim.dispatch.meshed import MeshedDispatch
from cosim.dispatch.radial import MeritOrder, RadialDispatch
from cosim.resources.der_model import StepLimits
from cosim.resources.der_state import DerState, Dynamics, Moves, possible_moves, respond
from cosim.resources.draws import Draw
from cosim.solvers.allocation import blocks_each
from cosim.solvers.laminar import Laminar
from cosim.solvers.sampled_curve import MOST_BLOCKS

_MOST_REDRAWS = 5  # in one step. The next goes on from there


class FleetSupply(NamedTuple):
    """One step's supply curves, and what is needed to turn set points on them into moves. The next writes over it."""

    step_in_period: int
    box_mw: Range  # by DER: the moves that it can be told to make
    curves: Curves
    radial: MeritOrder | None
    others: dict[int, StepSupply]  # by microgrid


class Sold(NamedTuple):
    """A period's capacity, by microgrid."""

    offer_mw: UpDown[Vector]
    award_mw: UpDown[Vector]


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


class FleetDispatch:
    """One period. It moves ``state``, which has the DERs of all microgrids side by side."""

    def __init__(
        self,
        dynamics: Dynamics,
        state: DerState,
        draws: Sequence[Draw],
        sold: Sold,
        priced: bool,
        watches: Mapping[int, Watch] | None = None,
    ) -> None:
        """Unless ``priced``, a curve may have only its two ends. ``watches`` are by microgrid, where taps move."""
        base_mw = np.ascontiguousarray(np.hstack([draw.schedule.base_mw for draw in draws]))
        limits = _side_by_side([draw.limits for draw in draws])
        ders = len(state.power_mw)
        self._box_mw, self._moves = Range(np.empty(ders), np.empty(ders)), Moves(np.empty(ders), np.empty(ders))
        self._possible_moves = bound(possible_moves, dynamics, state, limits, base_mw, self._box_mw)
        self._respond = bound(respond, dynamics, state, limits, base_mw, self._moves)
        microgrids = [draw.schedule.microgrid for draw in draws]
        self._columns = der_columns([len(microgrid.ders.names) for microgrid in microgrids])
        spare_mw = SIGNS.each(lambda sign: sold.offer_mw.toward(sign) - sold.award_mw.toward(sign))
        costs = self._costs = ChargedCosts(
            dynamics.storage, state.stored_mwh, self._box_mw, draws, self._columns, base_mw, spare_mw
        )
        laminars: dict[int, Laminar] = {}
        self._others: dict[int, Dispatcher] = {}
        sizes = [MOST_BLOCKS] * len(draws)
        for number, (microgrid, at) in enumerate(zip(microgrids, self._columns, strict=True)):
            live = Live(costs.of(number), self._box_mw.part(at), state.command_mw[at], costs.ahead[at])
            if microgrid.holds_ac:
                offered_mw = sold.offer_mw.up[number] + sold.offer_mw.down[number]
                watch = (watches or {}).get(number) or still_watch(draws[number])
                self._others[number] = AcDispatch(draws[number], watch, live, offered_mw, priced)
            elif microgrid.lines.laminar is None:
                self._others[number] = MeshedDispatch(draws[number], live, priced)
            else:
                laminars[number] = microgrid.lines.laminar
                sizes[number] = blocks_each(costs.whole) * len(microgrid.ders.names)
        self._curves = Curves.empty(sizes)
        self._put_curve, self._clip_curves = bound(put_curve, self._curves), bound(clip_curves, self._curves)
        self._radial = (
            RadialDispatch(laminars, draws, self._columns, costs.whole, self._box_mw, self._curves)
            if laminars
            else None
        )

    def supply(self, step_in_period: int, allowed_mw: Range, request_mw: float) -> FleetSupply:
        """The supply curves, each clipped to ``allowed_mw``, and exact near its microgrid's share of the request."""
        curves, box_mw = self._curves, self._box_mw
        self._possible_moves(step_in_period)
        self._costs.update(step_in_period)
        radial = self._radial.supply(step_in_period) if self._radial else None
        others = {}
        for number, dispatcher in self._others.items():
            supply = others[number] = dispatcher.supply(step_in_period, allowed_mw.low[number], allowed_mw.high[number])
            self._put_curve(number, supply.lower_mw, supply.blocks)
        self._clip_curves(allowed_mw.low, allowed_mw.high)
        if any(supply.redraw for supply in others.values()):
            self._redraw(others, allowed_mw, request_mw)
        return FleetSupply(step_in_period, box_mw, curves, radial, others)

    def _redraw(self, others: dict[int, StepSupply], allowed_mw: Range, request_mw: float) -> None:
        """Draw curves again about their cheapest shares, until those stay put. It is Newton's method on the split."""
        for _ in range(_MOST_REDRAWS):
            share_mw, changed = cheapest_split_mw(self._curves, request_mw), False
            for number, supply in others.items():
                if supply.redraw and (blocks := supply.redraw(share_mw[number])) is not None:
                    self._put_curve(number, supply.lower_mw, blocks)
                    changed = True
            if not changed:
                return
            self._clip_curves(allowed_mw.low, allowed_mw.high)

    def dispatch(self, supply: FleetSupply, setpoint_mw: Vector, optimum_mw: Vector) -> None:
        """Move the DERs, at least cost, to give each microgrid's set point and cover its own load error."""
        step_in_period, moves = supply.step_in_period, self._moves
        if self._radial and supply.radial:
            self._radial.dispatch(step_in_period, supply.radial, setpoint_mw, moves.actual_mw)
            self._radial.dispatch(step_in_period, supply.radial, optimum_mw, moves.optimal_mw)
        for number, other in supply.others.items():
            own, columns = other.moves_for(setpoint_mw[number], optimum_mw[number]), self._columns[number]
            moves.actual_mw[columns], moves.optimal_mw[columns] = own.actual_mw, own.optimal_mw
        self._respond(step_in_period)


def der_columns(counts: Sequence[int]) -> list[slice]:
    """Where each microgrid's DERs stand among the fleet's, given how many each has."""
    return [slice(first, end) for first, end in pairwise(accumulate(counts, initial=0))]
