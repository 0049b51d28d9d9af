"""DAQP, and all that we assume of it."""

from typing import ClassVar

import numpy as np

from controller.core.arrays import Array
from controller.core.optimisation.qp.subproblem import Answer, NoAnswer, Subproblem

_ACTIVE, _AT_LOW_LIMIT, _SOFT = 1, 2, 8  # its flags for a row
_INFINITY = 1e30


class DaqpWorkspace:
    """It has soft rows of its own, so the slacks are no variables here."""

    BUDGET: ClassVar[int] = 20_000  # an iteration takes in or lets go one row

    def __init__(self, problem: Subproblem) -> None:
        import daqp

        self._solver = daqp.Model()
        if self._solver.setup(*_arguments(problem, np.zeros(len(problem.low), dtype=int)))[0] < 0:
            raise NoAnswer(0)

    def solve(self, problem: Subproblem, start: Answer, tolerance: float, budget: int) -> Answer:
        solver, ones = self._solver, np.ones(len(problem.low))
        solver.settings = {"primal_tol": max(tolerance / 1000, 1e-11), "iter_limit": max(budget, 1)}
        solver.soft_weights(rho_l=ones, rho_u=ones)
        if solver.update(*_arguments(problem, problem.sides(start))) < 0:
            raise NoAnswer(0)
        x, _, outcome, info = solver.solve()
        if outcome < 0:
            raise NoAnswer(info["iterations"])
        slacks = np.maximum(problem.soft @ x - problem.edges, 0)
        return Answer(np.append(x, slacks), np.array(info["lam"]), info["iterations"])


def _arguments(problem: Subproblem, sides: Array) -> tuple[Array, ...]:
    """The first hard rows are the moves themselves, which it takes as bounds with no row."""
    rows = np.concatenate([problem.hard.rows[len(problem.gradient) :], problem.soft])
    flags = np.where(sides < 0, _ACTIVE | _AT_LOW_LIMIT, sides).astype(np.intc)
    flags[len(problem.hard.low) :] |= _SOFT
    high, low = np.minimum(problem.high, _INFINITY), np.maximum(problem.low, -_INFINITY)
    return problem.hessian, problem.gradient, rows, high, low, flags
