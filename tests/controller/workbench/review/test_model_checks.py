"""Gains, their matrix, reachability and the horizon, against published plants and small derivations."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest

from controller.settings.loader import load_config, parse_config
from controller.workbench.review.design import QUICK
from controller.workbench.review.findings import findings
from tests.support.loops import configure, lag, ramp
from zonempc._examples import example_path

NO_MARGINS = replace(QUICK, submodels=0)


def of_gains(matrix):
    response = {f"y{i}": {f"u{j}": lag(g) for j, g in enumerate(row) if g} for i, row in enumerate(matrix)}
    return configure({cv: {} for cv in response}, {f"u{j}": {} for j in range(len(matrix[0]))}, response)


def of_submodels(cv, mv, *submodels, **sections):
    cv, mv = ({name: {"range": [-1, 1], **own} for name, own in group.items()} for group in (cv, mv))
    model = {"submodels": list(submodels)}
    return parse_config({"sample_time": "1s", "cv": cv, "mv": mv, "model": model, **sections})


@pytest.mark.parametrize(
    ("matrix", "determinant", "condition", "diagonal"),
    [
        ([[12.8, -18.9], [6.6, -19.4]], 123.58, 7.48, [2.009] * 2),  # Wood and Berry's column
        (  # the Shell fractionator's end points and bottoms reflux temperature
            [[4.05, 1.77, 5.88], [5.39, 5.72, 6.90], [4.38, 4.42, 7.20]],
            20.85,
            24.3,
            [2.076, 0.934, 4.705],
        ),
        ([[2.610, 1.500], [1.410, 2.837]], None, None, [1.400] * 2),  # Johansson's four tanks
        ([[1.524, 2.451], [2.556, 1.597]], None, None, [-0.636] * 2),
    ],
)
def test_benchmark_plants(review, matrix, determinant, condition, diagonal):
    result = review(of_gains(matrix))
    gains = result.submodels[0].gains
    assert gains.values == pytest.approx(np.array(matrix))
    assert gains.rank == len(matrix)
    assert np.diag(gains.relative) == pytest.approx(diagonal, abs=1e-3)
    if condition:
        assert gains.singular_values.prod() == pytest.approx(determinant, abs=0.005)
        assert gains.condition == pytest.approx(condition, rel=2e-3)
    assert not [found for found in findings(result) if found.level == "warning"]


def test_the_recycle_gain_of_the_activated_sludge_plant_changes_sign(review, said):
    result = review(load_config(example_path("activated-sludge")), NO_MARGINS)
    change = next(change for change in result.sign_changes if (change.cv, change.input) == ("s1", "qr"))
    assert change.gains == pytest.approx([-0.15899, -0.04563, 0.00335], abs=1e-5)
    assert "qr on s1 (-0.159 to 0.00335)" in said(result, "sign")
    assert "qp on" not in said(result, "sign")


def test_a_missing_gain_is_no_change_of_sign(review):
    subs = [
        {"at": {"u": at, "v": 0}, "response": {"y": row}}
        for at, row in ((0, {"u": lag(-1)}), (1, {"v": lag(1)}))
    ]
    assert not review(of_submodels({"y": {}}, {"u": {}, "v": {}}, *subs)).sign_changes


def test_slopes_are_per_unit_of_time_whatever_the_ranges_and_the_sample_time(review):
    response = {"level": {"out": {"num": [3, -0.02], "den": [5, 1, 0]}, "heat": lag(7)}}
    mv = {"out": {"range": [0, 40]}, "heat": {"range": [0, 3]}}
    gains = (
        review(configure({"level": {"range": [0, 500]}}, mv, response, sample_time=2.5)).submodels[0].gains
    )
    assert gains.integrates.tolist() == [[True, False]]
    assert gains.values[0] == pytest.approx([-0.02, 7])
    assert gains.relative[0] == pytest.approx([1, 0])


def test_cvs_of_one_inventory_are_independent_only_if_an_mv_shifts_one_against_the_other(review):
    def rank(shift):
        response = {"a": {"u": ramp(0.1), "v": lag(1)}, "b": {"u": ramp(0.2), "v": lag(shift)}}
        return review(configure({"a": {}, "b": {}}, {"u": {}, "v": {}}, response)).submodels[0].gains.rank

    assert (rank(0.5), rank(2)) == (2, 1)


def test_near_and_exact_collinearity(review, said):
    near = review(of_gains([[0.5, 0.5], [0.5, 0.51]]))
    degrees = math.degrees(math.atan(1.02)) - 45
    assert {(p.kind, round(p.degrees, 6)) for p in near.collinear} == {
        (k, round(degrees, 6)) for k in ("cv", "mv")
    }
    assert "y0 with y1" in said(near, "collinear")
    assert "is 51," in said(near, "relative-gain")

    exact = review(of_gains([[1, 2], [-2, -4]]))
    assert "rank 1" in said(exact, "rank")
    assert "y0 with y1" in said(exact, "collinear", "note")
    assert not said(exact, "collinear")


def test_one_very_sensitive_cv_does_not_make_the_mvs_alike(review):
    assert not review(of_gains([[100, 100], [1, -1]])).collinear


def test_variables_without_an_effect(review, said):
    washout = {"num": [1.0, 0.0], "den": [4.0, 4.0, 1.0]}
    response = {"y": {"u": lag(1)}, "passing": {"idle": washout}, "faint": {"u": lag(1e-3)}}
    response["level"] = {"u": lag(1), "d": ramp(0.1)}
    cv = {name: {} for name in (*response, "alone")}
    result = review(configure(cv, {"u": {}, "idle": {}}, response, dv={"d": {}}))
    assert "No MV has a lasting effect on passing and alone." in said(result, "unmoved")
    assert "move faint by less than 1%" in said(result, "unmoved")
    assert "A DV ramps level but" in said(result, "unmoved")
    assert "lastingly to idle." in said(result, "idle")


def test_states_that_only_a_dv_drives_or_that_never_differ_are_not_reached(review):
    space = {"inputs": ["u", "d"], "outputs": ["y"], "c": [[1, 1, 1, 1]]}
    space |= {"a": np.diag([-1, -1, -0.5, -0.2]).tolist(), "b": [[1, 0], [1, 0], [1, 0], [0, 1]]}
    result = review(of_submodels({"y": {}}, {"u": {}}, {"state_space": space}, dv={"d": {"range": [0, 1]}}))
    assert result.submodels[0].states == (2, 4)
    assert not [found for found in findings(result) if found.level == "warning"]


@pytest.mark.parametrize(("high", "missed"), [(0.3, []), (0.2, [("y", 0.6, 0.5)])])
def test_zones_within_the_mv_limits(review, said, high, missed):
    sub = {"at": {"u": 0, "y": 0.1}, "response": {"y": {"u": lag(2)}}}
    result = review(of_submodels({"y": {"low": 0.6}}, {"u": {"high": high}}, sub), NO_MARGINS)
    zones = result.submodels[0].zones
    assert [(m.name, round(m.limit, 9), round(m.rests_at, 9)) for m in zones.missed] == missed
    assert bool(said(result, "zones")) == bool(missed)
    assert result.submodels[0].authority == pytest.approx([2 * (1 + high) / 2])


def test_zones_that_exclude_each_other_give_up_the_lower_rank(review, said):
    sub = {"at": {"u": 0, "y": 0, "z": 0}, "response": {"y": {"u": lag(1)}, "z": {"u": lag(1)}}}
    cv = {"y": {"low": 0.5, "rank": 2}, "z": {"high": 0.2}, "unplaced": {"high": 0}}
    result = review(of_submodels(cv, {"u": {}}, sub), NO_MARGINS)
    assert "limit: y would rest at 0.2 against a limit of 0.5." in said(result, "zones")
    assert "The zones of unplaced were not tried" in said(result, "skipped", "note")


def test_a_constraint_that_a_dv_puts_out_of_reach(review, said):
    sub = {"at": {"u": 0, "y": 0, "d": 0}, "response": {"y": {"u": lag(1)}}}
    sections = {"dv": {"d": {"range": [0, 5]}}, "constraints": {"sum": {"terms": {"u": 2, "d": 1}, "low": 3}}}
    result = review(of_submodels({"y": {}}, {"u": {}}, sub, **sections))
    assert "sum would rest at 2 against a limit of 3" in said(result, "zones")


def test_the_horizon(review, said):
    def with_horizon(channel, **tuning):
        return review(configure({"y": {}}, {"u": {}}, {"y": {"u": channel}}, tuning=tuning))

    short = with_horizon(lag(1, 20, 5), horizon=25)
    assert short.cut_short[0].remaining == pytest.approx(math.exp(-1))
    advised = int(re.search(r"tuning.horizon to (\d+) or more", said(short, "horizon"))[1])
    assert advised == pytest.approx(5 + 20 * math.log(20), abs=1)  # to within 5 %
    assert not said(with_horizon(lag(1, 20, 5), horizon=advised), "horizon")
    assert "Lengthen the sample time" in said(with_horizon(lag(1, 5000)), "horizon")
    assert not said(with_horizon(lag(1, 20, 5)), "horizon")
    assert not said(with_horizon(lag(1, 200, 5)), "horizon")
    assert not said(with_horizon(ramp(1, 30)), "horizon")


def test_a_horizon_within_the_dead_time(review, said):
    config = configure({"y": {}}, {"u": {}}, {"y": {"u": ramp(1, 30)}}, tuning={"horizon": 25})
    assert "has not started" in said(review(config), "horizon")
