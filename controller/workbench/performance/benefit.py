"""The mean economic cost with control off, less that with control on, and how sure that is.

Readings are autocorrelated, so each mean rests on far fewer independent values than it has samples. Their
number comes from the autocorrelation, summed by Geyer's initial positive sequence. Where there are several
stretches, their means may scatter more than that foretells, and the larger variance is taken.
"""

import math
from array import array
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from controller.core.arrays import Array
from controller.workbench.pages.text import number

_FEWEST_SAMPLES = 30
_FEWEST_INDEPENDENT = 10  # below this, the cost's own drift looks like a difference
_ROUNDING = 1e-9  # of the cost; a smaller change is none
_ONE_STRETCH = (
    " There is only one stretch with control {}, so whatever else was different then, such as the feed,"
    " is counted as the controller's doing."
)


@dataclass(frozen=True)
class _Mean:
    value: float
    variance: float
    freedom: float  # degrees of it, in that variance
    independent: float  # readings
    stretches: int


def _correlation_time(deviations: Array) -> float:
    """In samples: how many of them are worth one independent reading."""
    count = len(deviations)
    covariances = np.fft.irfft(np.abs(np.fft.rfft(deviations, 2 * count)) ** 2)[: count - count % 2]
    pairs = covariances.reshape(-1, 2).sum(axis=1)
    positive = pairs[: np.argmax(np.append(pairs, 0) <= 0)]
    return max(1.0, float(2 * positive.sum() / covariances[0] - 1))


class _Costs:
    """Those with control on, or those with it off."""

    def __init__(self) -> None:
        self.values, self.seconds = array("d"), array("d")
        self.starts: list[int] = []  # of the stretches

    def mean(self) -> _Mean | None:
        if not self.values:
            return None
        values, weights = np.array(self.values), np.array(self.seconds) / sum(self.seconds)
        mean, count, stretches = float(weights @ values), len(values), len(self.starts)
        if np.ptp(values) <= _ROUNDING * abs(mean):
            return _Mean(mean, 0.0, count, count, stretches)
        deviations = values - mean
        independent = min(count / _correlation_time(deviations), 1 / float(weights @ weights))
        variance = float(weights @ deviations**2) / max(independent - 1, 1)
        freedom = max(independent / 3, 1)  # a sum of autocovariances is less sure than a plain variance
        if stretches > 1:
            parts = np.add.reduceat(weights * deviations, self.starts)
            if (between := float(parts @ parts) * stretches / (stretches - 1)) > variance:
                variance, freedom = between, stretches - 1
        return _Mean(mean, variance, freedom, independent, stretches)


class Benefit:
    def __init__(self) -> None:
        self._costs = {"on": _Costs(), "off": _Costs()}
        self._last: _Costs | None = None

    def add(self, cost: float, seconds: float, *, on: bool) -> None:
        costs = self._costs["on" if on else "off"]
        if costs is not self._last:
            costs.starts.append(len(costs.values))
        self._last = costs
        costs.values.append(cost)
        costs.seconds.append(seconds)

    def figures(self, obstacle: str | None = None) -> dict[str, Any]:
        """`obstacle` is why no cost could be worked out. A positive `per_hour` is a saving."""
        means = {control: costs.mean() for control, costs in self._costs.items()}
        found: dict[str, Any] = {"per_hour": None, "uncertainty": None}
        for control, mean in means.items():
            found[control] = mean and {
                "mean_cost": mean.value,
                "seconds": sum(self._costs[control].seconds),
                "stretches": mean.stretches,
                "independent_readings": mean.independent,
            }
        on, off = means["on"], means["off"]
        obstacle = obstacle or self._too_little("on", on) or self._too_little("off", off)
        if obstacle or on is None or off is None:
            return found | {"statement": f"The history cannot tell the benefit: {obstacle}."}
        saving = off.value - on.value
        margin = _margin(on, off)
        statement = _verdict(saving, margin, _ROUNDING * abs(on.value))
        if single := [control for control, mean in (("on", on), ("off", off)) if mean.stretches == 1]:
            statement += _ONE_STRETCH.format(" and one with it ".join(single))
        return found | {"per_hour": saving, "uncertainty": margin, "statement": statement}

    def _too_little(self, control: str, mean: _Mean | None) -> str | None:
        if mean is None:
            return f"it has no time with control {control} in which the cost is known"
        if (count := len(self._costs[control].values)) < _FEWEST_SAMPLES:
            return f"it has only {count} of the {_FEWEST_SAMPLES} samples needed with control {control}"
        if mean.independent < _FEWEST_INDEPENDENT:
            return (
                f"with control {control}, the cost changes so slowly that its {count} samples are worth"
                f" only {math.floor(mean.independent)} of the {_FEWEST_INDEPENDENT} independent ones needed"
            )
        return None


def _margin(on: _Mean, off: _Mean) -> float:
    """Half of the 95 % interval of the difference, by Welch's approximation."""
    if not (variance := on.variance + off.variance):
        return 0.0
    freedom = 1 / sum((mean.variance / variance) ** 2 / mean.freedom for mean in (on, off))
    return float(stdtrit(freedom, 0.975)) * math.sqrt(variance)


def _verdict(saving: float, margin: float, rounding: float) -> str:
    # As many digits as the margin makes meaningful.
    digits = 2 + math.ceil(math.log10(min(max(abs(saving) / margin, 1), 1e4))) if margin else 4
    amount = f"{number(abs(saving), digits)} +/- {number(margin, 2)} an hour"
    if abs(saving) <= margin + rounding:
        return f"The history cannot tell a benefit from chance: the costs on and off differ by {amount}."
    side = "lower" if saving > 0 else "higher"
    return f"With control on, the cost was {amount} {side} than with it off (95 % confidence)."
