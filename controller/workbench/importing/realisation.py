"""Between transfer functions, state-space matrices and step responses."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm, matrix_balance
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from controller.core.arrays import Array

ROUNDING = 1e-10


@dataclass(frozen=True)
class Matrices:
    a: Array
    b: Array
    c: Array
    d: Array

    def channel(self, row: int, column: int) -> "Matrices":
        """With only the states that lie on a path from this input to this output."""
        b, c, links = self.b[:, [column]], self.c[[row]], csr_array(self.a != 0)
        keep = np.zeros(len(self.a), bool)
        if b.any() and c.any():
            reached = dijkstra(links.T, indices=np.flatnonzero(b), min_only=True)
            keep = np.isfinite(reached + dijkstra(links, indices=np.flatnonzero(c), min_only=True))
        return Matrices(self.a[np.ix_(keep, keep)], b[keep], c[:, keep], self.d[[row]][:, [column]])

    def held(self, time: float) -> tuple[Array, Array]:
        """What becomes of the state, and of a constant input, in this time."""
        states, inputs = self.b.shape
        whole = expm(np.block([[self.a, self.b], [np.zeros((inputs, states + inputs))]]) * time)
        return whole[:states, :states], whole[:states, states:]

    def steps(self, times: Array) -> Array:
        """Of a continuous system, by output, input and time. It is at rest before time 0."""
        result, state, now = np.zeros((*self.d.shape, len(times))), np.zeros(self.b.shape), 0.0
        known: dict[str, tuple[Array, Array]] = {}  # even times need only one exponential
        edge = -ROUNDING * np.abs(times).max(initial=0)
        for index in np.argsort(times):
            if times[index] >= edge:
                if (span := f"{times[index] - now:.11e}") not in known:
                    known = {span: self.held(times[index] - now)}
                state, now = known[span][0] @ state + known[span][1], times[index]
                result[..., index] = self.c @ state + self.d
        return result

    def sampled_steps(self, count: int) -> Array:
        """Of one discrete channel, from the sample of the step on."""
        columns, power = self.b, self.a
        while columns.shape[1] < min(count, 256):
            columns, power = np.hstack([columns, power @ columns]), power @ power
        pulses, row = [self.d[0]], self.c[0]
        for _ in range(0, count, columns.shape[1]):
            pulses.append(row @ columns)
            row = row @ power
        return np.cumsum(np.concatenate(pulses)[:count])


@dataclass(frozen=True)
class Transfer:
    """A continuous channel. The coefficients descend in s."""

    num: Array
    den: Array
    delay: float = 0.0

    def steps(self, times: Array) -> Array:
        return np.asarray(realise(self.num, self.den).steps(times - self.delay)[0, 0])

    def stretched(self, period: float) -> "Transfer":
        """From time in samples to the unit of `period`."""
        num, den = (part * period ** np.arange(len(part))[::-1] for part in (self.num, self.den))
        return Transfer(num, den, self.delay * period)


def realise(num: Array, den: Array) -> Matrices:
    """The companion form of a proper transfer function, balanced."""
    den = np.trim_zeros(np.asarray(den, float), "f")
    num = np.trim_zeros(np.asarray(num, float), "f") / den[0]
    num, den, order = np.pad(num, (len(den) - len(num), 0)), den / den[0], len(den) - 1
    a, scale = np.eye(order, k=-1), np.ones(order)
    a[:1] = -den[1:]
    if order:
        a, (scale, _) = matrix_balance(a, permute=False, separate=True)
    c = (num[1:] - num[0] * den[1:]) * scale
    return Matrices(a, np.eye(order, 1) / scale[:, None], c[None], num[None, :1])


def minimal(channel: Matrices) -> Matrices:
    """Without the states that the input cannot move or the output cannot see."""
    if not len(channel.a):
        return channel
    a, (scale, _) = matrix_balance(channel.a, permute=False, separate=True)
    b, c = channel.b / scale[:, None], channel.c * scale
    size = np.linalg.norm(c)
    basis = _krylov(a, b[:, 0])
    a, b, c = basis.T @ a @ basis, basis.T @ b, c @ basis
    basis = _krylov(a.T, c[0] * (np.linalg.norm(c) > 1e-14 * size))
    return Matrices(basis.T @ a @ basis, basis.T @ b, c @ basis, channel.d)


def _krylov(a: Array, vector: Array) -> Array:
    basis, least, scale = np.zeros((len(a), 0)), 0.0, float(np.linalg.norm(a))
    while basis.shape[1] < len(a) and (size := np.linalg.norm(vector)) > least:
        basis, least = np.column_stack([basis, vector / size]), 1e-12 * scale
        vector = a @ basis[:, -1]
        for _ in range(2):  # once is not enough in floating point
            vector = vector - basis @ (basis.T @ vector)
    return basis


def transfer_of(channel: Matrices, slowest: float) -> Transfer:
    """A pole nearer to zero than `slowest` is an integrator that was rounded."""
    size = float(np.linalg.norm(channel.b) * np.linalg.norm(channel.c))
    if not size:
        return Transfer(channel.d[0], np.ones(1))
    poles = np.linalg.eigvals(channel.a)
    moving = np.abs(poles) > slowest
    # The numerator is a difference of polynomials, which is accurate only when both are near 1 in size.
    rate = float(np.exp(np.log(np.abs(poles[moving])).mean())) if moving.any() else 1.0
    closed = np.poly(channel.a / rate - channel.b @ channel.c / size)
    den = np.real(np.poly(poles * moving / rate))
    num = np.real(closed - np.poly(poles / rate)) * size / rate + channel.d[0, 0] * den
    num = num[np.argmax(np.abs(num) > 1e-9 * np.abs(num).max()) :]
    return Transfer(num, den).stretched(1 / rate)
