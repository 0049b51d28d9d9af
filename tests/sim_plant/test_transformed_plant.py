"""The `linear` plant when its model is in transformed units."""

from math import exp
from pathlib import Path

import pytest

from controller.settings.loader import parse_config
from sim_plant.plant import Trip
from zonempc._plants import make_simulator
from zonempc._simulate import simulate

VALVE = [[1, 0], [5, 1], [9, 5]]


def configure(cv, mv, **simulation):
    def variable(transform):
        return {"range": [0.1, 100]} | ({"transform": transform} if transform else {})

    return parse_config(
        {
            "sample_time": "1s",
            "cv": {"y": variable(cv) | {"setpoint": 20}},
            "mv": {"u": variable(mv)},
            "model": {
                "submodels": [{"at": {"y": 3, "u": 3}, "response": {"y": {"u": {"gain": 2, "lags": [1]}}}}]
            },
            "simulation": simulation,
        }
    )


@pytest.mark.parametrize(
    ("cv", "mv", "u", "y"),
    [
        ("log", None, 4, 3 * exp(2)),
        ("log", "log", 6, 12),  # y goes with the square of u
        (None, VALVE, 7, 8),
        (None, VALVE, 11, 16),  # beyond the points
        (None, VALVE, 0, 1.5),
        (VALVE, None, 4, 6.5),
    ],
)
def test_steady_state(cv, mv, u, y):
    plant = make_simulator(configure(cv, mv), Path())
    assert plant.truth() == pytest.approx({"y": 3, "u": 3})
    plant.set_inputs({"u": u})
    plant.advance(50)
    assert plant.truth() == pytest.approx({"y": y, "u": u})


def test_the_lag_acts_on_the_transformed_value():
    plant = make_simulator(configure("log", None), Path())
    plant.set_inputs({"u": 4})
    plant.advance(1)
    assert plant.truth()["y"] == pytest.approx(3 * exp(2 * (1 - exp(-1))))


@pytest.mark.parametrize(("mv", "u", "message"), [("log", 0, "no logarithm"), (None, 1e6, "without bound")])
def test_trips_where_the_transform_fails(mv, u, message):
    plant = make_simulator(configure("log", mv), Path())
    plant.set_inputs({"u": u})
    with pytest.raises(Trip, match=message):
        plant.advance(1)


def test_the_controller_settles_it():
    last = simulate(configure("log", "log", duration="40s"), Path()).truth[-1]
    assert last == pytest.approx({"y": 20, "u": 3 * (20 / 3) ** 0.5}, rel=1e-4)
