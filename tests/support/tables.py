"""One short record, for the tests that write it in many ways."""

from datetime import datetime, timedelta

import numpy as np
from numpy.testing import assert_array_equal

K = np.arange(90)
VALVE = np.array([40.0, 55.5, 35.25, 50.0])[np.searchsorted([7, 29, 53], K, side="right")]
LEVEL = np.round(120 + 20 * np.sin(K / 9) + np.random.default_rng(0).normal(0, 0.2, len(K)), 2)


def at(seconds):
    return datetime(2031, 5, 17, 23, 40) + timedelta(seconds=float(seconds))


def days(seconds):
    return (at(seconds) - datetime(1899, 12, 30)) / timedelta(days=1)


def wide(step=60, **times):
    """Each keyword is a column: its heading, and its cell as a function of the seconds."""
    cells = ([*(cell(step * k) for cell in times.values()), VALVE[k], LEVEL[k]] for k in K.tolist())
    return [[*times, "valve", "level"], *cells]


def long(step=60, **times):
    heading, *rows = wide(step, **times)
    cells = ([*row[:-2], heading[column], row[column]] for row in rows for column in (-2, -1))
    return [[*times, "Tagname", "Value"], *cells]


def assert_clean(record, step=60):
    valve, level = record.columns.values()
    assert record.sample_time == step
    assert_array_equal(valve, VALVE)
    assert_array_equal(level, LEVEL)
    assert not record.stored
