"""How the predictions depend on the planned moves, at a cost that follows the channels."""

from copy import copy
from functools import lru_cache
from itertools import pairwise
from weakref import WeakKeyDictionary

import numpy as np

from controller.core.arrays import Array
from controller.core.model.responses import Responses, summed

_DENSE = 150_000  # entries: a matrix up to this size is quicker to build than to do without
_PER_CV = 600_000  # multiplications that take as long as one turn of a loop over the CVs


@lru_cache(maxsize=8)
def _ages(horizon: int, instants: tuple[int, ...]) -> Array:
    """(sample, instant): for how long a move has acted; 0 before it is made."""
    return np.asarray(np.maximum(np.arange(1, horizon + 1)[:, None] - np.array(instants), 0))


class Effects:
    """The matrix from the moves, instant by instant, to the predictions, CV by CV. It never changes."""

    def __init__(self, responses: Responses, chosen: Array, instants: tuple[int, ...]) -> None:
        self.cvs, self.horizon, self.mvs = responses.shape[0], len(responses.steps), len(chosen)
        self.instants, self._ages = instants, _ages(self.horizon, instants)
        self.size = len(instants) * self.mvs
        place = np.full(responses.shape[1], -1)
        place[chosen] = np.arange(self.mvs)
        pairs = (place[responses.inputs] >= 0).nonzero()[0]
        self._cv, self._mv = responses.outputs[pairs], place[responses.inputs[pairs]]
        self._steps = np.zeros((len(pairs), 1 + self.horizon))
        self._steps[:, 1:] = responses.steps.T[pairs]
        self.matrix: Array | None = None  # if it is small
        self._columns: Array | None = None  # (pair and instant, sample), if the samples are only some
        if self.cvs * self.horizon * self.size <= _DENSE:
            steps = np.zeros((self.cvs, 1 + self.horizon, self.mvs))
            steps[self._cv, :, self._mv] = self._steps
            self.matrix = steps.take(self._ages, axis=1).reshape(-1, self.size)

    @staticmethod
    def of(responses: Responses, chosen: Array, instants: tuple[int, ...]) -> "Effects":
        """Of the `chosen` MVs. While the blend stands still, it is the same object."""
        key, last = (chosen.tobytes(), instants), _LAST.get(responses)
        if last is None or last[0] != key:
            last = _LAST[responses] = key, Effects(responses, chosen, instants)
        return last[1]

    def at(self, samples: Array) -> "Effects":
        """For these predictions of each CV alone."""
        some = copy(self)
        some.horizon, some._ages, some.matrix = len(samples), self._ages[samples], None
        some._columns = self._steps.take(some._ages.T, axis=1).reshape(-1, len(samples))
        return some

    def change(self, x: Array) -> Array:
        """(CV, sample): what the moves add to the free response."""
        if self.matrix is not None:
            return np.asarray(self.matrix @ x).reshape(self.cvs, self.horizon)
        moves = x.reshape(-1, self.mvs).take(self._mv, axis=1)
        if self._columns is not None:
            return summed(self._cv.repeat(len(moves)), self.cvs, moves.T.ravel(), self._columns)
        each = summed(self._cv, self.cvs, moves, self._steps)
        change = np.zeros((self.cvs, self.horizon))
        for start, effect in zip(self.instants, each, strict=True):
            change[:, start:] += effect[:, 1 : 1 + self.horizon - start]
        return change

    def squares(self, places: Array, weights: Array, pulls: Array) -> tuple[Array, Array]:
        """The sums of weight * row row' and of pull * row, over the predictions at these rising places."""
        if self.matrix is not None:
            return _squares(self.matrix.take(places, axis=0), weights, pulls)
        cvs, samples = np.divmod(places, self.horizon)
        pairs, rows = (each.searchsorted(np.arange(self.cvs + 1)) for each in (self._cv, cvs))
        if len(places) * self.size**2 <= _PER_CV * np.count_nonzero(np.diff(rows)):
            return _squares(self._rows(pairs[cvs], pairs[cvs + 1], samples), weights, pulls)
        # Each CV's rows touch only the moves of its own MVs.
        moves, ages = len(self.instants), self._ages.take(samples, axis=0).T
        blocks, sums = np.zeros((self.mvs, self.mvs, moves, moves)), np.zeros((self.mvs, moves))
        for own, mine in zip(_slices(pairs), _slices(rows), strict=True):
            if mine.start < mine.stop and (count := own.stop - own.start):
                columns = self._steps[own].take(ages[:, mine], axis=1).reshape(count * moves, -1)
                block, mvs = (columns * weights[mine]) @ columns.T, self._mv[own]
                blocks[mvs[:, None], mvs] += block.reshape(count, moves, count, moves).swapaxes(1, 2)
                sums[mvs] += (columns @ pulls[mine]).reshape(count, moves)
        return blocks.transpose(2, 0, 3, 1).reshape(self.size, self.size), sums.T.ravel()

    def _rows(self, starts: Array, ends: Array, samples: Array) -> Array:
        """One for each of `samples`, of the CV whose pairs lie between these bounds."""
        row = np.arange(len(samples)).repeat(counts := ends - starts)
        pair = np.arange(len(row)) + (ends - counts.cumsum())[row]
        rows = np.zeros((len(samples), len(self.instants), self.mvs))
        rows[row, :, self._mv[pair]] = self._steps[pair[:, None], self._ages[samples[row]]]
        return rows.reshape(len(samples), self.size)


_LAST: WeakKeyDictionary[Responses, tuple[object, Effects]] = WeakKeyDictionary()


def _slices(bounds: Array) -> list[slice]:
    return [slice(*each) for each in pairwise(bounds.tolist())]


def _squares(rows: Array, weights: Array, pulls: Array) -> tuple[Array, Array]:
    if np.count_nonzero(weights < 0):
        return (rows.T * weights) @ rows, pulls @ rows
    weighted = rows * np.sqrt(weights)[:, None]  # a product with its own transpose takes half the work
    return weighted.T @ weighted, pulls @ rows
