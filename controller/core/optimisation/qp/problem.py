"""The move plan as a mathematical problem, and the test of an answer to it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controller.core.arrays import Array
from controller.core.optimisation.qp.zones import Zones

FEASIBLE = 1e-8
_STATIONARY = 1e-6


@dataclass(frozen=True)
class HardLimits:
    """low <= rows x <= high. x holds so many `lone` moves, and then the others instant by instant.

    The rows are each move, and then at each instant the `sums` of those others' totals so far.
    """

    sums: Array  # (sum, MV): each MV on its own, then the coupled constraints
    low: Array
    high: Array
    lone: int = 0

    def values(self, x: Array) -> Array:
        """rows @ x, for a vector or a matrix."""
        (count, mvs), columns = self.sums.shape, x.size // len(x)
        if not mvs:
            return x
        totals = np.add.accumulate(x[self.lone :].reshape(-1, mvs, columns))
        return np.concatenate([x, (totals if count == mvs else self.sums @ totals).reshape(-1, *x.shape[1:])])

    @property
    def coupled(self) -> Array:
        """The MVs that are in a coupled constraint."""
        return np.asarray(self.sums[self.sums.shape[1] :].any(axis=0))

    def passed(self, x: Array, margin: float) -> Array:
        """The MVs that go further than this beyond one of their own limits. There must be no lone moves."""
        values, (count, mvs) = self.values(x), self.sums.shape
        beyond = np.maximum(values - self.high, self.low - values) > margin
        moves, totals = beyond[: len(x)].reshape(-1, mvs), beyond[len(x) :].reshape(-1, count)
        return np.asarray((moves | totals[:, :mvs]).any(axis=0))

    def forces(self, duals: Array) -> Array:
        """duals @ rows."""
        count, mvs = self.sums.shape
        if not mvs:
            return duals
        size = self.lone + (len(duals) - self.lone) // (count + mvs) * mvs
        forces, later = duals[:size].copy(), np.add.accumulate(duals[size:].reshape(-1, count)[::-1])[::-1]
        forces[self.lone :] += (later if count == mvs else later @ self.sums).ravel()
        return forces

    def hold(self, x: Array, duals: Array, terms: list[Array], curvature: float) -> bool:
        """Whether x is within the limits, and they balance a gradient that is the sum of `terms`."""
        values = self.values(x)
        above, below = values - self.high, self.low - values
        if not (np.isfinite(duals @ duals) and np.maximum(above, below).max() <= 2 * FEASIBLE):
            return False
        # A multiplier counts only where its row rests on the limit that its sign claims.
        resting = np.where(duals > 0, above, below) >= -100 * FEASIBLE
        parts = np.array([*terms, self.forces(duals * resting)])
        return bool(np.abs(parts.sum(axis=0)).max() <= _STATIONARY * (np.abs(parts).max() + curvature))


@dataclass(frozen=True)
class Qp:
    """Minimise x'Hx/2 + g'x + half the zones' penalties within the hard limits.

    H = diag(diagonal) + squares' squares.
    """

    diagonal: Array
    squares: Array
    gradient: Array
    hard: HardLimits
    zones: Zones
    guess: Array  # from which the solver starts
    exceeded: Array  # (side, CV, sample): the zone rows that are expected to be

    @cached_property
    def curvature(self) -> float:
        """The mean of H's diagonal."""
        return float(self.diagonal.sum() + np.vdot(self.squares, self.squares)) / len(self.diagonal)

    @cached_property
    def zone_margin(self) -> float:
        """A zone row this near its edge may count or not: the gradient does not show the difference."""
        heaviest = float(self.zones.weights.max(initial=1e-300))
        return min(FEASIBLE, 0.01 * _STATIONARY * self.curvature / heaviest)

    def gradients(self, x: Array) -> list[Array]:
        """Of each part of the cost, where the zones' rows are few enough to have been built."""
        zones = self.zones
        beyond, change = zones.weights * np.maximum(zones.excess(x), 0), zones.change(x)
        pushes = (beyond[1] - beyond[0] + zones.tracking * (change - zones.wanted)).ravel()
        return [
            self.diagonal * x + (self.squares @ x) @ self.squares,
            self.gradient,
            pushes @ zones.effects.matrix,
        ]

    def is_solved_by(self, x: Array, duals: Array, terms: list[Array]) -> bool:
        """`terms` add up to the cost's gradient at x. No solver's word is proof."""
        return self.hard.hold(x, duals, terms, self.curvature)
