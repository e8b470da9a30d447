"""A whole run's plan without its simulation: each horizon is solved once, and its first half is kept.

The signal keeps to its expected spread, every score is perfect, and the pay is at the prices that came.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from cosim.agc.replay import Signal
from cosim.common.arrays import SIGNS, Array3D, Indices, Matrix, UpDown
from cosim.common.errors import CosimError
from cosim.market.expected import taken_mw
from cosim.planning.planner import Lots, Planner
from cosim.planning.proposal import Proposal
from cosim.planning.prospect import MarketView, Prospect
from cosim.planning.slots import periods_ahead
from cosim.resources.storage import Stored
from cosim.solvers.linear import Unsolved


class Books(NamedTuple):
    """Period × microgrid."""

    baseline_mw: Matrix  # at the meter, from that of the DERs undisturbed
    offer_up_mw: Matrix  # what is sold
    offer_down_mw: Matrix
    stored_mwh: Matrix  # in the batteries, as the period ends
    revenue: Matrix
    energy_revenue: Matrix
    cost: Matrix
    stored_change_mwh: Matrix
    discharged_mwh: Matrix  # taken out of the batteries


class Valuation(NamedTuple):
    books: Books
    limit_value: list[dict[str, float]]  # by microgrid: what one more MW of room at each limit would have gained
    limit_h: list[dict[str, float]]  # and for how long it bound


def _window(view: MarketView, first: int) -> tuple[Prospect, int]:
    """The horizon from this period, and the end of the part that is kept. There, each change of price begins a slot."""
    horizon = view.horizon(first)
    kept = periods_ahead(view.clock, view.blocks, first, view.horizon_h / 2)
    kept = horizon if horizon.stop == view.clock.periods and view.perfect else kept
    prices = np.hstack([view.foresight.seen(kept), view.foresight.true[first : kept.stop]])
    apart = np.array(horizon) == kept.stop
    apart[1 : len(kept)] = np.diff(prices, axis=0).any(axis=1)
    return view.ahead(horizon, apart), kept.stop


def _awards_mw(view: MarketView, proposals: Sequence[Proposal], came: Prospect, lots: Lots) -> UpDown[Matrix]:
    """Firm lot × microgrid."""
    firsts, hours = np.searchsorted(lots.of, np.arange(lots.firm)), came.slots.hours

    def one_way(sign: int) -> Matrix:
        offer_mw = np.column_stack([each.plan.offer_mw.toward(sign)[firsts] for each in proposals])
        asked = np.column_stack([each.asked(sign)[: lots.firm] for each in proposals])
        price = np.bincount(lots.of, hours * came.capacity_price.toward(sign)) / np.bincount(lots.of, hours)
        return taken_mw(offer_mw, asked, price[: lots.firm], view.most_mw.toward(sign), view.least_mw)

    return SIGNS.each(one_way)


def _sold(
    view: MarketView,
    planners: Sequence[Planner],
    stored: Sequence[Stored],
    prospect: Prospect,
    came: Prospect,
    until: int,
) -> list[Proposal]:
    """By microgrid. One that does not sell all that it offers plans again."""
    lots, kept = Lots.to_offer(prospect, until), prospect.slots.of(until - 1) + 1
    proposals = [planner.propose(prospect, stored[n], lots) for n, planner in enumerate(planners)]
    awards_mw = _awards_mw(view, proposals, came, lots)
    for n, planner in enumerate(planners):
        award_mw = UpDown(awards_mw.up[lots.of[:kept], n], awards_mw.down[lots.of[:kept], n])
        if not np.allclose(award_mw, np.array(proposals[n].plan.offer_mw)[:, :kept], rtol=1e-6, atol=0):
            proposals[n] = planner.propose(prospect, stored[n], Lots.awarded(prospect, award_mw))
    return proposals


def _by_period(proposal: Proposal, came: Prospect, slot: Indices) -> Array3D:
    """Field of ``Books`` × period, given the slot of each period."""
    slots, plan = came.slots, proposal.plan
    edges_s = slots.period_edges_s[: len(slot) + 1]
    money = proposal.money(came.pay, came.energy_price)
    per_h = [*money, proposal.stored_gain_mw, proposal.discharge_mw]
    stored_mwh = np.interp(edges_s[1:], slots.edges_s, proposal.battery_mwh)
    levels = [proposal.baseline_mw[slot], plan.offer_mw.up[slot], plan.offer_mw.down[slot], stored_mwh]
    return np.array(levels + [each[slot] * np.diff(edges_s) / 3600 for each in per_h])


def _count_limits(proposal: Proposal, kept: int, value: dict[str, float], hours: dict[str, float]) -> None:
    labels, price = np.array(proposal.microgrid.rows.labels), proposal.plan.room_price[:kept]
    for label in np.unique(labels[np.flatnonzero((price > 1e-6).any(axis=0))]).tolist():
        own = price[:, labels == label].sum(axis=1)
        value[label] = value.get(label, 0.0) + float(own.sum())
        hours[label] = hours.get(label, 0.0) + float(proposal.problem.hours[:kept] @ (own > 1e-6))


def value(
    view: MarketView, planners: Sequence[Planner], signal: Signal | None, progress: Callable[[int], None]
) -> Valuation:
    """``signal`` may end before the run. ``progress`` is called with the periods done."""
    clock, first = view.clock, 0
    table = np.empty((len(Books._fields), clock.periods, len(planners)))
    valuation = Valuation(Books(*table), [{} for _ in planners], [{} for _ in planners])
    stored = [planner.microgrid.model.initial_stored for planner in planners]
    while first < clock.periods:
        prospect, until = _window(view, first)
        slots, came = prospect.slots, view.in_hindsight(prospect.slots)
        try:
            proposals = _sold(view, planners, stored, prospect, came, until)
        except Unsolved as error:
            raise CosimError(
                f"no plan was found from {first * clock.period_s / 3600:g} h into the run: the solver says {error}. "
                "`cosim run` would fall back to the cost bid there."
            ) from error
        slot = np.repeat(np.arange(len(slots.hours)), slots.periods)[: until - first]
        for n, proposal in enumerate(proposals):
            table[:, first:until, n], stored[n] = _by_period(proposal, came, slot), proposal.stored_at(until)
            _count_limits(proposal, slot[-1] + 1, valuation.limit_value[n], valuation.limit_h[n])
        if signal:
            steps = range(first * clock.period_steps, min(until * clock.period_steps, signal.steps(clock.step_s)))
            view.signal.add(signal.sample(steps.start, len(steps), clock.step_s))
        progress(first := until)
    return valuation
