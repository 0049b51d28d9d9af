"""OSQP, and all that we assume of it."""

import _thread
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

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

    BUDGET: ClassVar[int] = 2000
    EXACT: ClassVar[bool] = False

    def __init__(self, problem: Subproblem) -> None:
        import osqp

        size = len(problem.offset)
        self._rows = rows = sparse.csc_matrix(problem.hard.values(np.eye(size)))
        # Every entry of the cost's upper triangle has its place from the start, column by column.
        self._in_cost = np.tri(size, dtype=bool)
        entries = np.eye(size)[self._in_cost], self._in_cost.nonzero()[1], np.arange(size + 1).cumsum()
        cost = sparse.csc_matrix(entries, (size, size))
        self._solver, self._statuses = osqp.OSQP(algebra="builtin"), osqp.SolverStatus
        ones = np.ones(rows.shape[0])
        self._solver.setup(cost, np.zeros(size), rows.copy(), -ones, ones, **_SETTINGS)
        self._tolerance: float | None = None

    def solve(self, problem: Subproblem, start: Answer, tolerance: float, budget: int) -> Answer:
        solver, low, high = self._solver, problem.hard.low, problem.hard.high
        cost, gradient = (problem.factor @ problem.factor.T)[self._in_cost], problem.factor @ problem.offset
        stiffness = 1 / np.einsum("ij,ij->i", problem.whitened, problem.whitened)
        answer, resting = start, problem.sides(start) != 0
        boost, largest = np.where(resting, _FIRST_BOOST, 1 / _FIRST_BOOST), np.full(len(low), _LARGEST_BOOST)
        if tolerance != self._tolerance:
            solver.update_settings(eps_abs=tolerance, eps_rel=tolerance)
            self._tolerance = tolerance
        while answer.iterations < budget:
            scales = np.sqrt(stiffness * boost)
            scaled = self._rows.data * scales[self._rows.indices]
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
