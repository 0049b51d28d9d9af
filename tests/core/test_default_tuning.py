"""With no tuning given, loops settle without offset on plants whose gains the model has wrong."""

import numpy as np
import pytest
from scipy import signal

from controller.core import Controller
from controller.settings.loader import parse_config


def final_error(channels, spans, setpoints, factor, sample_time=1.0):
    """The worst late error as a share of the step. `channels[cv][mv]` is (num, den, whole delay)."""
    response = {
        cv: {
            mv: {"num": list(n), "den": list(d), "delay": lag * sample_time}
            for mv, (n, d, lag) in row.items()
        }
        for cv, row in channels.items()
    }
    mvs = [name for name in spans if name not in channels]
    data = {
        "format": 1,
        "name": "test",
        "sample_time": f"{sample_time}s",
        "cv": {cv: {"range": [-spans[cv], spans[cv]], "setpoint": setpoints[cv]} for cv in channels},
        "mv": {mv: {"range": [-spans[mv], spans[mv]]} for mv in mvs},
        "model": {"time_unit": "s", "submodels": [{"at": dict.fromkeys(spans, 0.0), "response": response}]},
    }
    mpc = Controller(parse_config(data))
    values = dict.fromkeys(spans, 0.0)
    samples = 5 * len(mpc.step(values, optimise=False).predictions[next(iter(channels))])
    times = np.arange(samples + 1) * sample_time
    steps = {
        (cv, mv): factor * np.append(np.zeros(lag), signal.step((n, d), T=times)[1])
        for cv, row in channels.items()
        for mv, (n, d, lag) in row.items()
    }
    outputs = {cv: np.zeros(samples + 1) for cv in channels}
    for k in range(samples):
        values |= {cv: outputs[cv][k] for cv in channels}
        setpoint = mpc.step(values).setpoints
        for (cv, mv), step in steps.items():
            outputs[cv][k:] += (setpoint[mv] - values[mv]) * step[: samples + 1 - k]
        values |= setpoint
    size = max(abs(setpoints[cv]) / spans[cv] for cv in channels)
    return (
        max(np.abs(outputs[cv][-samples // 10 :] - setpoints[cv]).max() / spans[cv] for cv in channels) / size
    )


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
    spans = {"y1": 5, "y2": 5, "u1": mv_span, "u2": mv_span}
    assert final_error(channels, spans, {"y1": 0.5, "y2": 0.0}, factor, sample_time) < 0.01


@pytest.mark.parametrize("seed", range(200))
def test_random_plant_settles(seed):
    rng = np.random.default_rng(seed)
    size, period = int(rng.integers(1, 4)), round(float(10 ** rng.uniform(-1, 3)), 2)
    spans = {f"{kind}{i}": float(10 ** rng.uniform(-2, 4)) for kind in "yu" for i in range(size)}
    channels, setpoints = {}, {}
    for i in range(size):
        channels[f"y{i}"], setpoints[f"y{i}"] = {}, float(0.1 * rng.choice([-1, 1]) * spans[f"y{i}"])
        for j in range(size):
            gain = rng.choice([-1, 1]) * (rng.uniform(0.8, 2) if i == j else rng.uniform(0.05, 0.25))
            gain *= spans[f"y{i}"] / spans[f"u{j}"]
            slow, fast = rng.uniform(2, 8) * period, rng.uniform(0.3, 2) * period
            num = [-gain * rng.uniform(0.2, 1) * slow, gain] if rng.random() < 0.3 else [gain]
            den = np.polymul([slow, 1], [fast, 1]).tolist()
            channels[f"y{i}"][f"u{j}"] = ([float(c) for c in num], den, int(rng.integers(0, 8)))
    assert final_error(channels, spans, setpoints, rng.choice([0.7, 1, 1.3]), period) < 0.01
