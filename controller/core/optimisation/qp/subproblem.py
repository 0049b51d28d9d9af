"""The QP as a solver gets it: with a slack only for those zone rows of which the side is in doubt."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple, Protocol, Self

import numpy as np

from controller.core.arrays import Array
from controller.core.optimisation.qp.problem import HardLimits, Qp

_NEARLY = 1e-4


class NoAnswer(Exception):
    """A solver has used up its budget, or has found the problem beyond it."""

    def __init__(self, iterations: int) -> None:
        self.iterations = iterations


class Answer(NamedTuple):
    x: Array  # the moves, then the slacks
    duals: Array  # of the hard rows, then of the soft ones
    iterations: int = 0


@dataclass(frozen=True)
class Subproblem:
    """Minimise x'Hx/2 + g'x + s's/2 within the hard limits, subject to soft x - s <= edges.

    The cost is that of the QP over `scale`. The soft rows are padded with empty ones to one of a
    few sizes, so that a solver meets the same structure again and can keep its workspace.
    """

    hessian: Array
    gradient: Array
    hard: HardLimits
    soft: Array
    edges: Array
    scale: float

    @classmethod
    def of(cls, qp: Qp, squared: Array, soft: Array) -> Self:
        """Both are places of zone rows. A row that is known to be exceeded is a plain square."""
        hessian, gradient = qp.with_squares(squared)
        scale = float(hessian.diagonal().sum()) / len(gradient)
        if not len(soft):
            return cls(
                hessian / scale, gradient / scale, qp.hard, np.zeros((0, len(gradient))), np.zeros(0), scale
            )
        rows, edges, weights = qp.zones.chosen(soft)
        root = np.sqrt(weights / scale)  # gives every slack unit curvature
        root[soft < qp.zones.room[0].size] *= -1  # and makes a low edge a high one
        count = max(16, 1 << (len(soft) - 1).bit_length())
        padded_rows, padded_edges = np.zeros((count, len(gradient))), np.ones(count)
        padded_rows[: len(soft)], padded_edges[: len(soft)] = rows * root[:, None], edges * root
        return cls(hessian / scale, gradient / scale, qp.hard, padded_rows, padded_edges, scale)

    @cached_property
    def low(self) -> Array:
        return np.concatenate([self.hard.low, np.full(len(self.edges), -np.inf)])

    @cached_property
    def high(self) -> Array:
        return np.concatenate([self.hard.high, self.edges])

    def values(self, x: Array) -> Array:
        """Of every row, for moves and slacks."""
        if not len(self.edges):
            return self.hard.values(x)
        moves, slacks = x[: len(self.gradient)], x[len(self.gradient) :]
        return np.concatenate([self.hard.values(moves), self.soft @ moves - slacks])

    def start(self, moves: Array, hard_duals: Array) -> Answer:
        """With the best slacks for these moves. The duals are those of the QP."""
        slacks = np.maximum(self.soft @ moves - self.edges, 0)
        return Answer(np.concatenate([moves, slacks]), np.concatenate([hard_duals / self.scale, slacks]))

    def sides(self, at: Answer) -> Array:
        """-1, 0 or 1 for each row: resting on its low limit, free, or on its high limit."""
        pushed = self.values(at.x) + at.duals
        return np.where(pushed > self.high - 1e-9, 1, np.where(pushed < self.low + 1e-9, -1, 0))

    def is_nearly_feasible(self, answer: Answer) -> bool:
        values = self.values(answer.x)
        return bool(np.maximum(values - self.high, self.low - values).max() <= _NEARLY)

    def is_nearly_stationary(self, answer: Answer) -> bool:
        """False for an answer that is plainly wrong, which the polish must not be left to mend."""
        hard, soft = answer.duals[: len(self.hard.low)], answer.duals[len(self.hard.low) :]
        moves = answer.x[: len(self.gradient)]
        terms = np.array([self.hessian @ moves, self.gradient, hard @ self.hard.rows + soft @ self.soft])
        return bool(np.abs(terms.sum(axis=0)).max() / (1 + np.abs(terms).max()) <= _NEARLY)


class Workspace(Protocol):
    """A solver's memory for subproblems of one structure.

    An answer depends on the arguments alone, never on earlier calls: replay, which begins with a
    new workspace, must give the same bits.
    """

    BUDGET: ClassVar[int]  # iterations for one move plan

    def __init__(self, problem: Subproblem) -> None: ...

    def solve(self, problem: Subproblem, start: Answer, tolerance: float, budget: int) -> Answer:
        """Raises NoAnswer."""
