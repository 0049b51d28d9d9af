"""The steady-state target: where the MVs and CVs should come to rest.

In strict order: coupled constraints; CV limits, rank by rank; MV back-off; ideal values and costs;
least movement. The unknowns are the total move of each MV and, if any CV integrates, its mean
move over the horizon, which decides the amount accumulated on the way.
"""

from dataclasses import dataclass, field

import numpy as np

from controller.arrays import Array
from controller.estimation.estimator import Forecast
from controller.optimisation.goals import Prices, Stage, meet
from controller.optimisation.limits import Limits
from controller.optimisation.tuning import Tuning

ECONOMICS = "economics"
_HABIT = 0.1  # of two equally short ways, prefer the one chosen last time


@dataclass(frozen=True)
class Habit:
    moves: Array  # each MV's distance to the last target
    hysteresis: float  # leaving it must gain this share of the costs that are traded


@dataclass(frozen=True)
class Target:
    moves: Array  # each MV's distance to its target
    outputs: Array  # of the CVs; an integrator's at the end of the horizon
    slopes: Array  # per sample: what is left of each integrator's imbalance
    gains: Array  # (goal, MV): how each MV acts on each goal
    goals: dict[str, tuple[Array, Array]]  # by kind: the rows, and the variable that each is about
    prices: dict[str, Prices]
    blind: Array  # the MVs that make no move for economic ends


@dataclass
class _Goals:
    """Collects rows, and the stages that price them."""

    size: int
    rows: list[Array] = field(default_factory=list)
    bounds: list[Array] = field(default_factory=list)
    kinds: dict[str, tuple[Array, Array]] = field(default_factory=dict)
    costs: dict[str, list[tuple[Array, Array]]] = field(default_factory=dict)
    count: int = 0

    def add(self, kind: str, rows: Array, bounds: Array, chosen: Array) -> None:
        which = np.flatnonzero(chosen)
        padded = np.zeros((len(which), self.size))
        padded[:, : rows.shape[1]] = rows[which]
        self.rows.append(padded)
        self.bounds.append(np.broadcast_to(bounds, (2, len(chosen)))[:, which])
        self.kinds[kind] = self.count + np.arange(len(which)), which
        self.count += len(which)

    def price(self, stage: str, kind: str, weights: Array) -> None:
        """`weights` is for each variable, or a pair of such for under and over."""
        rows, which = self.kinds[kind]
        self.costs.setdefault(stage, []).append((rows, weights[..., which]))

    def stage(self, name: str, x: Array, binding: bool) -> Stage:
        pair = np.zeros((2, self.count))
        for rows, weights in self.costs[name]:
            pair[:, rows] += weights
        return Stage(name, x, over=pair[1], under=pair[0], binding=binding)


def _reach(limits: Limits) -> Array:
    """Where each MV may end. One that cannot move towards a limit counts as being on it."""
    reach = np.where(limits.rates > 0, np.array([[-np.inf], [np.inf]]), 0.0)
    return np.asarray(np.clip(limits.mv.limits, *reach))


def find_target(
    forecast: Forecast, limits: Limits, tuning: Tuning, habit: Habit | None, blind: Array
) -> Target | None:
    cv, mv, coupling, horizon = limits.cv, limits.mv, limits.coupling, tuning.horizon
    count, ramps = len(mv.cost), tuning.integrating
    copies = 2 if ramps.any() else 1
    every, identity = np.ones(count), np.eye(count)
    slope_gains = forecast.gains.slope[:, :count] * ramps[:, None]
    gains = np.hstack([forecast.gains.offset[:, :count], horizon * slope_gains][:copies])
    slope = np.nan_to_num(forecast.end.slope) * ramps
    free = np.nan_to_num(forecast.end.offset) + horizon * slope

    goals = _Goals(copies * count)
    constraints = np.ones(len(coupling.names))
    goals.add("coupling", coupling.rows, coupling.room, constraints)
    goals.price("coupling", "coupling", constraints)
    if copies == 2:
        goals.add("interim", np.hstack([0 * coupling.rows, coupling.rows]), coupling.room, constraints)
        goals.price("coupling", "interim", constraints)

    limited = np.any(np.isfinite(cv.limits), axis=0)
    wanted = np.isfinite(cv.ideal)
    goals.add("zone", gains, cv.margins - free, limited)
    goals.add("balance", horizon * slope_gains, -horizon * slope, ramps & (limited | wanted | (cv.cost != 0)))
    for rank in np.unique(tuning.ranks).tolist():
        weights = tuning.weights * (tuning.ranks == rank)
        goals.price(f"rank {rank}", "zone", weights)
        goals.price(f"rank {rank}", "balance", weights)

    goals.add("backoff", identity, mv.margins, np.any(mv.margins != mv.limits, axis=0))
    goals.price("backoff", "backoff", every)
    goals.add("move", identity, np.zeros(1), every)
    goals.price("blind", "move", blind * 1.0)

    goals.add("cv ideal", gains, cv.ideal - free, wanted)
    goals.add("mv ideal", identity, mv.ideal, np.isfinite(mv.ideal))
    goals.price(ECONOMICS, "cv ideal", cv.ideal_weight)
    goals.price(ECONOMICS, "mv ideal", mv.ideal_weight)
    cost = cv.cost @ gains
    cost[:count] += mv.cost

    # Shadow prices come from the economics alone; the target, from the economics with hysteresis.
    sticky = habit is not None and cost[:count].any()
    goals.add("last", identity, habit.moves if habit else np.zeros(1), every * bool(habit))
    if habit and sticky:
        goals.costs["sticky"] = list(goals.costs[ECONOMICS])
        goals.price("sticky", "last", habit.hysteresis * np.abs(cost[:count]))

    goals.price("movement", "move", every)
    goals.price("movement", "last", _HABIT * every)
    if copies == 2:
        goals.add("detour", np.hstack([-identity, identity]), np.zeros(1), every)
        goals.price("movement", "detour", every)

    stages = [
        goals.stage(name, cost * (name in (ECONOMICS, "sticky")), binding=not (sticky and name == ECONOMICS))
        for name in goals.costs
    ]
    rows, bounds = np.vstack(goals.rows), np.hstack(goals.bounds)
    outcome = meet(rows, bounds, np.tile(_reach(limits), copies), stages)
    if outcome is None:
        return None
    moves = outcome.x[:count]
    outputs = np.where(np.isnan(forecast.end.offset), np.nan, free + gains @ outcome.x)
    acting = rows.reshape(len(rows), copies, count).sum(axis=1)
    return Target(moves, outputs, slope + slope_gains @ moves, acting, goals.kinds, outcome.prices, blind)
