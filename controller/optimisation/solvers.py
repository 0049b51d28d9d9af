"""OSQP and DAQP, given only the zone rows that are near a limit."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from controller.arrays import Array
from controller.optimisation.active_set import resting_sides, settle
from controller.optimisation.qp import Qp

_Answer = tuple[Array, Array, int]  # x, the duals, and the iterations spent
_OSQP_BURSTS = (50, 100, 250, 600, 1000, 2000)  # iterations between attempts to finish exactly
_TRIES_FROM_THE_LAST_PLAN, _TRIES_FROM_AN_ANSWER = 100, 8
_ROWS_PER_ROUND = 12  # for each CV side; neighbouring samples say nearly the same thing


@dataclass(frozen=True)
class _Dense:
    """Minimise x'Hx/2 + g'x subject to low <= rows x <= high."""

    hessian: Array
    gradient: Array
    rows: Array
    low: Array
    high: Array


def _dense(qp: Qp, squared: Array, soft: Array) -> tuple[_Dense, float]:
    """`squared` zone rows count as plain squares, which needs no slack; `soft` rows get one each."""
    hard, (rows, edges, weights) = qp.hard, qp.zones.chosen(np.flatnonzero(squared))
    hessian, gradient = qp.hessian + rows.T * weights @ rows, qp.gradient - (weights * edges) @ rows
    rows, edges, weights = qp.zones.chosen(np.flatnonzero(soft))
    size, slacks, scale = len(gradient), len(edges), float(hessian.diagonal().mean())
    root = np.sqrt(weights / scale)  # gives every slack unit curvature
    root[: np.count_nonzero(soft[0])] *= -1  # and makes a low edge a high one
    curvature = np.eye(size + slacks)
    curvature[:size, :size] = hessian / scale
    matrix = np.zeros((len(hard.low) + slacks, size + slacks))
    matrix[:, :size] = np.vstack([hard.rows, rows * root[:, None]])
    matrix[len(hard.low) :, size:] = -np.eye(slacks)
    low, high = np.append(hard.low, np.full(slacks, -np.inf)), np.append(hard.high, edges * root)
    return _Dense(curvature, np.append(gradient / scale, np.zeros(slacks)), matrix, low, high), scale


def _osqp(qp: _Dense) -> Iterator[_Answer]:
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
    for iterations in _OSQP_BURSTS:
        solver.update_settings(max_iter=iterations)
        result = solver.solve(raise_error=False)
        yield np.array(result.x, dtype=float), np.array(result.y, dtype=float), result.info.iter
        if result.info.iter < iterations:
            return


def _daqp(qp: _Dense) -> Iterator[_Answer]:
    import daqp

    high, low = np.minimum(qp.high, 1e30), np.maximum(qp.low, -1e30)
    sense = np.zeros(len(low), dtype=np.intc)
    x, _, _, info = daqp.solve(
        qp.hessian, qp.gradient, qp.rows, high, low, sense, primal_tol=1e-9, iter_limit=10000
    )
    yield np.asarray(x), np.asarray(info["lam"]), info["iterations"]


def _in_rounds(answers: Callable[[_Dense], Iterator[_Answer]], qp: Qp) -> tuple[Array, Array]:
    """Guess which zone rows are exceeded, solve, verify against all rows, and repeat.

    A row whose guess was wrong gets a slack and is exact from then on, so this ends, and it ends at
    the optimum of the full QP.
    """
    if exact := settle(qp, qp.guess, resting_sides(qp, qp.guess), _TRIES_FROM_THE_LAST_PLAN):
        return exact
    squared = qp.zones.excess(qp.guess) > 0
    soft = np.zeros_like(squared)
    while True:
        dense, scale = _dense(qp, squared, soft)
        for answer, multipliers, iterations in answers(dense):
            qp.iterations += iterations
            x, duals = answer[: len(qp.guess)], multipliers[: len(qp.hard.low)]
            pushed = qp.hard.values(x) + duals
            sides = (pushed > qp.hard.high + 1e-10) * 1 - (pushed < qp.hard.low - 1e-10)
            if exact := settle(qp, x, sides, _TRIES_FROM_AN_ANSWER):
                return exact
        excess = qp.zones.excess(x)
        error = np.where(soft, 0.0, np.where(squared, -excess, excess))
        if not (wrong := error > qp.zone_margin).any():
            return x, duals * scale
        rank = np.argsort(np.argsort(-error, axis=1), axis=1)
        soft |= wrong & (rank < _ROWS_PER_ROUND)
        squared &= ~wrong


SOLVERS: dict[str, Callable[[Qp], tuple[Array, Array]]] = {
    "osqp": partial(_in_rounds, _osqp),
    "daqp": partial(_in_rounds, _daqp),
}


def solve(qp: Qp, preferred: str) -> tuple[Array | None, str]:
    """The checked optimum and "ok", or the other solver's and "fallback", or None and "held"."""
    for name in sorted(SOLVERS, key=lambda name: name != preferred):
        try:
            with np.errstate(invalid="ignore", over="ignore"):
                x, duals = SOLVERS[name](qp)
                if qp.is_solved_by(x, duals):
                    return x, "ok" if name == preferred else "fallback"
        except ImportError:
            raise
        except Exception:  # the solvers' error types are undocumented; the decision reports the failure
            pass
    return None, "held"
