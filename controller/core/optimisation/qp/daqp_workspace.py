"""DAQP, and all that we assume of it."""

from typing import ClassVar

import numpy as np

from controller.core.arrays import Array
from controller.core.optimisation.qp.subproblem import Answer, NoAnswer, Subproblem

_ACTIVE, _AT_LOW_LIMIT, SOFT = 1, 2, 8  # its flags for a row
INFINITY = 1e30


def flags_for(values: Array, low: Array, high: Array) -> Array:
    """It starts with the rows that are on a limit, or beyond it."""
    flags = (values > high - 1e-9) * _ACTIVE | (values < low + 1e-9) * (_ACTIVE | _AT_LOW_LIMIT)
    return np.asarray(flags, dtype=np.intc)


class DaqpWorkspace:
    """It gets the problem whitened. It would do that itself, but BLAS is ten times as quick."""

    BUDGET: ClassVar[int] = 20_000  # an iteration takes in or lets go one row
    EXACT: ClassVar[bool] = True

    def __init__(self, problem: Subproblem) -> None:
        import daqp

        self._solver, (rows, size) = daqp.Model(), problem.whitened.shape
        ones, flags = np.ones(rows), np.zeros(rows, dtype=np.intc)
        if self._solver.setup(np.eye(size), np.zeros(size), np.ones((rows, size)), ones, -ones, flags)[0] < 0:
            raise NoAnswer(0)

    def solve(self, problem: Subproblem, start: Answer, tolerance: float, budget: int) -> Answer:
        solver, hard = self._solver, problem.hard
        solver.settings = {"primal_tol": max(tolerance / 1000, 1e-11), "iter_limit": max(budget, 1)}
        flags = flags_for(hard.values(start.x) + start.duals, hard.low, hard.high)
        high, low = np.minimum(hard.high, INFINITY), np.maximum(hard.low, -INFINITY)
        if solver.update(None, problem.offset, np.ascontiguousarray(problem.whitened), high, low, flags) < 0:
            raise NoAnswer(0)
        z, _, outcome, info = solver.solve()
        if outcome < 0:
            raise NoAnswer(info["iterations"])
        return Answer(problem.unwhiten @ z, np.array(info["lam"]), info["iterations"])
