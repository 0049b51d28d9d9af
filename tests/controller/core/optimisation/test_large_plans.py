"""Each short cut that a large model takes gives the answer of the plain problem."""

import copy

import numpy as np
import pytest
from scipy.optimize import minimize

from benchmarks.peers import problem as peers
from benchmarks.peers.solvers import warm_daqp
from benchmarks.sized_plant import sized_plant
from controller.core.laws.zone_mpc.law import ZoneMpc
from controller.core.model import responses
from controller.core.optimisation.qp import daqp_whole, effects, solver, zones
from controller.core.state import capture, pack, restore, unpack
from tests.support.loops import configure, lag

MOVES, HORIZON, CVS, MVS = [0, 1, 4], 40, 6, 4
RATES = np.array([0.01, 1, 1, 0.03])
SPARSE = [(effects, "_DENSE", 0), (responses, "_DENSE", 0)]
WAYS = {
    "plain": [],
    "sparse rows": SPARSE,
    "CV by CV": [*SPARSE, (effects, "_PER_CV", 0)],
    "free MVs left out": [(solver, "_FEW_MOVES", 0)],
    "thinned": [*SPARSE, (solver, "_LONG", 0), (solver, "_MANY_PREDICTIONS", 0), (zones, "_POINTS", 6)],
    "all at once": [(daqp_whole, "_SOFT_ROWS_PER_MOVE", 100)],
}


def random_problem(seed):
    """The configuration's parts, the first readings, and the best first move by another solver."""
    rng = np.random.default_rng(seed)
    gains = rng.normal(size=(CVS, MVS)) * (rng.random((CVS, MVS)) < 0.5)
    gains[np.arange(1, CVS), np.arange(1, CVS) % MVS], gains[0] = 1, 0  # nothing moves the first CV
    lags, delays, start = (
        rng.uniform(2, 8, gains.shape),
        rng.integers(0, 4, gains.shape),
        rng.normal(0, 0.15, CVS),
    )
    width = np.array([0.05] * (CVS - 1) + [0])
    ages = np.maximum(np.arange(1, HORIZON + 1)[:, None, None] - delays, 0)
    steps = gains * -np.expm1(-ages / lags)

    def cost(x):
        y = np.tile(start, (HORIZON, 1))
        for instant, move in zip(MOVES, x.reshape(-1, MVS), strict=True):
            y[instant:] += steps[: HORIZON - instant] @ move
        return ((y - y.clip(-width, width)) ** 2).sum() / HORIZON + 0.05 * x @ x

    def margins(x):
        return (0.1 + np.outer([1, -1], x.reshape(-1, MVS).cumsum(axis=0))).ravel()

    rates = [(-rate, rate) for rate in np.outer([1, 1, 3], RATES).ravel()]
    hard = {"type": "ineq", "fun": margins}
    best = minimize(cost, np.zeros(len(rates)), method="SLSQP", bounds=rates, constraints=hard, tol=1e-15)
    unit = {"range": [-0.5, 0.5]}
    cv = {f"y{i}": unit | ({"low": -w, "high": w} if w else {"setpoint": 0}) for i, w in enumerate(width)}
    mv = {
        f"u{j}": unit | {"low": -0.1, "high": 0.1, "max_move": rate, "move_weight": 0.05}
        for j, rate in enumerate(RATES)
    }
    response = {
        y: {u: lag(gains[i, j], lags[i, j], int(delays[i, j])) for j, u in enumerate(mv) if gains[i, j]}
        for i, y in enumerate(cv)
    }
    return (cv, mv, response), dict(zip(cv, start, strict=True)) | dict.fromkeys(mv, 0), best.x[:MVS]


@pytest.mark.parametrize("seed", range(4))
def test_the_first_move_is_the_optimum_whichever_way_it_is_found(seed):
    parts, readings, best = random_problem(seed)
    for name in solver.SOLVERS:
        tuning = {"horizon": HORIZON, "moves": MOVES, "target": False, "method": "rules", "solver": name}
        for way, settings in WAYS.items():
            with pytest.MonkeyPatch.context() as patch:
                for setting in settings:
                    patch.setattr(*setting)
                decision = ZoneMpc(configure(*parts, tuning=tuning)).step(readings)
            assert decision.status == "ok", (name, way)
            assert list(decision.setpoints.values()) == pytest.approx(best, abs=1e-5), (name, way)


@pytest.mark.parametrize("name", solver.SOLVERS)
def test_a_move_at_every_sample_agrees_with_daqp_set_up_by_hand(name):
    mpc, weights = peers.controller(name, target=False)
    solve = warm_daqp(weights)
    for situation in peers.close_loop(mpc, 12)[0]:
        assert situation.move == pytest.approx(solve(situation), abs=1e-7)


@pytest.mark.parametrize(("cvs", "mvs", "tuning"), [(30, 20, {}), (4, 4, {"horizon": 20, "moves": 20})])
@pytest.mark.parametrize("name", solver.SOLVERS)
def test_warm_starts_are_stored_so_that_a_restored_controller_gives_the_same_bits(name, cvs, mvs, tuning):
    rng = np.random.default_rng(0)
    config = sized_plant(cvs, mvs, rng, method="rules", solver=name, **tuning)[0]
    mpc, inputs = ZoneMpc(config), dict.fromkeys([*config.mv, "d"], 0.0)
    for _ in range(6):
        readings = inputs | dict(zip(config.cv, rng.normal(0, 1, cvs).tolist(), strict=True))
        others = restore(ZoneMpc(config), unpack(pack(capture(mpc)))), copy.deepcopy(mpc)
        decision = mpc.step(readings)
        for other in (each.step(readings) for each in others):
            assert (other.setpoints, other.targets) == (decision.setpoints, decision.targets)
        inputs |= decision.setpoints
