"""One closed-loop run, and its three figures."""

import logging
from pathlib import Path

import numpy as np

from controller.core.tuning.values import zone_weights
from controller.settings.schedule import Schedule
from zonempc._simulate import simulate


def score(config, make, seed):
    """Zone cost, mean economic cost and MV travel, from the plant's true values. NaN if the plant trips."""
    logging.disable(logging.CRITICAL)
    simulation = config.simulation.model_copy(update={"seed": seed})
    runtime = config.runtime.model_copy(update={"supervise": False})  # its tests would be scored as control
    config = config.model_copy(update={"simulation": simulation, "runtime": runtime})
    run = simulate(config, Path(), control=make is not None, **({"make": make} if make else {}))
    if run.trip:
        return np.full(3, np.nan)
    values = {name: np.array([row[name] for row in run.truth]) for name in run.truth[0]}
    schedule, zone_cost = Schedule(config), 0.0
    for (name, cv), (below, above) in zip(config.cv.items(), zone_weights(config).T, strict=True):
        low, high = np.transpose(schedule.limits(name, len(run.truth)))
        squares = (
            below * np.maximum(low - values[name], 0) ** 2 + above * np.maximum(values[name] - high, 0) ** 2
        )
        zone_cost += squares.sum() / np.ptp(cv.range) ** 2
    cost = sum(mv.cost * values[name].mean() for name, mv in config.mv.items())
    travel = sum(np.abs(np.diff(values[name])).sum() / np.ptp(mv.range) for name, mv in config.mv.items())
    return np.array([zone_cost, cost, travel])
