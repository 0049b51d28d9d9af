"""Two QP solvers behind one check. A solver's own status is never taken as proof."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from controller.arrays import Array

_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Qp:
    """Minimise x'Hx/2 + g'x subject to low <= Ax <= high."""

    hessian: Array
    gradient: Array
    rows: Array
    low: Array
    high: Array

    def is_solved_by(self, x: Array, duals: Array) -> bool:
        """Check the optimality conditions: feasibility, stationarity and complementarity."""
        if not (np.isfinite(x).all() and np.isfinite(duals).all()):
            return False
        values = self.rows @ x
        slack = _TOLERANCE * (1 + np.abs(values))
        if (values > self.high + slack).any() or (values < self.low - slack).any():
            return False
        # A multiplier counts only where its row rests on the limit that its sign claims.
        resting = np.where(duals > 0, self.high - values, values - self.low) <= 10 * slack
        terms = np.array([self.hessian @ x, self.gradient, self.rows.T @ (duals * resting)])
        return bool(np.abs(terms.sum(axis=0)).max() <= _TOLERANCE * (1 + np.abs(terms).max()))


def _osqp(qp: Qp) -> tuple[Array, Array]:
    import osqp

    solver = osqp.OSQP(algebra="builtin")
    solver.setup(
        sparse.csc_matrix(np.triu(qp.hessian)),
        qp.gradient,
        sparse.csc_matrix(qp.rows),
        qp.low,
        qp.high,
        eps_abs=1e-8,
        eps_rel=1e-8,
        max_iter=4000,
        adaptive_rho_interval=50,  # by iterations, not by the clock, so that runs repeat exactly
        verbose=False,
    )
    result = solver.solve(raise_error=False)
    return np.asarray(result.x, dtype=float), np.asarray(result.y, dtype=float)


def _daqp(qp: Qp) -> tuple[Array, Array]:
    import daqp

    high, low = np.minimum(qp.high, 1e30), np.maximum(qp.low, -1e30)
    sense = np.zeros(len(low), dtype=np.intc)
    x, _, _, info = daqp.solve(
        qp.hessian.copy(),
        qp.gradient.copy(),
        qp.rows.copy(),
        high,
        low,
        sense,
        primal_tol=1e-9,
        iter_limit=10000,
    )
    return np.asarray(x), np.asarray(info["lam"])


SOLVERS: dict[str, Callable[[Qp], tuple[Array, Array]]] = {"osqp": _osqp, "daqp": _daqp}


def solve(qp: Qp, solver: str) -> Array | None:
    """The checked optimum, or None."""
    try:
        x, duals = SOLVERS[solver](qp)
    except ImportError:
        raise
    except Exception:  # the solvers' error types are undocumented; the decision reports the failure
        return None
    return x if qp.is_solved_by(x, duals) else None
