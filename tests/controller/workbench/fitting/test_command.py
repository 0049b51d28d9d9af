"""`zonempc fit`: failures, mistakes, and the way from its result to a controller."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import step

import zonempc
from tests.support.identification import lag, noise, steps, write_csv

ROWS = 120
U = steps(0, ROWS, 12)
Y = lag(U, 3, 5) + noise(0, ROWS, 0.02)
FREE = ("--free", "gain,tau")


@pytest.fixture
def data(tmp_path):
    return write_csv(tmp_path / "a.csv", u=U, y=Y)


def step_response(submodel, time):
    system = submodel["state_space"]
    return step((system["a"], system["b"], system["c"], [[0]]), T=np.linspace(0, time, 21))[1][-1]


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        (("--set", "tau=-1"), "diverged", "in a.csv at "),
        (("--set", "tau=0"), "diverged", "ZeroDivisionError"),
        (("--iterations", 1), "not converged", "--iterations 1"),
        (("--structure", "weak:plant=plants.py:Fragile"), "not converged", "it bursts"),
    ],
)
def test_a_failure_is_named_and_gives_no_number(fit, command, data, arguments, status, cause):
    errors = fit(data, *FREE, *arguments, "--json", "--out", "model.json", "--report", "fit.html", code=1)
    result = json.loads(command.out)
    assert f"{status}: " in errors
    assert cause in errors
    assert result["structures"][0].keys() == {"name", "status", "reason", "validation", "folds"}
    assert (result["structures"][0]["status"], result["parameters"], result["toml"]) == (status, None, None)
    assert not Path("model.json").exists()
    assert status in Path("fit.html").read_text()
    fit(data, *FREE, *arguments, code=1)
    assert command.out == ""


def test_a_divergence_in_the_held_out_part_is_no_error_figure(fit, command, tmp_path):
    u = U * np.where(np.arange(ROWS) < 60, 0.3, 2)
    data = write_csv(tmp_path / "a.csv", u=u, y=lag(u, 3, 5) + noise(0, ROWS, 0.02))
    fragile = ("--structure", "weak:plant=plants.py:Fragile")
    assert "it bursts" in fit(data, *FREE, *fragile, "--holdout", 0.5, "--json", code=1)
    assert json.loads(command.out)["structures"][0]["errors"][0]["held_out"]["status"] == "diverged"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "say with --free what to fit; choose from gain, tau"),
        (("--free", "gian"), '"gian" is not a parameter of the plant; did you mean "gain"'),
        (("--free", "gain=2"), "--set gives a first guess"),
        (("--free", "gain=3:2"), "must be below"),
        (("--free", "gain=2:3"), "gain starts at 1, outside its bounds"),
        (("--free", "gain", "--free", "gain"), "freed twice"),
        ((*FREE, "--set", "bias=nan"), "give bias a number"),
        ((*FREE, "--set", "bais=1"), 'did you mean "bias"'),
        ((*FREE, "--set", "tau=1e308"), "at most 1e+100"),
        ((*FREE, "--set", "tau=2,5"), "write numbers with a point"),
        (("--free", "start=1:2"), "they must include 0"),
        ((*FREE, "--test", "tau"), "tau is free"),
        ((*FREE, "a.csv"), "a.csv is given twice"),
        ((*FREE, "--out", "m.json", "--at", ""), "name inputs or outputs"),
        ((*FREE, "--out", "m.json", "--at", "u=1", "--at", "u=1.0"), "given twice"),
        ((*FREE, "--drift", "bias=0"), "above 0"),
        ((*FREE, "--drift", "z"), "a parameter, an input or a state"),
        ((*FREE, "--each", "bias=1"), "names alone"),
        ((*FREE, "--outputs", "x"), "not an output"),
        ((*FREE, "--cross-validate"), "two records"),
        ((*FREE, "--structure", "tau=3"), "begin with a name"),
        ((*FREE, "--structure", "a:", "--structure", "a:bias"), "a name of its own"),
        ((*FREE, "--structure", "a:plant=linear"), "no physics"),
        ((*FREE, "--at", "u=1"), "needs --out"),
        ((*FREE, "--out", "m.json", "--at", "v=1"), "not an input or an output"),
        ((*FREE, "--out", "a.csv"), "one of the files to be read"),
        ((*FREE, "--report", "plants.py"), "one of the files to be read"),
        ((*FREE, "--holdout", 0.9), "too little is left"),
    ],
)
def test_mistakes(fit, data, arguments, message):
    assert message in fit(data, *arguments, code=2)


def test_a_long_gap_in_an_input_needs_consent(fit, tmp_path):
    u = np.where((np.arange(ROWS) > 100) & (np.arange(ROWS) < 119), np.nan, U + np.arange(ROWS) * 1e-6)
    data = write_csv(tmp_path / "a.csv", u=u, y=Y)
    assert "the input u has long gaps" in fit(data, *FREE, code=2)
    assert fit(data, *FREE, "--exclude", "200:", "--json")["parameters"]["gain"] == pytest.approx(3, abs=0.02)


def test_an_excluded_end_is_not_simulated(fit, tmp_path):
    u = U * np.where(np.arange(ROWS) < 60, 0.3, 2)
    data = write_csv(tmp_path / "a.csv", u=u, y=lag(u, 3, 5) + noise(0, ROWS, 0.02))
    result = fit(data, *FREE, "--structure", "weak:plant=plants.py:Fragile", "--exclude", "120:", "--json")
    assert result["parameters"]["gain"] == pytest.approx(3, abs=0.05)


def test_a_perfect_fit_has_no_warning(fit, tmp_path):
    result = fit(write_csv(tmp_path / "a.csv", u=U, y=lag(U, 3, 5)), *FREE, "--json")
    assert result["warnings"] == []


def test_a_useless_fit_fails_and_leaves_the_model_alone(fit, data):
    Path("model.json").write_text("the one in use")
    errors = fit(data, "--free", "bias", "--set", "gain=-3", "--out", "model.json", code=1)
    assert "y in a.csv worse than a constant" in errors
    assert Path("model.json").read_text() == "the one in use"


def test_files_of_one_name_are_told_apart(fit, tmp_path):
    paths = [str(Path(folder, "a.csv")) for folder in ("monday", "friday")]
    for seed, path in enumerate(paths):
        (tmp_path / path).parent.mkdir()
        write_csv(tmp_path / path, u=U, y=lag(U, 3, 5) + noise(seed, ROWS, 0.02))
    assert [each["file"] for each in fit(*paths, *FREE, "--json")["structures"][0]["errors"]] == paths


def test_the_toml_keeps_noise_that_was_not_fitted(fit, data, tmp_path):
    config = tmp_path / "lag.toml"
    config.write_text(config.read_text() + "simulation.noise = { u = 0.5, y = 1 }\n")
    found = tomllib.loads(fit(data, *FREE, "--json")["toml"])["simulation"]["noise"]
    assert found == {"u": 0.5, "y": pytest.approx(0.02, rel=0.2)}


def test_a_spike_is_pointed_out(fit, tmp_path):
    data = write_csv(tmp_path / "a.csv", u=U, y=Y + 2 * (np.arange(ROWS) == 50))
    assert any("a.csv at 100 s" in text for text in fit(data, *FREE, "--json")["warnings"])
    assert fit(data, *FREE, "--exclude", "100:100", "--json")["warnings"] == []


def test_a_long_run_shows_progress(fit, command, data, monkeypatch):
    monkeypatch.setattr("zonempc._cli.fit._SECONDS_BETWEEN_LINES", 0)
    fit(data, "--free", "gain", "--free", "tau", "--json")
    assert "a.csv: stage 2 of 2, iteration 1, loss" in command.errors


def test_from_records_to_a_controller(fit, command, tmp_path):
    data = write_csv(tmp_path / "a.csv", u=U, y=Y + lag(U**2, 0.5, 5))
    config = tmp_path / "lag.toml"
    config.write_text(config.read_text() + 'model.file = "model.json"\n')
    text = fit(data, *FREE, "--free", "curve", "--out", "model.json", "--at", "u=-1", "--at", "y=3.5")
    low, high = json.loads(Path("model.json").read_text())["submodels"]
    assert [low["at"]["y"], high["at"]["u"]] == pytest.approx([-2.5, 1], abs=0.02)
    assert [step_response(sub, 10) for sub in (low, high)] == pytest.approx([2 * 0.632, 4 * 0.632], abs=0.03)

    pasted = text[text.index("[simulation.parameters]") : text.index("Wrote")]
    assert tomllib.loads(pasted)["simulation"]["noise"]["y"] == pytest.approx(0.02, rel=0.2)
    config.write_text(config.read_text() + pasted)
    command("simulate", config, "--out", "run.csv")
    assert np.genfromtxt("run.csv", delimiter=",", names=True)["y"][-20:].mean() == pytest.approx(2, abs=0.12)
    assert len(zonempc.load(config).step({"y": 0, "u": 0}).weights) == 2

    fit(data, *FREE, "--out", "model.json")  # again, at the points that the model now has
    again = json.loads(Path("model.json").read_text())["submodels"]
    assert [sub["at"]["u"] for sub in again] == [low["at"]["u"], high["at"]["u"]]


def test_an_input_that_acts_at_once_shows_by_the_next_sample(fit, data):
    result = fit(data, *FREE, "--set", "direct=0.1", "--out", "model.json", "--json")["parameters"]
    (submodel,) = json.loads(Path("model.json").read_text())["submodels"]
    assert submodel["at"]["u"] == pytest.approx(U.mean())
    assert step_response(submodel, 2) == pytest.approx(
        0.1 + result["gain"] * (1 - np.exp(-2 / result["tau"]))
    )


def test_a_point_that_cannot_be_reached_keeps_the_fit(fit, command, data):
    errors = fit(data, *FREE, "--out", "model.json", "--at", "u=1,y=0", code=1)
    assert "error: cannot linearise at u = 1, y = 0" in errors
    assert "[simulation.parameters]" in command.out
    assert not Path("model.json").exists()


def test_names_stay_text_in_the_report(fit, data):
    fit(data.rename("<i>.csv"), *FREE, "--structure", "<script>x:", "--report", "fit.html")
    page = Path("fit.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;x: &lt;i&gt;.csv" in page
    assert "<script>x" not in page
