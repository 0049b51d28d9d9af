"""The Shell fractionator example, as shipped, in closed loop."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

from controller.core.laws.zone_mpc.law import ZoneMpc
from controller.settings.loader import parse_config
from tests.support.shell import OPTIMA
from zonempc._examples import example_path
from zonempc._plants import make_simulator

MVS = ["u1", "u2", "u3"]
READ = ["y1", "y2", "y7", *MVS, "d1"]


def run(case, settings=None, **simulation):
    """The plant's last values, and each sample's set-points and targets. No guard stands between."""
    data = tomllib.loads(example_path("shell-fractionator").read_text(encoding="utf-8"))
    assert "tuning" not in data
    del data["simulation"]["scenario"]
    data["simulation"] |= simulation | ({"scenario": case} if case else {})
    config = parse_config(data | (settings or {}))
    plant, controller, setpoints, targets = make_simulator(config, Path()), ZoneMpc(config), [], []
    while plant.time < config.simulation.duration:
        decision = controller.step({name: value for name, value in plant.measure().items() if name in READ})
        assert decision.status == "ok"
        setpoints.append([decision.setpoints[name] for name in MVS])
        targets.append([decision.targets[name] for name in MVS])
        plant.set_inputs(decision.setpoints)
        plant.advance(config.sample_time)
    return plant.truth(), np.array(setpoints), np.array(targets)


@pytest.mark.parametrize("case", OPTIMA)
def test_ends_at_the_optimum_within_the_hard_limits(case):
    last, setpoints, _ = run(case)
    optimum = OPTIMA[case] | {"y1": 0, "y2": 0}
    assert {name: last[name] for name in optimum} == pytest.approx(optimum, abs=0.005)
    assert np.abs(setpoints).max() <= 0.5
    assert np.abs(np.diff(setpoints, axis=0, prepend=0)).max() <= 2 * 0.05


def test_noise_does_not_shake_the_default_tuning_off_its_corner():
    _, setpoints, targets = run(None, noise=dict.fromkeys(["y1", "y2", "y7"], 0.01))
    assert np.abs(targets - [OPTIMA[None][name] for name in MVS]).max() < 0.1  # a tenth of the range
    assert np.diff(setpoints[200:], axis=0).std() < 0.01 / 4  # about half of a PI loop's moves on this plant


def test_noise_leaves_the_target_and_the_mvs_calm_by_the_rules():
    """Without gain errors or disturbances, y7 rests 0.013 from its limit: noise could swap the corner."""
    settings = {"tuning": {"method": "rules"}, "runtime": {"supervise": False}}  # whose tests shift a target
    _, setpoints, targets = run(None, settings, noise=dict.fromkeys(["y1", "y2", "y7"], 0.01))
    optimum = [OPTIMA[None][name] for name in MVS]
    assert np.abs(np.diff(targets, axis=0)).max() < 0.005  # half the noise on a reading
    assert np.abs(targets - optimum).max() < 0.02
    assert np.abs(np.diff(setpoints[200:], axis=0)).max() < 0.001  # a hundredth of the largest move
    assert np.abs(setpoints[200:] - optimum).max() < 0.01
