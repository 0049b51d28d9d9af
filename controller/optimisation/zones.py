"""The zone rows of a move plan. There are many, so only those asked for are ever built."""

from functools import lru_cache

import numpy as np

from controller.arrays import Array


@lru_cache(maxsize=8)
def _ages(horizon: int, instants: tuple[int, ...]) -> Array:
    """(sample, move): one more than the samples since the move, or 0 before it."""
    return np.asarray(np.maximum(np.arange(1, horizon + 1)[:, None] - np.array(instants), 0))


class Zones:
    """A penalty weight * max(0, excess)^2 for each side, sample and CV, in that order of axes.

    `steps` is (sample, CV, MV). `room` is how far the CV may fall, and rise, from its free response.
    """

    def __init__(self, steps: Array, instants: tuple[int, ...], room: Array, weights: Array) -> None:
        horizon, cvs, self._mvs = steps.shape
        self._steps = np.zeros((horizon + 1, cvs, self._mvs))
        self._steps[1:] = steps
        self._ages, self._moves = _ages(horizon, instants), np.arange(len(instants))
        self._places = (self._ages + (horizon + 1) * self._moves).T  # of each move's effect on each sample
        self.room, self.weights = room, weights

    @classmethod
    def none(cls, moves: int) -> "Zones":
        """For a QP of so many moves that has hard rows only."""
        return cls(np.zeros((1, 0, 1)), tuple(range(moves)), np.zeros((2, 1, 0)), np.zeros((2, 0)))

    def rows(self, samples: Array, cvs: Array) -> Array:
        """How each of these predictions depends on the moves."""
        rows = self._steps[self._ages[samples], cvs[:, None]]
        return rows.reshape(len(samples), len(self._moves) * self._mvs)

    def chosen(self, mask: Array) -> tuple[Array, Array, Array]:
        """Rows, room and weights, such that the excess is rows @ x - room."""
        sides, samples, cvs = mask.nonzero()
        rows = self.rows(samples, cvs)
        rows[: sides.searchsorted(1)] *= -1
        return rows, self.room[mask], self.weights[sides, cvs]

    def change(self, x: Array) -> Array:
        """(sample, CV): what the moves add to the free response."""
        each = x.reshape(-1, self._mvs) @ self._steps.reshape(-1, self._mvs).T
        return np.asarray(
            each.reshape(len(each) * len(self._steps), -1).take(self._places, axis=0).sum(axis=0)
        )

    def excess(self, x: Array) -> Array:
        change = self.change(x)
        return np.asarray(np.array([-change, change]) - self.room)

    def pressure(self, excess: Array) -> Array:
        """(side, CV, MV): how hard each zone edge pushes each first move upwards."""
        push = np.maximum(excess - 1e-7, 0) * self.weights[:, None]
        push[1] *= -1
        return np.asarray((push.transpose(2, 0, 1) @ self._steps[1:].swapaxes(0, 1)).swapaxes(0, 1))
