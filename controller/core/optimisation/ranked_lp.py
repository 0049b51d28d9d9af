"""Goals met in strict order, as a sequence of linear programs on HiGHS.

Each goal is a row, low <= a'x - over + under <= high, and each stage prices some of the `over` and
`under`. After a stage, every column and row that has a price is pinned. By complementary slackness
that leaves exactly the stage's optimal solutions, so no later stage can cost it anything.
"""

import threading
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import takewhile
from typing import Generic, NamedTuple, TypeVar

import highspy
import numpy as np

from controller.core.arrays import Array

_Name = TypeVar("_Name", bound=Hashable)
_PRICED = 1e-9  # with the largest cost of a stage scaled to 1
_BY_COLUMN, _MINIMISE = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize)
_FEW_ROWS = 60  # up to here it takes longer to hand over a basis than to find one
_STATUSES = np.array([highspy.HighsBasisStatus(code) for code in range(5)], dtype=object)
_thread = threading.local()
_OPTIONS: dict[str, bool | int | float | str] = {
    "output_flag": False,
    "presolve": "off",  # the problems are small, and each stage starts from the basis of the last
    "solver": "simplex",
    "simplex_strategy": 0,  # chosen for each stage: new costs suit the primal method
    "simplex_dual_edge_weight_strategy": 1,  # Devex: exact weights for a given basis cost more than they save
    "parallel": "off",
    "simplex_scale_strategy": 0,  # everything is already scaled by its range
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-10,
    "simplex_iteration_limit": 50_000,
}


@dataclass(frozen=True)
class Stage(Generic[_Name]):
    """Costs for each unit of x, and for each unit by which a goal is over or under."""

    name: _Name
    x: Array
    over: Array
    under: Array
    binding: bool = True  # or run only to learn its prices
    limits: bool = False  # its goals can usually all be met


@dataclass(frozen=True)
class Prices:
    """How fast a stage's cost rises as the limit on which a goal or a variable rests is raised."""

    goals: Array
    bounds: Array


@dataclass(frozen=True)
class RankedSolution(Generic[_Name]):
    x: Array
    prices: dict[_Name, Prices]  # by stage, in order
    bases: dict[str, "Basis"]  # where each solve ended, for a like problem to start from


class Basis:
    """Where a solve ended. To read it out of HiGHS's own form takes as long as a solve, so that waits."""

    def __init__(self, basis: highspy.HighsBasis, shape: tuple[int, int]) -> None:
        self.basis, self.shape = basis, shape

    @classmethod
    def of(cls, rows: Array, columns: Array) -> "Basis":
        basis = highspy.HighsBasis()
        basis.row_status, basis.col_status = _STATUSES[rows].tolist(), _STATUSES[columns].tolist()
        basis.valid, basis.alien = True, False
        return cls(basis, (len(rows), len(columns)))

    def statuses(self) -> list[Array]:
        """Of the rows, and of the columns."""
        return [
            np.fromiter(map(int, each), np.int8) for each in (self.basis.row_status, self.basis.col_status)
        ]

    def __reduce__(self) -> tuple[object, ...]:
        return Basis.of, tuple(self.statuses())


class _Bases(NamedTuple):
    starts: Mapping[str, Basis]
    ends: dict[str, Basis]

    def run(self, solver: highspy.Highs, key: str) -> None:
        """A start that is still optimal takes no iteration."""
        shape = solver.getNumRow(), solver.getNumCol()
        if (start := self.starts.get(key)) and start.shape == shape:
            solver.setBasis(start.basis)
        solver.run()
        if (basis := solver.getBasis()).valid:
            self.ends[key] = Basis(basis, shape)


def _load(rows: Array, goals: Array, bounds: Array, firm: Array) -> highspy.Highs:
    """The `firm` goals, first the overs and then the unders, may not be missed."""
    if not hasattr(_thread, "solver"):
        _thread.solver = highspy.Highs()  # type: ignore[no-untyped-call]
        for option, value in _OPTIONS.items():
            _thread.solver.setOptionValue(option, value)
    solver: highspy.Highs = _thread.solver
    count, size = rows.shape
    width, (starts, places, signs) = size + 2 * count, _slack_columns(count)
    columns, entries = rows.T.nonzero()
    limits = np.zeros((2, width))
    limits[:, :size], limits[1, size:] = bounds, np.where(firm, 0, np.inf)
    # This also forgets the last problem, so that every answer depends on its own problem alone.
    solver.passModel(
        width,
        count,
        len(entries) + 2 * count,
        _BY_COLUMN,
        _MINIMISE,
        0.0,
        np.zeros(width),
        limits[0],
        limits[1],
        goals[0],
        goals[1],
        np.concatenate([columns.searchsorted(np.arange(size)), len(entries) + starts]).astype(np.int32),
        np.concatenate([entries, places]).astype(np.int32),
        np.concatenate([rows[entries, columns], signs]),
        np.zeros(width, dtype=np.int32),
    )
    return solver


@lru_cache(maxsize=16)
def _slack_columns(count: int) -> tuple[Array, Array, Array]:
    """Their starts, rows and values."""
    return np.arange(2 * count + 1), np.tile(np.arange(count), 2), np.repeat([-1.0, 1.0], count)


def solve_ranked(
    rows: Array,
    goals: Array,
    bounds: Array,
    stages: Sequence[Stage[_Name]],
    starts: Mapping[str, Basis] | None = None,
) -> RankedSolution[_Name] | None:
    """Optimise x stage by stage; `goals` and `bounds` are pairs (low, high). None if the solver fails."""
    # If all limits can be kept, their stages have no prices, and do no more than make them firm.
    limits = list(takewhile(lambda stage: stage.limits, stages[:-1]))
    firm = np.zeros(2 * len(rows), dtype=bool)
    for stage in limits:
        firm |= np.concatenate([stage.over, stage.under]) > 0
    bases = _Bases(starts or {}, {})
    if limits and (found := _in_order(rows, goals, bounds, stages[len(limits) :], firm, bases)):
        return found
    found = _in_order(rows, goals, bounds, stages, np.zeros_like(firm), bases)
    return (
        solve_ranked(rows, goals, bounds, stages) if starts and not found else found
    )  # a bad start must not last


def _in_order(
    rows: Array, goals: Array, bounds: Array, stages: Sequence[Stage[_Name]], firm: Array, bases: _Bases
) -> RankedSolution[_Name] | None:
    lower, upper = bounds[0], bounds[1]
    solver, size = _load(rows, goals, bounds, firm), rows.shape[1]
    x, prices = np.zeros(size), {}
    every = np.arange(size + 2 * len(rows), dtype=np.int32)
    for index, stage in enumerate(stages):
        costs = np.concatenate([stage.x, stage.over, stage.under])
        largest = np.abs(costs).max()
        if not largest and stage is not stages[-1]:
            continue
        solver.changeColsCost(len(every), every, costs / (largest or 1))
        # By the last stage so much is pinned that the basis in hand is the better start.
        if len(rows) <= _FEW_ROWS or (index and stage is stages[-1]):
            solver.run()
        else:
            bases.run(solver, f"{index} of {len(stages)}")
        if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution = solver.getSolution()
        values, both = np.array(solution.col_value), np.array(solution.col_dual + solution.row_dual)
        both *= (np.abs(both) >= _PRICED) * largest
        reduced, duals = both[: len(every)], both[len(every) :]
        x, prices[stage.name] = values[:size], Prices(duals, reduced[:size])
        if stage.binding and stage is not stages[-1]:
            pinned = every[reduced != 0]
            solver.changeColsBounds(len(pinned), pinned, values[pinned], values[pinned])
            activity = solution.row_value
            for row in ((duals != 0) & (goals[0] < goals[1])).nonzero()[0].tolist():
                solver.changeRowBounds(row, activity[row], activity[row])
    within = np.minimum(np.maximum(x, lower), upper)
    return RankedSolution(within, prices, bases.ends) if np.abs(within - x).max() <= 1e-6 else None
