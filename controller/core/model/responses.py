"""Step responses, held only for the pairs of an output and an input that have one."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.sparse import csr_array

from controller.core.arrays import Array

_DENSE = 4000  # entries: up to here a product with the zeros costs less than making a sparse matrix


@lru_cache(maxsize=40)
def _pattern(groups: bytes, count: int, sets: int) -> csr_array:
    """To make one takes longer than to multiply by it."""
    items = np.frombuffer(groups, dtype=int)
    starts = np.append(0, np.tile(np.bincount(items, minlength=count), sets).cumsum())
    places = np.tile(np.arange(len(items)), sets)
    return csr_array((np.ones(len(places)), places, starts), (sets * count, len(items)))


def summed(groups: Array, count: int, weights: Array, paths: Array) -> Array:
    """(..., group, sample): the weighted sum of each group's paths.

    `groups` rise, and say where each item belongs. `weights` is (..., item), and `paths` (item, sample).
    """
    if weights.size * count <= _DENSE:
        return np.asarray((weights[..., None, :] * (groups == np.arange(count)[:, None])) @ paths)
    matrix = copy(_pattern(groups.tobytes(), count, weights.size // len(groups)))
    matrix.data = weights.ravel()
    return np.asarray(matrix @ paths).reshape(*weights.shape[:-1], count, -1)


@dataclass(frozen=True, eq=False)
class Responses:
    """From one sample after a unit move. Pairs rise by output, and then by input. Never changed in place."""

    outputs: Array
    inputs: Array
    steps: Array  # (sample, pair)
    shape: tuple[int, int]  # all outputs and inputs

    @classmethod
    def of(cls, steps: Array) -> "Responses":
        """From (sample, output, input)."""
        outputs, inputs = np.nonzero(steps.any(axis=0))
        return cls(outputs, inputs, steps[:, outputs, inputs], steps.shape[1:])

    def among(self, outputs: Array, inputs: Array) -> "Responses":
        """Those of some outputs and inputs, both rising, numbered by their places there."""
        kept = np.isin(self.outputs, outputs) & np.isin(self.inputs, inputs)
        places = outputs.searchsorted(self.outputs[kept]), inputs.searchsorted(self.inputs[kept])
        return Responses(*places, self.steps[:, kept], (len(outputs), len(inputs)))

    def spread(self, values: Array) -> Array:
        """(..., output, input), from (..., pair)."""
        matrix = np.zeros((*values.shape[:-1], *self.shape), values.dtype)
        matrix[..., self.outputs, self.inputs] = values
        return matrix

    def dense(self) -> Array:
        """(sample, output, input), which only a small model can afford."""
        return self.spread(self.steps)

    @cached_property
    def last(self) -> Array:
        """(output, input)"""
        return self.spread(self.steps[-1])

    @cached_property
    def sizes(self) -> Array:
        """(output, input): the largest response."""
        return self.spread(np.maximum(self.steps.max(axis=0), -self.steps.min(axis=0)))

    def own(self, output: int) -> tuple[Array, Array]:
        """The inputs that reach one output, and their responses, (sample, one of them)."""
        pairs = slice(*self.outputs.searchsorted([output, output + 1]).tolist())
        return self.inputs[pairs], self.steps[:, pairs]

    def row(self, output: int) -> Array:
        """(sample, input)"""
        (inputs, steps), row = self.own(output), np.zeros((len(self.steps), self.shape[1]))
        row[:, inputs] = steps
        return row

    def after(self, move: Array) -> Array:
        """(sample, output): what a move of the first inputs, or of all, will do."""
        sizes = np.append(move, np.zeros(self.shape[1] - len(move)))[self.inputs]
        moved = sizes.nonzero()[0]
        return summed(self.outputs[moved], self.shape[0], sizes[moved], self.steps.T[moved]).T
