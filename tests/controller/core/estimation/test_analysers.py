"""Slow, late and irregular results."""

import numpy as np
import pytest

from controller.core.laws.zone_mpc.law import ZoneMpc
from tests.support.loops import configure, lag


def controller(**analyser):
    settings = {"analyser": {"max_age": "30s", **analyser}} if analyser else {}
    response = {"y": {"u": lag(1)}, "z": {"u": lag(-1, 3)}}
    filtering = {"input_noise": 0.01, "output_noise": 0.002}  # or an analyser would get other defaults
    return ZoneMpc(configure({"y": settings, "z": {}}, {"u": {}}, response, tuning=filtering))


def test_late_results_in_any_order_end_as_if_they_had_come_on_time():
    rng = np.random.default_rng(1)
    prompt, late = controller(), controller(new="timestamp", max_deviation=9)
    arrivals = {0: 0, 14: 9, 16: 3, 31: 12, 33: 33, 50: 21}  # arrival: time of sampling
    results = {sampled: rng.uniform(-0.5, 0.5) for sampled in arrivals.values()}
    for now in range(51):
        others = {"u": rng.uniform(-0.2, 0.2), "z": rng.uniform(-0.2, 0.2)}
        expected = prompt.step(others | {"y": results.get(now)}, optimise=False)
        sampled = arrivals.get(now)
        found = late.step(
            others | {"y": results.get(sampled)}, markers={"y": sampled}, now=now, optimise=False
        )
    assert found.predictions["y"] == pytest.approx(expected.predictions["y"], abs=1e-12)
    assert found.predictions["z"] == pytest.approx(expected.predictions["z"], abs=1e-12)


@pytest.mark.parametrize(
    ("new", "values", "markers", "used"),
    [
        ("change", [0, 0, 0.1, 0.1, 0.2, 0.2], [None] * 6, [2, 4]),
        ("counter", [0, 0, 0, 0.1, 0.1, 0.1], [65535, 65535, 0, 0, None, 1], [2, 5]),
        ("flag", [0, 0, 0, 0, 0, 0], [0, 0, 1, 1, 0, 1], [2, 5]),
        ("timestamp", [0, 0, 0, 0, 0, 0], [0, 0, 0, 2, 2, 4], [3, 5]),
    ],
)
def test_a_held_result_is_used_once(new, values, markers, used):
    mpc = controller(new=new)
    decisions = [
        mpc.step({"y": value, "z": 0, "u": 0}, markers={"y": marker}, now=now)
        for now, (value, marker) in enumerate(zip(values, markers, strict=True))
    ]
    assert [now for now, decision in enumerate(decisions) if "y" in decision.errors] == used


def test_a_wild_result_waits_for_a_second_one():
    mpc = controller(max_deviation=0.2)
    decisions = [mpc.step({"y": value, "z": 0, "u": 0}) for value in (0, 0.9, 0.01, 0.8, 0.81)]
    assert [bool(decision.notices) for decision in decisions] == [False, True, False, True, False]
    assert decisions[1].estimates["y"] == 0
    assert decisions[4].estimates["y"] > 0.1


@pytest.mark.parametrize("sampled", [5, 60])
def test_a_result_too_old_or_from_the_future_is_reported_and_the_cv_goes_stale(sampled):
    mpc = controller(new="timestamp")
    for now in range(40):
        mpc.step({"y": 0, "z": 0, "u": 0}, markers={"y": 0}, now=now)
        assert mpc.stale() == ["y"] * (now > 30)
    decision = mpc.step({"y": 0.1, "z": 0, "u": 0}, markers={"y": sampled}, now=40)
    assert "discarded" in decision.notices[0]
    assert decision.estimates["y"] == 0
