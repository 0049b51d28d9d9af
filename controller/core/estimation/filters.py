"""One Kalman filter for each sub-model, each tracking the residual of the blended prediction."""

import math

import numpy as np

from controller.core.arrays import Array
from controller.core.model.disturbances import filter_matrices
from controller.core.model.submodels import Blocks, Trend, powers, summed_powers_trend
from controller.core.state import Stateful, stored

_AHEAD = 50_000  # entries


class ResidualFilter(Stateful):
    """State (cw, cy), F = [A 0; CA I], G = [B; CB], H = [0 I], Q = sv^2 GG' + sy^2 H'H.

    The random walk on cy makes the estimate offset-free, and another on the states of integrators
    does the same for their rates. Blocks are filtered as one batch, and may have outputs to spare.
    """

    STORED = stored(state="_state", p="_p")

    def __init__(
        self,
        blocks: Blocks,
        horizon: int,
        *,
        input_noise: float,
        output_noise: Array | float,
        reading_noise: Array,
        rate_noise: Array | float = 0.0,
        initial_variance: float = 1e-4,
    ) -> None:
        count, outputs, order = blocks.c.shape
        size = order + outputs
        self._order, self._horizon, self._shape = order, horizon, (count, outputs)
        self._slots = blocks.places.ravel().argsort()[-len(reading_noise) :]  # of each output
        self._h = np.eye(outputs, size, order)
        self._r = self._spread(reading_noise, 1.0)[..., None] ** 2 * np.eye(outputs)
        self._p = np.tile(initial_variance * self._h.T @ self._h, (count, 1, 1))
        self._state = np.zeros((count, size, 1))
        # A long forecast is made of short ones, each from the state at which the last ends.
        stride = horizon if horizon * blocks.c.size <= _AHEAD else 2 * math.isqrt(horizon)
        ahead = powers(blocks.c @ blocks.a, blocks.a, stride).cumsum(axis=0)
        self._ahead = ahead.transpose(1, 3, 2, 0).reshape(count, order, -1)
        self._strides, self._leap = -(-horizon // stride), np.linalg.matrix_power(blocks.a, stride)
        ends = [summed_powers_trend(np.eye(order), a) for a in blocks.a]
        projectors = np.array([end.slope for end in ends])
        self._end = Trend(blocks.c @ np.array([end.offset for end in ends]), blocks.c @ projectors)
        ramps = projectors @ np.linalg.pinv(self._end.slope, 1e-6)  # the states that give a unit slope
        noises = self._spread(output_noise, 0.0), self._spread(rate_noise, 0.0)
        self._f, self._q = filter_matrices(blocks, input_noise, *noises, ramps)
        self._f_transposed = self._f.swapaxes(1, 2).copy()

    def _spread(self, values: Array | float, spare: float) -> Array:
        """(block, output)"""
        spread = np.full(self._shape, spare)
        spread.put(self._slots, values)
        return spread

    @property
    def belief(self) -> tuple[Array, Array]:
        """The state and its covariance. Neither is ever changed in place, so they can be kept."""
        return self._state, self._p

    @belief.setter
    def belief(self, belief: tuple[Array, Array]) -> None:
        self._state, self._p = belief

    @property
    def correction(self) -> Array:
        return self._state[:, self._order :].take(self._slots)

    def drift(self) -> Array:
        """How the correction will go on changing: (sample, output)."""
        starts = [self._state[:, : self._order]]
        for _ in range(1, self._strides):
            starts.append(self._leap @ starts[-1])
        change = np.concatenate(starts, axis=2).swapaxes(1, 2) @ self._ahead
        if len(starts) > 1:
            change = change.reshape(len(change), len(starts), self._shape[1], -1).swapaxes(1, 2)
            change[:, :, 1:] += np.add.accumulate(change[:, :, :-1, -1:], axis=2)
        return np.asarray(change.reshape(math.prod(self._shape), -1)[self._slots, : self._horizon].T)

    def trend(self) -> Trend:
        """The end of the correction."""
        rates = self._state[:, : self._order]
        offset, slope = ((each @ rates).take(self._slots) for each in (self._end.offset, self._end.slope))
        return Trend(self.correction + offset, slope)

    def shifted(self, state: Array, level: Array) -> Array:
        """A state with `level` added to its correction."""
        return np.asarray(state + self._h.T @ self._spread(level, 0.0)[..., None])

    def redirect(self, change: Array, integrating: Array) -> None:
        """Change where the correction is heading, or an integrator's slope, in the likeliest way."""
        order = self._order
        rows = np.where(self._spread(integrating, 0.0)[..., None], self._end.slope, self._end.offset)
        links = self._p[:, :order, :order] @ rows.swapaxes(1, 2)
        rates = links @ np.linalg.pinv(rows @ links, 1e-9) @ self._spread(change, 0.0)[..., None]
        self._state = self._state + np.pad(rates, ((0, 0), (0, len(self._h)), (0, 0)))

    def advance(self) -> None:
        self._state = self._f @ self._state
        self._p = self._f @ self._p @ self._f_transposed + self._q

    def correct(self, residual: Array) -> None:
        """Take in measured minus modelled outputs; NaN marks one with no new reading."""
        order, residual = self._order, self._spread(residual, np.nan)[..., None]
        seen = np.isfinite(residual)
        innovation = np.where(seen, residual - self._state[:, order:], 0.0)
        hp = self._p[:, order:] * seen  # a zero row of H gives a zero column of the gain
        variance = hp[:, :, order:] * seen.swapaxes(1, 2) + self._r
        gain = (hp / variance if hp.shape[1] == 1 else np.linalg.solve(variance, hp)).swapaxes(1, 2)
        self._state = self._state + gain @ innovation
        covariance = self._p - gain @ hp
        self._p = (covariance + covariance.swapaxes(1, 2)) / 2  # rounding must not build up as asymmetry
