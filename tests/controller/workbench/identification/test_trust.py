"""On data that mislead, the model is right or says that it is not."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import zonempc
from controller.workbench.identification.feedback import find_feedback
from controller.workbench.identification.grades import Level
from controller.workbench.identification.input_spikes import input_spikes
from controller.workbench.identification.procedure import identify
from controller.workbench.reduction import reduce_steps
from tests.support.identification import lag, noise, steps, write_csv
from tests.support.random_records import binary, pulse_response, random_case
from tests.support.step_tests import step_response

TIMES = np.arange(400)


@pytest.fixture
def summary(command, tmp_path):
    def run(*options, period=60, **columns):
        inputs = ",".join(name for name in columns if name != "y")
        data = write_csv(tmp_path / "data.csv", period, **columns)
        found = command("identify", data, "--inputs", inputs, "--outputs", "y", "--json", *options)
        (sub,) = found["submodels"]
        return {each["input"]: each for each in sub["channels"] + sub["empty"]}, found

    return run


def pulse(start, width=70):
    return 1.0 * ((start <= TIMES) & (start + width > TIMES))


def test_inputs_that_are_stepped_in_turn_keep_their_own_effects(summary):
    a, b = pulse(20), pulse(200, 66)
    channels, found = summary(a=a, b=b, y=lag(a, 0.4, 6, 1) + lag(b, -3, 12, 4) + noise(0, 400, 0.02))
    assert [channels[name]["gain"] for name in "ab"] == pytest.approx([0.4, -3], rel=0.04)
    assert [channels[name]["delay"] for name in "ab"] == pytest.approx([60, 240], abs=50)
    assert not found["warnings"]


def test_of_two_explanations_the_shorter_dead_time_is_taken_and_both_are_named(summary):
    a, b = pulse(20), pulse(160)
    channels, found = summary(a=a, b=b, y=lag(b, 2, 10, 3) + noise(0, 400, 0.02))
    assert "gain" not in channels["a"] and channels["b"]["gain"] == pytest.approx(2, rel=0.03)
    assert channels["b"]["grade"] == "usable" and "pattern of its own" in channels["b"]["next_test"]
    assert "b repeats the pattern of a" in found["warnings"][0]


@pytest.mark.parametrize("seed", [0, 3])
def test_a_loop_at_rest_gives_no_model_and_names_the_test_that_would(seed):
    case = random_case("loop, at rest", seed)
    result = identify([case.record], case.signals)
    ((graded,),) = result.grades
    assert graded.gain is None and graded.grade.level is Level.NOT_IDENTIFIED
    assert "set point" in graded.grade.next_test and "under feedback" in result.warnings[0]
    assert not any(identify([case.record], replace(case.signals, open_loop=True)).training.feedback)


@pytest.mark.parametrize(
    ("kind", "seed"), [("loop, set point", 2), ("loop, set point", 4), ("loop, test signal", 5)]
)
def test_a_loop_that_was_excited_gives_its_plant(kind, seed):
    case = random_case(kind, seed)
    result = identify([case.record], case.signals)
    ((graded,),), true = result.grades, case.gains["y0", "u0"]
    assert graded.gain == pytest.approx(true, rel=0.15) and graded.interval[0] < true < graded.interval[1]
    assert result.training.feedback[0].excited


@pytest.mark.parametrize("size", [0, 0.02])
@pytest.mark.parametrize("signal", ["white", "wandering", "sines", "square", "steps"])
def test_an_input_that_no_controller_moved_is_not_taken_for_feedback(signal, size):
    white = noise(5, 400, 1)
    u = {
        "white": white,
        "wandering": lfilter([1], [1, -0.95], white),
        "sines": sum(np.sin(TIMES / period + period) for period in (3, 7, 16, 41)),
        "square": np.sign(np.sin(TIMES / 3.1)),
        "steps": steps(1, 400, 6),
    }[signal]
    for y in (lag(u, 2, 1.5), lag(u, 2, 8), lag(lag(u, 2, 8), 1, 3, 7)):
        assert find_feedback([(u[:, None], (y + noise(1, 400, size))[:, None])], [True]) == [None]


def test_a_resonance_beside_a_lag_gets_its_poles_and_the_controller_runs_them(summary, tmp_path):
    ringing = np.array([9, 0.5, 1])
    plant = np.polyadd(1.2 * ringing, [24, 0.8]), np.convolve(ringing, [30, 1]), 2
    u = binary(np.random.default_rng(0), 900, 14)
    y = np.convolve(u, pulse_response(*plant, 900))[:900] + noise(0, 900, 0.02)
    channels, found = summary("--holdout", 0.5, "--out", "m.json", period=1, u=u, y=y)
    assert channels["u"]["gain"] == pytest.approx(2, rel=0.03) and found["held_out"]["y"]["fit"] > 95
    entry = json.loads((tmp_path / "m.json").read_text())["submodels"][0]["response"]["y"]["u"]
    assert step_response(**entry, rows=200) == pytest.approx(step_response(*plant, 200), abs=0.06)

    settings = 'sample_time = "1s"\n[cv.y]\nrange = [-5, 5]\nsetpoint = 1\n[mv.u]\nrange = [-2, 2]\n'
    (tmp_path / "unit.toml").write_text(settings + '[model]\nfile = "m.json"\n')
    mpc, moves, pulses = zonempc.load("unit.toml"), [0.0], pulse_response(*plant, 250)
    for _ in range(250):
        value = np.convolve(moves, pulses)[len(moves) - 1]
        moves.append(mpc.step({"y": value, "u": moves[-1]}).setpoints["u"])
    assert value == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("plant", [([2], [12, 1], 5), ([-8, 2], [150, 25, 1], 0), ([1], [80, 18, 21, 1], 3)])
def test_an_exact_step_response_reduces_to_its_own_transfer_function(plant):
    found = reduce_steps(step_response(*plant, 400), 1e-10)
    assert found.den == pytest.approx(plant[1], rel=1e-4)
    assert step_response(found.num, found.den, found.delay, 400) == pytest.approx(
        step_response(*plant, 400), abs=1e-5
    )


def test_only_stored_readings_are_fitted_and_compression_is_never_graded_good():
    case = random_case("compressed", 1)
    result = identify([case.record], case.signals)
    assert "compression" in result.warnings[0]
    for each in result.grades[0]:
        assert each.gain == pytest.approx(case.gains[each.output, each.input], rel=0.05)
        assert each.grade.level is Level.USABLE and np.ptp(each.interval) > 0.2 * abs(each.gain)
    between = np.where(case.record.stored["y0"], case.record.columns["y0"], 80.0)
    altered = replace(case.record, columns=case.record.columns | {"y0": between})
    assert [each.gain for each in identify([altered], case.signals).grades[0]] == pytest.approx(
        [each.gain for each in result.grades[0]], rel=1e-3
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_short_test_of_a_slow_plant_is_not_graded_good_and_its_intervals_hold(seed):
    case = random_case("slow and noisy", seed)
    for each in identify([case.record], case.signals, points=1).grades[0]:
        assert each.grade.level < Level.GOOD and each.grade.next_test.startswith(f"step {each.input} by")
        assert each.interval[0] < case.gains[each.output, each.input] < each.interval[1]


def test_grades_reach_the_table_the_json_and_the_model_file(summary, command, tmp_path):
    a, b, c = steps(0, 400, 20), 0.01 * steps(1, 400, 20), np.ones(400)
    channels, _ = summary("--out", "m.json", a=a, b=b, c=c, y=lag(a + b, 2, 5) + noise(0, 400, 0.03))
    stored = json.loads((tmp_path / "m.json").read_text())["submodels"][0]["grades"]["y"]
    assert {name: each["grade"] for name, each in stored.items()} == {
        n: e["grade"] for n, e in channels.items()
    }
    assert (stored["a"]["grade"], stored["c"]["reason"]) == ("good", "c never moved")
    assert stored["b"]["grade"] != "good" and stored["a"]["interval"][0] < 2 < stored["a"]["interval"][1]
    table = command("identify", "data.csv", "--inputs", "a,b,c", "--outputs", "y")
    assert "good" in table and "another test" in table and "(min)" in table


def test_a_residual_that_is_only_noise_draws_no_warning(summary):
    u = steps(0, 1500, 40)
    _, found = summary(u=u, y=lag(u, 1, 10) + noise(0, 1500, 0.6))
    assert found["training"]["y"]["fit"] < 40 and not found["warnings"]


def test_spikes_of_a_measured_input_are_left_out_but_not_a_test_s_pulses():
    measured, blips = steps(0, 400, 20) + noise(0, 400, 0.02), 8.0 * np.isin(TIMES, [50, 310])
    assert np.flatnonzero(input_spikes(measured + blips, 400)).tolist() == [50, 310]
    assert not input_spikes(steps(0, 400, 20) + blips, 400).any()
    assert not input_spikes(noise(0, 400, 0.02) + blips, 400).any()


def test_many_outputs_do_not_predict_a_few_steps_by_chance():
    inputs = np.column_stack([steps(seed, 500, 11) for seed in range(8)])
    outputs = np.column_stack([lag(inputs[:, k % 8], 1, 3 + k) + noise(k, 500, 0.05) for k in range(10)])
    assert not any(find_feedback([(inputs, outputs)], [True] * 8))


def test_two_levels_that_drift_with_a_disturbance_give_no_curve(summary):
    drift = np.sin(np.arange(1200) / 150)
    u = (1 + 0.15 * drift) * binary(np.random.default_rng(0), 1200, 6)
    u[:11] = u[11]
    _, found = summary("--points", 3, u=u, y=lag(u, 1, 4) + 0.5 * drift + noise(0, 1200, 0.02))
    assert not any("method 3" in each["name"] for each in found["candidates"])
