"""A plan's rows for the charge that must stand behind an offer."""

import numpy as np

from cosim.common.arrays import SIGNS, UP
from cosim.planning.model import FOR_ENERGY_RULE, Model, full_signal
from cosim.solvers.linear import Term, picked, scaled

_MOST_LACKING = 0.5  # of the energy that an award should have behind it
_MOST_OF_IT = 0.5  # of its power
_DRIFT_H = 0.03  # at the full offer: about how far a period's signal takes the charge from the plan
_LOSING = np.array([0.05, 0.15, 0.3])  # the chance of losing a block that each such step towards the edge adds


def _lacking_energy(model: Model, sign: int) -> Term:
    """Slot × store: by how much the energy rule may be missed while an award stands.

    Recharging would take power that was sold, and so turn a risk of falling short into a certainty.
    """
    sale, hold_h = model.problem.sale, model.problem.stores.hold_h
    most_mwh = np.outer(np.nan_to_num(sale.award_mw.toward(sign))[sale.lot], _MOST_LACKING * hold_h)
    gain = -FOR_ENERGY_RULE * model.dearest * model.problem.hours[:, None]
    return Term(model.programme.columns(most_mwh.shape, 0, most_mwh, gain), -1.0)


def _hold_energy(model: Model) -> None:
    """The rule book's energy rule, and its margin for stores."""
    stores, share = model.problem.stores, model.problem.last_check[:, None]
    keeps_margin, offering = stores.margin > 1, model.to_be_offered[:, None]
    for sign in SIGNS:
        limit_mwh = np.where(stores.is_battery, -sign * stores.limits_mwh.end(-sign), np.inf)
        before, after = Term(model.stored[:-1], -sign), Term(model.stored[1:], -sign)
        used, lacking = scaled(model.gained(full_signal(sign)), -sign * stores.hold_h), _lacking_energy(model, sign)
        model.at_most([*used, before, lacking], limit_mwh)
        # The margin is also what keeps a rule that holds at every moment from being lost to the signal's drift.
        late = [*scaled(used, stores.margin), before.times(1 - share), after.times(share), lacking]
        model.at_most(late, limit_mwh, share > 0)
        if keeps_margin.any():
            move = scaled(picked(model.move(sign), np.s_[:, stores.pools]), stores.margin)
            most_mw = sign * model.problem.movers.range_mw.end(sign)[:, stores.pools]
            per_mwh = 1 / stores.discharge_efficiency if sign == UP else stores.charge_efficiency
            model.at_most(move, most_mw, keeps_margin & offering)
            model.at_most([*scaled(move, per_mwh * stores.hold_h), before], limit_mwh, keeps_margin & offering)


def _keep_least_offer(model: Model) -> None:
    """Where the least offer is most of what it has, a little drift in the charge would lose a whole block.

    So charge near the edge as a later block begins costs some of that block's pay, and more the nearer it is.
    """
    sale, stores, hours = model.problem.sale, model.problem.stores, model.problem.hours
    begins = (np.diff(sale.lot, prepend=0) > 0) & model.to_be_offered
    for sign in SIGNS:
        rated_mw = sign * model.problem.movers.range_mw.end(sign)
        if not (begins.any() and sale.least_mw > _MOST_OF_IT * rated_mw.sum(axis=1).max()):
            continue
        pay = np.bincount(sale.lot, hours * np.maximum(sale.pay.toward(sign), 0))[sale.lot, None, None]
        most_mwh = np.repeat(rated_mw[:, stores.pools, None] * _DRIFT_H, len(_LOSING), axis=2)
        most_mwh[..., -1] = np.inf  # so that it is a cost, and never a limit
        near = model.programme.columns(most_mwh.shape, 0, most_mwh, -pay * _LOSING / _DRIFT_H)
        per_mwh = 1 / stores.discharge_efficiency if sign == UP else stores.charge_efficiency
        needed_h = per_mwh * stores.margin * stores.hold_h + _DRIFT_H * len(_LOSING)
        needed = scaled(picked(model.move(sign), np.s_[:, stores.pools]), needed_h)
        terms = [*needed, Term(model.stored[:-1], -sign), Term(near, -1.0)]
        model.at_most(terms, -sign * stores.limits_mwh.end(-sign), begins[:, None] & stores.is_battery)


def _hold_without_calls(model: Model) -> None:
    """A battery can offer more than its power one way, from a baseline that goes the other.

    It must be able to keep that up for the whole block, even if no call comes to make room.
    """
    sale, stores, hours = model.problem.sale, model.problem.stores, model.problem.hours[:, None]
    offering, now = model.to_be_offered[:, None], np.arange(model.slots)[:, None] == 0
    # Once it is awarded, the baseline that is chosen now must leave room for the rest of the block.
    span_h = np.where(offering, np.bincount(sale.lot, hours[:, 0])[sale.lot, None], sale.later_h)
    period_h = hours * (1 - model.problem.last_check[:, None])
    span_h = span_h + np.maximum(stores.hold_h - period_h, 0)  # the energy rule bounds its last baseline too
    at_start = [
        Term(model.stored[np.searchsorted(sale.lot, sale.lot)]),
        *scaled(model.gained(model.zero), hours * ~offering),
    ]
    for sign in SIGNS if not sale.symmetric else ():
        mwh_per_mw = span_h * (stores.charge_efficiency if sign == UP else 1 / stores.discharge_efficiency)
        move = scaled(picked(model.move(sign), np.s_[:, stores.pools]), mwh_per_mw)
        most_mwh = stores.limits_mwh.end(sign) + model.problem.movers.range_mw.end(sign)[:, stores.pools] * mwh_per_mw
        model.at_most(move + scaled(at_start, sign), sign * most_mwh, (offering | now) & stores.is_battery)


def hold_reserves(model: Model) -> None:
    _hold_energy(model)
    _hold_without_calls(model)
    _keep_least_offer(model)
