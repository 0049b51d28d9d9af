"""Goals met in strict order, as a sequence of linear programs on HiGHS.

Each goal is a row, low <= a'x - over + under <= high, and each stage prices some of the `over` and
`under`. After a stage, every column and row that has a price is pinned. By complementary slackness
that leaves exactly the stage's optimal solutions, so no later stage can cost it anything.
"""

import threading
from collections.abc import Sequence
from dataclasses import dataclass

import highspy
import numpy as np

from controller.arrays import Array

_PRICED = 1e-9  # with the largest cost of a stage scaled to 1
_thread = threading.local()
_OPTIONS: dict[str, bool | int | float | str] = {
    "output_flag": False,
    "presolve": "off",  # the problems are small, and each stage starts from the basis of the last
    "solver": "simplex",
    "parallel": "off",
    "simplex_scale_strategy": 0,  # everything is already scaled by its range
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-10,
    "simplex_iteration_limit": 50_000,
}


@dataclass(frozen=True)
class Stage:
    """Costs for each unit of x, and for each unit by which a goal is over or under."""

    name: str
    x: Array
    over: Array
    under: Array
    binding: bool = True  # or run only to learn its prices


@dataclass(frozen=True)
class Prices:
    """How fast a stage's cost rises as the limit on which a goal or a variable rests is raised."""

    goals: Array
    bounds: Array


@dataclass(frozen=True)
class Outcome:
    x: Array
    prices: dict[str, Prices]  # by stage, in order


def _load(rows: Array, goals: Array, bounds: Array) -> highspy.Highs:
    if not hasattr(_thread, "solver"):
        _thread.solver = highspy.Highs()  # type: ignore[no-untyped-call]
        for option, value in _OPTIONS.items():
            _thread.solver.setOptionValue(option, value)
    solver: highspy.Highs = _thread.solver
    count, size = rows.shape
    width, each = size + 2 * count, np.arange(count)
    columns, places = rows.T.nonzero()
    starts = np.concatenate([columns.searchsorted(np.arange(size)), len(places) + np.arange(2 * count + 1)])
    limits = np.zeros((2, width))
    limits[:, :size], limits[1, size:] = bounds, np.inf
    values = np.ones(starts[-1])
    values[: len(places)], values[len(places) : len(places) + count] = rows[places, columns], -1
    # This also forgets the last problem, so that every answer depends on its own problem alone.
    solver.passModel(
        width,
        count,
        len(values),
        int(highspy.MatrixFormat.kColwise),
        int(highspy.ObjSense.kMinimize),
        0.0,
        np.zeros(width),
        limits[0],
        limits[1],
        goals[0],
        goals[1],
        starts.astype(np.int32),
        np.concatenate([places, each, each], dtype=np.int32, casting="unsafe"),
        values,
        np.zeros(width, dtype=np.int32),
    )
    return solver


def meet(rows: Array, goals: Array, bounds: Array, stages: Sequence[Stage]) -> Outcome | None:
    """Optimise x stage by stage; `goals` and `bounds` are pairs (low, high). None if the solver fails."""
    (low, high), (lower, upper) = goals, bounds
    solver, size = _load(rows, goals, bounds), rows.shape[1]
    x, prices = np.minimum(np.maximum(0, lower), upper), {}
    every = np.arange(size + 2 * len(rows), dtype=np.int32)
    for stage in stages:
        costs = np.concatenate([stage.x, stage.over, stage.under])
        if not (largest := np.abs(costs).max()):
            continue
        solver.changeColsCost(len(every), every, costs / largest)
        solver.run()
        if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution = solver.getSolution()
        values, reduced = np.array(solution.col_value), np.array(solution.col_dual)
        duals = np.array(solution.row_dual)
        reduced[np.abs(reduced) < _PRICED] = duals[np.abs(duals) < _PRICED] = 0
        x, prices[stage.name] = values[:size], Prices(duals * largest, reduced[:size] * largest)
        if stage.binding and stage is not stages[-1]:
            pinned = every[reduced != 0]
            solver.changeColsBounds(len(pinned), pinned, values[pinned], values[pinned])
            activity = solution.row_value
            for row in ((duals != 0) & (low < high)).nonzero()[0].tolist():
                solver.changeRowBounds(row, activity[row], activity[row])
    sound = np.isfinite(x).all() and (x >= lower - 1e-6).all() and (x <= upper + 1e-6).all()
    return Outcome(np.minimum(np.maximum(x, lower), upper), prices) if sound else None
