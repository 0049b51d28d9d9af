"""A large sparse unit with three sub-models and dead times, in closed loop with its own simulation."""

import time
from collections import Counter

import numpy as np

from controller.core.laws.zone_mpc.law import ZoneMpc
from controller.settings.loader import parse_config


def sized_plant(cvs, mvs, rng, density=0.15, longest_lag=15, max_move=0.1, **tuning):
    """The configuration; and the row, column, gain, lag and dead time of each channel."""
    present = rng.random((cvs, mvs + 1)) < density  # the last input is a DV
    present[np.arange(cvs), np.arange(cvs) % mvs] = True
    rows, columns = np.nonzero(present)
    gains, lags = rng.normal(size=len(rows)), rng.uniform(4, longest_lag, len(rows))
    delays = rng.uniform(0, 10, len(rows))
    inputs = [*(f"u{j}" for j in range(mvs)), "d"]

    def submodel(point):
        response = {f"y{i}": {} for i in range(cvs)}
        for i, j, gain, lag, delay in zip(rows, columns, gains, lags, delays, strict=True):
            factor = 1 + point * rng.uniform(0, 0.4)
            response[f"y{i}"][inputs[j]] = {"gain": gain * factor, "lags": [lag / factor], "delay": delay}
        return {"at": dict.fromkeys(inputs, point), "response": response}

    config = parse_config(
        {
            "sample_time": "1s",
            "cv": {
                f"y{i}": {"range": [-10, 10], "low": -1, "high": 1, "rank": 1 + i % 3} for i in range(cvs)
            },
            "mv": {
                name: {"range": [-1, 1], "max_move": max_move, "cost": rng.normal()} for name in inputs[:-1]
            },
            "dv": {"d": {"range": [-1, 1]}},
            "model": {"submodels": [submodel(point) for point in (-0.5, 0.0, 0.5)]},
            "tuning": tuning,
        }
    )
    return config, (rows, columns, gains, lags, delays)


def close_loop(cvs, mvs, samples, seed=0, **settings):
    """Returns the seconds taken by each step, the statuses, the seconds to load, and what `check` expects."""
    began = time.perf_counter()
    config, (rows, columns, gains, lags, delays) = sized_plant(
        cvs, mvs, rng := np.random.default_rng(seed), **settings
    )
    mpc, inputs = ZoneMpc(config), [*config.mv, *config.dv]
    loading = time.perf_counter() - began

    past, state, seconds, statuses = np.zeros((12, mvs + 1)), np.zeros(len(rows)), [], Counter()
    decay, waits, upset = np.exp(-1 / lags), delays.round().astype(int), np.zeros(cvs)
    for sample in range(samples):
        if sample % 50 == 25:
            upset = rng.normal(0, 0.5, cvs)
        outputs = np.bincount(rows, state, cvs) + upset + rng.normal(0, 0.02, cvs)
        wave = 0.8 * np.sin(sample / 20)  # so that the weights change in every sample
        readings = dict(zip(config.cv, outputs.tolist(), strict=True))
        readings |= dict(zip(inputs, [*past[0, :-1].tolist(), wave], strict=True))
        began = time.perf_counter()
        decision = mpc.step(readings)
        seconds.append(time.perf_counter() - began)
        statuses[decision.status] += 1
        past = np.vstack([[*decision.setpoints.values(), wave], past[:-1]])
        state = decay * state + (1 - decay) * gains * past[waits, columns]
    return np.array(seconds), statuses, loading, mpc._dynamics.footprint
