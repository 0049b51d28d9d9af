"""The points that a historian stored are found in its exports, and not in other data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from controller.workbench.data import ReadOptions, record_from_arrays
from tests.support.historian import by_lines, by_steps, closed_loop, deadband, door, lagged, steps
from tests.support.tables import at

K = np.arange(1200)
RANDOM = np.random.default_rng(3)
STEPS = steps(RANDOM, len(K))
CLEAN = lagged(STEPS, 12)
NOISY = np.round(CLEAN + RANDOM.normal(0, 0.01, len(K)), 4)
MOVED, CONTROLLED = np.round(closed_loop(RANDOM, len(K), 0.02), 4)


def long(valve, valve_at, level, level_at, step=60, late=lambda k: 0):
    columns = (("valve", valve, valve_at), ("level", level, level_at))
    rows = ([name, at(step * k + late(k)), values[k]] for name, values, kept in columns for k in kept)
    return [["tag", "time", "value"], *rows]


def wide(valve, valve_at, level, level_at):
    cells = ([at(60 * k), valve[k] if k in valve_at else "", level[k] if k in level_at else ""] for k in K)
    return [["time", "valve", "level"], *(row for row in cells if row[1:] != ["", ""])]


def even(valve, level, decimals=4):
    columns = {"valve": np.round(valve, decimals), "level": np.round(level, decimals)}
    return record_from_arrays("test", 60 * K, columns, ReadOptions(held=["valve"]))


def stored(record):
    return {name: np.flatnonzero(mask).tolist() for name, mask in record.stored.items()}


@pytest.mark.parametrize("table", [long, wide])
@pytest.mark.parametrize(
    "valve_at", [door(STEPS, 0.001), deadband(STEPS, 0), K], ids=["door", "changes", "all"]
)
@pytest.mark.parametrize(("rule", "drawn"), [(door, by_lines), (deadband, by_steps)])
def test_a_stepped_input_stays_exact_beside_a_compressed_output(read_table, table, valve_at, rule, drawn):
    kept = rule(NOISY, 0.05)
    record = read_table(table(STEPS, valve_at, NOISY, kept))
    assert (record.sample_time, stored(record)) == (60, {"level": kept.tolist()})
    assert_array_equal(record.columns["valve"], STEPS)
    assert_allclose(record.columns["level"], drawn(NOISY, kept), atol=1e-9)


@pytest.mark.parametrize("table", [long, wide])
@pytest.mark.parametrize(("rule", "drawn"), [(door, by_lines), (deadband, by_steps)])
def test_an_input_under_control_is_compressed_too(read_table, table, rule, drawn):
    valve_at, level_at = rule(MOVED, 0.08), rule(CONTROLLED, 0.08)
    record = read_table(table(MOVED, valve_at, CONTROLLED, level_at))
    assert stored(record) == {"valve": valve_at.tolist(), "level": level_at.tolist()}
    assert_allclose(record.columns["valve"], drawn(MOVED, valve_at), atol=1e-9)


@pytest.mark.parametrize("step", [0.25, 1, 45])
def test_the_sample_time_is_the_scan(read_table, step):
    kept = door(NOISY, 0.05)
    record = read_table(long(STEPS, door(STEPS, 0.001), NOISY, kept, step))
    assert (record.sample_time, stored(record)) == (step, {"level": kept.tolist()})


def test_stamps_that_jitter_round_the_scan(read_table):
    kept = door(NOISY, 0.05)
    record = read_table(long(STEPS, door(STEPS, 0.001), NOISY, kept, late=lambda k: k % 7 / 5))
    assert (record.sample_time, stored(record)) == (60, {"level": kept.tolist()})


def test_a_long_rest_is_no_gap_but_a_bad_reading_is(read_table):
    valve = np.where((K > 200) & (K < 900), 0.3, STEPS)
    level = np.round(lagged(valve, 6), 4)
    kept = door(level, 0.01)
    assert not np.isnan(read_table(long(valve, door(valve, 0.001), level, kept)).columns["level"]).any()
    level[kept[5]] = np.nan
    record = read_table(long(valve, door(valve, 0.001), level, kept))
    assert_array_equal(np.isnan(record.columns["level"]), (kept[4] < K) & (kept[6] > K))
    assert not record.stored["level"][kept[5]]


def test_a_longer_sample_time_marks_the_nearest_samples(read_table):
    kept = door(NOISY, 0.05)
    record = read_table(long(STEPS, door(STEPS, 0.001), NOISY, kept), sample_time=180)
    assert stored(record)["level"] == sorted({round(k / 3) for k in kept} - {400})


@pytest.mark.parametrize("decimals", [3, 4, 15])
def test_an_export_with_lines_between_the_points(decimals):
    kept = door(NOISY, 0.05)
    record = even(STEPS, by_lines(NOISY, kept), decimals)
    assert list(record.stored) == ["level"]
    assert len(set(stored(record)["level"]) ^ set(kept)) <= (0.15 * len(kept) if decimals == 3 else 2)


def test_an_export_of_a_loop():
    for rule, drawn in ((door, by_lines), (deadband, by_steps)):
        record = even(drawn(MOVED, rule(MOVED, 0.08)), drawn(CONTROLLED, rule(CONTROLLED, 0.08)))
        assert set(record.stored) == {"valve", "level"}


def test_an_export_that_holds_each_point():
    kept = deadband(NOISY, 0.05)
    assert stored(even(STEPS, by_steps(NOISY, kept))) == {"level": kept.tolist()}
    kept = door(NOISY, 0.05)
    assert_allclose(even(STEPS, by_steps(NOISY, kept)).columns["level"], by_lines(NOISY, kept), atol=1e-4)


UNCOMPRESSED = {
    "noisy": (STEPS, NOISY),
    "noise-free": (STEPS, CLEAN),
    "noise-free and fast": (STEPS, lagged(STEPS, 0.7)),
    "noise-free and drifting": (STEPS, lagged(STEPS, 1) + 0.003 * K),
    "noise-free loop": closed_loop(RANDOM, len(K), 0),
    "integrator": (STEPS, 0.1 * np.cumsum(np.roll(STEPS, 3))),
    "no lag": (STEPS, 2.3 * np.roll(STEPS, 3)),
    "quantised": (STEPS, 0.0322 * np.round(NOISY / 0.0322)),
    "saturated": (np.clip(MOVED, -0.4, 0.4), np.clip(NOISY, -0.2, 0.3)),
    "analyser": (STEPS, by_steps(NOISY, K[::7])),
    "analyser with gaps": (STEPS, np.where(K % 7, np.nan, NOISY)),
    "ramps": (np.abs(K % 100 - 50) / 10, NOISY),
}


@pytest.mark.parametrize("case", UNCOMPRESSED)
def test_other_data_are_not_taken_for_compressed(case):
    assert not any(even(*UNCOMPRESSED[case], decimals).stored for decimals in (2, 3, 6, 15))


@pytest.mark.parametrize("table", [long, wide])
def test_nor_are_laboratory_values_lost_rows_or_logs_of_changes(read_table, table):
    random = np.random.default_rng(4)
    laboratory, fast = np.cumsum(random.integers(10, 24, 50)), steps(random, len(K), (1, 12))
    assert not read_table(table(STEPS, K, NOISY, laboratory)).stored
    assert not read_table(table(STEPS, K, NOISY, K[random.random(len(K)) < 0.6])).stored
    assert not read_table(table(fast, deadband(fast, 0), NOISY, K)).stored
