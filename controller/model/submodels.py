"""Incremental linear sub-models: a move goes in and an output increment comes out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg import block_diag, expm

from controller.arrays import Array


@dataclass(frozen=True)
class Blocks:
    """Independent delay-free systems, stacked on the first axis, that together give all outputs."""

    a: Array
    b: Array
    c: Array


class SubModel(Protocol):
    def advance(self, move: Array) -> Array:
        """Apply an input move for one sample and return the output increment."""

    def free_response(self, horizon: int) -> Array:
        """The output change, (sample, output), that past moves will still cause."""

    def step_response(self, horizon: int) -> Array:
        """The output change, (sample, output, input), from one sample after a unit move."""

    def blocks(self) -> Blocks:
        """The dynamics that an unmeasured disturbance is assumed to follow."""


def zero_order_hold(a: Array, b: Array, period: float) -> tuple[Array, Array]:
    order, inputs = b.shape
    joined = expm(np.block([[a, b], [np.zeros((inputs, order + inputs))]]) * period)
    return joined[:order, :order], joined[:order, order:]


def powers(c: Array, a: Array, count: int) -> Array:
    """C, CA, CA^2, ... along a new first axis."""
    stack = np.empty((count, *c.shape))
    for index in range(count):
        stack[index], c = c, c @ a
    return stack


class StateSpaceModel:
    """w(k+1) = A w(k) + B dv(k) and dy(k+1) = C w(k+1)."""

    def __init__(self, a: Array, b: Array, c: Array) -> None:
        self._a, self._b, self._c = a, b, c
        self._state = np.zeros(len(a))
        self._sums = np.empty((0, *c.shape))

    def _summed_powers(self, horizon: int) -> Array:
        if len(self._sums) != horizon:
            self._sums = powers(self._c, self._a, horizon).cumsum(axis=0)
        return self._sums

    def advance(self, move: Array) -> Array:
        self._state = self._a @ self._state + self._b @ move
        return np.asarray(self._c @ self._state)

    def free_response(self, horizon: int) -> Array:
        return np.asarray(self._summed_powers(horizon) @ (self._a @ self._state))

    def step_response(self, horizon: int) -> Array:
        return np.asarray(self._summed_powers(horizon) @ self._b)

    def blocks(self) -> Blocks:
        return Blocks(self._a[None], self._b[None], self._c[None])


@dataclass(frozen=True)
class SampledChannel:
    """q(k) = c x(k) + d v(k) reaches the output at sample k + 1 + delay."""

    output: int
    input: int
    a: Array
    b: Array
    c: Array
    d: float
    delay: int
    delay_free_c: Array

    @classmethod
    def of(cls, output: int, source: int, num: Array, den: Array, delay: float) -> "SampledChannel":
        """Sample num/den exactly. Time is counted in samples, and `delay` may be fractional."""
        num, den = num / den[0], den / den[0]
        num = np.concatenate([np.zeros(len(den) - len(num)), num])
        whole = int(delay + 1e-9)
        if len(den) == 1:  # a pure gain keeps one state, so that the filter can see it
            zero, one = np.zeros(1), np.ones(1)
            return cls(output, source, zero[None], one, zero, float(num[0]), whole, num)
        order = len(den) - 1
        a = np.vstack([-den[1:], np.eye(order - 1, order)])
        b = np.eye(order, 1)
        c = num[1:] - num[0] * den[1:]
        a_full, b_full = zero_order_hold(a, b, 1.0)
        # The fraction of the dead time is exact: the output is read part-way through a sample.
        a_part, b_part = zero_order_hold(a, b, 1.0 - (delay - whole))
        direct = float(c @ b_part[:, 0] + num[0])
        return cls(output, source, a_full, b_full[:, 0], c @ a_part, direct, whole, c)


def _stacked(arrays: Sequence[Array], dimensions: int) -> Array:
    """Stack arrays of different sizes, padded with zeros."""
    shape = [max((array.shape[axis] for array in arrays), default=1) for axis in range(dimensions)]
    stack = np.zeros((len(arrays), *shape))
    for target, array in zip(stack, arrays, strict=True):
        target[tuple(map(slice, array.shape))] = array
    return stack


class TransferFunctionModel:
    """Non-zero channels advanced as one batch. Dead time is an index into their history."""

    def __init__(self, channels: Sequence[SampledChannel], outputs: int, inputs: int) -> None:
        self._channels, self._shape = channels, (outputs, inputs)
        self._a = _stacked([channel.a for channel in channels], 2)
        self._b = _stacked([channel.b for channel in channels], 1)
        self._c = _stacked([channel.c for channel in channels], 1)
        self._d = np.array([channel.d for channel in channels])
        self._output = np.array([channel.output for channel in channels], dtype=int)
        self._input = np.array([channel.input for channel in channels], dtype=int)
        self._delay = np.array([channel.delay for channel in channels], dtype=int)
        self._each = np.arange(len(channels))
        self._state = np.zeros_like(self._b)
        self._history = np.zeros((self._delay.max(initial=0), len(channels)))  # oldest first
        self._powers = np.empty((0, *self._c.shape))

    def _undelayed(self, state: Array, horizon: int) -> Array:
        if len(self._powers) != horizon:
            self._powers = powers(self._c[:, None], self._a, horizon)[:, :, 0]
        return np.asarray(np.einsum("tcn,cn->tc", self._powers, state))

    def _delayed(self, history: Array, coming: Array) -> Array:
        times = np.arange(len(coming))[:, None] + len(history) - self._delay
        return np.asarray(np.concatenate([history, coming])[times, self._each])

    def advance(self, move: Array) -> Array:
        moves = move[self._input]
        newest = ((self._c * self._state).sum(axis=1) + self._d * moves)[None]
        arriving = self._delayed(self._history, newest)[0]
        self._history = np.concatenate([self._history, newest])[1:]
        self._state = np.einsum("cij,cj->ci", self._a, self._state) + self._b * moves[:, None]
        return np.bincount(self._output, arriving, self._shape[0]).astype(float)

    def free_response(self, horizon: int) -> Array:
        increments = np.zeros((self._shape[0], horizon))
        np.add.at(
            increments, self._output, self._delayed(self._history, self._undelayed(self._state, horizon)).T
        )
        return increments.T.cumsum(axis=0)

    def step_response(self, horizon: int) -> Array:
        pulse = np.concatenate([self._d[None], self._undelayed(self._b, horizon)[:-1]])
        response = np.zeros((horizon, *self._shape))
        response[:, self._output, self._input] = self._delayed(np.zeros_like(self._history), pulse).cumsum(0)
        return response

    def blocks(self) -> Blocks:
        # One block for each CV: ignoring correlation between CVs keeps the filters small.
        a, b, c = [], [], []
        for output in range(self._shape[0]):
            row = [channel for channel in self._channels if channel.output == output]
            a.append(block_diag(*(channel.a for channel in row)) if row else np.zeros((1, 1)))
            b.append(block_diag(*(channel.b[:, None] for channel in row)) if row else np.zeros((1, 1)))
            c.append(np.hstack([channel.delay_free_c for channel in row] or [np.zeros(1)])[None])
        return Blocks(_stacked(a, 2), _stacked(b, 2), _stacked(c, 2))
