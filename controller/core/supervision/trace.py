"""The recent readings and moves, and what the model says that those moves have done."""

import numpy as np

from controller.core.arrays import Array
from controller.core.model.responses import Responses
from controller.core.state import Stateful, stored
from controller.core.supervision.view import View

_FINEST, _COARSEST = 3e-4, 1e-2  # what a sensor may resolve, as parts of its range


class Trace(Stateful):
    """Scaled, and oldest first. `noise` is what the configuration states of each CV, or 0."""

    STORED = stored(rows="_rows", resolution="_resolution", latest="latest", expected="_expected")
    ADDED = ("expected",)

    def __init__(self, noise: Array, inputs: int, length: int, memory: int, lately: int) -> None:
        self._expected = np.zeros((lately, 2, len(noise)))  # the change of each CV by the MVs, and by the DVs
        self.length, self._lengths, self._noise = length, (length, length + memory, length), noise
        self._rows = [
            np.zeros((0, size)) for size in (len(noise), inputs, 1)
        ]  # readings, moves, zones' moves
        self.latest = np.full(len(noise), np.nan)
        self._resolution = np.full(len(noise), _COARSEST)

    @property
    def least_noise(self) -> Array:
        """A coarse sensor stands still under small moves, which must not pass for no response."""
        return np.asarray(np.maximum(self._noise, self._resolution / 3))

    def add(self, view: View, zones_moved: float, skipped: int) -> None:
        """The inputs are taken to have moved at the start of any skipped samples."""
        count = min(skipped, self._lengths[1]) + 1
        new = [
            np.full((count, len(self.latest)), np.nan),
            np.zeros((count, len(view.moved))),
            np.zeros((count, 1)),
        ]
        new[0][-1], new[1][0], new[2][-1] = (
            np.where(view.ages, np.nan, view.readings),
            view.moved,
            zones_moved,
        )
        self._rows = [
            np.concatenate([old, rows])[-length:]
            for old, rows, length in zip(self._rows, new, self._lengths, strict=True)
        ]
        ends = range(len(self._rows[1]) - min(count, len(self._expected)), len(self._rows[1]))
        changes = [_change(view.steps, self._rows[1][: end + 1], len(view.held)) for end in ends]
        self._expected = np.concatenate([self._expected[len(changes) :], changes])
        for cv in view.ages.nonzero()[0].tolist():
            if view.ages[cv] < len(self._rows[0]):
                self._rows[0][-1 - view.ages[cv], cv] = view.readings[cv]
        step = np.abs(view.readings - self.latest)
        self._resolution = np.where(
            step > 0, np.minimum(np.maximum(step, _FINEST), self._resolution), self._resolution
        )
        self.latest = np.where(np.isnan(view.readings), self.latest, view.readings)

    def forget_readings(self) -> None:
        self._rows[0][:] = np.nan

    def readings(self, cv: int, samples: int) -> Array:
        return self._rows[0][-samples:, cv]

    def lately(self) -> tuple[Array, Array]:
        """The last readings, (sample, CV); and the change that led to each, by the MVs and by the DVs."""
        count = min(len(self._rows[0]), len(self._expected))
        return self._rows[0][-count:], self._expected[-count:].swapaxes(0, 1)

    def moved(self, source: int, samples: int) -> float:
        return float(self._rows[1][-samples:, source].sum())

    def zones_moved(self, samples: int) -> float:
        return float(self._rows[2][-samples:].sum())

    def effects(self, responses: Responses, cv: int, samples: int) -> Array:
        """(sample, input). Older moves add only a line."""
        (inputs, steps), effects = responses.own(cv), np.zeros((samples, responses.shape[1]))
        moves = self._rows[1].take(inputs, axis=1)
        count, horizon = len(moves), len(steps)
        # By age, the oldest first, and then nothing. Beyond the horizon a response keeps its last slope.
        impulses = np.zeros((max(count, horizon) + samples - 1, len(inputs)))
        known = impulses[max(count - horizon, 0) :][:horizon]
        known[::-1] = steps
        known[:-1] -= steps[-2::-1]
        impulses[: max(count - horizon, 0)] = known[0]
        used = impulses[max(horizon - count, 0) :]
        for source, own, past in zip(inputs.tolist(), used.T, moves.T, strict=True):
            effects[:, source] = np.correlate(own, past)[::-1]
        return np.add.accumulate(effects)


def _change(responses: Responses, moves: Array, mvs: int) -> Array:
    """What the MVs, and the DVs, have done to each CV in the last sample."""
    steps, by_age = responses.steps, moves[::-1]
    known = by_age[: len(steps)].copy()
    known[:-1] -= by_age[1 : len(known)]
    each = np.einsum("pa,pa->p", steps[: len(known)].T, known.T.take(responses.inputs, axis=0))
    if len(moves) > len(steps) > 1:
        each += (steps[-1] - steps[-2]) * by_age[len(steps) :].sum(axis=0).take(responses.inputs)
    cvs = responses.shape[0]
    return np.bincount(responses.outputs + cvs * (responses.inputs >= mvs), each, 2 * cvs).reshape(2, cvs)
