"""A plan's rows for the feeder's limits. Most never bind, so each is added only once a solution breaks it.

A *case* is a set of powers at which the limits must hold. A *pair* is a case and a row of the problem's limits.
"""

from collections.abc import Iterable

import numpy as np

from cosim.common.arrays import SIGNS, Indices, Matrix
from cosim.planning.model import FOR_LIMITS, Model, full_signal
from cosim.solvers.linear import Optimum, Sum, Term, scaled

_SLACK_MW = 1e-7

Pair = tuple[int, int]


def _cases(model: Model) -> list[Sum]:
    """Each slot × pool."""
    stores, cases = model.problem.stores, [model.power(level) for level in (0, model.zero, -1)]
    if (stores.margin > 1).any():  # the stores' part of an offer must also fit with its margin, from their rest
        margin = np.ones((model.slots, len(model.problem.movers.fuelled)))
        margin[np.ix_(model.to_be_offered, stores.pools)] = stores.margin
        at_rest = scaled(model.power(model.zero), -margin * (margin > 1))
        cases += [scaled(model.power(full_signal(sign)), margin) + at_rest for sign in SIGNS]
    return cases


class LimitRows:
    def __init__(self, model: Model) -> None:
        problem, programme = model.problem, model.programme
        self._model, self._limits, self._cases = model, problem.limits, _cases(model)
        loops = len(self._cases), model.slots, problem.limits.loop_slopes.shape[1]
        self._loops = programme.columns(loops, -np.inf, np.inf)
        # Cars that must charge, or limits that ask for opposite things, can leave no way to hold them all.
        self._excess = programme.columns((model.slots,), 0, np.inf, -FOR_LIMITS * model.dearest * problem.hours)
        self._sells_up = model.sells.up[problem.sale.lot]
        self._held: dict[Pair, Indices] = {}

    def hold(self, pairs: Iterable[Pair]) -> None:
        """For every slot. PV's baseline counts as it is at the row's hardest moment."""
        model, (slopes, loop_slopes, room_mw, peak_mw) = self._model, self._limits
        sun = model.problem.movers.sun
        for case, row in sorted(pairs):
            beyond_mean = np.where(slopes[row] > 0, sun.high, sun.low) - 1
            terms = [
                *scaled(self._cases[case], slopes[row]),
                *scaled(model.power(model.zero), beyond_mean * slopes[row]),
                Term(self._loops[case], loop_slopes[row]),
                Term(self._sells_up, peak_mw[:, row]),
                Term(self._excess, -1.0),
            ]
            self._held[case, row] = model.programme.rows((model.slots,), terms, high=room_mw[:, row])

    def broken(self, optimum: Optimum) -> set[Pair]:
        """Of those that are not yet held: the worst of each case and slot."""
        model, (slopes, loop_slopes, room_mw, peak_mw) = self._model, self._limits
        if not len(slopes):
            return set()
        base_mw, sun = optimum.of(model.power(model.zero)), model.problem.movers.sun
        room_mw = room_mw + optimum.values[self._excess, None] - peak_mw * optimum.values[self._sells_up, None]
        room_mw -= (base_mw * (sun.high - 1)) @ np.maximum(slopes, 0).T
        room_mw -= (base_mw * (sun.low - 1)) @ np.minimum(slopes, 0).T
        broken = set()
        for case, terms in enumerate(self._cases):
            excess_mw = optimum.of(terms) @ slopes.T + optimum.values[self._loops[case]] @ loop_slopes.T - room_mw
            broken |= {(case, int(row)) for row in excess_mw.argmax(axis=1)[excess_mw.max(axis=1) > _SLACK_MW]}
        return broken - set(self._held)

    def room_price(self, optimum: Optimum) -> Matrix:
        """Slot × row: what one more MW of room would gain."""
        price = np.zeros(self._limits.room_mw.shape)
        for (_, row), numbers in self._held.items():
            price[:, row] += optimum.duals[numbers]
        return price

    def binding(self, optimum: Optimum) -> frozenset[Pair]:
        return frozenset(pair for pair, numbers in self._held.items() if optimum.duals[numbers].any())
