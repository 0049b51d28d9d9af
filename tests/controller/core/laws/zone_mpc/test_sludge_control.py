"""The activated sludge plant in closed loop without noise, against an independent prototype."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

from controller.settings.loader import parse_config
from zonempc._simulate import simulate

FOLDER = Path(__file__).parents[5] / "config"
HOURS_PER_SAMPLE = 0.5


def prototype_settings():
    """The shipped example, with the prototype's tuning pinned and no noise."""
    data = tomllib.loads((FOLDER / "activated-sludge.toml").read_text(encoding="utf-8"))
    data["model"] = json.loads((FOLDER / data["model"]["file"]).read_text(encoding="utf-8"))
    del data["model"]["format"]
    data["cv"] = {
        "s1": {"range": [0, 200], "low": 4, "high": 96, "weight": 100, "noise": 2},
        "x1": {"range": [0, 3000], "low": 1450, "high": 2350, "weight": 10, "noise": 20},
        "xd": {"range": [0, 200], "low": 5, "high": 115, "weight": 10, "noise": 2},
    }
    data["mv"] = {
        "qr": {"range": [300, 1000], "max_move": 50, "move_weight": 0.05, "cost": 0.002 / 700},
        "qp": {"range": [20, 60], "max_move": 2.5, "move_weight": 0.05, "cost": 0.0002 / 40},
    }
    data["tuning"] = {
        "method": "rules",
        "horizon": 48,
        "moves": 8,
        "input_noise": 0.01,
        "output_noise": 0.002,
    }
    data["simulation"] = {"plant": "activated-sludge", "scenario": "storm", "duration": "144h"}
    return data


def true_values(data, *, control=True):
    truth = simulate(parse_config(data), FOLDER, control=control).truth
    return {name: np.array([row[name] for row in truth]) for name in truth[0]}


def violation(values, limit):
    return np.maximum(values - limit, 0).sum() * HOURS_PER_SAMPLE


def test_the_storm_without_control():
    run = true_values(prototype_settings(), control=False)
    assert violation(run["s1"], 100) == pytest.approx(285.3, abs=0.1)
    assert violation(run["xd"], 120) == 0
    assert run["s1"].max() == pytest.approx(116.4, abs=0.1)


@pytest.mark.parametrize(
    ("points", "substrate", "solids", "peak", "recycle"),
    [
        pytest.param([0, 1, 2], 10.0, 88.9, 102.2, 509.7, id="method 3"),
        pytest.param([1], 5.5, 152.3, 102.7, 490.6, id="linear IP2"),
    ],
)
def test_the_storm_under_the_plain_zone_qp(points, substrate, solids, peak, recycle):
    data = prototype_settings()
    data["model"]["submodels"] = [data["model"]["submodels"][index] for index in points]
    data["tuning"] |= {"target": False, "follow_gains": False}
    data["runtime"] = {"supervise": False}  # as in the prototype that gave these figures
    run = true_values(data)
    assert violation(run["s1"], 100) == pytest.approx(substrate, rel=0.1)
    assert violation(run["xd"], 120) == pytest.approx(solids, rel=0.1)
    assert run["s1"].max() - 100 == pytest.approx(peak - 100, rel=0.1)
    assert run["qr"][1:].mean() == pytest.approx(recycle, rel=0.01)
    assert run["x1"].min() >= 1400 and run["x1"].max() <= 2400


@pytest.mark.parametrize("blend", ["outputs", "inputs", "per-input"])
def test_no_offset_after_a_measured_and_an_unmeasured_step(blend):
    data = prototype_settings()
    data["model"]["blend"] = blend
    for cv in data["cv"].values():
        cv["low"], cv["high"] = cv["range"]
    data["cv"]["s1"] |= {"low": 100, "high": 100}
    for mv in data["mv"].values():
        del mv["cost"]
    data["simulation"] = {
        "plant": "activated-sludge",
        "duration": "500h",
        "initial": {"qr": 550, "qp": 35, "si": 350, "qi": 1100},
        "events": [
            {"at": "20h", "set": {"si": 320, "qi": 1200}},
            {"at": "60h", "set": {"mu": 0.92 * 0.1824}},
        ],
    }
    last_25_hours = true_values(data)["s1"][-50:]
    assert last_25_hours.mean() == pytest.approx(100, abs=0.001)
