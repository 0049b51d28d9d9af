"""What `check` says of time and memory, and the refusal of what cannot fit."""

import json
import subprocess
import sys

import pytest

import zonempc


def plant(cvs, mvs, sample_time, pole=0.9, **tuning):
    """Every CV follows the sum of the MVs."""
    cv = {f"y{i}": {"range": [-1, 1], "high": 0.5} for i in range(cvs)}
    mv = {f"u{j}": {"range": [-1, 1], "max_move": 0.1} for j in range(mvs)}
    system = {"a": [[pole]], "b": [[1 - pole] * mvs], "c": [[1.0]] * cvs, "discrete": True}
    model = {"submodels": [{"state_space": system | {"inputs": list(mv), "outputs": list(cv)}}]}
    return {
        "sample_time": sample_time,
        "cv": cv,
        "mv": mv,
        "model": model,
        "tuning": tuning | {"method": "rules"},
    }


def reviewed(config):
    review = zonempc.check(config).to_dict()["review"]
    return review["demands"], [
        (each["level"], each["text"]) for each in review["findings"] if each["topic"] == "time"
    ]


def test_a_small_plant_keeps_its_solver_and_is_told_what_to_expect():
    demands, findings = reviewed(config := plant(2, 2, "1min"))
    assert (demands["solver"], demands["allowed_seconds"], findings) == ("osqp", 30, [])
    assert f"Expect about {demands['megabytes']:.0f} MB" in str(zonempc.check(config))


def test_a_sample_time_that_only_daqp_can_keep_gets_that_advice():
    settings = {"horizon": 30, "moves": 30}
    demands, [(level, text)] = reviewed(plant(2, 7, "150ms", **settings))
    assert (demands["solver"], level) == ("daqp", "warning") and text.endswith('Set tuning.solver = "daqp".')
    assert reviewed(plant(2, 7, "150ms", solver="daqp", **settings))[1] == []


def test_one_that_neither_can_keep_must_be_longer():
    _, [(level, text)] = reviewed(plant(2, 7, "20ms", horizon=30, moves=30, solver="daqp"))
    assert level == "warning" and "only 12 ms are allowed" in text and "Lengthen `sample_time`" in text


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
@pytest.mark.parametrize("call", ["load", "check"])
def test_what_cannot_fit_is_refused_by_name(call):
    program = (
        "import json, resource, sys, zonempc\n"
        "resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30, 3 * 2**30))\n"
        f"try: zonempc.{call}(json.load(sys.stdin))\n"
        "except ValueError as error: print(error)"
    )
    config = json.dumps(plant(500, 200, "1s", pole=0.998))
    done = subprocess.run(
        [sys.executable, "-c", program], input=config, capture_output=True, text=True, check=True
    )
    assert "GB of memory, mostly for 100,000 step responses of up to 2,000 samples" in done.stdout
