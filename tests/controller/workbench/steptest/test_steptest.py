"""The step test in process, against linear plants whose responses are known."""

import asyncio
import csv
import itertools
import json
import math
from concurrent.futures import Future
from contextlib import closing, contextmanager
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

from controller.settings.loader import load_config
from controller.workbench.steptest import sequences
from zonempc._steptest import on_simulator
from zonempc._steptest_grades import GraderProcess

PLANT = """
sample_time = "1min"
[cv.y]
range = [0, 100]
{y}
[mv.a]
range = [0, 100]
max_move = 4
{a}
[mv.b]
range = [0, 10]
{b}
[dv.d]
range = [0, 20]
[model]
time_unit = "min"
[[model.submodels]]
response.y = {{ a = {{ {channel} }}, d = {{ gain = {d_gain}, lags = [2] }} }}
[steptest]
hold = "4min"
{steptest}
[simulation]
{simulation}
{more}
"""
DEFAULTS = {"channel": "gain = 1, lags = [2]", "d_gain": 0} | dict.fromkeys(
    ("y", "a", "b", "steptest", "simulation", "more"), ""
)
HOME = {"a": 50, "b": 5}


def read(path):
    with path.open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    return {name: np.array([float(row[name] or "nan") for row in rows]) for name in rows[0]}


@pytest.fixture
def write(tmp_path):
    def write(**parts):
        (tmp_path / "p.toml").write_text(PLANT.format(**DEFAULTS | parts), encoding="utf-8")
        return tmp_path / "p.toml"

    return write


@pytest.fixture
def run(write, tmp_path):
    """`trace` has every sample's values, between the points too. `meddle` gets the session after each."""

    def run(scenario=False, grader=None, meddle=lambda runner, sample: None, **parts):
        rows, told = [], []

        @contextmanager
        def attend(runner, cycle, stop):
            cycle.events.listeners[:] = [lambda event: told.append(event.text)]

            def after_cycle():
                rows.append(cycle.recent[-1].readings)
                meddle(runner, len(rows))

            yield after_cycle

        test = on_simulator(
            load_config(write(**parts)), tmp_path, tmp_path / "out", attend, grader, scenario=scenario
        )
        outcome = asyncio.run(test)
        trace = {name: np.array([row[name] for row in rows], float) for name in rows[0]}
        files = [read(path) for path in outcome.files]
        return SimpleNamespace(outcome=outcome, files=files, told="\n".join(told), **trace)

    return run


@pytest.fixture
def cli(cli, monkeypatch):
    monkeypatch.setattr("controller.live.alarms.logs.configure_logging", lambda: None)
    return partial(cli, "steptest")


def assert_complete(result):
    assert (result.outcome.completed, result.outcome.failure) == (True, None), result.told
    assert result.outcome.restored
    assert {"a": result.a[-1], "b": result.b[-1]} == HOME


# Signals


@pytest.mark.parametrize("inputs", [2, 4, 8, 20, 40, 80, 200])
def test_binary_sequences_are_balanced_and_no_input_is_a_late_copy_of_another(inputs):
    length = sequences.whole_length("binary", inputs)
    levels = sequences.levels("binary", inputs, length, point=1)
    assert set(levels.flat) == {-1, 1} and set(abs(levels.sum(axis=0))) == {1}
    assert np.array_equal(levels.T @ levels, (length + 1) * np.eye(inputs) - 1)
    spectra = np.fft.fft(levels, axis=0)
    at_every_lag = np.fft.ifft(spectra[:, :1].conj() * spectra[:, 1:], axis=0).real
    gold_bound = 1 + 2 ** ((length.bit_length() + 2) // 2)
    assert abs(at_every_lag).round().max() <= gold_bound
    assert not np.array_equal(levels, sequences.levels("binary", inputs, length, point=2))


def test_steps_move_one_input_at_a_time(run):
    result = run(steptest='signal = "steps"\namplitude = { a = 3, d = 0 }')
    assert_complete(result)
    data = result.files[0]
    assert list(data["a"][3::4]) == [50, 53, 50, 47, 50, 50, 50, 50, 50]
    assert list(data["b"][3::4]) == [5, 5, 5, 5, 5, 5.5, 5, 4.5, 5]
    assert set(data["d"]) == {10}


def test_each_point_has_a_file_whose_rows_keep_the_timing_convention(run):
    result = run(d_gain=2, steptest="points = [{}, { a = 70, d = 6 }, { b = 2 }]")
    assert_complete(result)
    assert abs(np.diff(result.a)).max() == pytest.approx(4)
    for data, centre in zip(result.files, [(50, 5, 10), (70, 5, 6), (50, 2, 10)], strict=True):
        assert list(data) == ["time", "y", "a", "b", "d"]
        assert set(np.diff(data["time"])) == {60} and len(data["time"]) == 4 * 64
        for name, middle, size in zip("abd", centre, (5, 0.5, 1), strict=True):
            assert (data[name].min(), data[name].max()) == pytest.approx((middle - size, middle + size))
        # The MV in a row has acted on that row's CV. The DV in a row acts on the next.
        pole, y = math.exp(-1 / 2), data["y"] - 50
        drive = data["a"][1:] - 50 + 2 * (data["d"][:-1] - 10)
        assert y[1:] == pytest.approx(pole * y[:-1] + (1 - pole) * drive, abs=1e-6)


def test_an_analyser_result_is_recorded_once_where_it_was_sampled(run):
    result = run(
        y='analyser = { new = "counter", delay = "3min", max_age = "20min" }',
        simulation='analysers.y = { period = "5min", delay = "3min" }',
        channel="gain = 1, lags = [0.01]",
    )
    data = result.files[0]
    sampled = np.isfinite(data["y"])
    assert set(np.diff(data["time"][sampled])) == {300} and sampled.sum() >= 50
    assert data["y"][sampled] == pytest.approx(data["a"][sampled])


@pytest.mark.parametrize("scenario", [False, True])
def test_events_are_left_out_unless_asked_for(run, scenario):
    result = run(scenario, simulation='events = [{ at = "30min", set = { d = 15 } }]')
    assert set(result.d) == ({10, 15} if scenario else {9, 10, 11})


# Limits of the CVs


def test_it_backs_off_before_the_limit_and_goes_on_with_smaller_steps(run):
    result = run(y="high = 56", channel="gain = 2, lags = [10]")
    assert_complete(result)
    assert 54.5 < result.y.max() < 56
    assert "backing off: y is at" in result.told and "halving the amplitude of a to 2.5" in result.told
    assert "there is room again; raising the amplitude of a" in result.told
    assert "b to" not in result.told and np.ptp(result.files[0]["b"][-40:]) == pytest.approx(1)


def test_only_the_input_being_stepped_is_blamed(run):
    result = run(y="high = 56", channel="gain = 1.3, lags = [2]", steptest='signal = "steps"')
    assert_complete(result)
    assert result.outcome.back_offs == 1 and np.ptp(result.b) == 1


def test_a_level_is_brought_back(run):
    result = run(y="low = 30\nhigh = 70", channel="num = [0.3], den = [1, 0]")
    assert_complete(result)
    assert result.outcome.back_offs
    assert result.y.min() > 30 and result.y.max() < 70


def test_a_point_that_takes_a_cv_too_far_is_approached_half_way(run):
    result = run(y="high = 80", steptest="points = [{ a = 80 }]")
    assert_complete(result)
    assert result.y.max() < 80 and "half as far" in result.told
    assert (result.files[0]["a"].min(), result.files[0]["a"].max()) == (60, 70)


@pytest.mark.parametrize(
    ("parts", "backs_off"),
    [
        ({"y": "setpoint = 50"}, False),  # 10 % of the range each way
        ({"y": "setpoint = 30"}, False),
        ({"y": "setpoint = 50", "channel": "gain = 2, lags = [2]"}, True),
        ({"y": "high = 40", "channel": "gain = 0.5, lags = [2]"}, False),  # 5 % further outside
        ({"y": "high = 40"}, True),
        ({"y": "high = 52"}, True),
        ({"y": "high = 52", "steptest": "limits.y.high = 60"}, False),
        ({"y": "high = 52\nin_service = false"}, False),
    ],
)
def test_which_limits_apply(run, parts, backs_off):
    result = run(**parts)
    assert_complete(result)
    assert bool(result.outcome.back_offs) == backs_off


def test_a_cv_that_starts_beyond_its_test_limit_lets_nothing_move(run):
    result = run(steptest="limits.y.high = 45")
    assert "beyond its limit of 45, before any move" in result.outcome.failure
    assert set(result.a) == {50} and result.files == []


@pytest.mark.parametrize(("d", "cause"), [(15, "beyond"), (14.5, "near")])
def test_a_cv_that_does_not_come_back_ends_the_test_and_restores(run, d, cause):
    events = f'events = [{{ at = "30min", set = {{ d = {d} }} }}]'
    result = run(True, y="high = 70", d_gain=4.2, channel="gain = 0.01, lags = [2]", simulation=events)
    assert f"{cause} its limit of 70, and does not come back" in result.outcome.failure
    assert result.outcome.restored and result.a[-1] == 50


def test_it_gives_up_when_the_smallest_steps_are_too_large(run):
    result = run(y="low = 49.9\nhigh = 50.1")
    assert "even with the smallest steps" in result.outcome.failure
    assert result.outcome.restored and result.a[-1] == 50


# Limits of the MVs


def test_steps_stay_inside_the_operator_limits(run):
    result = run(a="high = 52")
    assert_complete(result)
    assert (result.a.min(), result.a.max()) == (45, 52)


@pytest.mark.parametrize(("b", "why"), [("in_service = false", ""), ("high = 4", "outside its limits")])
def test_an_mv_that_is_out_of_service_or_of_its_limits_is_left_alone(run, b, why):
    result = run(b=b)
    assert_complete(result)
    assert set(result.b) == {5} and why in result.told


@pytest.mark.parametrize(("bound", "low"), [("high = 103", 90), ("equals = 100", 100)])
def test_coupled_constraints_hold_in_every_sample(run, bound, low):
    result = run(more=f"[constraints.sum]\nterms = {{ a = 1, b = 10 }}\n{bound}")
    assert_complete(result)
    total = result.a + 10 * result.b
    assert (total.min(), total.max()) == pytest.approx((low, float(bound.split()[-1])))
    assert np.ptp(result.a) == pytest.approx(10)


def test_an_mv_tied_to_a_dv_follows_it_and_ends_where_it_now_belongs(run):
    result = run(
        True,
        simulation='events = [{ at = "30min", set = { d = 12 } }]',
        more="[constraints.ratio]\nterms = { b = 1, d = -0.5 }\nequals = 0",
    )
    assert result.outcome.completed and result.outcome.restored
    assert result.b[:30] == pytest.approx(5) and result.b[32:] == pytest.approx(6)


def test_a_limit_that_bars_the_way_home_is_kept_and_reported(run):
    result = run(True, simulation='events = [{ at = "30min", change.a.high = 47 }]')
    assert result.a[33:].max() == 47
    assert result.outcome.completed and not result.outcome.restored
    assert result.outcome.positions["a"].left == 47


# Ending


def test_an_interrupt_restores_at_the_rate_limit(run):
    result = run(steptest="points = [{ a = 90 }]", meddle=lambda runner, n: n == 34 and runner.interrupt())
    assert (result.outcome.completed, result.outcome.failure, result.outcome.restored) == (False, None, True)
    start = result.a[34]
    assert start > 80 and list(result.a[34:]) == pytest.approx([*np.arange(start, 50, -4), 50])


def test_rows_are_on_disk_as_the_test_goes(run, tmp_path):
    lines = []

    def count(runner, sample):
        if 20 <= sample < 25:
            lines.append((tmp_path / "out" / "point-1.csv").read_bytes().count(b"\n"))

    run(meddle=count)
    assert [b - a for a, b in itertools.pairwise(lines)] == [1, 1, 1, 1]


def test_a_file_that_cannot_be_written_ends_the_test_and_is_not_overwritten(run, tmp_path):
    other = tmp_path / "out" / "point-2.csv"
    result = run(
        steptest="points = [{}, { a = 60 }]", meddle=lambda _, n: n == 1 and other.write_text("mine")
    )
    assert "cannot be recorded" in result.outcome.failure
    assert result.outcome.restored and other.read_text() == "mine"


# Grading


def test_a_grader_that_fails_or_never_answers_does_not_harm_the_test(run):
    answers = iter([lambda: 1 / 0, Future])
    result = run(grader=lambda *_: next(answers)(), steptest='max_duration = "200min"')
    assert_complete(result)
    assert result.told.count("could not be graded") == 1 and len(result.files[0]["y"]) == 200


def test_another_process_grades_a_file_that_is_still_growing(run, write):
    path = run(steptest="amplitude.d = 0", simulation="noise.y = 0.05").outcome.files[0]
    with path.open("a", encoding="utf-8") as file:
        file.write("99999,5")
    with closing(GraderProcess(load_config(write()))) as grader:
        answer = grader(path, ["a", "b"])
        assert not answer.done()
        grades = [(each.input, each.grade, each.next_test) for each in answer.result(timeout=120)]
    assert grades == [("a", "good", None), ("b", "not identified", None)]


# The command


def test_the_closing_message_names_what_is_poor_and_what_was_small(cli, write):
    parts = {"y": "high = 53", "channel": "gain = 2, lags = [30]", "simulation": "noise.y = 0.5"}
    code, out, _ = cli(
        write(steptest='max_duration = "2h"\namplitude = { a = 20, d = 0 }', **parts), "--simulate"
    )
    assert code == 0 and "test is complete" not in out
    assert "a -> y: " in out and "Next: " in out and "kept the steps small" in out


def test_the_command_shows_its_plan_and_never_overwrites(cli, write, tmp_path):
    path = write(steptest='duration = "1h"')
    code, out, err = cli(path, "--simulate")
    assert code == 0 and "+/-5" in out and "Restored a to 50, b to 5." in out and "stepping, 50%" in err
    code, out, _ = cli(path, "--simulate", "--json")
    assert json.loads(out)["files"] == [str(tmp_path / "p-steptest-2" / "point-1.csv")]
    code, _, err = cli(path, "--simulate", "--out", tmp_path / "p-steptest-1")
    assert code == 2 and "point-1.csv already exists" in err


def test_a_test_that_ends_early_exits_1(cli, write):
    code, _, err = cli(write(y="low = 49.9\nhigh = 50.1"), "--simulate")
    assert code == 1 and "error: the test ended early" in err


@pytest.mark.parametrize(
    ("steptest", "options", "message"),
    [
        ("", [], "has no devices; add --simulate"),
        ("", ["--scenario"], "needs --simulate"),
        ("", ["--simulate", "--speed", 2], "takes no --speed"),
        ("amplitude.y = 1", ["--simulate"], "steptest.amplitude.y: is declared under [cv]"),
        ("amplitude.a = 60", ["--simulate"], "does not fit in the range"),
        ("amplitude = { a = 0, b = 0, d = 0 }", ["--simulate"], "nothing to step"),
        ("points = [{ aa = 1 }]", ["--simulate"], "steptest.points[0].aa: unknown variable"),
        ("points = [{ a = 101 }]", ["--simulate"], "101 is outside the limits [0, 100]"),
        ("limits.y = { low = 2, high = 1 }", ["--simulate"], "are they swapped?"),
        ('duration = "1h"\nmax_duration = "2h"', ["--simulate"], "cannot be given with duration"),
        ('max_duration = "10min"', ["--simulate"], "max_duration: is 10 samples"),
        ('duration = "10min"', ["--simulate"], "takes at least 12"),
        (
            "points = [{ a = 9 }]\n[constraints.c]\nterms.a = 1\nlow = 10",
            ["--simulate"],
            "breaks the constraint",
        ),
    ],
)
def test_mistakes_are_named_before_anything_moves(cli, write, tmp_path, steptest, options, message):
    code, _, err = cli(write(steptest=steptest), *options)
    assert code == 2 and message in err
    assert [path.name for path in tmp_path.iterdir()] == ["p.toml"]
