"""Incremental linear sub-models: a move goes in and an output increment comes out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import block_diag, expm
from scipy.sparse import csr_array

from controller.core.arrays import Array
from controller.core.model.responses import Responses, summed
from controller.core.state import Stateful, stored

_INTEGRATOR = 1e-8  # a pole this near to 1 would need 1e8 samples to show that it is not one


def blended(parts: Sequence[Array], weights: Array) -> Array:
    """The weighted sum over the sub-models. One on its own has a weight of 1."""
    if len(parts) == 1:
        return parts[0]
    total: Array = parts[0] * weights[0]
    for index in range(1, len(parts)):
        total += parts[index] * weights[index]
    return total


@dataclass(frozen=True)
class Blocks:
    """Independent delay-free systems, stacked on the first axis, that together give all outputs."""

    a: Array
    b: Array
    c: Array
    outputs: Array | None = None  # (block, row of c), with -1 for a row to spare; else they come in order

    @property
    def places(self) -> Array:
        """Which output each row of `c` gives."""
        count, rows = self.c.shape[:2]
        return np.arange(count * rows).reshape(count, rows) if self.outputs is None else self.outputs


@dataclass(frozen=True)
class Trend:
    """Where a response ends up: on the line offset + slope * samples. Only integrators have a slope."""

    offset: Array
    slope: Array

    def __add__(self, other: "Trend") -> "Trend":
        return Trend(self.offset + other.offset, self.slope + other.slope)

    @classmethod
    def blend(cls, trends: Sequence["Trend"], weights: Array) -> "Trend":
        return cls(blended([t.offset for t in trends], weights), blended([t.slope for t in trends], weights))


class Extent(NamedTuple):
    pairs: int  # of an output and an input that have a response
    paths: int  # that the free response is summed from
    blocks: tuple[int, int]  # the count of its own `Blocks`, and the states and outputs of each


class SubModel(Protocol):
    gains: Trend  # of the step response: (output, input)
    extent: Extent

    def lasts(self) -> float:
        """Samples in which every response ends, or for an integrator its slope, and four dead times pass."""

    def trend(self) -> Trend:
        """The end of the free response."""

    def advance(self, move: Array) -> Array:
        """Apply an input move for one sample and return the output increment."""

    def backdate(self, moves: Array) -> Array:
        """Add moves, (sample, input), to the samples that have just passed. Returns their increments."""

    def free_response(self, horizon: int) -> Array:
        """The output change, (sample, output), that past moves will still cause."""

    def responses(self, horizon: int) -> Responses: ...

    def blocks(self) -> Blocks:
        """The dynamics that an unmeasured disturbance is assumed to follow."""


def zero_order_hold(a: Array, b: Array, period: float) -> tuple[Array, Array]:
    order, inputs = b.shape
    joined = np.zeros((order + inputs, order + inputs))
    joined[:order, :order], joined[:order, order:] = a, b
    joined = expm(joined * period)
    return joined[:order, :order], joined[:order, order:]


def powers(c: Array, a: Array, count: int) -> Array:
    """C, CA, CA^2, ... along a new first axis."""
    stack = np.empty((count, *c.shape))
    for index in range(count):
        stack[index], c = c, c @ a
    return stack


def summed_powers_trend(c: Array, a: Array) -> Trend:
    """The end of CA + CA^2 + ... + CA^t, where A may have eigenvalues at 1."""
    identity, projector = np.eye(len(a)), np.zeros_like(a)
    if integrators := int((np.abs(np.linalg.eigvals(a) - 1) < _INTEGRATOR).sum()):
        left, _, right = np.linalg.svd(a - identity)
        left, right = left[:, -integrators:].T, right[-integrators:].T
        projector = right @ np.linalg.solve(left @ right, left)
    return Trend(c @ (np.linalg.inv(identity - a + projector) - identity), c @ projector)


def _fading(a: Array) -> float:
    """Samples in which these matrices' powers come within 1e-9 of their end, even with repeated poles."""
    poles = np.linalg.eigvals(a)
    slowest = np.abs(poles[np.abs(poles - 1) >= _INTEGRATOR]).max(initial=0.1)
    return float((21 + 3 * a.shape[-1]) / max(-np.log(slowest), 1e-9))


class StateSpaceModel(Stateful):
    """w(k+1) = A w(k) + B dv(k) and dy(k+1) = C w(k+1)."""

    STORED = stored(state="_state")

    def __init__(self, a: Array, b: Array, c: Array) -> None:
        self._a, self._b, self._c = a, b, c
        self._state = np.zeros(len(a))
        self._sums = np.empty((0, *c.shape))
        self._end = end = summed_powers_trend(c, a)
        self.gains = Trend((c + end.offset - end.slope) @ b, end.slope @ b)
        self.extent = Extent(self.gains.offset.size, c.size, (1, sum(c.shape)))

    def lasts(self) -> float:
        return _fading(self._a)

    def trend(self) -> Trend:
        return Trend(self._end.offset @ self._state, self._end.slope @ self._state)

    def _summed_powers(self, horizon: int) -> Array:
        if len(self._sums) != horizon:
            self._sums = powers(self._c, self._a, horizon).cumsum(axis=0)
        return self._sums

    def advance(self, move: Array) -> Array:
        self._state = self._a @ self._state + self._b @ move
        return np.asarray(self._c @ self._state)

    def backdate(self, moves: Array) -> Array:
        state, self._state = self._state, np.zeros_like(self._state)
        increments = np.array([self.advance(move) for move in moves])
        self._state = self._state + state
        return increments

    def free_response(self, horizon: int) -> Array:
        return np.asarray(self._summed_powers(horizon) @ (self._a @ self._state))

    def responses(self, horizon: int) -> Responses:
        steps, rows = np.empty((horizon, len(self._c), self._b.shape[1])), self._c
        for sample in range(horizon):
            steps[sample], rows = rows @ self._b, rows @ self._a
        return Responses.of(steps.cumsum(axis=0, out=steps))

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
    integrates: bool = False

    @classmethod
    def parts(cls, output: int, source: int, num: Array, den: Array, delay: float) -> list["SampledChannel"]:
        """A stable channel, or a pure integrator and the stable rest."""
        if den[-1] != 0:
            return [cls.of(output, source, num, den, delay)]
        slope = num[-1] / den[-2]
        rest = np.polysub(num, slope * den[:-1])[:-1]
        ramp = replace(
            cls.of(output, source, np.array([slope]), np.array([1.0, 0.0]), delay), integrates=True
        )
        return [ramp, cls.of(output, source, rest, den[:-1], delay)] if rest.any() else [ramp]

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


def stacked(arrays: Sequence[Array], dimensions: int = 2) -> Array:
    """Stack arrays of different sizes, padded with zeros."""
    shape = [max((array.shape[axis] for array in arrays), default=1) for axis in range(dimensions)]
    stack = np.zeros((len(arrays), *shape))
    for target, array in zip(stack, arrays, strict=True):
        target[tuple(map(slice, array.shape))] = array
    return stack


class TransferFunctionModel(Stateful):
    """Non-zero channels advanced as one batch. Dead time is an index into their history."""

    STORED = stored(state="_state", history="_history")

    def __init__(self, channels: Sequence[SampledChannel], outputs: int, inputs: int) -> None:
        self._channels, self._shape = channels, (outputs, inputs)
        self._a = stacked([channel.a for channel in channels], 2)
        self._b = stacked([channel.b for channel in channels], 1)
        self._c = stacked([channel.c for channel in channels], 1)
        self._d = np.array([channel.d for channel in channels])
        self._output = np.array([channel.output for channel in channels], dtype=int)
        self._input = np.array([channel.input for channel in channels], dtype=int)
        self._delay = np.array([channel.delay for channel in channels], dtype=int)
        self._each = np.arange(len(channels))
        self._state = np.zeros_like(self._b)
        self._history = np.zeros((self._delay.max(initial=0), len(channels)))  # oldest first
        self._paths = np.empty((0, 0))
        # What is on its way through a dead time: its place in the history, and its output and arrival.
        waits = np.arange(len(self._history))[:, None] - len(self._history) + self._delay
        self._pending = (waits.ravel() >= 0).nonzero()[0]
        self._arrivals = (self._output * len(self._history) + waits).take(self._pending)
        self._due = (len(self._history) - self._delay) * len(channels) + self._each
        owners = self._output.repeat(self._b.shape[1])
        self._by_owner = owners.argsort(kind="stable")  # the order of the stored state is the file's
        self._owners = owners[self._by_owner]

        ramps = np.array([channel.integrates for channel in channels], dtype=bool)[:, None]
        decay = np.eye(self._a.shape[1]) - self._a * ~ramps[:, None]
        to_come = np.linalg.solve(decay.swapaxes(1, 2), self._c[:, :, None])[:, :, 0]
        # What each state will still add to the offset, and to the slope.
        self._ends = np.array([np.where(ramps, -self._delay[:, None] * self._c, to_come), self._c * ramps])
        self.gains = Trend(np.zeros(self._shape), np.zeros(self._shape))
        offset, slope = (self._ends * self._b).sum(axis=2)
        np.add.at(self.gains.offset, (self._output, self._input), self._d + offset - slope)
        np.add.at(self.gains.slope, (self._output, self._input), slope)
        widest = int(self._by_output(np.array([len(channel.a) for channel in channels])).max())
        pairs = len(np.unique(self._output * inputs + self._input))
        self.extent = Extent(pairs, self._b.size, (outputs, widest + 1))

    def lasts(self) -> float:
        return 4 * len(self._history) + _fading(self._a)

    def _by_output(self, values: Array) -> Array:
        return np.asarray(np.bincount(self._output, values, self._shape[0]), dtype=float)

    def trend(self) -> Trend:
        offset, slope = (self._ends * self._state).sum(axis=2)
        return Trend(self._by_output(offset) + self._delayed_increments().sum(axis=1), self._by_output(slope))

    def _delayed_increments(self) -> Array:
        """(output, sample), from the history alone."""
        shape = self._shape[0], len(self._history)
        return np.bincount(self._arrivals, self._history.take(self._pending), shape[0] * shape[1]).reshape(
            shape
        )

    def _delayed(self, increments: Array) -> Array:
        """Each channel's, (sample, channel, ...), after its dead time."""
        delayed = np.zeros_like(increments)
        for delay in np.unique(self._delay[self._delay < len(increments)]).tolist():
            own = self._delay == delay
            delayed[delay:, own] = increments[: len(increments) - delay, own]
        return delayed

    def advance(self, move: Array) -> Array:
        moves = move[self._input]
        newest = ((self._c * self._state).sum(axis=1) + self._d * moves)[None]
        history = np.concatenate([self._history, newest])
        arriving, self._history = history.take(self._due), history[1:]
        self._state = np.einsum("cij,cj->ci", self._a, self._state) + self._b * moves[:, None]
        return self._by_output(arriving)

    def backdate(self, moves: Array) -> Array:
        state, history = self._state, self._history
        self._state, self._history = np.zeros_like(state), np.zeros_like(history)
        increments = np.array([self.advance(move) for move in moves])
        self._state, self._history = self._state + state, self._history + history
        return increments

    def free_response(self, horizon: int) -> Array:
        if self._paths.shape[1] != horizon:  # what each state will add to its output
            paths = self._delayed(powers(self._c[:, None], self._a, horizon)).cumsum(axis=0)
            self._paths = paths.reshape(horizon, self._state.size).T[self._by_owner].copy()
        free = summed(self._owners, self._shape[0], self._state.take(self._by_owner), self._paths)
        if waits := min(len(self._history), horizon):
            arrived = np.add.accumulate(self._delayed_increments()[:, :waits], axis=1)
            free[:, :waits] += arrived
            free[:, waits:] += arrived[:, -1:]
        return free.T

    def responses(self, horizon: int) -> Responses:
        pulses, state = np.empty((horizon, len(self._d))), self._b
        pulses[0] = self._d
        for sample in range(1, horizon):
            pulses[sample], state = (
                np.einsum("cn,cn->c", self._c, state),
                np.einsum("cij,cj->ci", self._a, state),
            )
        parts = self._delayed(pulses).cumsum(axis=0)
        pairs, owners = np.unique(self._output * self._shape[1] + self._input, return_inverse=True)
        gather = csr_array((np.ones(len(owners)), (owners, self._each)), (len(pairs), len(owners)))
        return Responses(*np.divmod(pairs, self._shape[1]), (gather @ parts.T).T, self._shape)

    def blocks(self) -> Blocks:
        # One block for each CV: ignoring correlation between CVs keeps the filters small.
        each = (np.flatnonzero(self._output == output) for output in range(self._shape[0]))
        rows = [_row([self._channels[index] for index in own.tolist()]) for own in each]
        return Blocks(*(stacked(matrices, 2) for matrices in zip(*rows, strict=True)))


def _row(channels: Sequence[SampledChannel]) -> tuple[Array, Array, Array]:
    """One CV's channels as one system. Integrators share a state, as no reading can tell them apart."""
    inputs = np.array(sorted({channel.input for channel in channels}) or [0])
    stable = [channel for channel in channels if not channel.integrates]
    a = [channel.a for channel in stable]
    b = [np.outer(channel.b, inputs == channel.input) for channel in stable]
    c = [channel.delay_free_c for channel in stable]
    slopes = np.zeros(len(inputs))
    for channel in channels:
        if channel.integrates:
            slopes += channel.delay_free_c * (inputs == channel.input)
    if slopes.any() or not stable:
        a, b, c = [*a, np.eye(1) * slopes.any()], [*b, slopes[None]], [*c, np.ones(1)]
    return block_diag(*a), np.vstack(b), np.hstack(c)[None]
