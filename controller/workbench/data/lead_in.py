"""Samples before the first reading, so that a step made just before it is not lost."""

from collections.abc import Collection, Mapping

import numpy as np

from controller.core.arrays import Array
from controller.workbench.data.series import Series
from controller.workbench.data.usable import LONGEST_HOLD

_STALE = 400 * 86400.0  # seconds; an older value is more likely from a clock that was reset


def lead_in(inputs: Mapping[str, Series], logs: Collection[str], instants: Array, step: float) -> Array:
    """The instants to put first: back to just before the last earlier change of each input.

    `logs` are the inputs that are stored only when they change. The others show no more than their rows do.
    """
    start, count = instants[0], 0
    known_from = max((each.times[0] for each in inputs.values()), default=start)
    for name, series in inputs.items():
        times = series.times
        changes = (np.abs(np.diff(series.values)) > 0) & (times[1:] <= start + 1e-4 * step)
        changes &= np.diff(times) < (_STALE if name in logs else 1.5 * step)
        if not changes.any():
            continue
        needed = int((start - times[1:][changes][-1]) / step + 1e-4) + 1
        all_known = known_from <= start - (needed - LONGEST_HOLD) * step
        if needed <= len(instants) // 2 and (needed <= LONGEST_HOLD or all_known):
            count = max(count, needed)
    return np.asarray(start - step * np.arange(count, 0, -1))


def values_before(series: Series, instants: Array, step: float) -> Array:
    latest = np.searchsorted(series.times, instants + 1e-4 * step, side="right") - 1
    return np.asarray(series.values[np.maximum(latest, 0)])
