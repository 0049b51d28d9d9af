"""A first, cheap look at all CVs: what each has lately done, beside what it should have."""

from functools import cached_property

import numpy as np

from controller.core.arrays import Array
from controller.core.supervision.trace import Trace

_FAIR_PART = 0.25
_MISFIT = 0.35  # of what our moves should have done
_JUMP, _SAMPLES_PER_JUMP = 3, 10  # times their largest effect in one sample


class Progress:
    """Over so many `samples` for each CV. `sides` is the way that each is being pushed."""

    def __init__(self, trace: Trace, samples: Array, sides: Array) -> None:
        self._trace, self._samples, self._sides = trace, samples, sides

    @cached_property
    def _gone(self) -> Array:
        """How far each CV has come towards its aim, and how far our moves and the DVs should take it."""
        readings, changes = self._trace.lately()
        count, each = len(readings), np.arange(readings.shape[1])
        read = np.isfinite(readings) & (np.arange(count, 0, -1)[:, None] <= self._samples)
        paths = np.concatenate([readings[None], np.add.accumulate(changes, axis=1)])
        gone = paths[:, count - 1 - read[::-1].argmax(axis=0), each] - paths[:, read.argmax(axis=0), each]
        return np.where(read.any(axis=0), gone * self._sides, 0.0)

    @cached_property
    def may_hold(self) -> Array:
        """Not while measured disturbances move the CV, since a hold stops the feed-forward too."""
        _, ours, by_dvs = self._gone
        return np.asarray(np.abs(by_dvs) <= _FAIR_PART * np.abs(ours))

    @cached_property
    def on_its_way(self) -> Array:
        """Whether the CV has gone a fair part of where the moves should have taken it."""
        (seen, ours, by_dvs), noise = self._gone, 4 * self._trace.least_noise
        # Moves that cancel a measured disturbance should leave the CV where it is.
        cancelling = (-by_dvs > ours / 2) & (ours > 0)
        gone = np.where(cancelling, seen - by_dvs, seen)
        needed = np.where(cancelling, ours / 2, _FAIR_PART * (ours + by_dvs))
        return np.asarray((gone > np.maximum(needed, noise)) | self._as_modelled(noise))

    def _as_modelled(self, noise: Array) -> Array:
        """But for a load's jump. Such a CV answers, even if it is losing ground for the sake of others."""
        readings, changes = self._trace.lately()
        within = np.arange(len(readings) - 1, 0, -1)[:, None] < np.maximum(self._samples, 4)
        ours, errors = changes[0, 1:] * within, readings[1:] - readings[:-1] - changes[0, 1:] - changes[1, 1:]
        jumps = within & (np.abs(errors) > _JUMP * np.abs(ours).max(axis=0, initial=0))
        paths = np.add.accumulate(np.where(within & ~jumps, [ours, errors], 0.0), axis=1)
        effect, misfit = paths.max(axis=1, initial=0) - paths.min(axis=1, initial=0)
        few = jumps.sum(axis=0) <= 1 + self._samples // _SAMPLES_PER_JUMP
        return np.asarray(few & (effect > noise) & (misfit < _MISFIT * effect))
