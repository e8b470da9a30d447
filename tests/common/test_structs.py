"""Structs, routines and scratch, each against what plain Python does with the same text."""

import copy
import gc
import pickle
from typing import NamedTuple

import numpy as np
import pytest

from cosim.common.arrays import Range
from cosim.common.routines import routine
from cosim.common.rows import LANES, add_row, blank_table, split_row
from cosim.common.scratch import Scratch, empty, zeros
from cosim.common.structs import Struct


class Level(NamedTuple):
    mwh: np.ndarray
    share: float


class Tank(Struct):
    def __init__(self, sizes_mwh, words=64):
        self.range_mwh, self.held_mwh = Range(0 * sizes_mwh, sizes_mwh), np.zeros(len(sizes_mwh))
        self.fillings, self.full, self.poured_mwh, self.scratch = 0, False, 0.0, Scratch(words)

    @routine
    def pour(self, mwh, twice):
        if mwh < 0:
            return None
        if mwh > 100:
            raise ValueError("too much")
        self.scratch.used = 0
        added_mwh, places = zeros(self.scratch, len(self.held_mwh)), empty(self.scratch, (2, 2), np.int64)
        places.fill(7)  # which must not touch the array before it
        for j in range(len(added_mwh)):
            added_mwh[j] += min(mwh * (2 if twice else 1), self.range_mwh.high[j] - self.held_mwh[j])
            self.held_mwh[j] += added_mwh[j]
        self.fillings, self.poured_mwh, self.full = self.fillings + 1, self.poured_mwh + mwh, added_mwh.sum() == 0
        return Level(added_mwh, self.held_mwh.sum() / self.range_mwh.high.sum())

    @routine
    def drain(self) -> None:
        self.held_mwh.fill(0.0)


class Farm(Struct):
    def __init__(self, tanks, label=0):
        self.tanks, self.label = tanks, label

    @routine
    def pour(self, mwh):
        total_mwh = 0.0
        for tank in self.tanks:
            level = tank.pour(mwh, twice=True)
            if level is not None:
                total_mwh += level.mwh.sum()
            if mwh == 50:
                tank.drain()
        return total_mwh


def farm(label=0, words=64):
    return Farm([Tank(np.array([1.0, 3.0]), words), Tank(np.array([5.0]), words)], label)


@pytest.mark.parametrize("words", [0, 3, 64])
@pytest.mark.parametrize("label", [0, "text, which compiled code cannot hold"])
def test_a_struct_does_the_same_compiled_and_in_python(label, words):
    both = farm(label, words)
    assert (both.layout is None) == isinstance(label, str)
    assert [both.pour(mwh) for mwh in (1.0, -1.0, 1.0, 9.0)] == [5, 0, 3, 1]
    first, second = both.tanks
    assert (first.fillings, first.poured_mwh, first.full, second.full) == (3, 11, True, False)
    assert first.held_mwh.tolist() == [1, 3]


def test_python_may_set_a_number_but_not_swap_an_array():
    tank = Tank(np.ones(1))
    tank.pour(0.1, False)
    tank.fillings, tank.poured_mwh = 10, 0.25
    tank.pour(0.5, False)
    assert (tank.fillings, tank.poured_mwh) == (11, 0.75)
    with pytest.raises(AttributeError, match="change it in place"):
        tank.held_mwh = np.zeros(1)


def test_python_gets_arrays_that_outlast_the_struct_and_its_next_call():
    tank = Tank(np.array([1.0, 3.0]))
    level = tank.pour(2.0, False)
    tank.pour(2.0, False)
    del tank
    gc.collect()
    assert (level.mwh.tolist(), level.share) == ([1, 2], 0.75)


def test_an_array_with_gaps_is_read_rightly():
    assert Tank(np.arange(1.0, 7.0)[::-2]).pour(9.0, False).mwh.tolist() == [6, 4, 2]


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))])
def test_a_copy_has_its_own_memory(copied):
    first = farm()
    first.pour(0.25)
    second = copied(first)
    second.pour(0.25)
    assert [each.tanks[1].held_mwh.item() for each in (first, second)] == [0.5, 1]
    assert [each.tanks[1].fillings for each in (first, second)] == [1, 2]


def test_an_error_passes_through_a_compiled_caller():
    with pytest.raises(ValueError, match="too much"):
        farm().pour(101.0)


def test_a_routine_without_a_result_runs_when_it_is_first_reached():
    both = farm()
    both.pour(1.0)
    both.pour(50.0)
    assert not any(tank.held_mwh.any() for tank in both.tanks)


@routine
def mixed(table, factor, count):
    split_row(table, 0, table, 1, factor, 1 - factor, count)
    add_row(table, 2, table, 0, count)


@pytest.mark.parametrize("count", [0, LANES, 3 * LANES])
def test_rows_in_vector_lanes_are_numpys(count):
    table = np.random.default_rng(0).normal(size=(3, 3 * LANES + 1))
    expected = table.copy()
    expected[0, :count] = 0.3 * table[1, :count]
    expected[1, :count] *= 1 - 0.3
    expected[2, :count] += expected[0, :count]
    mixed(table, 0.3, count)
    assert (table == expected).all()


def test_a_blank_table_starts_on_a_cache_line():
    for table in [blank_table(rows, LANES) for rows in range(1, 9)]:
        assert table.ctypes.data % 64 == 0 and table.flags.c_contiguous and not table.any()
