"""Two QP solvers behind one check. A solver's own status is never taken as proof."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from controller.arrays import Array

_TOLERANCE = 1e-6
_OSQP_ROUNDS = (50, 100, 250, 600, 1000, 2000)
_REFINEMENTS = 6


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
        slack = 0.01 * _TOLERANCE * (1 + np.abs(values))
        if (values > self.high + slack).any() or (values < self.low - slack).any():
            return False
        # A multiplier counts only where its row rests on the limit that its sign claims.
        resting = np.where(duals > 0, self.high - values, values - self.low) <= 100 * slack
        terms = np.array([self.hessian @ x, self.gradient, self.rows.T @ (duals * resting)])
        return bool(np.abs(terms.sum(axis=0)).max() <= _TOLERANCE * (1 + np.abs(terms).max()))


def _refined(qp: Qp, x: Array, duals: Array) -> tuple[Array, Array] | None:
    """The exact optimum from a rough one: solve with the rows that seem active as equalities.

    OSQP finds the active rows long before it reaches a tight tolerance. Its own polishing step
    writes to standard output, and gives up where this tries again.
    """
    factor = cho_factor(qp.hessian, check_finite=False)
    free = cho_solve(factor, -qp.gradient, check_finite=False)
    for _ in range(_REFINEMENTS):
        pushed = qp.rows @ x + duals
        above = pushed > qp.high + 1e-10
        active = above | (pushed < qp.low - 1e-10)
        rows, limits = qp.rows[active], np.where(above, qp.high, qp.low)[active]
        effect = cho_solve(factor, rows.T, check_finite=False)
        # Active rows may repeat each other; the small damping then keeps the duals near their last values.
        damping = 1e-11 * np.eye(len(rows)) * (1 + np.abs(effect).max(initial=0))
        last, duals = duals[active], np.zeros_like(duals)
        duals[active] = np.linalg.solve(rows @ effect + damping, rows @ free - limits + damping @ last)
        x = free - effect @ duals[active]
        if qp.is_solved_by(x, duals):
            return x, duals
    return None


def _osqp(qp: Qp) -> tuple[Array, Array]:
    import osqp

    solver = osqp.OSQP(algebra="builtin")
    solver.setup(
        sparse.csc_matrix(np.triu(qp.hessian)),
        qp.gradient,
        sparse.csc_matrix(qp.rows),
        qp.low,
        qp.high,
        eps_abs=1e-9,
        eps_rel=1e-9,
        adaptive_rho_interval=25,  # by iterations, not by the clock, so that runs repeat exactly
        verbose=False,
    )
    for iterations in _OSQP_ROUNDS:
        solver.update_settings(max_iter=iterations)
        result = solver.solve(raise_error=False)
        x, duals = np.array(result.x, dtype=float), np.array(result.y, dtype=float)
        if result.info.iter < iterations:
            break
        if exact := _refined(qp, x, duals):
            return exact
    return x, duals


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
        x = -np.linalg.solve(qp.hessian, qp.gradient)
        if qp.is_solved_by(x, np.zeros_like(qp.low)):  # no limit is in the way
            return x
        x, duals = SOLVERS[solver](qp)
    except ImportError:
        raise
    except Exception:  # the solvers' error types are undocumented; the decision reports the failure
        return None
    return x if qp.is_solved_by(x, duals) else None
