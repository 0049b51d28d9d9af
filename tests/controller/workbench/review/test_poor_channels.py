"""`zonempc check` warns of a poor channel only if the design leans on it."""

import json

import pytest

POOR = 'grade = "poor", reason = "it is noisy", next_test = "step it for 3 h"'
HIDDEN = 'grade = "not identified", next_test = "step it for 3 h"'
PLANT = """
sample_time = "1s"
cv.y = {{ range = [0, 10], {y} }}
cv.free = {{ range = [0, 10] }}
mv.main = {{ range = [0, 5] }}
mv.weak = {{ range = [0, 5], {weak} }}
mv.other = {{ range = [0, 5], {weak} }}
dv.d = {{ range = [0, 5] }}
[[model.submodels]]
response.y.main = {{ gain = 2, lags = [3] }}
response.y.weak = {{ gain = 0.1, lags = [3] }}
response.y.d = {{ gain = 1, lags = [3] }}
response.free.other = {{ gain = 2, lags = [3] }}
grades.{channel} = {{ {grade} }}
"""


def plant(channel, grade=POOR, y="high = 5", weak="cost = 0"):
    return PLANT.format(channel=channel, grade=grade, y=y, weak=weak)


@pytest.fixture
def warned(check, tmp_path):
    def texts(config):
        (tmp_path / "plant.toml").write_text(config)
        code, out, error = check(tmp_path / "plant.toml", "--json")
        assert code == 0, error
        found = json.loads(out)["review"]["findings"]
        return [each["text"] for each in found if (each["level"], each["topic"]) == ("warning", "grade")]

    return texts


@pytest.mark.parametrize(
    ("config", "use"),
    [
        (plant("y.main"), "main is a main handle of y"),
        (plant("y.main", y="cost = 1"), "main is a main handle of y"),
        (plant("y.weak", POOR + ", interval = [-1, 1.2]"), "weak may be a main handle of y"),
        (plant("y.weak", weak="cost = 1"), "a cost drives weak"),
        (plant("y.other", HIDDEN, weak="cost = 1"), "with no regard for y"),
        (plant("y.d"), "fed forward"),
    ],
)
def test_a_doubtful_channel_that_the_design_leans_on(warned, config, use):
    (text,) = warned(config)
    assert use in text
    assert text.endswith("Next test: step it for 3 h.")


@pytest.mark.parametrize(
    "config",
    [
        plant("y.main", 'grade = "usable", next_test = "more"'),
        plant("y.main", y="high = 5, in_service = false"),
        plant("y.weak", POOR + ", interval = [-0.1, 0.3]"),
        plant("y.weak", weak="cost = 1, in_service = false"),
        plant("free.other", weak="cost = 1"),
        plant("y.other", HIDDEN),
        plant("y.other", 'grade = "not identified"', weak="cost = 1"),
    ],
)
def test_no_warning_otherwise(warned, config):
    assert warned(config) == []


def test_an_adaptive_loop_leans_on_its_own_channel(warned):
    (text,) = warned(
        'sample_time = "1s"\ncv.y = { range = [0, 10], setpoint = 5 }\nmv.u = { range = [0, 5] }\n'
        'loops.one = { law = "gpc", cv = "y", mv = "u" }\n'
        f"[[model.submodels]]\nresponse.y.u = {{ gain = 2, lags = [10] }}\ngrades.y.u = {{ {POOR} }}\n"
    )
    assert "y to u is poor: it is noisy" in text
    assert "loop one" in text


@pytest.mark.parametrize(
    ("channel", "cause"), [("y.mian", "unknown variable"), ("main.weak", "only CV names belong here")]
)
def test_names_in_grades_are_checked(check, tmp_path, channel, cause):
    (tmp_path / "plant.toml").write_text(plant(channel))
    code, _, error = check(tmp_path / "plant.toml")
    assert code == 2
    assert "grades" in error
    assert cause in error


def test_the_cost_of_another_cv_drives_an_mv_as_its_own_would(warned):
    config = plant("y.other", HIDDEN)
    assert not warned(config)
    (text,) = warned(config.replace("cv.free = { ", "cv.free = { cost = 1, "))
    assert "the optimisation of free drives other with no regard for y" in text
