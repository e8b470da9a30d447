"""A plan's columns and rows. docs/planning.md has them as formulae."""

from collections.abc import Iterable

import numpy as np

from cosim.common.arrays import DOWN, SIGNS, UP, Array3D, Flags, Indices, Matrix, UpDown, Vector
from cosim.planning.problem import Problem, Visits
from cosim.solvers.linear import LinearProgramme, Optimum, Term

_TOKEN_PRICE = 1e-5  # per MWh moved, so that a free DER rests unless moving gains something
_PIECE_ENDS = np.linspace(0, 1, 9) ** 2  # of a quadratic cost, as shares of the longest move. Most moves are short
# Penalties, as multiples of the dearest MWh. An award outweighs the first two, and the feeder's limits outweigh all.
_FOR_ENERGY_RULE, _FOR_TARGET, _FOR_AWARD, _FOR_LIMITS = 1.5, 2.0, 10.0, 1000.0
_MOST_OF_IT = 0.5  # of its power
_DRIFT_H = 0.03  # at the full offer: about how far a period's signal takes the charge from the plan
_LOSING = np.array([0.05, 0.15, 0.3])  # the chance of losing a block that each such step towards the edge adds
_MOST_LACKING = 0.5  # of the energy that an award should have behind it
_SLACK_MW = 1e-7

Sum = list[Term]


def _times(terms: Sum, factors: Vector | Matrix | float) -> Sum:
    return [term.times(factors) for term in terms]


def _part(terms: Sum, where: object) -> Sum:
    return [term.part(where) for term in terms]


def _dearest(problem: Problem) -> float:
    """More than any MWh can gain or cost."""
    movers, stores = problem.movers, problem.stores
    round_trip = np.min(stores.charge_efficiency * stores.discharge_efficiency, initial=1.0)
    cost = np.max(movers.wear_cost + movers.cost_linear)
    return float((np.abs(problem.energy_price).max() + 2 * cost) / round_trip + np.abs(problem.sale.pay).max() + 1)


def _counterflow_helps(problem: Problem) -> bool:
    """Whether a limit can bind on which the pools bear unequally, so that one can make room for more of another."""
    (slopes, _, room_mw, _), (low_mw, high_mw) = problem.limits, problem.movers.range_mw
    can_bind = (high_mw @ np.maximum(slopes, 0).T + low_mw @ np.minimum(slopes, 0).T > room_mw).any(axis=0)
    unequal = (np.abs(slopes - slopes.round()) > 1e-6).any(axis=1) | (np.ptp(slopes, axis=1) > 1.5)
    return bool((can_bind & unequal).any())


class Model:
    """Each pool has two columns at each level of each slot: its power above its rest, and that below."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.programme, self._dearest = problem, LinearProgramme(), _dearest(problem)
        self._zero, self._slots = problem.levels.zero, len(problem.hours)
        self.level_h: Matrix = problem.hours[:, None] * problem.levels.weights
        self._makes_room = problem.movers.fuelled & _counterflow_helps(problem)  # by pool
        self.most_mw = SIGNS.each(self._most_mw)
        self.side = SIGNS.each(self._side)
        self._hold_moves()
        self._price_moves()
        self.offer, self.sells = self._sale()
        self._share_signal()
        self.stored, self.energy_rows = self._storage()
        self._hold_energy()
        self._hold_without_calls()
        self._keep_least_offer()
        if problem.visits:
            self._charge_cars(problem.visits)
        self._cases = self._limit_cases()
        self._loops = self.programme.columns(
            (len(self._cases), self._slots, problem.limits.loop_slopes.shape[1]), -np.inf, np.inf
        )
        self._excess = self.programme.columns((self._slots,), 0, np.inf, -_FOR_LIMITS * self._dearest * problem.hours)
        self.limit_rows: dict[tuple[int, int], Indices] = {}  # by case and row of the limits

    def _most_mw(self, sign: int) -> Array3D:
        """Slot × level × pool. A fuelled pool moves only with the signal, unless that makes room at its ends."""
        movers, values = self.problem.movers, self.problem.levels.values[:, None]
        allowed = (sign * values > 0) | ~movers.fuelled | ((np.abs(values) == 1) & self._makes_room)
        most_mw = sign * movers.range_mw.end(sign)
        most_mw = np.where(movers.fuelled, np.minimum(most_mw, movers.swing_mw.toward(sign)), most_mw)
        return np.asarray(most_mw[:, None] * allowed)

    def _side(self, sign: int) -> Indices:
        movers, most_mw = self.problem.movers, self.most_mw.toward(sign)
        price = np.outer(self.problem.energy_price, sign * movers.worth.toward(sign) * ~movers.fuelled)
        gain = self.level_h[..., None] * (price - movers.wear_cost - _TOKEN_PRICE)[:, None]
        return self.programme.columns(most_mw.shape, 0, most_mw, gain)

    def _power(self, levels: int | slice | Indices) -> Sum:
        return [Term(self.side.up[:, levels]), Term(self.side.down[:, levels], -1.0)]

    def _move(self, sign: int) -> Sum:
        """Slot × pool: from the baseline to a full signal, positive in its direction."""
        return _times(self._power(_end(sign)), sign) + _times(self._power(self._zero), -sign)

    def _at_most(self, terms: Sum, high: Matrix, where: Flags | bool = True) -> None:
        """Rows of the shape of ``high``, where it is finite."""
        if (kept := np.isfinite(high) & where).any():
            self.programme.rows((int(kept.sum()),), _part(terms, kept), high=high[kept])

    def _hold_moves(self) -> None:
        movers = self.problem.movers
        for sign in SIGNS:
            self._at_most(self._move(sign), movers.swing_mw.toward(sign))
            beyond = self._move(sign) + _times(self._power(self._zero), sign * movers.sun.low)
            self._at_most(beyond, sign * movers.sun.low * movers.range_mw.end(sign), movers.sun.low < 1)
        slots, levels, pools = self.side.up.shape
        if pools > 1:  # otherwise the dispatch never moves a DER against the signal
            fall = self._power(np.s_[:-1]) + _times(self._power(np.s_[1:]), -1.0)
            outermost = np.isin(np.arange(levels - 1), [0, levels - 2])[:, None]
            self._at_most(fall, np.zeros((slots, levels - 1, pools)), ~(outermost & self._makes_room))

    def _price_moves(self) -> None:
        """A move from the baseline is a sum of pieces, each dearer than the last."""
        movers, values = self.problem.movers, self.problem.levels.values
        levels, curved, (low_mw, high_mw) = np.flatnonzero(values), movers.cost_quadratic > 0, movers.range_mw
        way = np.sign(values[levels])[:, None]
        (up, down), at_zero = self._power(levels), self._power(np.full(len(levels), self._zero))
        move = [up.times(np.where(movers.fuelled, 1, way)), down.times(np.where(movers.fuelled, -1, way))]
        move += _times(at_zero, -way)
        reach_mw = np.where(movers.fuelled, np.maximum(-low_mw, high_mw), high_mw - low_mw)
        for pools, shares in ((curved, _PIECE_ENDS), (~curved & (movers.cost_linear > 0), np.array([0, 1]))):
            ends_mw = reach_mw[:, None, pools, None] * shares
            chords = movers.cost_quadratic[pools, None] * (ends_mw[..., :-1] + ends_mw[..., 1:])
            gain = -self.level_h[:, levels, None, None] * (movers.cost_linear[pools, None] + chords)
            pieces = self.programme.columns(gain.shape, 0, np.diff(ends_mw), gain)
            self.programme.rows(gain.shape[:3], [*_part(move, np.s_[..., pools]), Term(pieces, -1.0)], 0, 0)

    def _product(self, sign: int) -> tuple[Indices, Indices]:
        """By lot: the offer, and whether there is any. That is a share from 0 to 1 until it is decided."""
        sale, movers, hours = self.problem.sale, self.problem.movers, self.problem.hours
        award_mw = sale.award_mw.toward(sign)
        awarded, lots = np.isfinite(award_mw), award_mw.shape
        widest_mw = np.max((movers.range_mw.high - movers.range_mw.low) @ np.maximum(*movers.worth))
        most_mw = np.where(awarded, award_mw, min(sale.most_mw.toward(sign), widest_mw))
        pay = sale.pay.toward(sign) + _FOR_AWARD * self._dearest * awarded[sale.lot] - _TOKEN_PRICE
        offer = self.programme.columns(lots, 0, most_mw, np.bincount(sale.lot, hours * pay))
        sells = self.programme.columns(lots, 0, 1.0 * (most_mw > 0))
        self.programme.rows(lots, [Term(offer), Term(sells, -most_mw)], high=0)
        # A requirement under the least offer can only be part of a larger pool's.
        least_mw = min(sale.least_mw, sale.most_mw.toward(sign)) * ~awarded * (np.arange(*lots) < sale.firm_lots)
        self._at_most([Term(sells, least_mw), Term(offer, -1.0)], np.zeros(lots), least_mw > 0)
        return offer, sells

    def _sale(self) -> tuple[UpDown[Indices], UpDown[Indices]]:
        up = self._product(UP)
        down = up if self.problem.sale.symmetric else self._product(DOWN)
        return UpDown(up[0], down[0]), UpDown(up[1], down[1])

    def metered(self, levels: int | slice | Indices) -> Sum:
        worth = self.problem.movers.worth
        return [Term(self.side.up[:, levels], worth.up), Term(self.side.down[:, levels], -worth.down)]

    def _share_signal(self) -> None:
        """At each level the meter shows the baseline plus that share of the offer, and at the ends the margin too."""
        sale, values = self.problem.sale, self.problem.levels.values
        for sign in SIGNS:
            levels = np.flatnonzero(sign * values > 0)
            margin_mw = np.outer(sale.margin_mw.toward(sign), sign * values[levels] == 1)
            terms = [
                *self.metered(levels),
                *_times(self.metered(np.array([self._zero])), -1.0),
                Term(self.offer.toward(sign)[sale.lot, None], -values[levels]),
                Term(self.sells.toward(sign)[sale.lot, None], -sign * margin_mw),
            ]
            self.programme.rows(margin_mw.shape, terms, 0, 0)

    def _gained(self, levels: int | slice) -> Sum:
        """The rate at which each store fills."""
        stores = self.problem.stores
        up, down = (side[:, levels][..., stores.pools] for side in self.side)
        return [Term(down, stores.charge_efficiency), Term(up, -1 / stores.discharge_efficiency)]

    def _storage(self) -> tuple[Indices, Indices]:
        """Edge × store: the stored energy. Slot × store: the rows that carry it on."""
        stores, programme = self.problem.stores, self.programme
        count = len(stores.pools)
        low, high = (np.vstack([stores.first_mwh, each]) for each in stores.limits_mwh)
        stored = programme.columns(low.shape, low, high, np.outer(np.arange(len(low)) == self._slots, stores.end_price))
        gained = [
            Term(term.columns.transpose(0, 2, 1), -self.level_h[:, None] * term.factors[:, None])
            for term in self._gained(np.s_[:])
        ]
        rows = programme.rows((self._slots, count), [Term(stored[1:]), Term(stored[:-1], -1.0), *gained], 0, 0)
        short = programme.columns((count,), 0, np.inf, -_FOR_TARGET * self._dearest)
        programme.rows((count,), [Term(stored[-1]), Term(short)], low=stores.target_mwh)
        return stored, rows

    @property
    def _to_be_offered(self) -> Flags:
        """By slot."""
        sale = self.problem.sale
        return np.asarray(np.isnan(sale.award_mw.up)[sale.lot])

    def _lacking_energy(self, sign: int) -> Term:
        """Slot × store: by how much the energy rule may be missed while an award stands.

        Recharging would take power that was sold, and so turn a risk of falling short into a certainty.
        """
        sale, hold_h = self.problem.sale, self.problem.stores.hold_h
        most_mwh = np.outer(np.nan_to_num(sale.award_mw.toward(sign))[sale.lot], _MOST_LACKING * hold_h)
        gain = -_FOR_ENERGY_RULE * self._dearest * self.problem.hours[:, None]
        return Term(self.programme.columns(most_mwh.shape, 0, most_mwh, gain), -1.0)

    def _hold_energy(self) -> None:
        """The rule book's energy rule, and its margin for stores."""
        stores, share = self.problem.stores, self.problem.last_check[:, None]
        keeps_margin, offering = stores.margin > 1, self._to_be_offered[:, None]
        for sign in SIGNS:
            limit_mwh = np.where(stores.is_battery, -sign * stores.limits_mwh.end(-sign), np.inf)
            before, after = Term(self.stored[:-1], -sign), Term(self.stored[1:], -sign)
            used, lacking = _times(self._gained(_end(sign)), -sign * stores.hold_h), self._lacking_energy(sign)
            self._at_most([*used, before, lacking], limit_mwh)
            # The margin is also what keeps a rule that holds at every moment from being lost to the signal's drift.
            late = [*_times(used, stores.margin), before.times(1 - share), after.times(share), lacking]
            self._at_most(late, limit_mwh, share > 0)
            if keeps_margin.any():
                move = _times(_part(self._move(sign), np.s_[:, stores.pools]), stores.margin)
                most_mw = sign * self.problem.movers.range_mw.end(sign)[:, stores.pools]
                per_mwh = 1 / stores.discharge_efficiency if sign == UP else stores.charge_efficiency
                self._at_most(move, most_mw, keeps_margin & offering)
                self._at_most([*_times(move, per_mwh * stores.hold_h), before], limit_mwh, keeps_margin & offering)

    def _keep_least_offer(self) -> None:
        """Where the least offer is most of what it has, a little drift in the charge would lose a whole block.

        So charge near the edge as a later block begins costs some of that block's pay, and more the nearer it is.
        """
        sale, stores, hours = self.problem.sale, self.problem.stores, self.problem.hours
        begins = (np.diff(sale.lot, prepend=0) > 0) & self._to_be_offered
        for sign in SIGNS:
            rated_mw = sign * self.problem.movers.range_mw.end(sign)
            if not (begins.any() and sale.least_mw > _MOST_OF_IT * rated_mw.sum(axis=1).max()):
                continue
            pay = np.bincount(sale.lot, hours * np.maximum(sale.pay.toward(sign), 0))[sale.lot, None, None]
            most_mwh = rated_mw[:, stores.pools, None] * _DRIFT_H + np.where(_LOSING[-1] == _LOSING, np.inf, 0)
            near = self.programme.columns(most_mwh.shape, 0, most_mwh, -pay * _LOSING / _DRIFT_H)
            per_mwh = 1 / stores.discharge_efficiency if sign == UP else stores.charge_efficiency
            needed_h = per_mwh * stores.margin * stores.hold_h + _DRIFT_H * len(_LOSING)
            needed = _times(_part(self._move(sign), np.s_[:, stores.pools]), needed_h)
            terms = [*needed, Term(self.stored[:-1], -sign), Term(near, -1.0)]
            self._at_most(terms, -sign * stores.limits_mwh.end(-sign), begins[:, None] & stores.is_battery)

    def _hold_without_calls(self) -> None:
        """A battery can offer more than its power one way, from a baseline that goes the other.

        It must be able to keep that up for the whole block, even if no call comes to make room.
        """
        sale, stores, hours = self.problem.sale, self.problem.stores, self.problem.hours[:, None]
        offering, now = self._to_be_offered[:, None], np.arange(self._slots)[:, None] == 0
        # Once it is awarded, the baseline that is chosen now must leave room for the rest of the block.
        span_h = np.where(offering, np.bincount(sale.lot, hours[:, 0])[sale.lot, None], sale.later_h)
        period_h = hours * (1 - self.problem.last_check[:, None])
        span_h = span_h + np.maximum(stores.hold_h - period_h, 0)  # the energy rule bounds its last baseline too
        at_start = [
            Term(self.stored[np.searchsorted(sale.lot, sale.lot)]),
            *_times(self._gained(self._zero), hours * ~offering),
        ]
        for sign in SIGNS if not sale.symmetric else ():
            mwh_per_mw = span_h * (stores.charge_efficiency if sign == UP else 1 / stores.discharge_efficiency)
            move = _times(_part(self._move(sign), np.s_[:, stores.pools]), mwh_per_mw)
            most_mwh = (
                stores.limits_mwh.end(sign) + self.problem.movers.range_mw.end(sign)[:, stores.pools] * mwh_per_mw
            )
            self._at_most(move + _times(at_start, sign), sign * most_mwh, (offering | now) & stores.is_battery)

    def _charge_cars(self, visits: Visits) -> None:
        """A site's energy is that of its cars, and it can move only as far as each of them can."""
        programme, stores, shape = self.programme, self.problem.stores, visits.slot.shape
        given = programme.columns(shape, visits.least_mwh, visits.lacking_mwh)
        in_slot = [Term(given), Term(np.roll(given, 1), -1.0 * ~visits.first)]
        programme.rows(shape, in_slot, 0, visits.power_mw * visits.present_h)
        offered_mw = _times(in_slot, visits.staying / np.maximum(visits.present_h, 1e-6))
        up, down = moves = SIGNS.each(lambda _: programme.columns(shape, 0, visits.staying * visits.power_mw))
        held = Term(given, visits.staying)  # the moves are means over the slot
        programme.rows(shape, [Term(up), *_times(offered_mw, -1.0)], high=0)
        programme.rows(shape, [Term(down), *offered_mw], high=visits.staying * visits.power_mw)
        programme.rows(shape, [held, Term(up, -visits.hold_h)], low=visits.staying * visits.least_mwh)
        programme.rows(shape, [held, Term(down, visits.fill_h)], high=visits.staying * visits.lacking_mwh)
        for store in np.flatnonzero(~stores.is_battery):
            pool = stores.pools[store]
            own = (visits.pool == pool) & (visits.slot == np.arange(self._slots)[:, None])  # slot × visit

            def total(term: Term, own: Flags = own) -> Term:
                return Term(np.broadcast_to(term.columns, own.shape), own * term.factors)

            gained = [Term(self.stored[1:, store], -1.0), Term(self.stored[:-1, store])]
            programme.rows((self._slots,), [*gained, *map(total, in_slot)], 0, 0)
            for sign in SIGNS:
                move = _part(self._move(sign), np.s_[:, pool])
                programme.rows((self._slots,), [*move, total(Term(moves.toward(sign), -1.0))], high=0)

    def _limit_cases(self) -> list[Sum]:
        """Each slot × pool: the powers at which the feeder's limits must hold."""
        stores, cases = self.problem.stores, [self._power(level) for level in (0, self._zero, -1)]
        if (stores.margin > 1).any():  # the stores' part of an offer must also fit with its margin, from their rest
            margin = np.ones((self._slots, len(self.problem.movers.fuelled)))
            margin[np.ix_(self._to_be_offered, stores.pools)] = stores.margin
            at_rest = _times(self._power(self._zero), -margin * (margin > 1))
            cases += [_times(self._power(_end(sign)), margin) + at_rest for sign in SIGNS]
        return cases

    def hold_limits(self, pairs: Iterable[tuple[int, int]]) -> None:
        """Add these cases and rows of the limits, for every slot."""
        slopes, loop_slopes, room_mw, peak_mw = self.problem.limits
        sun = self.problem.movers.sun
        for case, row in sorted(pairs):
            terms = [*_times(self._cases[case], slopes[row]), Term(self._loops[case], loop_slopes[row])]
            if (beyond_mean := np.where(slopes[row] > 0, sun.high, sun.low) - 1).any():  # at its hardest moment
                terms += _times(self._power(self._zero), beyond_mean * slopes[row])
            terms += [Term(self._excess, -1.0), Term(self.sells.up[self.problem.sale.lot], peak_mw[:, row])]
            self.limit_rows[case, row] = self.programme.rows((self._slots,), terms, high=room_mw[:, row])

    def broken_limits(self, optimum: Optimum) -> set[tuple[int, int]]:
        """The worst of each case and slot. Most rows never bind, so each is added only once it is broken."""
        slopes, loop_slopes, room_mw, peak_mw = self.problem.limits
        broken, room_mw = set(), room_mw - peak_mw * optimum.values[self.sells.up[self.problem.sale.lot], None]
        base_mw, sun = optimum.of(self._power(self._zero)), self.problem.movers.sun
        room_mw -= (base_mw * (sun.high - 1)) @ np.maximum(slopes, 0).T + (base_mw * (sun.low - 1)) @ np.minimum(
            slopes, 0
        ).T
        for case, terms in enumerate(self._cases if len(slopes) else []):
            used_mw = optimum.of(terms) @ slopes.T + optimum.values[self._loops[case]] @ loop_slopes.T
            excess_mw = used_mw - room_mw - optimum.values[self._excess, None]
            broken |= {(case, int(row)) for row in excess_mw.argmax(axis=1)[excess_mw.max(axis=1) > _SLACK_MW]}
        return broken - set(self.limit_rows)


def _end(sign: int) -> int:
    """The level of a full signal."""
    return -1 if sign == UP else 0
