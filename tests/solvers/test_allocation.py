"""The two solvers on bare matrices, with the ties and repeated rows that real feeders have."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from cosim.common.arrays import Range
from cosim.dispatch.costs import exact_costs
from cosim.dispatch.meshed import lossless_rows
from cosim.resources.ders import Ders
from cosim.solvers.laminar import LaminarCurve, as_laminar
from cosim.solvers.sampled_curve import SampledCurve


def random_ders(rng, count):
    low, high = -rng.integers(0, 3, count) * 1.0, rng.integers(0, 4, count) * 1.0
    quadratic, linear = rng.integers(0, 3, (2, count)) * 1.0
    return Ders(("der",) * count, low, high, np.zeros(count), high - low, quadratic, linear)


def dual_curve(ders, rows, room, column=None):
    column = np.arange(len(ders.names)) if column is None else column
    return SampledCurve(exact_costs(ders), ders.range_mw, lossless_rows(column, len(column), rows, Range(*room)))


def moves(curve, totals):
    return np.array([curve.values_at(total) for total in totals])


@pytest.mark.parametrize("seed", range(150))
def test_degenerate_rows_give_the_range_of_a_linear_programme(seed):
    rng = np.random.default_rng(seed)
    ders = random_ders(rng, rng.integers(2, 7))
    rows = rng.integers(-1, 3, (rng.integers(1, 6), len(ders.names))) / 2
    room = np.array([-rng.integers(-1, 4, len(rows)), rng.integers(1, 4, len(rows))]) * 1.0
    found = moves(dual_curve(ders, rows, room), [-np.inf, np.inf])
    both, bounds = np.vstack([rows, -rows]), np.concatenate([room[1], -room[0]])
    for move, sign in zip(found, (1, -1), strict=True):
        best = linprog(sign * np.ones(len(move)), both, bounds, bounds=np.transpose(ders.range_mw))
        if best.success:
            assert sign * move.sum() == approx(best.fun, abs=1e-7)
            assert (both @ move <= bounds + 1e-7).all()
            continue
        # No row is blamed for what the box rules out; the largest excess beyond that is least.
        allowed = np.maximum(bounds, np.minimum(both * ders.range_mw.low, both * ders.range_mw.high).sum(axis=1))
        least = linprog(
            np.eye(len(move) + 1)[-1],
            np.c_[both, -np.ones(len(both))],
            allowed,
            bounds=[*np.transpose(ders.range_mw), (0, None)],
        )
        assert max(0, (both @ move - allowed).max()) == approx(least.fun, abs=1e-7)


@pytest.mark.parametrize("seed", range(30))
def test_both_solvers_agree_on_laminar_rows(seed):
    rng = np.random.default_rng(seed)
    ders = random_ders(rng, 6)
    rows = np.array(
        [
            [1, 1, 1, 1, 1, 1],
            [-1, 0, -1, 0, 0, -1],
            [0.5, 0, 0.5, 0, 0, 0],
            [0, 1, 0, 1, 0, 0],
            [2, 0, 2, 0, 0, 0],
        ]
    )
    room, totals = rng.uniform(0.2, 3, (2, 5)) * [[-1], [1]], [-np.inf, -0.7, 0.0, 1.1, np.inf]
    laminar = moves(
        LaminarCurve(as_laminar(rows, np.arange(6)), exact_costs(ders), ders.range_mw, Range(*room)), totals
    )
    dual = moves(dual_curve(ders, rows, room), totals)
    assert laminar.sum(axis=1) == approx(dual.sum(axis=1), abs=1e-8)
    assert ders.cost_per_h(laminar) == approx(ders.cost_per_h(dual), abs=1e-4)


@pytest.mark.parametrize("rows", [[[1, 1, 0], [0, 1, 1]], [[1, 0.5, 0]]])
def test_overlapping_or_uneven_rows_are_not_laminar(rows):
    assert as_laminar(np.array(rows, dtype=float), np.arange(3)) is None
