"""The move plan.

    minimise    (1/p) sum_jc W_c,side s_jc^2 + sum_l du_l' R du_l + cost' sum_l du_l
    subject to  low - s_j <= free_j + sum_l S(j - l) du_l <= high + s_j
                |du_l| <= max_move,   u_low <= u + du_0 + ... + du_l <= u_high

Zones are soft and the MV limits widen to what the rate limit can reach, so it is always feasible.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from controller.arrays import Array
from controller.optimisation.solvers import SOLVERS, Qp, solve
from controller.optimisation.tuning import Tuning

_ROWS_PER_ROUND = 12  # for each CV side; neighbouring samples say nearly the same thing


@dataclass(frozen=True)
class Limits:
    """Scaled limits and costs, one entry for each CV or MV."""

    cv_low: Array
    cv_high: Array
    mv_low: Array
    mv_high: Array
    max_move: Array
    cost: Array


@dataclass(frozen=True)
class Plan:
    moves: Array  # (move, MV)
    prediction: Array  # (sample, CV)
    status: str  # "ok", "fallback" or "held"


class _Problem:
    """One sample's QP. Each zone side at each sample is a penalty W max(0, a'x - room)^2."""

    def __init__(
        self, tuning: Tuning, limits: Limits, free: Array, steps: Array, inputs: Array, movable: Array
    ) -> None:
        horizon, count = len(free), len(tuning.moves)
        effect = np.zeros((horizon, free.shape[1], count, int(movable.sum())))
        for index, start in enumerate(tuning.moves):
            effect[start:, :, index] = steps[: horizon - start][:, :, movable]
        self.effect = effect.reshape(free.size, -1)
        # Axes: side (high, low), sample, CV. A CV that was never read has no limits.
        self._room = np.nan_to_num(
            np.array([limits.cv_high - free, free - limits.cv_low]), nan=np.inf, posinf=np.inf
        )
        self._weights = np.broadcast_to(
            np.array([tuning.weight_high, tuning.weight_low])[:, None] / horizon, self._room.shape
        )
        self._set_point = (limits.cv_low == limits.cv_high) & (tuning.weight_low == tuning.weight_high)
        self._set_point &= np.isfinite(free[0])
        self._move_weights = np.tile(tuning.move_weight[movable], count)
        self._cost = np.tile(limits.cost[movable], count)

        rate = np.tile(limits.max_move[movable], (count, 1))
        reach = rate.cumsum(axis=0) * (1 - 1e-7)  # leaves the feasible set an interior
        size = rate.size
        self._hard = np.vstack([np.eye(size), np.kron(np.tri(count), np.eye(rate.shape[1]))])
        self._low = np.append(-rate, np.minimum((limits.mv_low - inputs)[movable], reach))
        self._high = np.append(rate, np.maximum((limits.mv_high - inputs)[movable], -reach))

    def _rows(self, chosen: Array) -> tuple[Array, Array, Array]:
        side, row = np.nonzero(chosen.reshape(2, -1))
        return self.effect[row] * (1 - 2 * side)[:, None], self._room[chosen], self._weights[chosen]

    def _qp(self, squared: Array, soft: Array) -> Qp:
        """`squared` rows count as plain squares, which needs no slack; `soft` rows get one each."""
        rows, room, weights = self._rows(squared)
        hessian = 2 * (rows.T * weights @ rows + np.diag(self._move_weights))
        gradient = self._cost - 2 * rows.T @ (weights * room)
        rows, room, weights = self._rows(soft)
        slacks = len(room)
        scale = np.diag(hessian).mean()
        root = np.sqrt(2 * weights / scale)  # gives every slack unit curvature
        return Qp(
            block_diag(hessian / scale, np.eye(slacks)),
            np.append(gradient / scale, np.zeros(slacks)),
            np.block(
                [[self._hard, np.zeros((len(self._hard), slacks))], [rows * root[:, None], -np.eye(slacks)]]
            ),
            np.append(self._low, np.full(slacks, -np.inf)),
            np.append(self._high, room * root),
        )

    def _excess(self, x: Array) -> Array:
        change = (self.effect @ x).reshape(self._room.shape[1:])
        return np.asarray(np.array([change, -change]) - self._room)

    def solve(self, solver: str, guess: Array) -> Array | None:
        """Guess which limits are exceeded, solve, verify against all rows, and repeat.

        A row whose guess was wrong gets a slack and is exact from then on, so this ends, and it
        ends at the optimum of the full QP.
        """
        zoned = (self._weights > 0) & ~self._set_point
        squared = (self._excess(guess) > 0) & zoned
        squared[0] |= self._set_point
        soft = np.zeros_like(squared)
        while (solution := solve(self._qp(squared, soft), solver)) is not None:
            x = solution[: len(guess)]
            excess = self._excess(x)
            error = np.where(zoned & ~soft, np.where(squared, -excess, excess), 0.0)
            wrong = error > 1e-9
            if not wrong.any():
                return x
            rank = np.argsort(np.argsort(-error, axis=1), axis=1)
            soft |= wrong & (squared | (rank < _ROWS_PER_ROUND))
            squared &= ~wrong
        return None


class Planner:
    def __init__(self, tuning: Tuning, limits: Limits) -> None:
        self._tuning, self._limits = tuning, limits
        self._solvers = sorted(SOLVERS, key=lambda name: name != tuning.solver)
        self._previous = np.zeros((len(tuning.moves), len(limits.cost)))

    def plan(self, free: Array, steps: Array, inputs: Array, movable: Array) -> Plan:
        """Plan the `movable` MVs from `inputs`, given the free and the step response."""
        moves = np.zeros_like(self._previous)
        if not movable.any():
            return Plan(moves, free, "ok")
        problem = _Problem(self._tuning, self._limits, free, steps, inputs, movable)
        guess = np.roll(self._previous, -1, axis=0)
        guess[-1] = 0
        self._previous = moves
        for solver, status in zip(self._solvers, ("ok", "fallback"), strict=True):
            if (x := problem.solve(solver, guess[:, movable].ravel())) is not None:
                moves[:, movable] = x.reshape(len(moves), -1)
                return Plan(moves, free + (problem.effect @ x).reshape(free.shape), status)
        return Plan(moves, free, "held")
