"""Several files at once, and readings that are already in memory."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from controller.settings.errors import InputError
from controller.workbench.data import ReadOptions, read_records, record_from_arrays
from tests.support.tables import LEVEL, VALVE, K, assert_clean, wide

NAMES, OPTIONS = ["valve", "level"], ReadOptions(held=["valve"])


def write(path, table, separator=","):
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join(separator.join(map(str, row)) for row in table))
    return path


def test_the_same_readings_twice_are_refused(tmp_path):
    first = write(tmp_path / "a.csv", wide(time=int))
    (tmp_path / "link.csv").hardlink_to(first)
    for second in (first, tmp_path / "link.csv", write(tmp_path / "b.csv", wide(time=float), ";")):
        with pytest.raises(InputError, match=f"{second.name} is given twice"):
            read_records([first, second], NAMES, OPTIONS)


def test_files_come_to_one_sample_time_and_are_told_apart(tmp_path):
    paths = [
        write(tmp_path / "a/t.csv", wide(time=int)),
        write(tmp_path / "b/t.csv", wide(30, time=int)[:60]),
    ]
    records = read_records(paths, NAMES, OPTIONS)
    assert [(each.name, each.sample_time) for each in records] == [(str(path), 60) for path in paths]
    assert read_records(paths, NAMES, OPTIONS, one_sample_time=False)[1].sample_time == 30


def test_arrays_are_sorted_and_left_unchanged():
    order = np.append(np.random.default_rng(1).permutation(K), 5)
    times, level = 60 * order, np.append(LEVEL[order[:-1]], np.inf)
    record = record_from_arrays("test", times, {"valve": VALVE[order], "level": level}, OPTIONS)
    assert_clean(record)
    assert_array_equal(record.samples_of_rows, order)
    assert level[-1] == np.inf


def test_arrays_without_times_and_with_a_slow_analyser():
    level = np.where(K % 4, np.nan, LEVEL)
    record = record_from_arrays(
        "test", None, {"valve": list(VALVE), "level": level}, ReadOptions(sample_time=5)
    )
    assert (record.name, record.sample_time) == ("test", 5)
    assert_array_equal(record.columns["level"], level)


@pytest.mark.parametrize(
    ("times", "columns", "message"),
    [
        (None, {"a": K}, "give the times"),
        (K, {"a": K[1:]}, "one length"),
        (K, {}, "one length"),
        ([], {"a": []}, "one length"),
        (K, {"a": ["x"] * len(K)}, "must be numbers"),
        (K.astype("datetime64[ns]"), {"a": K}, "in seconds"),
        (K * np.nan, {"a": K}, "none of the times"),
        (K, {"a": K * np.nan}, "no numbers"),
    ],
)
def test_arrays_that_do_not_fit(times, columns, message):
    with pytest.raises(InputError, match=f"^test: .*{message}"):
        record_from_arrays("test", times, columns, OPTIONS)
