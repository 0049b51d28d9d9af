"""`init --from-data`: what it proposes, that the result controls, and what it refuses."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

from tests.support.historian import lagged, steps

INIT = "init", "--from-data", "data.csv", "--mvs", "u", "--cvs", "y"


def record(**columns):
    rows = np.column_stack([np.arange(len(columns["u"])), *columns.values()])
    np.savetxt("data.csv", rows, "%.5f", ",", header=",".join(["time_s", *columns]), comments="")


def step_test(integrates=False):
    random = np.random.default_rng(1)
    u = steps(random, 600, (20, 60), levels=[-1, 1])
    y = 0.05 * np.cumsum(u) if integrates else 3 * lagged(u, 8)
    record(u=40 + 5 * u, y=70 + y + 0.03 * random.normal(size=600))


@pytest.mark.parametrize("integrates", [False, True])
def test_the_draft_stays_inside_the_data_and_holds_its_zone(command, integrates):
    step_test(integrates)
    assert "zonempc simulate" in command(*INIT, *["--integrating", "y"] * integrates, "unit")
    config = tomllib.loads(Path("unit/controller.toml").read_text("utf-8"))
    u, y = config["mv"]["u"], config["cv"]["y"]
    assert (u["low"], u["high"], u["max_move"]) == (35, 45, 1)
    assert u["needs_review"] and y["needs_review"]
    assert y["noise"] == pytest.approx(0.03, rel=0.25)
    result = command("simulate", "unit/controller.toml", "--json")
    on, off = (result[run]["violations"]["y"] for run in ("controlled", "uncontrolled"))
    assert result["final_mode"] == "control"
    assert on["integral"] < 0.15 * off["integral"]
    assert "already exists" in command(*INIT, "unit", code=2)


def test_a_tag_list_gives_the_roles_and_what_it_states_stands(command):
    step_test()
    Path("tags.csv").write_text("Name,Role,Range,Low,High,Max move\nu,MV,0-100,38,60,0.5\ny,CV,,,72,\n")
    command("init", "--from-data", "data.csv", "--tags", "tags.csv", "--sample-time", "1s")
    config = tomllib.loads(Path("controller.toml").read_text("utf-8"))
    assert config["mv"]["u"] == {"range": [0, 100], "low": 38, "high": 60, "max_move": 0.5}
    assert config["cv"]["y"]["high"] == 72 and not config["cv"]["y"].keys() & {"low", "needs_review"}
    Path("tags.csv").write_text("Name,Role,Range\nu,MV,0-1\ny,CV,\n")
    assert "are the units the same" in command(
        "init", "--from-data", "data.csv", "--tags", "tags.csv", "b", code=2
    )


@pytest.mark.parametrize("fault", ["never moved", "feedback", "respond"])
def test_data_that_cannot_give_a_model_are_refused_with_a_test(command, fault):
    random = np.random.default_rng(0)
    u, y = np.full(600, 40.0), random.normal(size=600)
    if fault == "feedback":  # a PI controller against a drifting load, at a constant set point
        load, state = np.cumsum(0.1 * random.normal(size=600)), 0.0
        for k in range(3, 600):
            state += (u[k - 2] - 40 + load[k] - state) / 10
            y[k] = state + 0.02 * random.normal()
            u[k] = u[k - 1] - (y[k - 1] - y[k - 2]) * (k > 4) - 0.1 * y[k - 1]
    elif fault == "respond":
        u = steps(random, 600)
    record(u=u, y=y)
    errors = command(*INIT, "unit", code=2)
    assert fault in errors and "step u" in errors
    assert not Path("unit").exists()


@pytest.mark.parametrize(
    ("words", "text"),
    [
        ((), "name an example"),
        (("column", "--mvs", "u"), "--mvs needs --from-data"),
        (("--from-data", "data.csv"), "--mvs and --cvs"),
        (("--from-data", "data.csv", "column", "here"), "take no example"),
        (("--tags", "tags.csv", "--cvs", "y"), "--cvs needs --from-data"),
    ],
)
def test_options_that_do_not_go_together(command, words, text):
    assert text in command("init", *words, code=2)
