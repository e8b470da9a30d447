import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from cosim.common.scratch import HEAP
from cosim.solvers.knapsack import BLOCK, confine, fill

quarters = st.integers(0, 12).map(lambda n: n / 4)
bags = st.lists(st.tuples(quarters, quarters, quarters), min_size=1, max_size=8).map(
    lambda rows: np.array([(first - 1, first - 1 + rise, width) for first, rise, width in rows], BLOCK)
)


def taken(blocks, amount_mw):
    result = np.empty(len(blocks))
    fill(blocks, amount_mw, result, HEAP)
    return result


@pytest.mark.parametrize("seed", range(10))
def test_fill_is_the_cheapest_way(seed):
    rng = np.random.default_rng(seed)
    first, rise, width = rng.integers(-3, 4, 8), rng.integers(0, 3, 8), rng.uniform(0.1, 2, 8)
    amount_mw, x = rng.uniform(0, width.sum()), cp.Variable(8)
    cost = first @ x + (rise / width / 2) @ cp.square(x)
    best = cp.Problem(cp.Minimize(cost), [x >= 0, x <= width, cp.sum(x) == amount_mw]).solve(solver=cp.CLARABEL)
    x.value = taken(np.array(list(zip(first, first + rise, width, strict=True)), BLOCK), amount_mw)
    assert x.value.sum() == approx(amount_mw)
    assert cost.value == approx(best, abs=1e-6)


@given(bags, quarters, quarters, quarters)
def test_confining_changes_nothing_inside_the_range(blocks, least_mw, span_mw, amount_mw):
    cut, forced = blocks.copy(), np.empty(len(blocks))
    confine(cut, least_mw, least_mw + span_mw, forced, HEAP)
    expected = taken(blocks, np.clip(amount_mw, least_mw, least_mw + span_mw))
    assert forced + taken(cut, amount_mw - forced.sum()) == approx(expected, abs=1e-9)


def test_flat_blocks_share_by_width():
    assert taken(np.array([(2, 2, 1), (2, 2, 3)], BLOCK), 2.0) == approx([0.5, 1.5])
