"""Independent errors in the MVs' gains, against runs of the controller and against brute force."""

from dataclasses import replace

import numpy as np
import pytest

from controller.workbench.review import input_gains
from controller.workbench.review.design import QUICK
from tests.support.loops import Loop, configure, lag

HELD = {"setpoint": 0}
# Skogestad and Morari's column. A sample stands for a minute.
GAINS = {"a": {"u": 87.8, "v": -86.4}, "b": {"u": 108.2, "v": -109.6}}


def column(u=1.0, v=1.0):
    return {cv: {"u": lag(u * row["u"], 75, 1), "v": lag(v * row["v"], 75, 1)} for cv, row in GAINS.items()}


def controller(cv=None, **tuning):
    return configure(cv or {"a": HELD, "b": HELD}, {"u": {}, "v": {}}, column(), tuning=tuning)


def growth(config, factors, samples):
    """Of the moves after a small upset, from the middle third of a run to the last."""
    plant = column(**factors)
    plant["a"]["upset"] = lag(1.0, 1.0)
    loop = Loop(config, plant)
    loop.run(5)
    loop.inputs["upset"] = 1e-4
    loop.run(samples)
    assert loop.statuses == {"ok"}
    _, middle, last = np.array_split(np.abs(np.diff(loop["u"])), 3)
    return last.max() / middle.max()


def test_the_rules_lose_an_ill_conditioned_column_to_errors_of_opposite_sign(review, said):
    result = review(config := controller(method="rules"))
    margins = result.submodels[0].margins
    found = margins.weakest.input_gains
    assert margins.tolerated.all_gains.tolerance > 0.5
    assert found.tolerance <= found.breaks_at < min(0.2, found.tolerance + 0.01)
    assert f"unstable if the MVs' gains are {found.breaks_at:.0%} off" in said(result, "margins")
    inside = {mv: 1 + 0.9 * (factor - 1) for mv, factor in found.factors.items()}
    assert growth(config, inside, 600) < 1 < growth(config, {"u": 1.2, "v": 0.8}, 600)


def test_the_search_keeps_that_column(review, said):
    result = review(config := controller())
    assert result.submodels[0].margins.weakest.input_gains.tolerance > 0.3
    assert "MVs' gains" not in said(result, "margins")
    for factors in ({"u": 1.2, "v": 0.8}, {"u": 0.8, "v": 1.2}):
        assert growth(config, factors, 180) < 0.5


def test_the_edge_of_a_quick_tuning(review):
    found = review(config := controller(quickness=3)).submodels[0].margins.weakest.input_gains
    inside, outside = ({mv: 1 + s * (f - 1) for mv, f in found.factors.items()} for s in (0.9, 1.1))
    assert growth(config, inside, 120) < 1 < growth(config, outside, 120)


def test_cvs_with_zones_are_tried_together_and_alone(review, said):
    config = controller({"a": {"high": 0}, "b": {"high": 0}}, method="rules")
    margins = (result := review(config)).submodels[0].margins
    assert sorted(each.cvs for each in margins.sets) == [["a"], ["a", "b"], ["b"]]
    assert (margins.cvs, margins.weakest.cvs) == (["a"], ["a", "b"])
    assert "With a and b at set points, the loop is unstable if" in said(result, "margins")
    assert "Some sets of CVs" in said(review(config, replace(QUICK, sets=0)), "skipped", "note")


@pytest.mark.parametrize("seed", range(3))
def test_the_bounds_for_many_mvs_enclose_the_edge_from_all_corners(review, monkeypatch, seed):
    random, names = np.random.default_rng(seed), "abcd"
    response = {
        cv: {cv + "_mv": lag(1, 4, 2)}
        | {f"{o}_mv": lag(random.normal(0, 0.4), 6, 3) for o in names if o != cv}
        for cv in names
    }
    mvs = {f"{cv}_mv": {"move_weight": 0.02} for cv in names}
    config = configure(
        dict.fromkeys(names, HELD), mvs, response, tuning={"method": "rules", "input_noise": 0.1}
    )
    exact = review(config).submodels[0].margins.weakest.input_gains
    monkeypatch.setattr(input_gains, "_MOST_CORNERS", 0)
    bounded = review(config).submodels[0].margins.weakest.input_gains
    assert 0.5 * exact.breaks_at < bounded.tolerance <= exact.breaks_at
    assert bounded.breaks_at == pytest.approx(exact.breaks_at, abs=0.02)
