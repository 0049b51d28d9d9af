"""What the first sub-model says about one CV and one input."""

import math
from dataclasses import dataclass

import numpy as np

from controller.core.arrays import Array
from controller.core.model.build import build_submodel
from controller.core.model.scaling import spans
from controller.settings.limits import LONGEST_HORIZON
from controller.settings.schema import Config


def step_response(config: Config, cv: str, source: str, samples: int) -> Array:
    """In engineering units, from one sample after a unit step."""
    first = config.model.submodels[0]
    row = {name: channel for name, channel in first.response.get(cv, {}).items() if name == source}
    pair = {"cv": {cv: config.cv[cv]}, "mv": {}, "dv": {source: (config.mv | config.dv)[source]}}
    model = build_submodel(config.model_copy(update=pair), first.model_copy(update={"response": {cv: row}}))
    span = spans(config)
    return np.asarray(model.responses(samples).row(0)[:, 0] * span[cv] / span[source])


@dataclass(frozen=True)
class FirstOrder:
    """A gain in engineering units, a lag and a dead time, both in samples."""

    gain: float
    lag: float
    delay: float

    @property
    def pole(self) -> float:
        return math.exp(-1 / self.lag)

    @property
    def whole_delay(self) -> int:
        return math.ceil(self.delay - 1e-6)


def first_order(config: Config, cv: str, source: str) -> FirstOrder | None:
    """The channel if it has that form, and else the nearest fit. None if it has no steady gain."""
    period = config.sample_time / config.model.seconds_per_unit
    if (channel := config.model.submodels[0].response.get(cv, {}).get(source)) is not None:
        num, den = channel.polynomials()
        if len(num) == 1 and len(den) == 2 and num[0] and den[1]:
            return FirstOrder(num[0] / den[1], den[0] / den[1] / period, channel.delay / period)
    steps = step_response(config, cv, source, 2 * LONGEST_HORIZON)
    gain = float(steps[-1])
    if abs(gain) <= 1e-6 * np.abs(steps).max() or abs(steps[LONGEST_HORIZON] / gain - 1) > 0.1:
        return None
    return FirstOrder(gain, *_fitted(steps / gain))


def _fitted(steps: Array) -> tuple[float, float]:
    """The lag and dead time that best fit a response that ends at 1."""
    from scipy.optimize import least_squares

    times = np.arange(1.0, len(steps) + 1)

    def misfit(guess: Array) -> Array:
        return np.asarray(1 - np.exp(-np.maximum(times - guess[1], 0) / guess[0]) - steps)

    early, late = (float(times[np.argmax(steps >= share)]) for share in (0.283, 0.632))
    lag = max(1.5 * (late - early), 0.5)
    lag, delay = least_squares(misfit, [lag, max(late - lag - 0.5, 0.1)], bounds=([0.1, 0], np.inf)).x
    return float(lag), round(float(delay), 2)
