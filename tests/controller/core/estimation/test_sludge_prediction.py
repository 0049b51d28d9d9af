"""Free runs of every predictor on the activated sludge plant, against an independent prototype."""

from pathlib import Path

import numpy as np
import pytest

from benchmarks.smlp_prediction import (
    CONFIG,
    CV_SPAN,
    CVS,
    DEFAULT,
    INPUT_SPAN,
    INPUTS,
    POINTS,
    errors,
    free_run,
    percent,
    submodels,
)
from controller.core.model.pwa import AffinePwa
from zonempc._simulate import simulate

FOLDER = Path(__file__).parents[4] / "config"
STEADY_STATES = np.array(  # x1, s1, c1, xd, xb, xr
    [
        (1021.252, 109.844, 1.806, 19.545, 184.882, 3275.093),
        (1856.934, 91.170, 1.490, 66.509, 524.729, 5116.426),
        (1720.164, 101.888, 1.108, 123.890, 733.689, 4179.288),
    ]
)
STEADY_OUTPUTS = STEADY_STATES[:, [1, 0, 3]]


@pytest.fixture(scope="module")
def storm():
    """The inputs and the true CVs at samples 0 to 192, with the MVs left alone."""
    truth = simulate(CONFIG, FOLDER, control=False).truth[:193]
    return tuple(np.array([[row[name] for name in names] for row in truth]) for names in (INPUTS, CVS))


@pytest.mark.parametrize(
    ("predictor", "rms", "substrate_at_60_h"),
    [
        ("Sub-model 2", (2.305, 13.925, 1.135), 115.316),
        ("PWA", (2.305, 13.925, 1.135), 115.316),
        ("SMLP 1", (0.893, 4.149, 1.091), 112.012),
        ("SMLP 2", (1.458, 8.045, 1.322), 112.030),
        ("SMLP 3, endpoint weights", (1.123, 3.612, 1.461), 108.823),
        (DEFAULT, (0.564, 2.610, 1.289), 109.896),
    ],
)
def test_prediction_of_the_storm(storm, predictor, rms, substrate_at_60_h):
    inputs, truth = storm
    predicted = free_run(predictor, [inputs[0], *inputs[:-1]], truth[0])
    assert np.sqrt(((predicted - truth[1:]) ** 2).mean(axis=0)) == pytest.approx(rms, abs=0.01)
    assert predicted[119, 0] == pytest.approx(substrate_at_60_h, abs=0.01)


LOW, HIGH = np.array([400, 35, 350, 1100]), np.array([900, 35, 350, 1400])


def drift(predictor):
    """The net change after 20 round trips of 24 h and 2,000 h of rest. The plant's is zero."""
    inputs = [LOW] + ([HIGH] * 24 + [LOW] * 24) * 20 + [LOW] * 4000
    return free_run(predictor, inputs, STEADY_OUTPUTS[1])[-1] - STEADY_OUTPUTS[1]


def test_path_averaged_weights_return_from_round_trips():
    assert drift(DEFAULT) == pytest.approx(np.zeros(3), abs=1e-4)


@pytest.mark.parametrize("predictor", ["SMLP 1", "SMLP 2"])
def test_blended_increments_drift(predictor):
    # The prototype's figures are for fitted weights, so only the fact of the drift carries over.
    assert np.abs(drift(predictor) / CV_SPAN).max() > 0.05


def test_endpoint_weights_drift_by_the_difference_of_their_gains():
    gains = np.array([(-0.15899, 0.10503), (-0.04563, 0.10468), (0.00335, 0.10561)])  # of s1, to qr and qi
    moving = [0, 3]

    def gain_at(inputs):
        weights = 1 / ((inputs - POINTS)[:, moving] ** 2 + 1e-12)  # what g = tau^2 comes to
        return (weights * gains).sum(axis=0) / weights.sum(axis=0)

    expected = 20 * (gain_at(HIGH) - gain_at(LOW)) @ (HIGH - LOW)[moving]
    assert drift("SMLP 3, endpoint weights")[0] == pytest.approx(expected, rel=1e-3)


def test_affine_pwa_finds_the_steady_state_of_each_point():
    pwa = AffinePwa(
        submodels(),
        POINTS / INPUT_SPAN,
        steady_states=STEADY_STATES,
        steady_outputs=STEADY_OUTPUTS / CV_SPAN,
        state=STEADY_STATES[1],
    )
    now = STEADY_OUTPUTS[1]
    for index in (0, 2, 1):
        run = np.array([pwa.advance(POINTS[index] / INPUT_SPAN) for _ in range(2000)]) * CV_SPAN
        # The state carries over a switch, so half an hour later biomass is still nearer its old value.
        assert abs(run[0, 1] - now[1]) < abs(run[0, 1] - STEADY_OUTPUTS[index, 1])
        now = run[-1]
        assert now == pytest.approx(STEADY_OUTPUTS[index], rel=1e-3)


def test_the_default_predicts_random_runs_best():
    found = {name: percent(error) for name, error in errors(10).items()}
    assert min(found, key=found.get) == DEFAULT
