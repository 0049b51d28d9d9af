"""A quick linear plant with noise and drift, and the step test's law driven straight against it."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from controller.settings.loader import parse_config
from controller.workbench.data.record import Record
from controller.workbench.steptest.control_law import StepTest

ZONE = 12.0  # each way from the start; every range is 100 wide, so the default step is 5
_DRIFT_TIME = 1000  # samples, over which the drift forgets where it was


@dataclass
class DriftingPlant:
    """Matrices are (CV, MV). Each channel has a dead time, its lag, and a second lag a fifth as long."""

    gains: np.ndarray
    lags: np.ndarray
    delays: np.ndarray
    rng: np.random.Generator
    noise: float = 0.2
    drift: float = 2.0  # standard deviation
    ramp: float = 0.0  # of the first CV, in a sample

    @classmethod
    def random(cls, rng, size):
        shape = size, size
        gains = rng.choice([-1, 1], shape) * rng.uniform(0.5, 2, shape)
        gains[(rng.random(shape) < 0.2) & ~np.eye(size, dtype=bool)] = 0
        lags = np.exp(rng.uniform(np.log(5), np.log(150), shape))
        delays = (lags * rng.uniform(0, 0.3, shape)).astype(int)
        return cls(gains, lags, delays, rng, rng.uniform(0.1, 0.4), rng.uniform(1, 3), rng.normal(0, 0.002))

    def readings(self, inputs):
        """Yields the CVs, after the last row of the growing list `inputs` has acted."""
        first, second, drift = np.zeros_like(self.lags), np.zeros_like(self.lags), np.zeros(len(self.lags))
        while True:
            drift += (
                self.rng.normal(0, self.drift * (2 / _DRIFT_TIME) ** 0.5, len(drift)) - drift / _DRIFT_TIME
            )
            late = [
                [inputs[max(0, len(inputs) - 1 - d)][j] for j, d in enumerate(row)] for row in self.delays
            ]
            first += (1 - np.exp(-1 / self.lags)) * (late - first)
            second += (1 - np.exp(-5 / self.lags)) * (first - second)
            outputs = (self.gains * second).sum(axis=1) + drift + self.rng.normal(0, self.noise, len(drift))
            outputs[0] += self.ramp * len(inputs)
            yield outputs


def drive(plant, settings, grade=None):
    """`grade` takes the configuration, a record and the inputs' names."""
    cvs, mvs = (
        [f"{letter}{n}" for n in range(count)] for letter, count in zip("yu", plant.gains.shape, strict=True)
    )
    config = parse_config(
        {
            "sample_time": "1s",
            "cv": {name: {"range": [-50, 50], "low": -ZONE, "high": ZONE} for name in cvs},
            "mv": {name: {"range": [-50, 50]} for name in mvs},
            # The loader asks for a model. The test does not look at it.
            "model": {"submodels": [{"response": {name: {"u0": {"gain": 1, "lags": [1]}} for name in cvs}}]},
            "steptest": settings,
        }
    )
    test, inputs, outputs, told = StepTest(config), [[0.0] * len(mvs)], [], []
    test.in_control = True

    def record():
        table, rows = np.hstack([outputs, inputs[: len(outputs)]]), np.arange(len(outputs))
        return Record("test", 1.0, dict(zip(cvs + mvs, table.T, strict=True)), rows, rows.astype(float))

    for readings in plant.readings(inputs):
        outputs.append(readings)
        held = dict(zip(mvs, inputs[-1], strict=True))
        decision = test.step(dict(zip(cvs, readings.tolist(), strict=True)) | held, validated=True)
        told += decision.notices
        if test.finished:
            break
        inputs.append(list((held | decision.setpoints).values()))
        if grade and test.schedule and test.schedule.wants_grades:
            test.schedule.wants_grades = False
            test.schedule.take_grades(1, grade(config, record(), mvs))
    told += test.schedule.news
    return SimpleNamespace(
        config=config,
        test=test,
        record=record(),
        inputs=np.array(inputs),
        outputs=np.array(outputs),
        told="\n".join(told),
    )
