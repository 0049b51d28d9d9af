"""The move plan.

    minimise    (1/p) sum_jc W_c,side s_jc^2 + sum_l du_l' R du_l + pull towards the target
    subject to  low - s_j <= free_j + sum_l S(j - l) du_l <= high + s_j
                rate limits, MV limits and coupled constraints, at every move

A limit that the target gave up moves to the target, so nothing in the cost pulls away from it.
With no target, the costs take the place of the pull.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controller.core.arrays import Array
from controller.core.estimation.estimator import Forecast
from controller.core.optimisation.hard_limits import hard_limits
from controller.core.optimisation.limits import Limits
from controller.core.optimisation.qp.effects import Effects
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
    exceeded: Array  # (side, CV, sample): where it leaves a zone
    prediction: Array  # (sample, CV)
    solution: Solution
    shortfall: Array  # of each coupled constraint, after the first move
    excess: float = 0.0  # the most by which it leaves a zone


class LastPlan(NamedTuple):
    """Of the previous sample. The solver starts from it."""

    moves: Array
    exceeded: Array

    @classmethod
    def none(cls, tuning: Tuning) -> "LastPlan":
        moves = np.zeros((len(tuning.moves), len(tuning.move_weight)))
        return cls(moves, np.zeros((*tuning.weights.shape, tuning.horizon), dtype=bool))


class _Squares:
    """The part of the cost that the predictions do not bear: |rows x|^2 + 2g'x."""

    def __init__(self, mvs: int, moves: int) -> None:
        self._mvs, self._moves = mvs, moves
        self._rows, self._gradient = [np.zeros((0, moves * mvs))], np.zeros(moves * mvs)

    def _add(self, rows: Array, wanted: Array) -> None:
        self._rows.append(rows)
        self._gradient -= wanted @ rows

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


def _zones(forecast: Forecast, limits: Limits, tuning: Tuning, target: Target | None, chosen: Array) -> Zones:
    cv, weights = limits.cv, tuning.weights / tuning.horizon
    free, (low, high) = np.where(np.isnan(forecast.free), 0, forecast.free).T, cv.limits
    tracking, aims = np.zeros((2, len(low)))
    if target is not None:
        low, high = np.fmin(low, target.outputs), np.fmax(high, target.outputs)
        # The MVs' targets say nothing of an integrator's level, and little of a slow CV's.
        tracked = np.isfinite(cv.ideal)
        if len(target.goals[Goal.BALANCE][1]):
            tracked |= tuning.integrating & ((cv.cost != 0) | (cv.margins != cv.limits).any(axis=0))
        if np.count_nonzero(tracked):
            tracking, aims = _TRACKING * weights.max(axis=0) * tracked, np.where(tracked, target.outputs, 0)
    # A set point is a plain square, with no sides to guess.
    if np.count_nonzero(point := (high - low < 1e-9) & (weights[0] == weights[1])):
        tracking, aims = tracking + weights[0] * point, np.where(point, high, aims)
    priced = (weights > 0) & ~point
    edges = np.where(priced, [-low, high], np.inf)[..., None]
    return Zones(
        Effects.of(forecast.steps, chosen, tuning.moves),
        edges + np.array([free, -free]),
        weights[..., None],
        tracking[:, None],
        aims[:, None] - free,
    )


def _cost(
    forecast: Forecast,
    limits: Limits,
    tuning: Tuning,
    target: Target | None,
    chosen: Array,
    eagerness: float,
    blind: Array | None,
) -> tuple[Array, Array]:
    horizon, cv = tuning.horizon, limits.cv
    squares = _Squares(len(chosen), len(tuning.moves))
    if np.count_nonzero(lost := limits.lost & tuning.integrating):
        # No zone hurries such a level, so its imbalance counts from the first sample.
        root = horizon * np.sqrt(tuning.weights.max(axis=0)[lost] / 3)
        slopes = root[:, None] * forecast.gains.slope[lost][:, chosen]
        wanted = -root * forecast.end.slope[lost] if target is None else slopes @ target.moves[chosen]
        squares.pull_throughout(slopes, wanted, np.diff([*tuning.moves, horizon]) / horizon)
    if target is None:
        cost = limits.mv.cost[chosen] + cv.cost @ forecast.gains.offset[:, chosen]
        squares.charge(cost if blind is None else cost * ~blind[chosen])
        return squares.terms()
    pull = (tuning.move_weight * (eagerness / tuning.approach))[chosen]
    squares.pull(np.diag(np.sqrt(pull)), target.moves[chosen])
    if len(balanced := target.goals[Goal.BALANCE][1]):
        # An imbalance that is left goes on beyond the horizon.
        slopes = horizon * forecast.gains.slope[balanced][:, chosen]
        squares.pull(
            np.sqrt(tuning.weights.max(axis=0)[balanced] / 3)[:, None] * slopes, target.moves[chosen]
        )
    return squares.terms()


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
    room = limits.coupling.room
    return Plan(
        *LastPlan.none(tuning),
        forecast.free,
        solution,
        np.maximum(-room[1], 0) - np.maximum(room[0], 0),
    )


def find_plan(
    solver: QpSolver,
    forecast: Forecast,
    limits: Limits,
    tuning: Tuning,
    target: Target | None,
    last: LastPlan,
    eagerness: float = 1.0,
    blind: Array | None = None,
    wanted: Array | None = None,
) -> Plan:
    """The `blind` MVs make no move for economic ends.

    The first moves are priced by how far they are from those `wanted`, so a test gets quick moves while
    the feedback stays as it was tuned.
    """
    chosen = (limits.rates[0] + limits.rates[1]).nonzero()[0]
    if not len(chosen):
        return hold(forecast, limits, tuning, Solution())
    zones = _zones(forecast, limits, tuning, target, chosen)
    squares, gradient = _cost(forecast, limits, tuning, target, chosen, eagerness, blind)
    (hard, shortfall), guess = (
        hard_limits(limits, tuning.moves, chosen),
        _carried_on(last.moves.take(chosen, axis=1), tuning.moves),
    )
    diagonal = tuning.move_weight[None, chosen].repeat(len(tuning.moves), axis=0).ravel()
    if wanted is not None:
        gradient[: len(chosen)] -= (tuning.move_weight * wanted)[chosen]
    exceeded = np.concatenate([last.exceeded[..., 1:], last.exceeded[..., -1:]], axis=2) & (
        zones.room < np.inf
    )
    qp = Qp(diagonal, squares, gradient, hard, zones, guess.ravel(), exceeded)
    solution = solver.solve(qp)
    if (x := solution.x) is None:
        return hold(forecast, limits, tuning, solution)
    moves, excess = np.zeros(last.moves.shape), zones.excess(x)
    moves[:, chosen] = x.reshape(len(moves), -1)
    return Plan(moves, excess > 0, forecast.free + zones.change(x).T, solution, shortfall, excess.max())
