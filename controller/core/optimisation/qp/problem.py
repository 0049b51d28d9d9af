"""The move plan as a mathematical problem, and the test of an answer to it."""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from controller.core.arrays import Array
from controller.core.optimisation.qp.zones import Zones

FEASIBLE = 1e-8
_STATIONARY = 1e-6


@lru_cache(maxsize=2)
def _rows(moves: int, mvs: int, sums: bytes) -> Array:
    """They seldom change, and are large."""
    rows = np.vstack([np.eye(moves * mvs), np.kron(np.tri(moves), np.frombuffer(sums).reshape(-1, mvs))])
    rows.flags.writeable = False
    return rows


@dataclass(frozen=True)
class HardLimits:
    """low <= rows x <= high, where x holds the moves instant by instant.

    The rows are each move, and then at each instant the `sums` of the MVs' total moves so far.
    """

    sums: Array  # (sum, MV): each MV on its own, then the coupled constraints
    low: Array
    high: Array

    @cached_property
    def rows(self) -> Array:
        count, mvs = self.sums.shape
        return _rows(len(self.low) // (count + mvs), mvs, self.sums.tobytes())

    def values(self, x: Array) -> Array:
        """rows @ x, without the rows."""
        count, mvs = self.sums.shape
        totals = np.add.accumulate(x.reshape(-1, mvs))
        return np.concatenate([x, (totals if count == mvs else totals @ self.sums.T).ravel()])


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
    _last_squares: dict[bytes, tuple[Array, Array]] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def hessian(self) -> Array:
        hessian = self.squares.T @ self.squares
        hessian.flat[:: len(hessian) + 1] += self.diagonal
        return hessian

    def with_squares(self, places: Array) -> tuple[Array, Array]:
        """H and g, with the penalties of these zone rows as they are beyond their edges."""
        if not len(places):
            return self.hessian, self.gradient
        if (key := places.tobytes()) not in self._last_squares:  # the polish mostly asks for the same again
            rows, edges, weights = self.zones.chosen(places)
            weighted = rows * np.sqrt(weights)[:, None]
            self._last_squares.clear()
            self._last_squares[key] = (
                self.hessian + weighted.T @ weighted,
                self.gradient - (weights * edges) @ rows,
            )
        return self._last_squares[key]

    @cached_property
    def curvature(self) -> float:
        """The mean of H's diagonal."""
        return float(self.diagonal.sum() + np.vdot(self.squares, self.squares)) / len(self.diagonal)

    @cached_property
    def zone_margin(self) -> float:
        """A zone row this near its edge may count or not: the gradient does not show the difference."""
        heaviest = float(self.zones.weights.max(initial=1e-300))
        return min(FEASIBLE, 0.01 * _STATIONARY * self.curvature / heaviest)

    def is_solved_by(self, x: Array, duals: Array) -> bool:
        """Check feasibility, stationarity and complementarity on every row. No solver's word is proof."""
        values = self.hard.values(x)
        above, below = values - self.hard.high, self.hard.low - values
        if not (np.isfinite(duals @ duals) and np.maximum(above, below).max() <= 2 * FEASIBLE):
            return False
        # A multiplier counts only where its row rests on the limit that its sign claims.
        resting = ((np.where(duals > 0, above, below) >= -100 * FEASIBLE) & (duals != 0)).nonzero()[0]
        terms = np.array(
            [
                self.diagonal * x + (self.squares @ x) @ self.squares,
                self.gradient,
                self.zones.gradient(x),
                duals[resting] @ self.hard.rows[resting],
            ]
        )
        return bool(np.abs(terms.sum(axis=0)).max() <= _STATIONARY * (np.abs(terms).max() + self.curvature))
