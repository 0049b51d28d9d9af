"""The margins against closed-loop runs of the whole controller on a plant that shares no code with it."""

from copy import deepcopy
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.linalg import block_diag

from controller.settings.loader import parse_config
from controller.workbench.review.design import QUICK, MpcDesign
from controller.workbench.review.zone_mpc import review_design
from tests.support.loops import Loop, configure, lag, ramp

HELD = {"setpoint": 0}
COLUMN = {  # Wood and Berry's, sampled every two minutes
    "a": {"u": lag(1.28, 8.35, 0.5), "v": lag(-1.89, 10.5, 1.5)},
    "b": {"u": lag(0.66, 5.45, 3.5), "v": lag(-1.94, 7.2, 1.5)},
}
LEVEL = {"a": {"u": ramp(0.1, 2.0), "v": lag(0.3, 3.0)}, "b": {"u": lag(0.4, 2.0), "v": lag(1.0, 4.0, 1.0)}}
SHARED = {"a": {"u": lag(1.0, 2.0, 2.0), "v": lag(0.2, 6.0, 1.0)}}
LAGS = {"a": {"u": lag(1.0, 6.0)}, "b": {"u": lag(2.0, 2.0)}}
LATE = {"a": {"u": lag(1.0, 1.0, 6.0)}}
BRISK = {"move_weight": 0.02}


def in_state_space():
    """One MV holds a, and the filter learns from b as well."""
    space = {"inputs": ["u"], "outputs": ["a", "b"], "b": [[1 / 6], [1.0]], "c": np.eye(2).tolist()}
    space["a"] = block_diag(-1 / 6, -1 / 2).tolist()
    cv = {"a": {"range": [-1, 1], **HELD}, "b": {"range": [-1, 1]}}
    mv, model = {"u": {"range": [-1, 1], **BRISK}}, {"submodels": [{"state_space": space}]}
    tuning = {"input_noise": 0.1}
    return parse_config({"sample_time": "1s", "cv": cv, "mv": mv, "model": model, "tuning": tuning})


BOTH, TOTAL = {"a": HELD, "b": HELD}, {"total": {"terms": {"u": 1, "v": 1}, "equals": 0}}
CASES = {
    "column": (configure(BOTH, {"u": {}, "v": {}}, COLUMN), COLUMN),
    "level": (configure(BOTH, {"u": {}, "v": {}}, LEVEL), LEVEL),
    "fixed total": (configure({"a": HELD}, {"u": {"high": 0.5}, "v": {}}, SHARED, constraints=TOTAL), SHARED),
    "state space": (in_state_space(), LAGS),
    "rules": (configure(BOTH, {"u": {}, "v": {}}, LEVEL, tuning={"method": "rules"}), LEVEL),
    "no target": (
        configure({"a": HELD}, {"u": BRISK}, LATE, tuning={"target": False, "input_noise": 0.02}),
        LATE,
    ),
}


@cache
def tolerated(case):
    return review_design(MpcDesign.of(CASES[case][0]), QUICK).submodels[0].margins.tolerated


def growth(case, change, samples):
    """How the MVs' moves grow from the second third of a run to the last, after a tiny upset."""
    config, plant = CASES[case][0], deepcopy(CASES[case][1])
    for cv, row in plant.items():
        for mv, channel in row.items():
            change(cv, mv, channel)
    plant["a"]["upset"] = lag(1.0, 1.0)
    loop = Loop(config, plant)
    loop.run(5)
    loop.inputs["upset"] = 1e-5
    loop.run(samples)
    assert loop.statuses == {"ok"}
    _, middle, last = np.array_split(np.abs(np.diff(loop["u"])), 3)
    return last.max() / middle.max()


def gains(factor, only=None):
    def change(cv, mv, channel):
        channel["num"] = [channel["num"][0] * (factor if only in (None, (cv, mv)) else 1)]

    return change


def delays(factor=1.0, added=0.0):
    return lambda cv, mv, channel: channel.update(delay=channel["delay"] * factor + added)


def assert_edge(case, error, inside, outside, samples=75):
    assert growth(case, error(inside), samples) < 1 < growth(case, error(outside), samples)


@pytest.mark.parametrize("case", CASES)
def test_the_highest_gain(case):
    edge = tolerated(case).all_gains.high
    assert_edge(case, gains, 0.95 * edge, 1.05 * edge)


def test_the_longest_added_delay():
    edge = tolerated("column").added_delay
    assert_edge("column", lambda added: delays(added=added), 0.9 * edge, 1.1 * edge, samples=135)


def test_dead_times_that_are_longer_or_shorter():
    edges = tolerated("no target").dead_times
    assert_edge("no target", delays, 0.95 * edges.high, 1.05 * edges.high)
    assert_edge("no target", delays, 1.1 * edges.low, 0.9 * edges.low)


def test_one_gain_may_fall_until_the_matrix_is_singular():
    """That is at 1 - 1 / (relative gain), which is 2.009 for this column."""
    found = tolerated("column")
    assert found.channel in [("a", "u"), ("b", "v")]
    assert found.one_gain.low == pytest.approx(1 - 1 / 2.009, abs=0.002)
    edge = found.one_gain.low
    assert_edge("column", lambda factor: gains(factor, found.channel), 1.05 * edge, 0.95 * edge)


def test_a_loop_that_is_unstable_with_a_perfect_model(review, said):
    """A short horizon sees only the first, wrong-way part of an inverse response."""
    plant = {"a": {"u": {"num": [-8.0, 1.0], "den": [12.0, 7.0, 1.0], "delay": 0.0}}}
    config = configure(
        {"a": HELD}, {"u": {}}, plant, tuning={"horizon": 3, "target": False, "method": "rules"}
    )
    result = review(config)
    assert "unstable even if the model is perfect" in said(result, "margins")
    assert "still going the wrong way" in said(result, "horizon")
    loop = Loop(config, {"a": plant["a"] | {"upset": lag(1.0)}})
    loop.inputs["upset"] = 1e-3
    loop.run(90)
    assert abs(loop["a"][-1]) > 0.1


def test_thin_margins_are_a_warning_and_wide_ones_are_not(review, said):
    assert "the dead times are" in said(review(CASES["no target"][0]), "margins")
    assert not said(review(CASES["column"][0]), "margins")


def test_margins_say_that_they_ignore_an_analyser(review, said):
    config = configure({"a": {**HELD, "analyser": {"delay": "5s", "max_age": "20s"}}}, {"u": {}}, LATE)
    assert "take a as read in every sample" in said(review(config), "margins", "note")


def test_the_case_takes_cvs_by_rank_and_passes_over_those_that_cannot_be_held(review):
    cv = {"last": {"high": 1, "rank": 3}, "twin": {"low": 0, "rank": 2}, "first": {"high": 1}, "free": {}}
    cv |= {"off": {"high": 1, "in_service": False}}
    response = {
        "first": {"u": lag(1), "v": lag(1)},
        "twin": {"u": lag(2), "v": lag(2.01)},
        "last": {"u": lag(1), "v": lag(-1), "spare": lag(5)},
        "free": {"u": lag(1)},
        "off": {"v": lag(1)},
    }
    margins = (
        review(configure(cv, {"u": {}, "spare": {"in_service": False}, "v": {}}, response))
        .submodels[0]
        .margins
    )
    assert (margins.cvs, margins.mvs) == (["last", "first"], ["u", "v"])


@pytest.mark.parametrize(
    ("bound", "words"),
    [
        ({"held": 1}, "The margins are for only 1 of the CVs"),
        ({"submodels": 0}, "only the first 0 sub-models"),
        ({"operations": 10}, "too many moves"),
        ({"numbers": 10}, "too large for the time"),
        ({"targets": 1}, "The zones were not tried: the model is too large"),
    ],
)
def test_what_is_skipped_is_said(review, said, bound, words):
    note = said(review(CASES["column"][0], replace(QUICK, **bound)), "skipped", "note")
    assert words in note
    assert "--full" in note
