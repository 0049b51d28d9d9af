"""A small plant, and the rules by which historians thin out its signals."""

import numpy as np


def steps(random, count, holds=(20, 120), levels=None):
    """An input that steps and rests; between the given levels in turn, or else at random ones."""
    ends = np.cumsum(random.integers(*holds, count))
    values = np.resize(levels, count) if levels else np.round(random.uniform(-1, 1, count), 3)
    return values[np.searchsorted(ends, np.arange(count), side="right")].astype(float)


def lagged(values, lag, delay=2):
    pole, response = np.exp(-1 / lag), np.zeros(len(values))
    for k in range(delay + 1, len(values)):
        response[k] = pole * response[k - 1] + (1 - pole) * (values[k - delay] - values[0])
    return response


def closed_loop(random, count, noise, lag=12):
    """The output of a PI controller and its measurement, as the set point steps."""
    setpoint, errors = steps(random, count, (100, 300)), noise * random.normal(size=count)
    u, y, state, integral = np.zeros(count), np.zeros(count), 0.0, 0.0
    for k in range(3, count):
        state += (u[k - 2] - state) / lag
        y[k] = state + errors[k]
        integral += (setpoint[k] - y[k]) / lag
        u[k] = 1.5 * (setpoint[k] - y[k] + integral)
    return u, y


def door(values, width):
    """The samples that a swinging door stores."""
    stored, low, high = [0], -np.inf, np.inf
    for k in range(1, len(values)):
        for _ in range(2):
            rise, run = values[k] - values[stored[-1]], k - stored[-1]
            low, high = max(low, (rise - width) / run), min(high, (rise + width) / run)
            if low <= high:
                break
            stored.append(k - 1)
            low, high = -np.inf, np.inf
    return np.array([*stored, len(values) - 1])


def deadband(values, band):
    """The samples that differ by more than the band from the last one stored."""
    stored = [0]
    for k in range(1, len(values)):
        if abs(values[k] - values[stored[-1]]) > band or k == len(values) - 1:
            stored.append(k)
    return np.array(stored)


def by_lines(values, stored):
    return np.interp(np.arange(len(values)), stored, values[stored])


def by_steps(values, stored):
    return values[stored[np.searchsorted(stored, np.arange(len(values)), side="right") - 1]]
