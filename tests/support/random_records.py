"""Seeded records of random plants, as plants really give them. Sampled by scipy, with none of our code."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import cont2discrete, lfilter

from controller.workbench.data.record import Record
from controller.workbench.identification.dataset import choose_signals

KINDS = (
    "clean",
    "in turn",
    "drift",
    "slow and noisy",
    "high order",
    "compressed",
    "loop, set point",
    "loop, test signal",
    "loop, at rest",
    "mixed",
)


@dataclass
class Case:
    record: Record
    signals: object
    gains: dict  # by output and input


def channel(rng, lag, high_order=False):
    """(num, den, whole dead time), with a gain of 1."""
    num, den, form = [1.0], np.array([lag, 1.0]), rng.random()
    if high_order and form < 0.5:  # a resonance beside a lag
        period, damping = lag * rng.uniform(0.15, 0.5), rng.uniform(0.05, 0.2)
        ringing, share = np.array([period**2, 2 * damping * period, 1]), rng.uniform(0.3, 0.6)
        num, den = np.polyadd((1 - share) * ringing, share * den), np.convolve(den, ringing)
    elif high_order:  # a recycle through three lags
        loop, returned = np.poly([-1.5 / lag] * 3) * (lag / 1.5) ** 3, rng.uniform(0.3, 0.55)
        num, den = (1 - returned) * loop, np.polysub(np.convolve([lag / 3, 1], loop), [returned])
    elif form < 0.45:
        den = np.convolve(den, [lag * rng.uniform(0.1, 0.5), 1])
        num = [-0.3 * lag, 1] if form < 0.08 else num
    return num, den, int(rng.integers(0, 2 + lag // 2))


def pulse_response(num, den, delay, rows):
    """A row's input already acts on that row's output."""
    b, a, _ = cont2discrete((num, den), 1.0)
    return np.pad(lfilter(b[0], a, np.eye(1, rows + 1)[0])[1:], (delay, 0))[:rows]


def binary(rng, rows, hold):
    return (-1.0) ** np.cumsum(rng.random(rows) < 1 / hold) * (np.arange(rows) > 10)


def swinging_door(values, deviation):
    """The samples that a historian keeps."""
    kept, low, high = [0], -np.inf, np.inf
    for k in range(1, len(values)):
        if not low <= (values[k] - values[kept[-1]]) / (k - kept[-1]) <= high:
            kept, low, high = [*kept, k - 1], -np.inf, np.inf
        rise, span = values[k] - values[kept[-1]], k - kept[-1]
        low, high = max(low, (rise - deviation) / span), min(high, (rise + deviation) / span)
    return np.isin(np.arange(len(values)), [*kept, len(values) - 1])


def _in_turn(rng, rows, count, lag):
    start, width, pattern = 20, int(rng.uniform(4, 6) * lag), [[1], [1, -1]][rng.integers(2)]
    one = np.append(np.repeat(pattern, width), np.zeros(width))
    inputs = np.zeros((count, start + count * len(one) + 20))
    for index, row in enumerate(inputs):
        row[start + index * len(one) :][: len(one)] = one
    return inputs


def _under_control(rng, pulses, disturbances, wanted, added, lags):
    """A PI loop from each output to its own input, which acts from the next row."""
    count, rows = disturbances.shape
    inputs, outputs, integral = np.zeros((count, rows + 1)), np.zeros((count, rows)), np.zeros(count)
    gains = rng.uniform(0.3, 0.8) / np.diag(pulses.sum(axis=2))
    for k in range(rows):
        outputs[:, k] = np.einsum("ijk,jk->i", pulses[:, :, : k + 1], inputs[:, k::-1]) + disturbances[:, k]
        error = wanted[:, k] - outputs[:, k]
        integral += error / (1.5 * lags)
        inputs[:, k + 1] = gains * (error + integral) + added[:, k]
    # A historian shows the answer in the row of the reading; our own history shows it in the next.
    return (inputs[:, 1:] if rng.random() < 0.5 else inputs[:, :-1]), outputs


def random_case(kind, seed):
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    traits = {kind}
    if kind == "mixed":
        traits = {rng.choice(["in turn", "loop, set point", "loop, test signal", "clean"]).item()}
        traits |= set(rng.choice(["drift", "high order", "compressed"], 2, replace=False).tolist())
    closed, slow = any("loop" in each for each in traits), "slow and noisy" in traits
    count = int(rng.integers(1, 3) if closed else rng.integers(1 + ("in turn" in traits), 4))
    lag, rows = rng.uniform(40, 120) if slow else rng.uniform(5, 25), int(rng.integers(900, 1600))
    hold = lag * rng.uniform(0.15, 0.6) if slow else lag * rng.uniform(1.5, 3)
    inputs = np.array([binary(rng, rows, hold) for _ in range(count)])
    if "in turn" in traits:
        rows = len((inputs := _in_turn(rng, rows, count, lag))[0])

    shape = count if closed else 1, count
    gains = rng.choice([-1, 1], shape) * rng.uniform(0.4, 1.5, shape)
    gains *= np.where(np.eye(*shape), 1, 0.35 if closed else rng.random(shape) > 0.15)
    lags = lag * rng.uniform(0.5, 1.2, shape)
    pulses = np.zeros((*shape, rows))
    for place in np.ndindex(shape):
        pulses[place] = gains[place] * pulse_response(
            *channel(rng, lags[place], "high order" in traits), rows
        )

    noise = rng.uniform(0.15, 0.5) if slow else rng.uniform(0.01, 0.05)
    disturbances = noise * rng.normal(size=(shape[0], rows))
    if closed or slow or "drift" in traits:
        memory = 1.0 if rng.random() < 0.6 else 1 - 0.3 / lag
        walk = lfilter([1], np.poly([memory, 1 - 2 / lag]), rng.normal(size=disturbances.shape))
        disturbances += (
            walk / walk.std() * (rng.uniform(0.1, 0.5) if "drift" in traits else rng.uniform(0.05, 0.2))
        )
    if closed:
        wanted = np.array([binary(rng, rows, 6 * lag) for _ in range(count)]) * ("loop, set point" in traits)
        added = 0.6 * inputs * ("loop, test signal" in traits)
        inputs, outputs = _under_control(rng, pulses, disturbances, wanted, added, np.diag(lags))
    else:
        outputs = disturbances + sum(
            np.convolve(*each)[:rows] for each in zip(pulses[0], inputs, strict=True)
        )

    columns = {f"u{j}": (50 + each).round(4) for j, each in enumerate(inputs)}
    columns |= {f"y{i}": (80 + each).round(4) for i, each in enumerate(outputs)}
    stored, times = {}, np.arange(rows)
    for name in (name for name in columns if "compressed" in traits and (closed or name[0] == "y")):
        stored[name] = kept = swinging_door(columns[name], rng.uniform(0.1, 0.3))
        columns[name] = np.interp(times, times[kept], columns[name][kept])
    signals = choose_signals(list(columns)[:count], list(columns)[count:])
    truth = {(f"y{i}", f"u{j}"): gains[i, j] for i, j in np.ndindex(shape)}
    return Case(Record(kind, 1.0, columns, times, 1.0 * times, stored=stored), signals, truth)
