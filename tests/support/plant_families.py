"""Seeded families of plants, a PI scheme for each, and closed-loop runs. Sampled by scipy, not by us."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np
from scipy.signal import cont2discrete, lfilter

from controller.core.laws.zone_mpc.law import ZoneMpc
from tests.support.loops import configure

FAMILIES = ("lag", "dead time", "inverse response", "integrating", "ill-conditioned", "mixed time scales")
STEP, NOISE = 0.02, 0.001  # ranges are 1 wide


@dataclass
class Plant:
    """Arrays are (CV, MV). A channel is gain (1 - zero s) exp(-delay s) / ((lag s + 1) (second s + 1)), where
    an integrator has lag s in place of the first factor."""

    gain: np.ndarray
    lag: np.ndarray
    second: np.ndarray
    zero: np.ndarray
    delay: np.ndarray
    integrates: np.ndarray

    def channel(self, place):
        den = np.convolve([self.lag[place], 1.0 - self.integrates[place]], [self.second[place], 1])
        num = self.gain[place] * np.array([-self.zero[place], 1])
        return np.trim_zeros(num, "f").tolist(), np.trim_zeros(den, "f").tolist()

    @property
    def size(self):
        return len(self.gain)

    @property
    def samples(self):
        """Of one run: enough for PI to settle."""
        slowest = (np.where(self.integrates, 0, self.lag) + 5 * (self.delay + self.zero + self.second)).max()
        return int(np.clip(6 * slowest, 120, 900))

    def config(self, **sections):
        response = {f"y{i}": {} for i in range(self.size)}
        for i, j in zip(*self.gain.nonzero(), strict=True):
            num, den = self.channel((i, j))
            response[f"y{i}"][f"u{j}"] = {"num": num, "den": den, "delay": float(self.delay[i, j])}
        wide = {"range": [-0.5, 0.5]}
        cvs, mvs = dict.fromkeys(response, wide | {"setpoint": 0}), {f"u{j}": wide for j in range(self.size)}
        return configure(cvs, mvs, response, runtime={"supervise": False}, **sections)

    def pulses(self, samples, gains=1.0, delays=1.0):
        """(CV, MV, sample): from one sample after an input of one sample. Dead times go in tenths."""
        pulses = np.zeros((*self.gain.shape, samples))
        for place in zip(*self.gain.nonzero(), strict=True):
            b, a, _ = cont2discrete(self.channel(place), 0.1)
            late = round(10 * delays * self.delay[place])
            steps = lfilter(b[0], a, np.arange(10 * samples + 1) >= late)
            pulses[place] = np.diff(steps[::10])
        return pulses * np.reshape(gains, (-1, 1))


def random_plant(family, seed):
    rng = np.random.default_rng([seed, FAMILIES.index(family)])
    size = 2 + seed % 2 if family in FAMILIES[4:] else 1 + seed % 4
    shape, own = (size, size), np.eye(size, dtype=bool)

    def between(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high), shape))

    gain = rng.choice([-1, 1], shape) * np.where(
        own, between(0.6, 2.5), between(0.15, 0.6) / max(size - 1, 1) ** 0.5
    )
    lag, delay, zero = between(12, 50), between(1, 5), np.zeros(shape)
    second, integrates = between(0.05, 0.3) * lag * (rng.random(shape) < 0.5), np.zeros(shape, dtype=bool)
    if family == "dead time":
        lag, delay, second = between(2, 8), between(8, 20), between(0.5, 2) * (second > 0)
    elif family == "inverse response":
        lag = between(8, 25)
        zero, second = own * between(0.2, 0.6) * lag, between(0.2, 0.5) * lag
    elif family == "integrating":
        integrates[0], second = True, between(1, 4) * (second > 0)
    elif family == "ill-conditioned":
        gain = between(1, 3)[:, :1] * (1 + own * rng.uniform(0.1, 0.3)) * rng.choice([-1, 1], size)
        lag, second = lag[0, 0] * between(0.9, 1.1), 0 * second
    elif family == "mixed time scales":
        scale = np.geomspace(0.2, 2, size)[:, None]
        lag, second, delay = lag * scale, second * scale, delay * scale
    return Plant(gain, lag, second, zero, delay.round(1), integrates)


class Pi:
    """A loop for each CV, paired by relative gains and tuned by the SIMC rule. With several loops all are
    detuned by one factor, until Luyben's biggest log modulus is 2 dB for each (BLT)."""

    def __init__(self, plant):
        size, each = plant.size, np.arange(plant.size)
        relative = plant.gain * np.linalg.inv(plant.gain).T
        self.pairs = np.array(min(permutations(each), key=lambda p: np.abs(relative[each, p] - 1).sum()))
        own = each, self.pairs
        lag, late = (
            plant.lag[own] + plant.second[own] / 2,
            plant.delay[own] + plant.zero[own] + plant.second[own] / 2 + 0.5,
        )
        lag = np.where(plant.integrates[own], plant.lag[own], lag)
        gain, reset = (
            lag / plant.gain[own] / (2 * late),
            np.where(plant.integrates[own], 8 * late, np.minimum(lag, 8 * late)),
        )
        s = 1j * np.geomspace(1e-4, np.pi, 600)[:, None, None]
        response = plant.gain * (1 - plant.zero * s) * np.exp(-(plant.delay + 0.5) * s)
        response = (response / (plant.lag * s + 1 - plant.integrates) / (plant.second * s + 1))[
            :, :, self.pairs
        ]
        for factor in 1.1 ** np.arange(60 if size > 1 else 1):
            self.gain, self.reset = gain / factor, reset * factor
            returned = np.linalg.det(np.eye(size) + response * self.gain * (1 + 1 / (self.reset * s)))
            phase = np.unwrap(np.angle(returned))
            phase -= (
                2 * np.pi * np.round((phase[0] + np.pi / 2 * (size + plant.integrates.any())) / (2 * np.pi))
            )
            if abs(phase[-1]) < np.pi and 20 * np.log10(np.abs(1 - 1 / returned).max()) <= 2 * size:
                break
        self._last = np.zeros(size)

    def __call__(self, readings, inputs, wanted):
        errors, inputs = wanted - readings, inputs.copy()
        inputs[self.pairs] += np.clip(self.gain * (errors - self._last + errors / self.reset), -0.1, 0.1)
        self._last = errors
        return inputs.clip(-0.5, 0.5)


class Mpc:
    def __init__(self, config):
        self._law, self._cvs, self._mvs = ZoneMpc(config), list(config.cv), list(config.mv)
        self._wanted = np.zeros(len(self._cvs))
        self(self._wanted, self._wanted, self._wanted)

    def __call__(self, readings, inputs, wanted):
        for place in np.flatnonzero(wanted != self._wanted):
            self._law.change(self._cvs[place], setpoint=float(wanted[place]))
        self._wanted, values = wanted, [*readings.tolist(), *inputs.tolist()]
        setpoints = self._law.step(dict(zip(self._cvs + self._mvs, values, strict=True))).setpoints
        return np.array([setpoints[name] for name in self._mvs])


def run(controller, pulses, wanted=0.0, load=0.0, noise=0.0):
    """The errors and the inputs, each (sample, variable). The set points and the load step at the start."""
    size, _, samples = pulses.shape
    inputs, errors, rng = np.zeros((samples + 1, size)), np.zeros((samples, size)), np.random.default_rng(0)
    for k in range(samples):
        outputs = np.einsum("ijk,kj->i", pulses[:, :, :k], inputs[k:0:-1] + load)
        errors[k] = wanted - outputs
        inputs[k + 1] = controller(outputs + noise * rng.normal(size=size), inputs[k], wanted + 0 * outputs)
        if k > 100 and not noise and np.abs(errors[k // 2 : k]).max() < 1e-3 * STEP:
            break  # it has settled, and the rest stays zero
    return errors, inputs


def scores(make, plant):
    """IAE after a step of each set point, the same for a load at each input, and MV travel from noise."""
    pulses, steps = plant.pulses(plant.samples), STEP * np.eye(plant.size)
    tracking, rejection = (
        sum(np.abs(run(make(), pulses, **{key: step})[0]).sum() for step in steps)
        for key in ("wanted", "load")
    )
    travel = np.abs(np.diff(run(make(), pulses[:, :, :160], noise=NOISE)[1][40:], axis=0)).sum()
    return np.array([tracking, rejection, travel])


def settles(make, plant, gains, samples=None):
    """With these factors on the inputs' gains, and dead times 30 % long."""
    pulses = plant.pulses(samples or 2 * plant.samples, gains, 1.3)
    errors = np.abs(run(make(), pulses, wanted=STEP * (-1.0) ** np.arange(plant.size))[0]).max(axis=1)
    return bool(errors[-len(errors) // 8 :].max() < 0.1 * STEP)
