"""The steady-state target: where the MVs and CVs should come to rest.

In strict order: coupled constraints; CV limits, rank by rank; MV back-off; ideal values and costs;
least movement. The unknowns are the total move of each MV and, if any CV integrates, its mean
move over the horizon, which decides the amount accumulated on the way.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache

import numpy as np

from controller.core.arrays import Array
from controller.core.estimation.estimator import Forecast
from controller.core.optimisation.limits import Limits
from controller.core.optimisation.ranked_lp import Basis, Prices, Stage, solve_ranked
from controller.core.tuning.values import Tuning

_UNLIMITED = np.array([[-np.inf], [np.inf]])
_NO_ROWS = np.arange(0), np.arange(0)
_PREFER_LAST = 0.1  # of two equally short ways, prefer the one chosen last time


class _Key(Enum):
    __hash__ = object.__hash__  # Enum's own is written in Python, and these are looked up all the time


class Goal(_Key):
    """The kinds of row in the linear program."""

    COUPLING = auto()
    INTERIM_COUPLING = auto()  # on the way there, where a CV integrates
    ZONE = auto()
    BALANCE = auto()
    BACKOFF = auto()
    MOVE = auto()
    CV_IDEAL = auto()
    MV_IDEAL = auto()
    LAST_TARGET = auto()
    DETOUR = auto()


class Aim(_Key):
    """The stages, in their order. One for each `Rank` comes after the first."""

    COUPLING = auto()
    BACKOFF = auto()
    BLIND = auto()
    ECONOMICS = auto()
    ECONOMICS_WITH_HYSTERESIS = auto()
    MOVEMENT = auto()


@dataclass(frozen=True)
class Rank:
    number: int


_ECONOMIC = Aim.ECONOMICS, Aim.ECONOMICS_WITH_HYSTERESIS


@dataclass(frozen=True)
class LastTarget:
    moves: Array  # each MV's distance to the last target
    hysteresis: float  # leaving it must gain this share of the costs that are traded
    bases: Mapping[str, Basis]  # of its linear programs


@dataclass(frozen=True)
class Target:
    moves: Array  # each MV's distance to its target
    outputs: Array  # of the CVs; an integrator's at the end of the horizon
    slopes: Array  # per sample: what is left of each integrator's imbalance
    gains: Array  # (goal, MV): how each MV acts on each goal
    goals: dict[Goal, tuple[Array, Array]]  # by kind: the rows, and the variable that each is about
    prices: dict[Aim | Rank, Prices]
    blind: Array  # the MVs that make no move for economic ends
    bases: dict[str, Basis]


class _Goals:
    """Collects up to `most` rows, and the stages that price them, in the order of their first use."""

    def __init__(self, most: int, size: int) -> None:
        self.rows, self.bounds, self.count = np.zeros((most, size)), np.zeros((2, most)), 0
        self.kinds: dict[Goal, tuple[Array, Array]] = defaultdict(lambda: _NO_ROWS)
        self.costs: dict[Aim | Rank, Array] = {}

    def add(self, kind: Goal, rows: Array, bounds: Array, chosen: Array) -> None:
        """`bounds` is a value for each row, or a pair of such."""
        which = chosen.nonzero()[0]
        if len(which):
            end = self.count + len(which)
            self.kinds[kind] = np.arange(self.count, end), which
            self.rows[self.count : end, : rows.shape[1]] = rows.take(which, axis=0)
            self.bounds[:, self.count : end] = bounds.take(which, axis=-1)
            self.count = end

    def price(self, stage: Aim | Rank, kind: Goal, weights: Array) -> None:
        """`weights` is for each variable, or a pair of such for under and over."""
        rows, which = self.kinds[kind]
        if len(rows):
            self.costs_in(stage)[:, rows[0] : rows[-1] + 1] += weights.take(which, axis=-1)

    def costs_in(self, stage: Aim | Rank) -> Array:
        if stage not in self.costs:
            self.costs[stage] = np.zeros(self.bounds.shape)
        return self.costs[stage]

    def stage(self, name: Aim | Rank, x: Array, binding: bool) -> Stage[Aim | Rank]:
        costs = self.costs[name]
        under, over = costs[0, : self.count], costs[1, : self.count]
        return Stage(name, x, over, under, binding, limits=name not in (*_ECONOMIC, Aim.MOVEMENT))


@lru_cache(maxsize=4)
def _units(count: int) -> tuple[Array, Array, Array]:
    return np.ones(count), np.zeros(count), np.eye(count)


def reach(limits: Limits) -> Array:
    """Where each MV may end. One that cannot move towards a limit counts as being on it."""
    furthest = np.where(limits.rates > 0, _UNLIMITED, 0.0)
    return np.asarray(np.minimum(np.maximum(limits.mv.limits, furthest[0]), furthest[1]))


def find_target(
    forecast: Forecast, limits: Limits, tuning: Tuning, last: LastTarget | None, blind: Array
) -> Target | None:
    cv, mv, coupling, horizon = limits.cv, limits.mv, limits.coupling, tuning.horizon
    count, ramps = len(mv.cost), tuning.integrating
    copies = 2 if np.count_nonzero(ramps) else 1
    every, none, identity = _units(count)
    gains, slope_gains = forecast.gains.offset[:, :count], forecast.gains.slope[:, :count] * ramps[:, None]
    slope, unknown = forecast.end.slope * ramps, np.isnan(forecast.end.offset)
    free = np.where(unknown, 0, forecast.end.offset)
    if copies == 2:
        gains, free = np.concatenate([gains, horizon * slope_gains], axis=1), free + horizon * slope

    goals = _Goals(2 * len(coupling.names) + 3 * len(free) + 5 * count, copies * count)
    constraints = np.ones(len(coupling.names))
    goals.add(Goal.COUPLING, coupling.rows, coupling.room, constraints)
    goals.price(Aim.COUPLING, Goal.COUPLING, constraints)
    if copies == 2:
        goals.add(
            Goal.INTERIM_COUPLING, np.hstack([0 * coupling.rows, coupling.rows]), coupling.room, constraints
        )
        goals.price(Aim.COUPLING, Goal.INTERIM_COUPLING, constraints)

    limited = np.isfinite(cv.limits[0]) | np.isfinite(cv.limits[1])
    wanted = np.isfinite(cv.ideal)
    goals.add(Goal.ZONE, gains, cv.margins - free, limited)
    if copies == 2:
        balanced = ramps & (limited | wanted | (cv.cost != 0) | limits.lost)
        goals.add(Goal.BALANCE, horizon * slope_gains, -horizon * slope, balanced)
    for rank in sorted(set(tuning.ranks.ravel().tolist())):
        weights = tuning.weights * (tuning.ranks == rank)
        goals.price(stage := Rank(rank), Goal.ZONE, weights)
        goals.price(stage, Goal.BALANCE, weights)

    backs_off = mv.margins != mv.limits
    goals.add(Goal.BACKOFF, identity, mv.margins, backs_off[0] | backs_off[1])
    goals.price(Aim.BACKOFF, Goal.BACKOFF, every)
    goals.add(Goal.MOVE, identity, none, every)
    if np.count_nonzero(blind):
        goals.price(Aim.BLIND, Goal.MOVE, blind * 1.0)

    goals.add(Goal.CV_IDEAL, gains, cv.ideal - free, wanted)
    goals.add(Goal.MV_IDEAL, identity, mv.ideal, np.isfinite(mv.ideal))
    goals.price(Aim.ECONOMICS, Goal.CV_IDEAL, cv.ideal_weight)
    goals.price(Aim.ECONOMICS, Goal.MV_IDEAL, mv.ideal_weight)
    cost = cv.cost @ gains
    cost[:count] += mv.cost
    if np.count_nonzero(cost):
        goals.costs_in(Aim.ECONOMICS)

    # Shadow prices come from the economics alone; the target, from the economics with hysteresis.
    sticky = last is not None and np.count_nonzero(cost[:count]) > 0
    goals.add(Goal.LAST_TARGET, identity, last.moves if last else none, every if last else none)
    if last and sticky:
        goals.costs[Aim.ECONOMICS_WITH_HYSTERESIS] = goals.costs[Aim.ECONOMICS].copy()
        goals.price(Aim.ECONOMICS_WITH_HYSTERESIS, Goal.LAST_TARGET, last.hysteresis * np.abs(cost[:count]))

    goals.price(Aim.MOVEMENT, Goal.MOVE, every)
    goals.price(Aim.MOVEMENT, Goal.LAST_TARGET, _PREFER_LAST * every)
    if copies == 2:
        goals.add(Goal.DETOUR, np.hstack([-identity, identity]), none, every)
        goals.price(Aim.MOVEMENT, Goal.DETOUR, every)

    stages = [
        goals.stage(name, cost * (name in _ECONOMIC), binding=not (sticky and name == Aim.ECONOMICS))
        for name in goals.costs
    ]
    rows, bounds = goals.rows[: goals.count], goals.bounds[:, : goals.count]
    ends = reach(limits)
    found = solve_ranked(
        rows, bounds, np.hstack([ends, ends]) if copies == 2 else ends, stages, last.bases if last else None
    )
    if found is None:
        return None
    moves = found.x[:count]
    outputs = np.where(unknown, np.nan, free + gains @ found.x)
    acting = rows if copies == 1 else rows[:, :count] + rows[:, count:]
    return Target(
        moves, outputs, slope + slope_gains @ moves, acting, goals.kinds, found.prices, blind, found.bases
    )
