"""OSQP, and all that we assume of it."""

import _thread
from typing import Any, ClassVar

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from controller.core.arrays import Array
from controller.core.optimisation.qp.osqp_turn import TURN, interrupt_flag
from controller.core.optimisation.qp.subproblem import Answer, NoAnswer, Subproblem

_BURST = 50  # iterations between revisions of the rows' step sizes
_FIRST_BOOST, _GROWTH, _LARGEST_BOOST, _DAMPING = 3.0, 5.0, 1e4, 0.7
# Scaling and step sizes are ours. OSQP's own would carry over from one solve to the next.
_SETTINGS = {
    "scaling": 0,
    "adaptive_rho": False,
    "rho": 1.0,
    "sigma": 1e-12,
    "eps_prim_inf": 1e-15,  # the problem is feasible and bounded by construction
    "eps_dual_inf": 1e-15,
    "check_dualgap": False,
    "check_termination": 5,
    "max_iter": _BURST,
    "verbose": False,
}


class OsqpWorkspace:
    """ADMM is quick if the rows that bind take long steps and the others short ones.

    OSQP has one step size for all rows, so each row is scaled instead: first by how stiffly the
    cost holds it, then up or down by whether it rests on a limit.
    """

    BUDGET: ClassVar[int] = 1000

    def __init__(self, problem: Subproblem) -> None:
        import osqp

        moves, slacks = len(problem.gradient), len(problem.edges)
        hard, size = len(problem.hard.low), moves + slacks
        # Every entry that may ever be other than zero has its place from the start, column by column.
        self._in_cost = np.tri(moves, dtype=bool)
        self._in_rows = np.concatenate([problem.hard.rows != 0, np.ones((slacks, moves), dtype=bool)]).T
        self._row_of = np.append(self._in_rows.nonzero()[1], hard + np.arange(slacks))
        cost = _columns(
            np.append(np.eye(moves)[self._in_cost], np.ones(slacks)),
            np.append(self._in_cost.nonzero()[1], np.arange(moves, size)),
            self._in_cost.sum(axis=1),
            (size, size),
        )
        rows = _columns(
            np.ones(len(self._row_of)), self._row_of, self._in_rows.sum(axis=1), (hard + slacks, size)
        )
        self._solver, self._statuses = osqp.OSQP(algebra="builtin"), osqp.SolverStatus
        ones = np.ones(hard + slacks)
        self._solver.setup(cost, np.zeros(size), rows, -ones, ones, **_SETTINGS)
        self._tolerance: float | None = None

    def solve(self, problem: Subproblem, start: Answer, tolerance: float, budget: int) -> Answer:
        solver, slacks = self._solver, len(problem.edges)
        rows, low, high = np.concatenate([problem.hard.rows, problem.soft]), problem.low, problem.high
        cost, gradient, entries = problem.hessian[self._in_cost], problem.gradient, rows.T[self._in_rows]
        if slacks:
            ones = np.ones(slacks)
            cost, entries = np.concatenate([cost, ones]), np.concatenate([entries, -ones])
            gradient = np.concatenate([gradient, np.zeros(slacks)])
        stiffness = _stiffness(problem.hessian, rows, slacks)
        answer, resting = start, problem.sides(start) != 0
        boost, largest = np.where(resting, _FIRST_BOOST, 1 / _FIRST_BOOST), np.full(len(rows), _LARGEST_BOOST)
        if tolerance != self._tolerance:
            solver.update_settings(eps_abs=tolerance, eps_rel=tolerance)
            self._tolerance = tolerance
        while answer.iterations < budget:
            scales = np.sqrt(stiffness * boost)
            scaled = entries * scales[self._row_of]
            data = {"q": gradient, "l": low * scales, "u": high * scales, "Px": cost, "Ax": scaled}
            result = self._iterate(data, answer.x, answer.duals / scales)
            answer = Answer(np.array(result.x), result.y * scales, answer.iterations + result.info.iter)
            if result.info.status_val == self._statuses.OSQP_SOLVED:
                return answer
            if result.info.iter < _BURST:
                break
            before, resting = resting, problem.sides(answer) != 0
            # A row that changes its mind begins again, with less scope each time, so that this settles.
            largest = np.where(resting == before, largest, largest**_DAMPING)
            boost = np.where(resting == before, boost * np.where(resting, _GROWTH, 1 / _GROWTH), 1.0)
            boost = boost.clip(1 / largest, largest)
        raise NoAnswer(answer.iterations)

    def _iterate(self, data: dict[str, Array], x: Array, duals: Array) -> Any:
        """OSQP takes Ctrl-C for itself while it solves. Hand it on to Python, and solve again."""
        while True:
            self._solver.update(**data)  # also clears the last status, which a solve does not
            self._solver.warm_start(x=x, y=duals)
            with TURN.taken():
                result = self._solver.solve(raise_error=False)
                cut_short = result.info.status_val == self._statuses.OSQP_SIGINT
                if cut_short or interrupt_flag()():
                    _thread.interrupt_main()
            if not cut_short:
                return result


def _columns(entries: Array, rows: Array, counts: Array, shape: tuple[int, int]) -> Any:
    """`counts` are those of the moves' columns. Each slack's has one entry."""
    ends = np.append(counts, np.ones(shape[1] - len(counts), dtype=int)).cumsum()
    return sparse.csc_matrix((entries, rows, np.append(0, ends)), shape)


def _stiffness(hessian: Array, rows: Array, slacks: int) -> Array:
    """1 / (a' H^-1 a) for each row a. The last rows each have a slack of unit curvature too."""
    factor, failed = lapack.dpotrf(hessian, lower=1, clean=0)
    if failed:
        raise NoAnswer(0)
    whitened = blas.dtrsm(1.0, factor, rows.T, lower=1)
    give = np.einsum("ij,ij->j", whitened, whitened)
    give[len(give) - slacks :] += 1
    return np.asarray(1 / give)
