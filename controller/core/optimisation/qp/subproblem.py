"""One piece of the QP as a solver gets it: without the later moves of the MVs that meet no limit."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple, Protocol

import numpy as np
from scipy.linalg import blas, lapack

from controller.core.arrays import Array
from controller.core.optimisation.qp.piece import Piece
from controller.core.optimisation.qp.problem import HardLimits

_NEARLY = 1e-4


class NoAnswer(Exception):
    """A solver has used up its budget, or has found the problem beyond it."""

    def __init__(self, iterations: int) -> None:
        self.iterations = iterations


class Answer(NamedTuple):
    x: Array
    duals: Array
    iterations: int = 0


@dataclass(frozen=True)
class Subproblem:
    """Minimise |factor' x|^2 / 2 + (factor offset)' x within the hard limits.

    With z = factor' x that is |z + offset|^2 / 2, and the rows are `whitened`.
    """

    factor: Array  # lower triangular
    offset: Array
    hard: HardLimits

    @cached_property
    def unwhiten(self) -> Array:
        """x from z."""
        return np.asarray(lapack.dtrtri(self.factor, lower=1)[0].T)

    @cached_property
    def whitened(self) -> Array:
        return self.hard.values(self.unwhiten)

    def sides(self, at: Answer) -> Array:
        """-1, 0 or 1 for each row: resting on its low limit, free, or on its high limit."""
        pushed = self.hard.values(at.x) + at.duals
        return np.where(pushed > self.hard.high - 1e-9, 1, np.where(pushed < self.hard.low + 1e-9, -1, 0))

    def _gradients(self, x: Array) -> list[Array]:
        return [self.factor @ (x @ self.factor), self.factor @ self.offset]

    def is_solved_by(self, answer: Answer) -> bool:
        return self.hard.hold(answer.x, answer.duals, self._gradients(answer.x), 1.0)

    def is_nearly_feasible(self, answer: Answer) -> bool:
        values = self.hard.values(answer.x)
        return bool(np.maximum(values - self.hard.high, self.hard.low - values).max() <= _NEARLY)

    def is_nearly_stationary(self, answer: Answer) -> bool:
        """False for an answer that is plainly wrong, which the polish must not be left to mend."""
        terms = np.array([*self._gradients(answer.x), self.hard.forces(answer.duals)])
        return bool(np.abs(terms.sum(axis=0)).max() / (1 + np.abs(terms).max()) <= _NEARLY)


class Reduction:
    """The solver keeps every first move, and all moves and limits of the `watched` MVs.

    Without limits, the best of the other moves are linear in those. A Cholesky factor of the Hessian, with
    the others first, holds both that rule and the cost of what is kept.
    """

    def __init__(self, hard: HardLimits, watched: Array) -> None:
        count, mvs = hard.sums.shape
        instants = len(hard.low) // (count + mvs)
        moves, sums = np.arange(instants * mvs).reshape(-1, mvs), hard.sums[:, watched].any(axis=1)
        totals = moves.size + np.arange(instants * count).reshape(-1, count)
        self._kept = np.append(moves[0, ~watched], moves[:, watched])
        self._order = np.append(moves[1:, ~watched], self._kept)
        self._rows, self._all_rows = np.append(self._kept, totals[:, sums]), len(hard.low)
        limits = hard.low[self._rows], hard.high[self._rows]
        self._hard = HardLimits(hard.sums[sums][:, watched], *limits, int(mvs - watched.sum()))
        self._cut = len(self._order) - len(self._kept)

    def subproblem(self, piece: Piece, x: Array, duals: Array) -> tuple[Subproblem, Answer]:
        """And the start, in its terms."""
        hessian = piece.hessian.take(self._order, axis=0).take(self._order, axis=1)
        self._factor, failed = lapack.dpotrf(hessian.T, lower=1, overwrite_a=1)
        if failed:
            raise NoAnswer(0)
        self._offset = blas.dtrsv(self._factor, piece.gradient[self._order], lower=1)
        factor = self._factor[self._cut :, self._cut :]
        self._unit = float(np.sqrt(np.einsum("ij,ij", factor, factor) / len(factor)))  # tolerances suit 1
        problem = Subproblem(factor / self._unit, self._offset[self._cut :] / self._unit, self._hard)
        return problem, Answer(x[self._kept], duals[self._rows] / self._unit**2)

    def whole(self, problem: Subproblem, answer: Answer) -> tuple[Array, Array]:
        """All moves and duals, from an answer to the last subproblem."""
        x, duals = np.empty(len(self._order)), np.zeros(self._all_rows)
        z = np.append(-self._offset[: self._cut], self._unit * (answer.x @ problem.factor))
        x[self._order] = blas.dtrsv(self._factor, z, lower=1, trans=1)
        x[self._kept], duals[self._rows] = answer.x, answer.duals * self._unit**2
        return x, duals


class Workspace(Protocol):
    """A solver's memory for subproblems of one structure.

    An answer depends on the arguments alone, never on earlier calls: replay, which begins with a
    new workspace, must give the same bits.
    """

    BUDGET: ClassVar[int]  # iterations for one move plan
    EXACT: ClassVar[bool]  # or its answers need a polish

    def __init__(self, problem: Subproblem) -> None: ...

    def solve(self, problem: Subproblem, start: Answer, tolerance: float, budget: int) -> Answer:
        """Raises NoAnswer."""
