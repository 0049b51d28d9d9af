"""The move plan.

    minimise    (1/p) sum_jc W_c,side s_jc^2 + sum_l du_l' R du_l + pull towards the target
    subject to  low - s_j <= free_j + sum_l S(j - l) du_l <= high + s_j
                rate limits, MV limits and coupled constraints, at every move

A limit that the target gave up moves to the target, so nothing in the cost pulls away from it.
With no target, the costs take the place of the pull.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from controller.core.arrays import Array
from controller.core.estimation.estimator import Forecast
from controller.core.optimisation.hard_limits import hard_limits
from controller.core.optimisation.limits import Limits
from controller.core.optimisation.qp.problem import Qp
from controller.core.optimisation.qp.solver import QpSolver, Solution
from controller.core.optimisation.qp.zones import Zones
from controller.core.optimisation.target import Goal, Target
from controller.core.tuning.values import Tuning

_TOLERATED_EXCESS, _LEAST_EAGERNESS = 0.005, 0.05
_TRACKING = 0.01  # the pull of a CV's ideal value, beside the weight of its zone


@dataclass(frozen=True)
class Plan:
    moves: Array  # (move, MV)
    prediction: Array  # (sample, CV)
    solution: Solution
    shortfall: Array  # of each coupled constraint, after the first move
    pressure: Array  # (side, CV, MV): how hard each zone edge pushes each first move upwards
    excess: float = 0.0  # the most by which it leaves a zone


class _Squares:
    """The part of the cost that does not depend on which zone rows are exceeded: |rows x|^2 + 2g'x."""

    def __init__(self, zones: Zones, mvs: int, moves: int) -> None:
        self._zones, self._mvs, self._moves = zones, mvs, moves
        self._rows, self._gradient = [np.zeros((0, moves * mvs))], np.zeros(moves * mvs)

    def _add(self, rows: Array, wanted: Array) -> None:
        self._rows.append(rows)
        self._gradient -= wanted @ rows

    def track(self, cvs: Array, free: Array, wanted: Array, weights: Array) -> None:
        """Pull the `cvs`, at every sample, from their free response to the wanted values."""
        if np.count_nonzero(cvs):
            predictions = cvs[None].repeat(len(free), axis=0).ravel().nonzero()[0]
            root = np.sqrt(weights)[predictions % len(cvs)]
            self._add(self._zones.rows(predictions) * root[:, None], (wanted - free).take(predictions) * root)

    def pull(self, rows: Array, totals: Array) -> None:
        """Add |rows (the MVs' total moves - totals)|^2."""
        self._add(rows[:, None].repeat(self._moves, axis=1).reshape(len(rows), -1), rows @ totals)

    def pull_throughout(self, rows: Array, wanted: Array, shares: Array) -> None:
        """Add |rows (the MVs' moves so far) - wanted|^2 after each move, times its share of the time."""
        root = np.sqrt(shares)[:, None]
        self._add(np.kron(root * np.tri(self._moves), rows), (root * wanted).ravel())

    def charge(self, cost: Array) -> None:
        self._gradient.reshape(-1, self._mvs)[...] += cost / 2

    def terms(self) -> tuple[Array, Array]:
        return np.concatenate(self._rows), self._gradient


def _cost(
    forecast: Forecast,
    limits: Limits,
    tuning: Tuning,
    target: Target | None,
    chosen: Array,
    eagerness: float,
    blind: Array | None,
) -> tuple[Array, Array, Zones]:
    horizon, cv = tuning.horizon, limits.cv
    free, weights = np.where(np.isnan(forecast.free), 0, forecast.free), tuning.weights / horizon
    low, high = cv.limits[0], cv.limits[1]
    if target is not None:
        low, high = np.fmin(low, target.outputs), np.fmax(high, target.outputs)
    set_point = (high - low < 1e-9) & (weights[0] == weights[1])  # a plain square, with no sides to guess
    room = np.array([free - low, high - free])
    if np.count_nonzero(unpriced := set_point | (weights == 0)):
        room = np.where(unpriced[:, None], np.inf, room)
    zones = Zones(forecast.steps.take(chosen, axis=2), tuning.moves, room, weights)

    squares = _Squares(zones, len(chosen), len(tuning.moves))
    squares.track(set_point, free, high, weights[0])
    if np.count_nonzero(lost := limits.lost & tuning.integrating):
        # No zone hurries such a level, so its imbalance counts from the first sample.
        root = horizon * np.sqrt(tuning.weights.max(axis=0)[lost] / 3)
        slopes = root[:, None] * forecast.gains.slope[lost][:, chosen]
        wanted = -root * forecast.end.slope[lost] if target is None else slopes @ target.moves[chosen]
        squares.pull_throughout(slopes, wanted, np.diff([*tuning.moves, horizon]) / horizon)
    if target is None:
        cost = limits.mv.cost[chosen] + cv.cost @ forecast.gains.offset[:, chosen]
        squares.charge(cost if blind is None else cost * ~blind[chosen])
        return *squares.terms(), zones
    pull = (tuning.move_weight * (eagerness / tuning.approach))[chosen]
    squares.pull(np.diag(np.sqrt(pull)), target.moves[chosen])
    # The MVs' targets say nothing of an integrator's level, and little of a slow CV's.
    tracked, weight = np.isfinite(cv.ideal), np.maximum(weights[0], weights[1])
    if len(balanced := target.goals[Goal.BALANCE][1]):
        tracked |= tuning.integrating & ((cv.cost != 0) | (cv.margins != cv.limits).any(axis=0))
        # An imbalance that is left goes on beyond the horizon.
        slopes = horizon * forecast.gains.slope[balanced][:, chosen]
        squares.pull(np.sqrt(weight[balanced] * horizon / 3)[:, None] * slopes, target.moves[chosen])
    squares.track(tracked, free, target.outputs, _TRACKING * weight)
    return *squares.terms(), zones


@lru_cache(maxsize=8)
def _a_sample_later(instants: tuple[int, ...]) -> Array:
    """The first move, and then the last move made by one sample after each instant."""
    return np.append(0, np.searchsorted(instants, np.add(instants, 1), side="right") - 1)


def _carried_on(last: Array, instants: tuple[int, ...]) -> Array:
    """The last plan as seen one sample later, when its first move has been made."""
    levels = np.add.accumulate(last).take(_a_sample_later(instants), axis=0)
    return np.asarray(levels[1:] - levels[:-1])


def next_eagerness(eagerness: float, plan: Plan) -> float:
    """Limits before profit: the pull to the target fades while the plan leaves a zone."""
    factor = 1.2 if plan.excess <= 0 else min(max(_TOLERATED_EXCESS / plan.excess, 0.5), 1.2)
    return float(min(max(eagerness * factor, _LEAST_EAGERNESS), 1.0))


def hold(forecast: Forecast, limits: Limits, tuning: Tuning, solution: Solution) -> Plan:
    """The plan of moving nothing."""
    mvs, room = len(limits.mv.cost), limits.coupling.room
    pressure = np.zeros((2, forecast.free.shape[1], mvs))
    return Plan(
        np.zeros((len(tuning.moves), mvs)),
        forecast.free,
        solution,
        np.maximum(-room[1], 0) - np.maximum(room[0], 0),
        pressure,
    )


def find_plan(
    solver: QpSolver,
    forecast: Forecast,
    limits: Limits,
    tuning: Tuning,
    target: Target | None,
    last: Array,
    eagerness: float = 1.0,
    blind: Array | None = None,
    wanted: Array | None = None,
) -> Plan:
    """`last` holds the previous sample's moves, from which the solver starts.

    The `blind` MVs make no move for economic ends. The first moves are priced by how far they are from
    those `wanted`, so a test gets quick moves while the feedback stays as it was tuned.
    """
    chosen = (limits.rates[0] + limits.rates[1]).nonzero()[0]
    if not len(chosen):
        return hold(forecast, limits, tuning, Solution())
    squares, gradient, zones = _cost(forecast, limits, tuning, target, chosen, eagerness, blind)
    (hard, shortfall), guess = (
        hard_limits(limits, tuning.moves, chosen),
        _carried_on(last.take(chosen, axis=1), tuning.moves),
    )
    diagonal = tuning.move_weight[None, chosen].repeat(len(tuning.moves), axis=0).ravel()
    if wanted is not None:
        gradient[: len(chosen)] -= (tuning.move_weight * wanted)[chosen]
    qp = Qp(diagonal, squares, gradient, hard, zones, guess.ravel())
    solution = solver.solve(qp)
    if (x := solution.x) is None:
        return hold(forecast, limits, tuning, solution)
    moves, pressure, excess = (
        np.zeros(last.shape),
        np.zeros((*zones.weights.shape, last.shape[1])),
        zones.excess(x),
    )
    moves[:, chosen], pressure[:, :, chosen] = x.reshape(len(moves), -1), zones.pressure(excess)
    return Plan(moves, forecast.free + zones.change(x), solution, shortfall, pressure, excess.max())
