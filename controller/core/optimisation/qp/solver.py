"""The move plan by the solver that the configuration names, or else by the other one."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib import import_module

import numpy as np

from controller.core.arrays import Array
from controller.core.optimisation.qp.daqp_whole import DaqpWhole, suits
from controller.core.optimisation.qp.daqp_workspace import DaqpWorkspace
from controller.core.optimisation.qp.osqp_workspace import OsqpWorkspace
from controller.core.optimisation.qp.piece import Piece, Point
from controller.core.optimisation.qp.polish import polish
from controller.core.optimisation.qp.problem import FEASIBLE, Qp
from controller.core.optimisation.qp.subproblem import Answer, NoAnswer, Reduction, Subproblem, Workspace

SOLVERS: dict[str, type[Workspace]] = {"osqp": OsqpWorkspace, "daqp": DaqpWorkspace}
_RESTING = 1e-6
_TOLERANCES: tuple[float, ...] = (
    1e-6,
    1e-8,
    1e-10,
)  # the next is asked for only if the answer will not polish
_MOST_ROUNDS = 400
_LONG, _MANY_PREDICTIONS = 250, 20_000  # beyond both, most rounds are spent on a few of the samples
_FEW_MOVES = 60  # up to so many, the solver gets them all
_KEPT_ENTRIES = 1_000_000  # in the matrices of the workspaces that are not in use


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
        self._whole: DaqpWhole | None = None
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
                    x = self._optimum(name, qp)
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

    def _optimum(self, name: str, qp: Qp) -> Array:
        if name == "daqp" and suits(qp) and (x := self._at_once(qp)) is not None:
            return x
        if qp.zones.effects.horizon > _LONG and qp.zones.wanted.size > _MANY_PREDICTIONS:
            zones, samples = qp.zones.thinned()
            x = self._in_rounds(name, replace(qp, zones=zones, exceeded=qp.exceeded[..., samples]))
            qp = replace(qp, guess=x, exceeded=qp.zones.excess(x) > 0)
        return self._in_rounds(name, qp)

    def _at_once(self, qp: Qp) -> Array | None:
        """None if it fails, as it may where the move weights are lost in the zones' rounding."""
        whole, self._whole = self._whole or DaqpWhole(), None  # one that fails is not kept
        try:
            answer = whole.solve(qp, DaqpWorkspace.BUDGET)
        except NoAnswer as refusal:
            self._iterations += refusal.iterations
            return None
        self._whole, self._iterations = whole, self._iterations + answer.iterations
        return answer.x if qp.is_solved_by(answer.x, answer.duals, qp.gradients(answer.x)) else None

    def _in_rounds(self, name: str, qp: Qp) -> Array:
        """Guess which zone rows are exceeded and which MVs meet a limit, solve, verify, and repeat.

        Each new guess is taken where the true cost is least on the way to the last answer. So the cost
        falls in every round, and this ends at the optimum of the full QP.
        """
        x, duals, hard = qp.guess, np.zeros(len(qp.hard.low)), qp.hard
        watched = hard.coupled | hard.passed(x, -_RESTING) | (len(x) <= _FEW_MOVES)
        piece, reduction, tolerances = Piece.of(qp, qp.exceeded), Reduction(hard, watched), _TOLERANCES
        best: Point | None = None
        end = self._iterations + SOLVERS[name].BUDGET
        for _ in range(_MOST_ROUNDS):
            problem, start = reduction.subproblem(piece, x, duals)
            x, duals = reduction.whole(problem, self._ask(name, problem, start, tolerances, end))
            if not watched.all() and np.count_nonzero(passed := hard.passed(x, FEASIBLE) & ~watched):
                reduction = Reduction(hard, watched := watched | passed)
                continue
            found = Point(x, qp.zones.excess(x))
            if np.count_nonzero(np.where(piece.exceeded, -found.excess, found.excess) > qp.zone_margin):
                best = found if best is None else piece.best_between(qp, best, found)
                piece = Piece.of(qp, best.excess > 0, piece)
            elif qp.is_solved_by(x, duals, [piece.hessian @ x, piece.gradient]):
                return x
            elif not (tolerances := tolerances[1:]):
                break
        raise NoAnswer(0)

    def _ask(
        self, name: str, problem: Subproblem, answer: Answer, tolerances: Sequence[float], end: int
    ) -> Answer:
        """From this `answer`, and until the count of iterations reaches its `end`."""
        key = name, problem.hard.lone, len(problem.offset), problem.hard.sums.tobytes()
        workspace = self._workspaces.pop(key, None) or SOLVERS[name](problem)  # one that fails is not kept
        for tolerance in tolerances:
            answer = workspace.solve(
                problem, answer._replace(iterations=0), tolerance, end - self._iterations
            )
            self._iterations += answer.iterations
            if workspace.EXACT and problem.is_solved_by(answer):
                break
            if not problem.is_nearly_stationary(answer):
                raise NoAnswer(0)
            if problem.is_nearly_feasible(answer) and problem.is_solved_by(
                polished := polish(problem, answer)
            ):
                answer = polished
                break
        while sum(moves**2 for _, _, moves, _ in self._workspaces) > _KEPT_ENTRIES:
            del self._workspaces[next(iter(self._workspaces))]
        self._workspaces[key] = workspace
        return answer
