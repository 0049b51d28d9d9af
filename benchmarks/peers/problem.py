"""11 CVs by 7 MVs, dense first-order channels, a move at each of 30 samples, and disturbances that jump."""

import time
import tomllib
from dataclasses import dataclass

import numpy as np

from controller.core.laws.zone_mpc.law import ZoneMpc
from controller.settings.loader import parse_config

CVS, MVS, HORIZON, ZONE, LIMIT, RATE = 11, 7, 30, 1.0, 1.0, 0.2
CV_SPAN, MV_SPAN = 20, 2 * LIMIT
_random = np.random.default_rng(0)
GAINS, LAGS = _random.normal(size=(CVS, MVS)), _random.uniform(4, 15, (CVS, MVS))
DECAY = np.exp(-1 / LAGS)


@dataclass
class Situation:
    """What a peer is told, and the first move that we made."""

    state: np.ndarray
    inputs: np.ndarray
    disturbance: np.ndarray
    free: np.ndarray  # the response if nothing moves, so that no peer is timed for finding it
    move: np.ndarray
    status: str


def controller(solver, *, target, lightness=1.0):
    """Default weights, with those on moves divided by `lightness`. The filter believes each reading at once,
    since the peers are told the disturbance."""

    def build(move_weights):
        response = {
            f"y{i}": {f"u{j}": {"gain": GAINS[i, j], "lags": [LAGS[i, j]]} for j in range(MVS)}
            for i in range(CVS)
        }
        zone = {"range": [-CV_SPAN / 2, CV_SPAN / 2], "low": -ZONE, "high": ZONE, "noise": 1e-7}
        tuning = {"horizon": HORIZON, "moves": HORIZON, "input_noise": 1e-9, "output_noise": 1.0}
        data = {
            "sample_time": "1s",
            "cv": dict.fromkeys(response, zone),
            "mv": {
                f"u{j}": {"range": [-LIMIT, LIMIT], "max_move": RATE, **move_weights[j]} for j in range(MVS)
            },
            "model": {"submodels": [{"response": response}]},
            "tuning": tuning | {"solver": solver, "target": target},
            "runtime": {"supervise": target},  # its tests would change the QP that the peers are given
        }
        return ZoneMpc(parse_config(data))

    derived = tomllib.loads(build([{}] * MVS).tuning_toml())["mv"]
    weights = np.array([mv["move_weight"] for mv in derived.values()]) / lightness
    # In engineering units, beside a weight of 1 on each squared excess.
    return build([{"move_weight": weight} for weight in weights]), weights * HORIZON * (
        CV_SPAN / MV_SPAN
    ) ** 2


def close_loop(mpc, samples):
    """The situations met, and the seconds that each whole step took."""
    random, state, inputs = np.random.default_rng(1), np.zeros((CVS, MVS)), np.zeros(MVS)
    situations, seconds = [], []
    for sample in range(samples):
        if sample % 10 == 0:
            disturbance = random.normal(size=CVS)
        readings = {f"y{i}": value for i, value in enumerate((state.sum(axis=1) + disturbance).tolist())}
        readings |= {f"u{j}": value for j, value in enumerate(inputs.tolist())}
        began = time.perf_counter()
        decision = mpc.step(readings)
        if decision.solver:  # else supervision holds every MV, which is no fair step to time
            seconds.append(time.perf_counter() - began)
        assert decision.status in ("ok", "fallback")
        setpoints = np.array(list(decision.setpoints.values()))
        free = free_response(state, inputs, disturbance)
        situations.append(Situation(state, inputs, disturbance, free, setpoints - inputs, decision.status))
        state, inputs = DECAY * state + (1 - DECAY) * GAINS * setpoints, setpoints
    return situations, np.array(seconds)


def free_response(state, inputs, disturbance):
    end = GAINS * inputs
    powers = DECAY ** np.arange(1, HORIZON + 1)[:, None, None]
    return ((end + powers * (state - end)).sum(axis=2) + disturbance).ravel()


def move_matrix():
    steps = GAINS * (1 - DECAY ** np.arange(1, HORIZON + 1)[:, None, None])
    matrix = np.zeros((HORIZON, CVS, HORIZON, MVS))
    for move in range(HORIZON):
        matrix[move:, :, move] = steps[: HORIZON - move]
    return matrix.reshape(HORIZON * CVS, -1)
