"""An input's value before its first step reaches the record."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.support.tables import LEVEL, K

HEAD = ["time", "valve", "level"]


def test_two_rows_of_one_time_bracket_the_step(read_table):
    rows = [[k, 50 if k <= 40 else 20, LEVEL[k]] for k in K]
    record = read_table([HEAD, [0, 0, LEVEL[0]], *rows[:41], [40, 20, LEVEL[40]], *rows[41:]])
    assert_array_equal(record.columns["valve"], [0, *[50] * 40, *[20] * 49])
    assert_array_equal(record.columns["level"], LEVEL)
    assert record.notes == ("two rows of one time give an input before and after a step: 2 rows, from row 3",)
    slower = read_table([HEAD, [0, 0, LEVEL[0]], *rows], sample_time=3)
    assert slower.columns["valve"][:2].tolist() == [0, 50]


def test_with_uneven_times(read_table):
    times = np.cumsum(np.random.default_rng(2).uniform(3, 17, len(K)))
    record = read_table([HEAD, [times[0], 0, 1], *([t, 50, y] for t, y in zip(times, LEVEL, strict=True))])
    assert record.columns["valve"][:2].tolist() == [0, 50]


def log(*changes):
    return [
        ["tag", "time", "value"],
        *(["valve", *each] for each in changes),
        *(["level", k, LEVEL[k]] for k in K),
    ]


@pytest.mark.parametrize(
    ("changes", "early"),
    [
        ([(-5000, 10), (0, 50)], 1),
        ([(-5000, 10), (-12, 50)], 13),
        ([(-3, 10), (-3, 50)], 3),
        ([(0, 10), (0, 50)], 0),
    ],
)
def test_a_change_at_or_before_the_first_reading(read_table, changes, early):
    record = read_table(log(*changes))
    assert_array_equal(record.columns["valve"], [10, *[50] * (early + len(K) - 1)])
    assert_array_equal(record.columns["level"], [*[np.nan] * early, *LEVEL])
    assert_array_equal(record.samples_of_rows[2:], early + K)
    assert_array_equal(record.row_times[2:], early + K)


@pytest.mark.parametrize(
    "changes", [[(-5000, 10), (-4000, 50)], [(-5000, 50), (0, 50)], [(-2e9, 10), (0, 50)]]
)
def test_an_old_change_adds_nothing(read_table, changes):
    assert_array_equal(read_table(log(*changes)).columns["valve"], [50] * len(K))
