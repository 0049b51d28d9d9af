"""SMLP and its estimator against an independent prototype's worked example, and against theory."""

import numpy as np
import pytest

from controller.estimation.estimator import Estimator
from controller.estimation.filters import ResidualFilter
from controller.model.smlp import Smlp
from controller.model.submodels import SampledChannel, StateSpaceModel, TransferFunctionModel
from controller.model.weights import Blend

INPUTS = np.array([(0, 0), (1, 0), (1, 1), (3, 1), (3, 1)]) / [4, 2]


def estimator(method, path, y_range=1):
    models = [
        StateSpaceModel(np.array([[a]]), np.array([[4 * bu, 2 * bd]]) / y_range, np.eye(1))
        for a, bu, bd in [(0.5, 1, 0.5), (0.8, 0.2, 0.4), (0.2, 1.2, -0.4)]
    ]
    points = np.array([[0], [0.6], [0.3]] if method == "outputs" else [[0, 0], [1, 0], [0.5, 1]])
    g = np.array([[0, 0, 1], [0, 0, 2], [1, 1, 1]])
    blend = Blend(method, path, points, g[:, None] if method == "per-input" else g)
    noise = {"input_noise": 0.1, "output_noise": 0.1, "reading_noise": np.array([0.5]), "initial_variance": 1}
    result = Estimator(Smlp(models, blend, 3), [ResidualFilter(m.blocks(), 3, **noise) for m in models], 1)
    result.correct(np.zeros(1))
    return result


@pytest.mark.parametrize(
    ("method", "path", "expected"),
    [
        ("outputs", False, [1, 1.704696, 3.970962, 4.528199]),
        ("inputs", False, [0.874410, 1.261635, 2.822408, 3.481895]),
        ("per-input", False, [1.028520, 1.529395, 3.034009, 3.638728]),
        ("per-input", True, [1.002908, 1.798328, 4.386136, 5.176900]),
    ],
)
def test_free_run(method, path, expected):
    bank = estimator(method, path, y_range=10)
    for k, value in enumerate(expected):
        bank.advance(INPUTS[k], INPUTS[k + 1])
        assert 10 * bank.estimate[0] == pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize(
    ("method", "expected"),
    [("inputs", [1.388597, 1.798829, 3.773654]), ("per-input", [1.409638, 2.222521, 4.235482])],
)
def test_estimate_with_a_missing_reading(method, expected):
    bank = estimator(method, True)
    for k, reading in enumerate([1.5, np.nan, 4.0]):
        bank.advance(INPUTS[k], INPUTS[k + 1])
        bank.correct(np.array([reading]))
        assert bank.estimate[0] == pytest.approx(expected[k], abs=1e-6)
    if method == "per-input":
        free, _ = bank.predict(INPUTS[3], INPUTS[3])
        assert free[:, 0] == pytest.approx([4.970747, 5.285819, 5.466155], abs=1e-6)


@pytest.mark.parametrize("delay", [0, 0.3, 3, 8.1])
def test_fractional_dead_time_is_exact(delay):
    model = TransferFunctionModel([SampledChannel.of(0, 0, np.array([2.0]), np.array([5.0, 1]), delay)], 1, 1)
    exact = 2 * (1 - np.exp(-np.maximum(np.arange(1, 31) - delay, 0) / 5))
    assert model.step_response(30).ravel() == pytest.approx(exact)
    first = model.advance(np.ones(1))
    assert first + model.free_response(29).ravel() == pytest.approx(exact[1:])
