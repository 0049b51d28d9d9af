"""Spikes in an input that is measured. The plant never felt them, but a model would."""

import numpy as np
from scipy.ndimage import median_filter

from controller.core.arrays import Array
from controller.workbench.data.usable import held

_WINDOW = 7  # so a spike lasts up to three samples
_BEYOND = 0.25  # of the spread of the bulk of the readings


def input_spikes(values: Array, split: int) -> Array:
    """Brief, and beyond all that the input does in the first `split` samples, which alone set the limits."""
    values = held(values)
    seen, usual = values[:split], median_filter(values, _WINDOW, mode="nearest")
    low, high = np.quantile(seen, [0.01, 0.99])
    margin = _BEYOND * (high - low)
    spikes = ((values < low - margin) | (values > high + margin)) & (np.abs(values - usual) > 2 * margin)
    # A set-point has no noise, and if little else moves, those are the test's pulses.
    measured = np.count_nonzero(np.diff(seen)) > 0.8 * len(seen)
    return np.asarray(spikes & (measured and np.var(seen[~spikes[:split]]) > np.var(seen) / 2))
