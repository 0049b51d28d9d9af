"""The move plan as a mathematical problem, and the test of an answer to it."""

from dataclasses import dataclass

import numpy as np

from controller.arrays import Array
from controller.optimisation.zones import Zones

FEASIBLE = 1e-8
_STATIONARY = 1e-6


@dataclass
class Qp:
    """Minimise x'Hx/2 + g'x + half the zones' penalties, subject to low <= rows x <= high."""

    hessian: Array
    gradient: Array
    rows: Array
    low: Array
    high: Array
    zones: Zones
    guess: Array
    iterations: int = 0  # spent on it so far: corrections of the active set, and the solvers' own

    def is_solved_by(self, x: Array, duals: Array) -> bool:
        """Check feasibility, stationarity and complementarity on every row. No solver's word is proof."""
        values = self.rows @ x
        above, below = values - self.high, self.low - values
        if not (np.isfinite(duals).all() and max(above.max(), below.max()) <= 2 * FEASIBLE):
            return False
        # A multiplier counts only where its row rests on the limit that its sign claims.
        resting = np.where(duals > 0, above, below) >= -100 * FEASIBLE
        excess = self.zones.excess(x)
        rows, _, weights = self.zones.chosen(exceeded := excess > 0)
        terms = np.array(
            [
                self.hessian @ x,
                self.gradient,
                (weights * excess[exceeded]) @ rows,
                (duals * resting) @ self.rows,
            ]
        )
        size = np.abs(terms).max() + self.hessian.diagonal().mean()
        return bool(np.abs(terms.sum(axis=0)).max() <= _STATIONARY * size)
