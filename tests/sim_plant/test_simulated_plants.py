from math import exp
from pathlib import Path

import pytest

from controller.settings.loader import load_config
from sim_plant.activated_sludge import ActivatedSludge
from sim_plant.ode import OdeProcess
from zonempc._plants import make_simulator

CONFIG = Path(__file__).parents[2] / "config"
NOMINAL = {"qr": 550, "qp": 35, "si": 350, "qi": 1100}


def test_sludge_derivatives():
    plant = ActivatedSludge()
    x = dict(zip(plant.states, (2000, 100, 2, 80, 600, 5000), strict=True))
    expected = [-75.563729, -14.907342, -0.287074, -5.512754, -1.748729, 87.392618]
    rates = plant.derivatives(x, NOMINAL, plant.parameters)
    assert list(rates.values()) == pytest.approx(expected, abs=1e-6)


def test_sludge_steady_state_and_step():
    process = OdeProcess(ActivatedSludge(), NOMINAL, {}, 1)
    expected = [1856.934, 91.170, 1.490, 66.509, 524.729, 5116.426]
    assert list(process.outputs().values()) == pytest.approx(expected, abs=2e-3)
    process.advance(4, NOMINAL | {"qr": 750})
    assert process.outputs()["s1"] == pytest.approx(83.584, abs=1e-3)


def test_storm():
    simulator = make_simulator(load_config(CONFIG / "activated-sludge.toml"), CONFIG)
    simulator.advance(60 * 3600)
    assert simulator.truth()["s1"] == pytest.approx(110.510, abs=0.01)


def test_fractional_delay():
    simulator = make_simulator(load_config(CONFIG / "column.toml"), CONFIG)
    simulator.set_inputs({"feed": 3.45})
    simulator.advance(600)
    assert simulator.truth()["top"] == pytest.approx(96.25 + 3.8 * (1 - exp(-1.9 / 14.9)))
