"""Jobs with deadlines, against a plain linear programme on a grid of unit steps."""

from functools import partial

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from cosim.solvers.deadlines import Jobs, earliest, latest, paced

STEPS = 24


def random_jobs(seed):
    """And a capacity, which ranges from ample to far too small."""
    rng = np.random.default_rng(seed)
    count = rng.integers(1, 14)
    release = np.sort(rng.integers(0, STEPS - 1, count))
    deadline, rate = np.minimum(release + rng.integers(0, 14, count), STEPS), rng.choice([1.0, 2.0, 3.5], count)
    amount = rate * (deadline - release) * rng.choice([0, 0.2, 0.35, 0.5, 1, 1.2], count)
    return Jobs(release * 1.0, deadline * 1.0, rate, amount), float(rng.choice([1.5, 3, 5, 8, 100]))


def best(jobs, capacity, worth, exact):
    """Job × step, for a worth by step. The jobs marked ``exact`` get all their amount. None if they cannot."""
    count, steps = len(jobs.amount), np.arange(STEPS)
    most = jobs.rate[:, None] * ((steps >= jobs.release[:, None]) & (steps < jobs.deadline[:, None]))
    by_job, by_step = np.kron(np.eye(count), np.ones(STEPS)), np.tile(np.eye(STEPS), count)
    rows = np.vstack([by_job, by_step, -by_job])
    room = np.concatenate([jobs.amount, np.full(STEPS, capacity), 1e-9 - jobs.amount * exact])
    found = linprog(-np.tile(worth, count), rows, room, bounds=np.column_stack([0 * most.ravel(), most.ravel()]))
    return found.x.reshape(count, STEPS) if found.success else None


def done_by(pieces, times, count):
    """Time × job."""
    share = np.clip((times[:, None] - pieces.start) / (pieces.end - pieces.start), 0, 1)
    return (share * pieces.amount) @ (pieces.job[:, None] == np.arange(count))


@pytest.mark.parametrize("seed", range(40))
def test_it_keeps_every_limit_and_does_the_most(seed):
    jobs, capacity = random_jobs(seed)
    times = np.linspace(0, STEPS, 40 * STEPS + 1)
    for schedule in (latest, earliest, partial(latest, reach=0)):
        done = done_by(schedule(jobs, capacity), times, len(jobs.amount))
        rates = np.diff(done, axis=0) * 40
        there = (times[:-1, None] >= jobs.release - 1e-9) & (times[1:, None] <= jobs.deadline + 1e-9)
        assert (rates <= jobs.rate * there + 1e-7).all()
        assert (rates.sum(axis=1) <= capacity + 1e-7).all()
        assert (done[-1] <= jobs.amount + 1e-9).all()
        assert done[-1].sum() == approx(best(jobs, capacity, np.ones(STEPS), exact=False).sum(), abs=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_no_schedule_is_later_or_earlier_at_any_release_or_deadline(seed):
    jobs, capacity = random_jobs(seed)
    edges = np.unique([jobs.release, jobs.deadline])
    for schedule, sign in ((latest, 1), (earliest, -1)):
        done = done_by(schedule(jobs, capacity), edges, len(jobs.amount))
        optimum = best(jobs._replace(amount=done[-1]), capacity, sign * np.arange(STEPS), exact=True)
        assert done.sum(axis=1) == approx(np.append(0, optimum.sum(axis=0).cumsum())[edges.astype(int)], abs=1e-6)


@pytest.mark.parametrize("seed", range(30))
def test_a_job_is_short_only_if_it_does_not_fit_beside_the_whole_ones_before_it(seed):
    jobs, capacity = random_jobs(seed)
    count = len(jobs.amount)
    whole = np.zeros(count, dtype=bool)
    for job in range(count):
        whole[job] = True
        whole[job] = best(jobs, capacity, np.zeros(STEPS), exact=whole) is not None
    (done,) = done_by(latest(jobs, capacity), np.array([STEPS]), count)
    assert (done > jobs.amount - 1e-7).tolist() == whole.tolist()


def test_within_a_slot_it_waits_until_the_capacity_is_needed():
    """Two jobs of rate 10 share 15. The larger needs 3 at its own rate, and leaves 5 to the smaller for 2."""
    pieces = latest(Jobs(np.zeros(2), np.full(2, 8.0), np.full(2, 10.0), np.array([10.0, 30.0])), 15.0)
    assert pieces.start == approx([6, 5])
    assert pieces.end == approx([8, 8])


def test_pacing_gives_way_to_what_is_needed_and_then_catches_up():
    wanted = np.outer(np.arange(1.0, 5), [1, 1])
    needed = np.array([[2.0, 0], [4, 0], [4, 0], [4, 0]])
    amounts = paced(wanted, needed, np.full((4, 2), 2.0), np.full(4, 2.5))
    assert amounts == approx(np.array([[2, 0.5], [2, 0.5], [0, 2], [0, 1]]))
