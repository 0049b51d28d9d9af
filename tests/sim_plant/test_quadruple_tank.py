"""The quadruple tank against Johansson (2000), and figures derived from that paper's linear model."""

from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import eigvals

from controller.settings.loader import parse_config
from sim_plant.plant import Trip
from sim_plant.plants.quadruple_tank import QuadrupleTank
from zonempc._plants import make_simulator

PLANT = QuadrupleTank()
SECOND_SETTING = {"k1": 3.14, "k2": 3.29, "gamma1": 0.43, "gamma2": 0.34}
SECOND_LEVELS = [12.442, 13.167, 4.730, 4.986]


def tanks(**simulation):
    data = {
        "format": 1,
        "sample_time": "5s",
        "cv": {"y1": {"range": [0, 10], "setpoint": 6}},
        "mv": {"v1": {"range": [0, 10]}},
        # The plant keeps its own time unit, whatever the model's is.
        "model": {"time_unit": "h", "submodels": [{"response": {"y1": {"v1": {"gain": 1, "lags": [1]}}}}]},
        "simulation": {"plant": "quadruple-tank", **simulation},
    }
    return make_simulator(parse_config(data), Path())


def levels(simulator):
    return [simulator.truth()[name] for name in PLANT.states]


@pytest.mark.parametrize(
    ("simulation", "expected"),
    [
        ({}, [12.263, 12.783, 1.634, 1.409]),
        ({"scenario": "non-minimum-phase"}, SECOND_LEVELS),
        ({"parameters": SECOND_SETTING, "initial": {"v1": 3.15, "v2": 3.15}}, SECOND_LEVELS),
    ],
)
def test_starts_and_stays_at_rest(simulation, expected):
    simulator = tanks(**simulation)
    assert levels(simulator) == pytest.approx(expected, abs=6e-4)
    simulator.advance(1000)
    assert levels(simulator) == pytest.approx(expected, abs=6e-4)
    assert simulator.truth()["y2"] == pytest.approx(expected[1] / 2, abs=6e-4)


def test_the_configuration_overrides_the_start_of_a_scenario():
    simulator = tanks(scenario="non-minimum-phase", initial={"v1": 6.3, "v2": 6.3})
    assert levels(simulator) == pytest.approx(4 * np.array(SECOND_LEVELS), abs=3e-3)


@pytest.mark.parametrize(
    ("point", "parameters", "lags", "gains", "zeros", "relative_gain"),
    [
        (
            [12.4, 12.7, 1.8, 1.4, 3, 3],
            {},
            [62.7, 90.3, 23.9, 30.0],
            [2.610, 1.500, 1.410, 2.837],
            [-0.0580, -0.0172],
            1.400,
        ),
        (
            [12.6, 13.0, 4.8, 4.9, 3.15, 3.15],
            SECOND_SETTING,
            [63.2, 91.4, 39.0, 56.1],
            [1.524, 2.451, 2.556, 1.597],
            [-0.0562, 0.0128],
            -0.636,
        ),
    ],
)
def test_linearisation(point, parameters, lags, gains, zeros, relative_gain):
    def rates_and_outputs(values):
        x = dict(zip(PLANT.states, values[:4], strict=True))
        arguments = x, {"v1": values[4], "v2": values[5]}, PLANT.parameters | parameters
        y = PLANT.output(*arguments)
        return np.array([*PLANT.derivatives(*arguments).values(), y["y1"], y["y2"]])

    slopes = [(rates_and_outputs(point + d) - rates_and_outputs(point - d)) / 2e-5 for d in 1e-5 * np.eye(6)]
    system = np.array(slopes).T
    a, b, c = system[:4, :4], system[:4, 4:], system[4:, :4]
    gain = -c @ np.linalg.solve(a, b)
    found = eigvals(system, np.diag([1.0, 1, 1, 1, 0, 0])).real
    assert -1 / np.diag(a) == pytest.approx(lags, abs=0.05)
    assert gain.ravel() == pytest.approx(gains, abs=6e-4)
    assert np.sort(found[abs(found) < 1e3]) == pytest.approx(zeros, abs=6e-5)
    assert gain[0, 0] * np.linalg.inv(gain)[0, 0] == pytest.approx(relative_gain, abs=6e-4)


def test_drains_by_torricellis_law_runs_dry_and_refills():
    simulator = tanks()
    start = levels(simulator)
    simulator.set_inputs({"v1": 0, "v2": 0})
    simulator.advance(10)
    assert levels(simulator)[2] == pytest.approx((start[2] ** 0.5 - 10 * 0.071 / 28 * (981 / 2) ** 0.5) ** 2)
    simulator.advance(600)
    assert levels(simulator) == pytest.approx([0] * 4, abs=1e-6)
    simulator.set_inputs({"v1": 3, "v2": 3})
    simulator.advance(3000)
    assert levels(simulator) == pytest.approx(start)


def test_a_pump_cannot_run_backwards():
    with pytest.raises(ValueError, match="cannot start: a flow is negative"):
        tanks(initial={"v1": -1})
    with pytest.raises(Trip, match="a flow is negative"):
        tanks(events=[{"at": "5s", "set": {"v2": -1}}]).advance(10)
