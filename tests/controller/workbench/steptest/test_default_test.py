"""The test that finds its own holds and length, against plants whose time scales are known."""

import numpy as np
import pytest

from controller.settings.loader import parse_config
from controller.workbench.steptest.control_law import StepTest
from controller.workbench.steptest.first_step import fit_response
from controller.workbench.steptest.grading import Channel
from tests.support.drifting_plant import ZONE, DriftingPlant, drive


def plant(gains, lag, **disturbances):
    gains = np.array(gains, float)
    lags, delays = np.full(gains.shape, float(lag)), np.full(gains.shape, 2)
    return DriftingPlant(gains, lags, delays, np.random.default_rng(1), **{"drift": 0.0} | disturbances)


def graded(next_test, hold=30):
    return lambda config, record, names: [Channel("y0", name, "", "", next_test, hold) for name in names]


def test_a_first_step_shows_a_lag_a_ramp_and_a_cv_that_does_not_answer():
    steps, since = np.repeat([0.0, 1.0], [10, 90]), np.maximum(np.arange(100) - 14, 0)
    outputs = np.column_stack([1 - np.exp(-since / 12), since / 100, 0 * since])
    seen = fit_response(steps, outputs + np.random.default_rng(0).normal(0, 0.02, outputs.shape))
    assert seen.settling == pytest.approx([5 + 3 * 12, 2 * 90], rel=0.2)


@pytest.mark.parametrize("lag", [5, 25, 120])
def test_the_hold_follows_the_lag_and_good_grades_end_the_test(lag):
    run = drive(plant([[1.5]], lag), {}, graded(None))
    assert run.test.completed and run.test.schedule.good and len(run.outputs) < 100 + 40 * lag
    assert 0.7 * lag < run.test.schedule.steering.hold < 2.5 * lag


def test_an_mv_that_does_nothing_is_named_and_does_not_set_the_hold():
    run = drive(plant([[1.5, 0]], 5), {}, graded(None))
    assert "no CV has clearly answered the first step of u1" in run.told
    assert run.test.schedule.steering.hold < 13


@pytest.mark.parametrize(("stated", "largest"), [({}, 10), ({"amplitude": {"u0": 5}}, 5)])
def test_poor_grades_lengthen_the_holds_and_enlarge_only_steps_that_were_not_stated(stated, largest):
    run = drive(plant([[0.5]], 5), {"max_duration": "600s"} | stated, graded("more"))
    assert run.test.completed and not run.test.schedule.good and 600 < len(run.outputs) < 615
    assert run.test.schedule.steering.hold >= 12 and abs(run.inputs).max() == pytest.approx(largest)


def test_a_stated_duration_includes_the_first_steps():
    run = drive(plant([[1.0]], 5), {"duration": "300s"}, graded(None))
    assert run.test.completed and 300 < len(run.outputs) < 325


def test_drift_moves_the_centre_and_leaves_the_steps_their_size():
    run = drive(plant([[1.0]], 5, ramp=0.02), {"max_duration": "800s"})
    assert run.test.completed and run.outputs.max() < ZONE  # left alone, it would reach 16
    assert run.inputs[-200:].mean() < -8 and np.ptp(run.inputs[-100:-10]) > 9
    assert run.inputs[-1] == 0 and not run.test.schedule.small_steps()


def test_only_the_input_at_fault_is_halved_though_all_move_at_once():
    run = drive(plant([[0.2, 3.0]], 8), {"hold": "10s"})
    assert "halving the amplitude of u1" in run.told and "u0 to" not in run.told


@pytest.mark.parametrize(("swing", "believed"), [(2, True), (30, False)])
def test_a_first_step_is_not_believed_while_a_dv_swings_far(swing, believed):
    variables = {
        "cv": {"y": {"range": [-50, 50]}},
        "mv": {"u": {"range": [-50, 50]}},
        "dv": {"d": {"range": [-50, 50]}},
    }
    test, u, told = StepTest(parse_config({"sample_time": "1s", **variables}, need_model=False)), 0.0, ""
    test.in_control = True
    for k in range(300):
        d = swing * np.sin(k / 15)
        decision = test.step({"y": 2 * u + d / 10, "u": u, "d": d}, validated=True)
        u, told = decision.setpoints.get("u", u), told + " ".join(decision.notices)
    assert ("d moved too much for the first step of u" not in told) == believed
