"""An identified model: sub-models and their blend. Signals are scaled, and time counts in samples."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.signal import lfilter

from controller.core.arrays import Array
from controller.core.model.submodels import SampledChannel, powers
from controller.core.model.weights import Blend

METHODS = {"per-input": 3, "inputs": 2, "outputs": 1}  # those that drift less in a free run come first


@dataclass(frozen=True)
class Transfer:
    num: Array  # descending in s
    den: Array
    delay: float
    interval: tuple[float, float]  # 95 %, of the gain
    borrowed: bool = False  # from the fit to all data

    @property
    def integrates(self) -> bool:
        return bool(self.den[-1] == 0)

    @property
    def gain(self) -> float:
        """The slope, for an integrator."""
        return float(self.num[-1] / self.den[-1 - self.integrates])

    @property
    def poles(self) -> Array:
        """Without an integrator's."""
        return np.roots(np.trim_zeros(self.den, "b"))

    @property
    def time_scale(self) -> float:
        """The dead time and the time that its slowest mode takes to decay."""
        return float(self.delay + (-1 / self.poles.real).max(initial=0) + 1 + 5 * self.integrates)

    @property
    def settling(self) -> float:
        """When it has as good as settled, or become a ramp."""
        return 4 * self.time_scale - 3 * self.delay

    def widened(self, share: float) -> "Transfer":
        """With so much more doubt about its gain, in both directions."""
        low, high, more = *self.interval, share * abs(self.gain)
        return replace(self, interval=(low - more, high + more))

    def respond(self, signal: Array) -> Array:
        """From rest. Moves give increments, and deviations give deviations."""
        response = np.zeros(len(signal))
        size = next((term for term in self.num[::-1] if term), 1.0)
        for b, a, delay in _filters(tuple(self.num / size), tuple(self.den), self.delay):
            if delay < len(signal):
                response[delay:] += lfilter(size * b, a, signal[: len(signal) - delay])
        return response


@lru_cache(maxsize=4096)
def _filters(num: tuple[float, ...], den: tuple[float, ...], delay: float) -> list[tuple[Array, Array, int]]:
    """Sampled by the controller's own code, so that the two cannot disagree."""
    filters = []
    for part in SampledChannel.parts(0, 0, np.array(num), np.array(den), delay):
        a = np.poly(part.a)
        pulse = np.append(part.d, powers(part.c, part.a, len(part.a)) @ part.b)
        filters.append((np.convolve(a, pulse)[: len(a)], a, part.delay))
    return filters


Row = Sequence[Transfer | None]  # one output's channels, by input


@dataclass(frozen=True)
class LocalModel:
    name: str
    rows: Sequence[Row]
    inputs: Array  # the identification point
    outputs: Array


@dataclass(frozen=True)
class SmlpFit:
    submodels: Sequence[LocalModel]
    method: str = "per-input"
    polynomials: Array | None = None  # (weight set, sub-model, power); tau^2 if None

    @property
    def points(self) -> Array:
        return np.array([sub.outputs if self.method == "outputs" else sub.inputs for sub in self.submodels])

    @property
    def coefficients(self) -> Array:
        """Method 3 has a weight set for each input; the others have one."""
        if self.polynomials is not None:
            return self.polynomials
        sets = len(self.submodels[0].inputs) if self.method == "per-input" else 1
        return np.tile([0.0, 0.0, 1.0], (sets, len(self.submodels), 1))

    @property
    def blend(self) -> Blend:
        per_input = self.method == "per-input"
        polynomials = self.coefficients.swapaxes(0, 1) if per_input else self.coefficients[0]
        return Blend(self.method, True, self.points, polynomials)

    def with_rows(self, output: int, rows: Sequence[Row]) -> "SmlpFit":
        """Replace one output's row in every sub-model."""
        submodels = [
            replace(sub, rows=[row if index == output else old for index, old in enumerate(sub.rows)])
            for sub, row in zip(self.submodels, rows, strict=True)
        ]
        return replace(self, submodels=submodels)


def integrates(row: Row) -> bool:
    return any(channel is not None and channel.integrates for channel in row)
