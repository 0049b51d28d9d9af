"""The `linear` plant against closed-form step responses and scipy's."""

from math import exp, pi, sin

import numpy as np
import pytest
from scipy import signal


def channel(**settings):
    return {"response": {"level": {"valve": settings}}}


def state_space(a, b, c, **more):
    return {
        "state_space": {"inputs": ["feed", "valve"], "outputs": ["level"], "a": a, "b": b, "c": c, **more}
    }


def step_response(simulator, samples=12, substeps=1):
    """The change in level at the end of each minute after a unit step in the valve."""
    simulator.set_inputs({"valve": 2})
    response = []
    for _ in range(samples):
        for _ in range(substeps):
            simulator.advance(60 / substeps)
        response.append(simulator.truth()["level"] - 2)
    return response


def delayed(curve, delay):
    return pytest.approx([curve(t - delay) if t > delay else 0 for t in range(1, 13)], abs=1e-8)


CURVES = {
    "gain": ({"gain": -3}, lambda t: -3),
    "lag": ({"gain": 2, "lags": [4]}, lambda t: 2 * (1 - exp(-t / 4))),
    "double lag": ({"gain": 1, "lags": [2, 2]}, lambda t: 1 - (1 + t / 2) * exp(-t / 2)),
    "inverse feed-through": ({"gain": 1, "lags": [4], "leads": [-2]}, lambda t: 1 - 1.5 * exp(-t / 4)),
    "integrator": ({"num": [0.5], "den": [1, 0]}, lambda t: t / 2),
    "lagged integrator": ({"num": [1], "den": [3, 1, 0]}, lambda t: t - 3 * (1 - exp(-t / 3))),
    "oscillation": ({"num": [1], "den": [1, 1, 1]}, lambda t: 1 - exp(-t / 2) * ringing(t)),
}


def ringing(t):
    return sin(0.75**0.5 * t + pi / 3) / 0.75**0.5


@pytest.mark.parametrize("substeps", [1, 7])
@pytest.mark.parametrize("delay", [0, 0.3, 2, 3.75])
@pytest.mark.parametrize("name", CURVES)
def test_step_response(build, name, delay, substeps):
    settings, curve = CURVES[name]
    assert step_response(build(channel(**settings, delay=delay)), substeps=substeps) == delayed(curve, delay)


def test_fifth_order_with_time_constants_far_apart(build):
    lags = [0.0003, 0.5, 3, 30, 800]

    def curve(t):
        return 1 - sum(exp(-t / a) * np.prod([a / (a - b) for b in lags if b != a]) for a in lags)

    assert step_response(build(channel(gain=1e3, lags=lags))) == delayed(lambda t: 1e3 * curve(t), 0)


def test_many_moves_within_one_dead_time(build):
    num, den, moves = [-1, 2], [6, 5, 1], np.random.default_rng(0).uniform(-1, 1, 30)
    simulator, found = build(channel(num=num, den=den, delay=4.25)), []
    for move in moves:
        found.append(simulator.truth()["level"] - 2)
        simulator.set_inputs({"valve": 1 + move})
        simulator.advance(60)
    quarters = np.append(np.zeros(17), np.repeat(moves, 4))[:120]
    expected = signal.lsim((num, den), quarters, np.arange(120) / 4, interp=False)[1][::4]
    assert found == pytest.approx(expected, abs=1e-9)


def test_gain_and_delay_errors(build):
    simulator = build(channel(gain=2, lags=[4], delay=3), gain_error=0.3, delay_error=-0.5)
    assert step_response(simulator) == delayed(lambda t: 2.6 * (1 - exp(-t / 4)), 1.5)


def test_continuous_state_space_with_an_integrator(build):
    model = state_space([[-0.5, 0], [1, 0]], [[9, 0.5], [9, 0]], [[0, 1]])
    expected = delayed(lambda t: 0.7 * (t - 2 * (1 - exp(-t / 2))), 0)
    assert step_response(build(model, gain_error=-0.3)) == expected


@pytest.mark.parametrize("substeps", [1, 7])
def test_discrete_state_space(build, substeps):
    model = state_space([[0.8]], [[9, 0.2]], [[3]], discrete=True)
    assert step_response(build(model), substeps=substeps) == delayed(lambda t: 3 * (1 - 0.8**t), 0)


def test_state_space_has_no_delay_to_get_wrong(build):
    with pytest.raises(ValueError, match=r"simulation\.delay_error: .* no dead time"):
        build(state_space([[-1]], [[1, 1]], [[1]]), delay_error=0.2)


def test_rests_at_initial_until_events_in_any_order(build):
    events = [{"at": "5min", "set": {"valve": 4}}, {"at": "90s", "set": {"valve": 5}}]
    simulator = build(channel(num=[1], den=[1, 0]), initial={"level": 7, "valve": 4}, events=events)
    simulator.advance(60)
    assert simulator.truth() == {"level": 7, "valve": 4, "feed": 3}
    simulator.advance(600)
    assert simulator.truth()["level"] == pytest.approx(10.5)


def test_noise_is_seeded_and_leaves_the_truth_alone(build):
    def readings(seed):
        simulator = build(noise={"level": 0.1}, seed=seed)
        values = [simulator.measure()["level"] for _ in range(1000)]
        assert simulator.truth()["level"] == 2
        return values

    assert readings(1) == readings(1) != readings(2)
    assert np.std(readings(1)) == pytest.approx(0.1, rel=0.1)
