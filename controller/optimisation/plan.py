"""The move plan.

    minimise    (1/p) sum_jc W_c,side s_jc^2 + sum_l du_l' R du_l + pull towards the target
    subject to  low - s_j <= free_j + sum_l S(j - l) du_l <= high + s_j
                rate limits, MV limits and coupled constraints, at every move

A limit that the target gave up moves to the target, so nothing in the cost pulls away from it.
With no target, the costs take the place of the pull.
"""

from dataclasses import dataclass

import numpy as np

from controller.arrays import Array
from controller.estimation.estimator import Forecast
from controller.optimisation.envelope import Envelope, envelope
from controller.optimisation.limits import Limits
from controller.optimisation.solvers import SOLVERS, Qp, solve
from controller.optimisation.target import Target
from controller.optimisation.tuning import Tuning

_ROWS_PER_ROUND = 12  # for each CV side; neighbouring samples say nearly the same thing
_TRACKING = 0.01  # the pull of a CV's ideal value, beside the weight of its zone
_OUTWARD = np.array([-1.0, 1.0])


@dataclass(frozen=True)
class Plan:
    moves: Array  # (move, MV)
    prediction: Array  # (sample, CV)
    status: str
    shortfall: Array  # of each coupled constraint, after the first move
    pressure: Array  # (side, CV, MV): how hard each zone edge pushes each first move upwards


class _Problem:
    """One sample's QP. Each zone side at each sample is a penalty W max(0, a'x - room)^2."""

    def __init__(
        self, tuning: Tuning, limits: Limits, forecast: Forecast, target: Target | None, movable: Array
    ) -> None:
        horizon, count = tuning.horizon, len(tuning.moves)
        self.hard: Envelope = envelope(limits, tuning.moves, movable)
        chosen, free = np.flatnonzero(movable), np.nan_to_num(forecast.free)
        steps = forecast.steps[:, :, chosen]
        effect = np.zeros((horizon, free.shape[1], count, len(chosen)))
        for index, start in enumerate(tuning.moves):
            effect[start:, :, index] = steps[: horizon - start]
        self.effect = effect.reshape(horizon, free.shape[1], -1)

        low, high = limits.cv.limits
        if target is not None:
            low, high = np.fmin(low, target.outputs), np.fmax(high, target.outputs)
        # Axes: side (low, high), sample, CV.
        self._room = np.array([free - low, high - free])
        self._weights = np.broadcast_to(tuning.weights[:, None] / horizon, self._room.shape)
        self._set_point = (high - low < 1e-9) & (tuning.weights[0] == tuning.weights[1])

        # The part of the cost that does not depend on which zone rows are exceeded: x'Hx + 2g'x.
        self._hessian = np.diag(np.tile(tuning.move_weight[movable], count))
        self._gradient = np.zeros(len(self._hessian))
        self._add_tracking(self._set_point, high - free, tuning.weights[0] / horizon)
        if target is None:
            gains = forecast.gains.offset[:, chosen]
            self._gradient += np.tile(limits.mv.cost[movable] + limits.cv.cost @ gains, count) / 2
            return
        total = np.tile(np.eye(len(chosen)), count)
        self._add_squares(total, target.moves[movable], tuning.move_weight[movable] / tuning.approach)
        # The MVs' targets say nothing of an integrator's level, and little of a slow CV's.
        tracked = np.isfinite(limits.cv.ideal) | (tuning.integrating & (limits.cv.cost != 0))
        tracked |= tuning.integrating & (limits.cv.margins != limits.cv.limits).any(axis=0)
        weight = tuning.weights.max(axis=0)
        self._add_tracking(tracked, target.outputs - free, _TRACKING * weight / horizon)
        # An imbalance that is left goes on beyond the horizon.
        balanced = target.goals["balance"][1]
        slopes = horizon * forecast.gains.slope[balanced][:, chosen]
        self._add_squares(slopes @ total, slopes @ target.moves[movable], weight[balanced] / 3)

    def _add_squares(self, rows: Array, wanted: Array, weights: Array) -> None:
        weighted = rows.T * weights
        self._hessian += weighted @ rows
        self._gradient -= weighted @ wanted

    def _add_tracking(self, cvs: Array, wanted: Array, weights: Array) -> None:
        if cvs.any():
            rows = self.effect[:, cvs].reshape(-1, len(self._gradient))
            self._add_squares(rows, wanted[:, cvs].ravel(), np.tile(weights[cvs], len(wanted)))

    def _rows(self, chosen: Array) -> tuple[Array, Array, Array]:
        side, sample, cv = np.nonzero(chosen)
        return self.effect[sample, cv] * _OUTWARD[side, None], self._room[chosen], self._weights[chosen]

    def _qp(self, squared: Array, soft: Array) -> Qp:
        """`squared` rows count as plain squares, which needs no slack; `soft` rows get one each."""
        rows, room, weights = self._rows(squared)
        hessian = self._hessian + rows.T * weights @ rows
        gradient = self._gradient - rows.T @ (weights * room)
        rows, room, weights = self._rows(soft)
        size, slacks, hard = len(gradient), len(room), self.hard
        scale = np.diag(hessian).mean()
        root = np.sqrt(weights / scale)  # gives every slack unit curvature
        curvature = np.eye(size + slacks)
        curvature[:size, :size] = hessian / scale
        matrix = np.zeros((len(hard.rows) + slacks, size + slacks))
        matrix[:, :size] = np.vstack([hard.rows, rows * root[:, None]])
        matrix[len(hard.rows) :, size:] = -np.eye(slacks)
        return Qp(
            curvature,
            np.append(gradient / scale, np.zeros(slacks)),
            matrix,
            np.append(hard.low, np.full(slacks, -np.inf)),
            np.append(hard.high, room * root),
        )

    def change(self, x: Array) -> Array:
        return np.asarray((self.effect.reshape(-1, len(x)) @ x).reshape(self.effect.shape[:2]))

    def _excess(self, x: Array) -> Array:
        return np.asarray(self.change(x) * _OUTWARD[:, None, None] - self._room)

    def pressure(self, x: Array, mvs: int) -> Array:
        push = -np.maximum(self._excess(x) - 1e-7, 0) * self._weights * _OUTWARD[:, None, None]
        return np.asarray(np.einsum("stc,tcm->scm", push, self.effect[:, :, :mvs]))

    def solve(self, solver: str, guess: Array) -> Array | None:
        """Guess which limits are exceeded, solve, verify against all rows, and repeat.

        A row whose guess was wrong gets a slack and is exact from then on, so this ends, and it
        ends at the optimum of the full QP.
        """
        zoned = (self._weights > 0) & ~self._set_point
        squared = (self._excess(guess) > 0) & zoned
        soft = np.zeros_like(squared)
        while (solution := solve(self._qp(squared, soft), solver)) is not None:
            x = solution[: len(guess)]
            excess = self._excess(x)
            error = np.where(zoned & ~soft, np.where(squared, -excess, excess), 0.0)
            wrong = error > 1e-8
            if not wrong.any():
                return x
            rank = np.argsort(np.argsort(-error, axis=1), axis=1)
            soft |= wrong & (rank < _ROWS_PER_ROUND)
            squared &= ~wrong
        return None


def hold(forecast: Forecast, limits: Limits, tuning: Tuning, status: str) -> Plan:
    """The plan of moving nothing."""
    mvs, room = len(limits.mv.cost), limits.coupling.room
    pressure = np.zeros((2, forecast.free.shape[1], mvs))
    return Plan(np.zeros((len(tuning.moves), mvs)), forecast.free, status, -np.clip(0, *room), pressure)


def find_plan(forecast: Forecast, limits: Limits, tuning: Tuning, target: Target | None, last: Array) -> Plan:
    """`last` holds the previous sample's moves, as a guess at which limits matter."""
    movable = np.any(limits.rates, axis=0)
    still = hold(forecast, limits, tuning, "held" if movable.any() else "ok")
    if not movable.any():
        return still
    problem = _Problem(tuning, limits, forecast, target, movable)
    guess = last[:, movable].copy()
    guess[0] = 0  # it has been made
    solvers = sorted(SOLVERS, key=lambda name: name != tuning.solver)
    for solver, status in zip(solvers, ("ok", "fallback"), strict=True):
        if (x := problem.solve(solver, guess.ravel())) is not None:
            moves, pressure = still.moves, still.pressure
            moves[:, movable] = x.reshape(len(moves), -1)
            pressure[:, :, movable] = problem.pressure(x, guess.shape[1])
            return Plan(moves, forecast.free + problem.change(x), status, problem.hard.shortfall, pressure)
    return still
