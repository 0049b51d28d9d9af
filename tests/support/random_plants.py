"""Seeded stable plants that vary in size, units, time scale, coupling, dead time and inverse response."""

import numpy as np

from tests.support.loops import Loop, configure


def settling_error(loop, setpoints, spans, horizons=10):
    """The largest error over the last horizon, as a share of the step. The run ends once it is settled."""
    horizon = len(next(iter(loop.run(1).predictions.values())))
    step = max(abs(setpoints[cv]) / spans[cv] for cv in setpoints)
    for _ in range(2 * horizons):
        loop.run(horizon // 2)
        error = max(np.abs(loop[cv][-horizon:] - setpoints[cv]).max() / spans[cv] for cv in setpoints) / step
        if error < 0.01:
            break
    return error


def random_plant_error(seed, blended=False):
    """`blended` gives the controller the same model twice, as a blend."""
    rng = np.random.default_rng(seed)
    cvs, period = int(rng.integers(1, 6)), round(float(10 ** rng.uniform(-1, 3)), 2)
    mvs = cvs + int(rng.random() < 0.3)
    while np.linalg.svd(gains := rng.normal(size=(cvs, mvs)), compute_uv=False).min() < 0.4:
        pass  # a plant that can reach its set points
    spans = {f"{kind}{i}": float(10 ** rng.uniform(-2, 4)) for kind in "yu" for i in range(mvs)}
    response, setpoints = {}, {}
    for i in range(cvs):
        response[f"y{i}"], setpoints[f"y{i}"] = {}, float(0.05 * rng.choice([-1, 1]) * spans[f"y{i}"])
        for j in range(mvs):
            gain = float(gains[i, j] * spans[f"y{i}"] / spans[f"u{j}"])
            slow, fast = rng.uniform(2, 8) * period, rng.uniform(0.3, 2) * period
            response[f"y{i}"][f"u{j}"] = {
                "num": [-gain * rng.uniform(0.2, 1) * slow, gain] if rng.random() < 0.3 else [gain],
                "den": [slow * fast, slow + fast, 1.0],
                "delay": rng.uniform(0, 8) * period,
            }
    twice = [
        {"at": {mv: side * span / 2 for mv, span in spans.items() if mv[0] == "u"}, "response": response}
        for side in (-1, 1)
    ]
    config = configure(
        {cv: {"range": [-spans[cv], spans[cv]], "setpoint": value} for cv, value in setpoints.items()},
        {f"u{j}": {"range": [-spans[f"u{j}"], spans[f"u{j}"]]} for j in range(mvs)},
        response,
        sample_time=period,
        **({"model": {"submodels": twice}} if blended else {}),
    )
    return settling_error(Loop(config, gain=float(rng.choice([0.7, 1, 1.3]))), setpoints, spans)
