"""The planner against an independent solution of the full problem."""

import numpy as np
import pytest
from scipy.optimize import minimize

from controller.optimisation import solvers
from controller.optimisation.plan import Limits, Planner
from controller.optimisation.tuning import Tuning

MOVES = (0, 1, 4)


def problem(seed):
    rng = np.random.default_rng(seed)
    steps = rng.normal(size=(3, 2)) * (
        1 - np.exp(-np.arange(1, 21)[:, None, None] / rng.uniform(2, 8, (3, 2)))
    )
    free = rng.normal(0, 0.05, (20, 3)).cumsum(axis=0)
    one = np.ones(2)
    tuning = Tuning(20, MOVES, "osqp", np.array([1, 5, 2.0]), np.array([3, 1, 2.0]), 0.2 * one, 0, 0, one)
    zone = np.array([-0.05, -np.inf, 0]), np.array([0.05, 0.02, 0])
    return tuning, Limits(*zone, -0.15 * one, 0.15 * one, 0.1 * one, np.array([0.01, 0])), free, steps


@pytest.mark.parametrize("seed", range(20))
def test_first_move_is_the_optimum(seed):
    tuning, limits, free, steps = problem(seed)

    def cost(x):
        moves, y = x.reshape(3, 2), free.copy()
        for start, move in zip(MOVES, moves, strict=True):
            y[start:] += steps[: 20 - start] @ move
        zone = tuning.weight_high * np.maximum(y - limits.cv_high, 0) ** 2
        zone += tuning.weight_low * np.maximum(limits.cv_low - y, 0) ** 2
        return zone.sum() / 20 + 0.2 * x @ x + limits.cost @ moves.sum(axis=0)

    def margins(x):
        levels = x.reshape(3, 2).cumsum(axis=0)
        return np.append(0.15 - levels, 0.15 + levels)

    hard = {"type": "ineq", "fun": margins}
    best = minimize(cost, np.zeros(6), method="SLSQP", bounds=[(-0.1, 0.1)] * 6, constraints=hard, tol=1e-14)
    plan = Planner(tuning, limits).plan(free, steps, np.zeros(2), np.ones(2, bool))
    assert plan.status == "ok"
    assert plan.moves[0] == pytest.approx(best.x[:2], abs=1e-4)


@pytest.mark.parametrize("nonsense", [np.nan, 0.0, 5.0])
def test_a_wrong_answer_goes_to_the_second_solver_and_then_holds(monkeypatch, nonsense):
    tuning, limits, free, steps = problem(0)
    for name, status in [("osqp", "fallback"), ("daqp", "held")]:
        monkeypatch.setitem(
            solvers.SOLVERS, name, lambda qp: (np.full_like(qp.gradient, nonsense), np.zeros_like(qp.low))
        )
        plan = Planner(tuning, limits).plan(free, steps, np.zeros(2), np.ones(2, bool))
        assert plan.status == status
    assert not plan.moves.any()


def first_move(weights, move_weight, zone, free, steps):
    one, weights = np.ones(1), np.array(weights)
    tuning = Tuning(len(free), (0,), "osqp", weights, weights, move_weight * one, 0, 0, one)
    low, high = (np.full(len(weights), side) for side in zone)
    planner = Planner(tuning, Limits(low, high, -10 * one, 10 * one, 10 * one, 0 * one))
    return planner.plan(np.array(free), np.array(steps), 0 * one, np.ones(1, bool)).moves[0, 0]


def test_worked_example():
    steps = [[[0.874410]], [[1.301196]], [[1.518674]]]
    assert first_move([3.0], 0.1, (2.0, 3.0), np.zeros((3, 1)), steps) == pytest.approx(1.988305, abs=2e-6)


def test_squared_slacks_share_a_conflict_by_weight():
    move = first_move([2, 0.5], 1e-9, (-2.0, 2.0), [[3, -1.5]], [[[-1.0], [-1.0]]])
    assert move == pytest.approx(0.9, abs=1e-6)
