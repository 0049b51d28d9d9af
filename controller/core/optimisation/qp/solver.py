"""The move plan by the solver that the configuration names, or else by the other one."""

from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module

import numpy as np

from controller.core.arrays import Array
from controller.core.optimisation.qp.daqp_workspace import DaqpWorkspace
from controller.core.optimisation.qp.osqp_workspace import OsqpWorkspace
from controller.core.optimisation.qp.polish import polish
from controller.core.optimisation.qp.problem import Qp
from controller.core.optimisation.qp.subproblem import Answer, NoAnswer, Subproblem, Workspace

SOLVERS: dict[str, type[Workspace]] = {"osqp": OsqpWorkspace, "daqp": DaqpWorkspace}
_TOLERANCES = (1e-6, 1e-8, 1e-10)  # the next is asked for only if the answer will not polish
_ROWS_PER_ROUND = 12  # for each CV side; neighbouring samples say nearly the same thing
_SLACKS_PER_ITERATION = 200  # or as many as there are moves: they make an iteration count twice
_KEPT_ENTRIES = 10_000_000  # in the matrices of the workspaces that are not in use


@dataclass(frozen=True)
class Solution:
    """The checked optimum with "ok", or the other solver's with "fallback", or none with "held"."""

    x: Array | None = None
    status: str = "ok"
    solver: str | None = None  # that answered
    iterations: int = 0
    notices: tuple[str, ...] = ()
    failure: Exception | None = None  # not a solver's way to give up, so a bug


class QpSolver:
    """Keeps the solvers' workspaces from one sample to the next."""

    def __init__(self, first: str) -> None:
        self._order = sorted(SOLVERS, key=lambda name: name != first)
        self._workspaces: dict[tuple[str, int, int, bytes], Workspace] = {}  # the last used comes last
        self._missing: set[str] = set()
        self._iterations = 0
        for name in self._order:
            with suppress(Exception):  # now, so that no cycle is late for it; `solve` reports a failure
                import_module(name)

    def __reduce__(self) -> tuple[type["QpSolver"], tuple[str]]:
        """Users copy and pickle controllers. Workspaces allow neither, and no answer depends on them."""
        return QpSolver, (self._order[0],)

    def solve(self, qp: Qp) -> Solution:
        self._iterations, failure = 0, None
        notices: list[str] = []
        for name, status in zip(self._order, ("ok", "fallback"), strict=True):
            try:
                with np.errstate(invalid="ignore", over="ignore"):
                    x = self._in_rounds(name, qp)
                return Solution(x, status, name, self._iterations, tuple(notices), failure)
            except NoAnswer as refusal:
                self._iterations += refusal.iterations
            except ImportError as error:
                if name not in self._missing:
                    notices.append(f"{name.upper()} cannot be imported ({error}); install it again")
                self._missing.add(name)
            except Exception as error:
                failure = error
        return Solution(None, "held", None, self._iterations, tuple(notices), failure)

    def _in_rounds(self, name: str, qp: Qp) -> Array:
        """Guess from the last plan which zone rows are exceeded, solve, verify against all rows, and repeat.

        A row whose guess was wrong gets a slack and is exact from then on, so this ends, and it ends at
        the optimum of the full QP.
        """
        x, duals, budget = qp.guess, np.zeros(len(qp.hard.low)), float(SOLVERS[name].BUDGET)
        squared = qp.zones.excess(x) > 0
        soft = np.zeros(squared.shape, dtype=bool)
        for tolerance in _TOLERANCES:
            while True:
                problem = Subproblem.of(qp, squared.ravel().nonzero()[0], soft.ravel().nonzero()[0])
                price = 1 + len(problem.edges) / max(len(x), _SLACKS_PER_ITERATION)
                answer = self._ask(name, problem, problem.start(x, duals), tolerance, int(budget / price))
                budget -= price * answer.iterations
                x, duals = answer.x[: len(x)], answer.duals[: len(duals)] * problem.scale
                excess = qp.zones.excess(x)
                error = np.where(soft, 0.0, np.where(squared, -excess, excess))
                if not np.count_nonzero(wrong := error > qp.zone_margin):
                    break
                rank = (-error).argsort(axis=1).argsort(axis=1)
                soft |= wrong & (rank < _ROWS_PER_ROUND)
                squared &= ~wrong
            if problem.is_nearly_feasible(answer):
                polished = polish(qp, x, duals, problem.sides(answer)[: len(duals)])
                if qp.is_solved_by(*polished):
                    return polished[0]
        if qp.is_solved_by(x, duals):
            return x
        raise NoAnswer(0)

    def _ask(self, name: str, problem: Subproblem, start: Answer, tolerance: float, budget: int) -> Answer:
        key = name, len(problem.edges), len(problem.gradient), problem.hard.sums.tobytes()
        workspace = self._workspaces.pop(key, None) or SOLVERS[name](problem)  # one that fails is not kept
        answer = workspace.solve(problem, start, tolerance, budget)
        self._iterations += answer.iterations
        if not problem.is_nearly_stationary(answer):
            raise NoAnswer(0)
        while sum((slacks + moves) * moves for _, slacks, moves, _ in self._workspaces) > _KEPT_ENTRIES:
            del self._workspaces[next(iter(self._workspaces))]
        self._workspaces[key] = workspace
        return answer
