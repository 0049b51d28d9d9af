"""Seeded random plants, 2x2 to 5x5, whose gains have drifted from their models'. Ranges are 1 wide."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from controller.live.cycle.offline import OfflineLoop
from controller.live.cycle.records import Command
from controller.live.cycle.retest import RetestPacer
from controller.workbench.audit.verdicts import audit
from controller.workbench.data.record import Record
from sim_plant.linear import LinearProcess, transfer_block
from tests.support.loops import configure


@dataclass
class Drifted:
    config: object
    channels: dict  # the plant's, by (CV, MV)
    ratios: dict  # of those that are wrong
    noise: float
    rng: np.random.Generator


def drifted_plant(seed, *, wrong=True, set_points=False):
    """Zones are 3 to 8 % of range each way. One plant in three has costs, which take CVs to their limits."""
    rng = np.random.default_rng([22, seed])
    shape = (size := 2 + seed % 4), size
    while True:
        gains = rng.uniform(0.3, 1.5, shape) * rng.choice([-1, 1], shape)
        ratios = np.ones(shape)
        ratios.flat[rng.choice(size**2, rng.integers(1, 3), replace=False)] = rng.choice([0.5, 2], 2)[0]
        # Control must still be possible: an error that turns a direction round needs a test by hand.
        turned = np.linalg.eigvals(gains * ratios @ np.linalg.inv(gains))
        if np.linalg.cond(gains) < 20 and turned.real.min() > 0.2 and np.abs(turned).max() < 3:
            break
    ratios = ratios if wrong else np.ones(shape)
    slow, fast, delays = rng.uniform(3, 12, shape), rng.uniform(0.3, 2, shape), rng.uniform(0, 6, shape)

    def channels(gains):
        return {
            (f"y{i}", f"u{j}"): {
                "num": [float(gains[i, j])],
                "den": [float(slow[i, j] * fast[i, j]), float(slow[i, j] + fast[i, j]), 1.0],
                "delay": float(delays[i, j]),
            }
            for i, j in np.ndindex(shape)
        }

    response, noise = {f"y{i}": {} for i in range(size)}, float(10 ** rng.uniform(-3, -2.4))
    for (cv, mv), channel in channels(gains).items():
        response[cv][mv] = channel
    zones = [
        {"setpoint": 0} if set_points else {"low": -w, "high": w}
        for w in rng.uniform(0.03, 0.08, size).tolist()
    ]
    costs = rng.normal(size=size) * (seed % 3 == 0)
    config = configure(
        {f"y{i}": {"range": [-0.5, 0.5], "noise": noise, **zone} for i, zone in enumerate(zones)},
        {f"u{j}": {"range": [-0.5, 0.5], "max_move": 0.05, "cost": float(costs[j])} for j in range(size)},
        response,
    )
    off = {(f"y{i}", f"u{j}"): float(ratios[i, j]) for i, j in np.argwhere(ratios != 1)}
    return Drifted(config, channels(gains * ratios), off, noise, rng)


def drifts(case, samples, size=0.02):
    """At each CV and MV, (2, sample, variable): wanders that forget in 300 samples. MVs get half the size."""
    shocks = case.rng.normal(size=(2, samples, len(case.config.cv)))
    return lfilter([size * (2 / 300) ** 0.5], [1, -1 + 1 / 300], shocks, axis=1) * [[[1.0]], [[0.5]]]


def heavy_loads(case, samples):
    """The same, three times as large, and steps of up to 10 % every 80 samples or so."""
    shape = (2, samples, len(case.config.cv))
    which = (case.rng.random(shape) < 1 / (80 * shape[2])).cumsum(axis=1)
    return drifts(case, samples, 0.06) + np.take_along_axis(
        case.rng.uniform(-0.05, 0.05, shape), which, axis=1
    )


class Operation:
    """The whole cycle, guard and supervision included, against the plant."""

    def __init__(self, case, loads):
        self.case, self._loads, self.loop = case, loads, OfflineLoop(case.config)
        self._cvs, self._mvs = list(case.config.cv), list(case.config.mv)
        blocks = [
            transfer_block(mv, cv, c["num"], c["den"], c["delay"]) for (cv, mv), c in case.channels.items()
        ]
        self._plant = LinearProcess(blocks, dict.fromkeys(self._cvs + self._mvs, 0.0), self._cvs, 1.0)
        self.inputs, self.rows, self.decisions = dict.fromkeys(self._mvs, 0.0), [], []

    def run(self, samples):
        for _ in range(samples):
            at_cvs, at_mvs = self._loads[:, len(self.rows)]
            true = np.array([self._plant.outputs()[name] for name in self._cvs]) + at_cvs
            readings = true + self.case.rng.normal(0, self.case.noise, len(true))
            self.rows.append(dict(zip(self._cvs, readings.tolist(), strict=True)) | self.inputs)
            record, writes = self.loop.step(self.rows[-1])
            self.decisions.append(record.decision)
            self.inputs = self.inputs | writes
            self._plant.advance(
                1.0, {name: self.inputs[name] + load for name, load in zip(self._mvs, at_mvs, strict=True)}
            )
        return self

    def record(self, start=0):
        columns = {name: np.array([row[name] for row in self.rows[start:]]) for name in self.rows[0]}
        times = np.arange(len(self.rows) - start)
        return Record("run", 1.0, columns, times, times * 1.0)

    def retest(self):
        """Until it ends by itself, as `steptest --under-control --simulate` runs it. Returns its record."""
        cycle, start = self.loop.cycle, len(self.rows)
        cycle.apply(Command.to_retest("a test", []))
        pacer = RetestPacer(cycle.retest, cycle.config, cycle.law.memory)
        while cycle.retest.mvs:
            self.run(1)
            if pacer.is_due() and (
                command := pacer.answer(audit(cycle.config, [self.record(start)]).unsettled)
            ):
                cycle.apply(command)
        return self.record(start)

    def share_inside(self, record):
        """Of the samples: those with every reading in its zone, give or take twice the noise."""
        slack, cvs = 2 * self.case.noise, self.case.config.cv.items()
        inside = [
            (cv.low - slack <= record.columns[n]) & (record.columns[n] <= cv.high + slack) for n, cv in cvs
        ]
        return float(np.all(inside, axis=0).mean())
