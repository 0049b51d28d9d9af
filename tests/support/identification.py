"""Made-up plants and their data files, simulated without any of the product's code."""

import numpy as np


def steps(seed, count, hold=25, levels=None):
    """Random levels between -1 and 1, or from `levels`, each held for about `hold` samples."""
    random = np.random.default_rng(seed)
    values = random.uniform(-1, 1, count) if levels is None else random.choice(levels, count)
    return values[np.cumsum(random.random(count) < 1 / hold)]


def lag(signal, gain, samples, delay=0):
    """A first-order response from rest. A row's input already acts on that row's output."""
    pole, state, response = np.exp(-1 / samples), signal[0], []
    for value in np.concatenate([np.full(delay, signal[0]), signal])[: len(signal)]:
        state = pole * state + (1 - pole) * value
        response.append(gain * state)
    return np.array(response)


def noise(seed, count, size):
    return np.random.default_rng(1000 + seed).normal(0, size, count)


def write_csv(path, period=2.0, **columns):
    table = np.column_stack(list(columns.values()))
    table = np.column_stack([period * np.arange(len(table)), table])
    np.savetxt(path, table, "%.10g", ",", header=",".join(["time", *columns]), comments="")
    return path
