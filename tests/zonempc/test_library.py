"""The library as a notebook uses it: data to model, review and closed loop, with no file of settings."""

import json
import sys
import tomllib

import numpy as np
import pandas as pd
import pytest

import zonempc
from tests.support.identification import lag, noise, steps, write_csv
from zonempc._examples import example_path

U = steps(0, 300, 15)
Y = 50 + lag(U, 3, 5, 2) + noise(0, 300, 0.03)
DATES = pd.date_range("2031-03-17", periods=300, freq="2s")
CONFIG = {
    "sample_time": "2s",
    "cv": {"y": {"range": (40, np.float64(60)), "setpoint": 51}},
    "mv": {"u": {"range": np.array([-2, 2])}},
    "simulation": {"duration": "2min"},
}


@pytest.fixture(scope="module")
def result():
    return zonempc.identify({"time": 2 * np.arange(300), "u": U, "y": Y}, inputs=["u"], outputs=["y"])


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (pd.DataFrame({"u": U, "y": Y}, index=DATES), {}),
        (pd.DataFrame({"u": U, "y": Y}, index=DATES.tz_localize("Europe/Berlin"))[::-1], {}),
        (pd.DataFrame({"u": U, "y": Y}, index=DATES - DATES[0]), {}),
        (
            pd.DataFrame({"time_min": np.arange(300) / 30, "u": U, "y": pd.array(Y, "Float64"), "note": "x"}),
            {},
        ),
        ({"stamp": DATES.to_numpy(), "u": list(U), "y": np.where(np.arange(300) == 7, np.nan, Y)}, {}),
        ({"u": U, "y": Y}, {"sample_time": 2}),
        ([{"u": U[:150], "y": Y[:150]}, pd.DataFrame({"u": U, "y": Y})[150:]], {"sample_time": "2s"}),
    ],
    ids=["dates", "zoned, reversed", "durations", "minutes", "mapping", "no time", "two"],
)
def test_frames_and_mappings_give_the_plant(data, options):
    found = zonempc.identify(data, "u", "y", **options)
    (channel,) = found.channels
    assert (channel["gain"], channel["delay"]) == (pytest.approx(3, rel=0.02), pytest.approx(4, abs=0.4))
    assert found.grades == {"y": {"u": "good"}} and found.fits["y"] > 95 and not found.warnings


def test_the_command_and_the_function_agree(command, tmp_path):
    data = write_csv(tmp_path / "data.csv", u=U, y=Y)
    printed = command("identify", data, "--inputs", "u", "--outputs", "y", "--json", "--out", "m.json")
    found = zonempc.identify(data, inputs=["u"], outputs=["y"])
    assert printed == found.to_dict()
    assert found.model.to_dict() == json.loads((tmp_path / "m.json").read_text())


@pytest.mark.parametrize(
    ("data", "options", "error", "cause"),
    [
        ({"u": U, "y": Y[1:]}, {}, ValueError, "u 300, y 299"),
        ({"u": U, "why": Y, "time": np.arange(300)}, {}, ValueError, "^table 1: .*'y'"),
        ({"u": U, "y": np.ones((300, 2))}, {}, ValueError, "one value for each row"),
        ({"u": U, "y": Y}, {"sample_time": -1}, ValueError, "sample_time= takes"),
        ({"u": U, "y": Y}, {"sampletime": 1}, TypeError, "sampletime"),
        ({"u": U, "y": Y}, {"holdout": 1}, ValueError, "below 1"),
        (U, {}, TypeError, "not a ndarray"),
    ],
)
def test_bad_data_are_refused_with_the_cause(data, options, error, cause):
    with pytest.raises(error, match=cause):
        zonempc.identify(data, ["u"], ["y"], **options)


def test_data_with_no_time_are_warned_of():
    assert "1 s apart; give sample_time=" in zonempc.identify({"u": U, "y": Y}, "u", "y").warnings[0]


def test_a_mapping_and_a_model_are_checked_simulated_and_run(result):
    review, run = (each(CONFIG, model=result.model) for each in (zonempc.check, zonempc.simulate))
    assert not review.warnings and "sound" in review.verdict and review.tuning == tomllib.loads(str(review))
    assert run["y"][-1] == pytest.approx(51, abs=0.02) and run.uncontrolled["y"][-1] < 50.9
    assert list(run.to_pandas()) == ["time", "y", "u"] and run["time"][1] == 2
    assert zonempc.load(CONFIG, model=result.model).step({"y": 50, "u": 0}).setpoints["u"] > 0
    assert "model" not in CONFIG


def test_results_read_well_and_draw_themselves(result):
    review, run = (each(CONFIG, model=result.model) for each in (zonempc.check, zonempc.simulate))
    assert "good" in repr(result) and repr(review).startswith("Verdict") and "set point 51" in repr(run)
    assert all(each._repr_html_().startswith("<iframe sandbox") for each in (result, review, run))
    assert result.to_pandas().loc[0, "grade"] == "good" and list(review.to_pandas()) == [
        "level",
        "topic",
        "text",
    ]
    with pytest.raises(KeyError, match="not a variable"):
        run["why"]


def test_a_model_takes_the_place_of_a_file_s_own_but_never_changes_what_a_rate_means(result, tmp_path):
    text = 'sample_time = "2s"\ncv.y.range = [40, 60]\nmv.u.range = [-2, 2]\nmodel.file = "absent.json"\n'
    (tmp_path / "unit.toml").write_text(text)
    assert "nothing to control" in zonempc.check(tmp_path / "unit.toml", model=result.model).verdict
    (tmp_path / "unit.toml").write_text(f'{text}mv.u.max_rate = 1\nmodel.time_unit = "h"\n')
    with pytest.raises(zonempc.ConfigError, match="max_rate counts in the model's time unit"):
        zonempc.load(tmp_path / "unit.toml", model=result.model)


def test_check_ends_with_the_verdict_and_the_next_step(command):
    last = command("check", example_path("column")).rpartition("\n\n")[2]
    assert last.startswith("# Verdict: ") and "# Next: " in last


def test_pandas_is_optional(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        result.to_pandas()
