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
from controller.optimisation.envelope import envelope
from controller.optimisation.limits import Limits
from controller.optimisation.qp import Qp
from controller.optimisation.solvers import SOLVERS, solve
from controller.optimisation.target import Target
from controller.optimisation.tuning import Tuning
from controller.optimisation.zones import Zones

_TOLERATED_EXCESS, _LEAST_EAGERNESS = 0.005, 0.05
_TRACKING = 0.01  # the pull of a CV's ideal value, beside the weight of its zone


@dataclass(frozen=True)
class Plan:
    moves: Array  # (move, MV)
    prediction: Array  # (sample, CV)
    status: str
    shortfall: Array  # of each coupled constraint, after the first move
    pressure: Array  # (side, CV, MV): how hard each zone edge pushes each first move upwards
    excess: float = 0.0  # the most by which it leaves a zone
    iterations: int = 0


class _Squares:
    """The part of the cost that does not depend on which zone rows are exceeded: x'Hx + 2g'x."""

    def __init__(self, zones: Zones, move_weight: Array, moves: int) -> None:
        self._zones, self._moves = zones, moves
        # Terms in the total move of each MV are gathered small, and spread over the moves at the end.
        self._total_hessian, self._total_gradient = np.zeros((len(move_weight),) * 2), 0 * move_weight
        self._hessian, self._gradient = (
            np.diag(np.tile(move_weight, moves)),
            np.zeros(moves * len(move_weight)),
        )

    def track(self, cvs: Array, changes: Array, weights: Array) -> None:
        """Pull the `cvs`, at every sample, by `changes` from their free response."""
        if cvs.any():
            samples, which = np.nonzero(np.broadcast_to(cvs, changes.shape))
            root = np.sqrt(weights[which])
            rows = self._zones.rows(samples, which) * root[:, None]
            self._hessian += rows.T @ rows
            self._gradient -= (changes[samples, which] * root) @ rows

    def pull(self, hessian: Array, total: Array) -> None:
        self._total_hessian += hessian
        self._total_gradient -= hessian @ total

    def charge(self, cost: Array) -> None:
        self._total_gradient += cost / 2

    def terms(self) -> tuple[Array, Array]:
        mvs = len(self._total_gradient)
        self._hessian.reshape(self._moves, mvs, self._moves, mvs)[...] += self._total_hessian[:, None]
        return self._hessian, (self._gradient.reshape(-1, mvs) + self._total_gradient).ravel()


def _cost(
    forecast: Forecast, limits: Limits, tuning: Tuning, target: Target | None, chosen: Array, eagerness: float
) -> tuple[Array, Array, Zones]:
    horizon, cv, move_weight = tuning.horizon, limits.cv, tuning.move_weight[chosen]
    free, weights = np.where(np.isnan(forecast.free), 0, forecast.free), tuning.weights / horizon
    low, high = cv.limits
    if target is not None:
        low, high = np.fmin(low, target.outputs), np.fmax(high, target.outputs)
    set_point = (high - low < 1e-9) & (weights[0] == weights[1])  # a plain square, with no sides to guess
    room = np.where((set_point | (weights == 0))[:, None], np.inf, np.array([free - low, high - free]))
    zones = Zones(forecast.steps[:, :, chosen], tuning.moves, room, weights)

    squares = _Squares(zones, move_weight, len(tuning.moves))
    squares.track(set_point, high - free, weights[0])
    if target is None:
        squares.charge(limits.mv.cost[chosen] + cv.cost @ forecast.gains.offset[:, chosen])
        return *squares.terms(), zones
    squares.pull(np.diag(move_weight * eagerness / tuning.approach), target.moves[chosen])
    # The MVs' targets say nothing of an integrator's level, and little of a slow CV's.
    tracked, weight = np.isfinite(cv.ideal), weights.max(axis=0)
    if len(balanced := target.goals["balance"][1]):
        tracked |= tuning.integrating & ((cv.cost != 0) | (cv.margins != cv.limits).any(axis=0))
        # An imbalance that is left goes on beyond the horizon.
        slopes = horizon * forecast.gains.slope[balanced][:, chosen]
        squares.pull(slopes.T * (weight[balanced] * horizon / 3) @ slopes, target.moves[chosen])
    squares.track(tracked, target.outputs - free, _TRACKING * weight)
    return *squares.terms(), zones


def _carried_on(last: Array, instants: tuple[int, ...]) -> Array:
    """The last plan as seen one sample later, when its first move has been made."""
    later = np.searchsorted(instants, np.add(instants, 1), side="right") - 1
    levels = last.cumsum(axis=0)[[0, *later]]
    return np.asarray(levels[1:] - levels[:-1])


def next_eagerness(eagerness: float, plan: Plan) -> float:
    """Limits before profit: the pull to the target fades while the plan leaves a zone."""
    factor = 1.2 if plan.excess <= 0 else min(max(_TOLERATED_EXCESS / plan.excess, 0.5), 1.2)
    return float(min(max(eagerness * factor, _LEAST_EAGERNESS), 1.0))


def hold(forecast: Forecast, limits: Limits, tuning: Tuning, status: str) -> Plan:
    """The plan of moving nothing."""
    mvs, room = len(limits.mv.cost), limits.coupling.room
    pressure = np.zeros((2, forecast.free.shape[1], mvs))
    return Plan(
        np.zeros((len(tuning.moves), mvs)),
        forecast.free,
        status,
        np.maximum(-room[1], 0) - np.maximum(room[0], 0),
        pressure,
    )


def find_plan(
    forecast: Forecast,
    limits: Limits,
    tuning: Tuning,
    target: Target | None,
    last: Array,
    eagerness: float = 1.0,
) -> Plan:
    """`last` holds the previous sample's moves, as a guess at which limits matter."""
    movable = np.any(limits.rates, axis=0)
    still = hold(forecast, limits, tuning, "held" if movable.any() else "ok")
    if not movable.any():
        return still
    chosen = np.flatnonzero(movable)
    hessian, gradient, zones = _cost(forecast, limits, tuning, target, chosen, eagerness)
    hard, guess = envelope(limits, tuning.moves, chosen), _carried_on(last[:, chosen], tuning.moves)
    qp = Qp(hessian, gradient, hard.rows, hard.low, hard.high, zones, guess.ravel())
    solvers = sorted(SOLVERS, key=lambda name: name != tuning.solver)
    for solver, status in zip(solvers, ("ok", "fallback"), strict=True):
        if (x := solve(qp, solver)) is not None:
            moves, pressure, change = still.moves, still.pressure, zones.change(x)
            moves[:, chosen] = x.reshape(len(moves), -1)
            excess = np.array([-change, change]) - zones.room
            pressure[:, :, chosen] = zones.pressure(excess)
            return Plan(
                moves, forecast.free + change, status, hard.shortfall, pressure, excess.max(), qp.iterations
            )
    return still
