"""With no tuning given, loops settle without offset on plants whose gains the model has wrong."""

import numpy as np
import pytest

from tests.support.loops import Loop, configure
from tests.support.random_plants import random_plant_error, settling_error


def tanks(gains, lags):
    def two(first, second):
        return np.polymul([first, 1], [second, 1]).tolist()

    return {
        "y1": {"u1": ([gains[0]], [lags[0], 1], 0), "u2": ([gains[1]], two(lags[0], lags[2]), 0)},
        "y2": {"u1": ([gains[2]], two(lags[1], lags[3]), 0), "u2": ([gains[3]], [lags[1], 1], 0)},
    }


# Wood and Berry (1973); Johansson (2000), linearised.
BENCHMARKS = {
    "wood-berry": (
        {
            "y1": {"u1": ([12.8], [16.7, 1], 1), "u2": ([-18.9], [21, 1], 3)},
            "y2": {"u1": ([6.6], [10.9, 1], 7), "u2": ([-19.4], [14.4, 1], 3)},
        },
        1,
        1.0,
    ),
    "tanks-minimum-phase": (tanks([2.610, 1.500, 1.410, 2.837], [62.7, 90.3, 23.9, 30.0]), 3, 5.0),
    "tanks-non-minimum-phase": (tanks([1.524, 2.451, 2.556, 1.597], [63.2, 91.4, 39.0, 56.1]), 3, 5.0),
}


@pytest.mark.parametrize("factor", [0.7, 1, 1.3])
@pytest.mark.parametrize("name", BENCHMARKS)
def test_benchmark_settles(name, factor):
    channels, mv_span, sample_time = BENCHMARKS[name]
    setpoints = {"y1": 0.5, "y2": 0.0}
    config = configure(
        {cv: {"range": [-5, 5], "setpoint": value} for cv, value in setpoints.items()},
        {mv: {"range": [-mv_span, mv_span]} for mv in ("u1", "u2")},
        {
            cv: {mv: dict(zip(("num", "den", "delay"), channel, strict=True)) for mv, channel in row.items()}
            for cv, row in channels.items()
        },
        sample_time=sample_time,
    )
    assert settling_error(Loop(config, gain=factor), setpoints, {"y1": 5, "y2": 5}, horizons=5) < 0.01


@pytest.mark.parametrize("seed", range(10))
def test_random_plant_settles(seed):
    assert random_plant_error(seed) < 0.01


@pytest.mark.parametrize("seed", range(30, 33))
def test_random_plant_settles_as_a_blend(seed):
    assert random_plant_error(seed, blended=True) < 0.01


def test_a_channel_that_fades_through_zero_does_not_slow_the_loop():
    """`u` acts at once, and after some 300 samples ends at a twentieth of that, the other way."""
    fading = {"num": [100, -0.05], "den": [200, 102, 1], "delay": 0}
    config = configure(
        {"y": {"range": [-5, 5], "setpoint": 0.5}},
        {mv: {"range": [-5, 5]} for mv in "uv"},
        {"y": {"u": fading, "v": {"num": [1], "den": [100, 1], "delay": 0}}},
    )
    loop = Loop(config)
    loop.run(100)
    assert loop["y"][-1] == pytest.approx(0.5, abs=0.01)
