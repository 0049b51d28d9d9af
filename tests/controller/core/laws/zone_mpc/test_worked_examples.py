"""SMLP, its estimator and PWA against an independent prototype's worked example, and against theory."""

from itertools import pairwise

import numpy as np
import pytest

from controller.core.estimation.estimator import Estimator
from controller.core.estimation.filters import ResidualFilter
from controller.core.model.pwa import AffinePwa, IncrementalPwa, elect
from controller.core.model.smlp import Smlp
from controller.core.model.submodels import SampledChannel, StateSpaceModel, TransferFunctionModel
from controller.core.model.weights import Blend
from controller.settings.errors import ConfigError
from controller.settings.loader import parse_config

INPUTS = np.array([(0, 0), (1, 0), (1, 1), (3, 1), (3, 1)]) / [4, 2]
DYNAMICS = [(0.5, 1, 0.5), (0.8, 0.2, 0.4), (0.2, 1.2, -0.4)]  # A, B for the MV, B for the DV
POINTS = np.array([(0, 0), (4, 0), (2, 2)]) / [4, 2]
OUTPUT_POINTS = np.array([[0.0], [6], [3]])
POLYNOMIALS = np.array([[0, 0, 1], [0, 0, 2], [1, 1, 1]])


def submodels(y_range=1):
    return [
        StateSpaceModel(np.array([[a]]), np.array([[4 * bu, 2 * bd]]) / y_range, np.eye(1))
        for a, bu, bd in DYNAMICS
    ]


def blend(method, path=False, points=None, polynomials=POLYNOMIALS):
    if points is None:
        points = OUTPUT_POINTS / 10 if method == "outputs" else POINTS
    return Blend(method, path, points, polynomials[:, None] if method == "per-input" else polynomials)


def filters(models):
    noise = {"input_noise": 0.1, "output_noise": 0.1, "reading_noise": np.array([0.5]), "initial_variance": 1}
    return [ResidualFilter(model.blocks(), 3, **noise) for model in models]


def at_rest(models, weights, bank):
    result = Estimator(Smlp(models, weights, 3), bank, 1)
    result.correct(np.zeros(1))  # the first reading only sets the level
    return result


def estimator(method, path, y_range=1):
    models = submodels(y_range)
    return at_rest(models, blend(method, path), filters(models))


def close_to(expected):
    return pytest.approx(np.array(expected), abs=1e-6)


def test_weights_of_method_1():
    outputs = np.array([[0], [1], [1.704696], [3.970962]]) / 10
    weights = [blend("outputs").shares(INPUTS[k], INPUTS[k + 1], outputs[k]).outputs for k in range(4)]
    assert np.array(weights) == close_to(
        [
            (1, 0, 0),
            (0.710164, 0.056813, 0.233023),
            (0.293328, 0.092404, 0.614268),
            (0.035663, 0.273187, 0.691150),
        ]
    )


def test_weights_of_method_2():
    weights = [blend("inputs").shares(*move, None).outputs for move in pairwise(INPUTS)]
    last = (0.097111, 0.539504, 0.363385)
    assert np.array(weights) == close_to(
        [(0.771135, 0.171363, 0.057502), (0.326040, 0.234749, 0.439211), last, last]
    )


U_AT_1, U_AT_3 = (0.406137, 0.090253, 0.503610), (0.033156, 0.596817, 0.370027)
D_AT_0, D_AT_1 = (1 / 3, 2 / 3, 0), (0.225, 0.45, 0.325)


@pytest.mark.parametrize(
    ("path", "for_u", "for_d"),
    [
        (False, [U_AT_1, U_AT_1, U_AT_3, U_AT_3], [D_AT_0, D_AT_1, D_AT_1, D_AT_1]),
        (
            True,
            [(0.792644, 0.038564, 0.168793), U_AT_1, (0.069983, 0.127745, 0.802271), U_AT_3],
            [D_AT_0, (0.300967, 0.601934, 0.097099), D_AT_1, D_AT_1],
        ),
    ],
)
def test_weights_of_method_3(path, for_u, for_d):
    weights = np.array([blend("per-input", path).shares(*move, None).inputs for move in pairwise(INPUTS)])
    assert weights[:, :, 0] == close_to(for_u)
    assert weights[:, :, 1] == close_to(for_d)


@pytest.mark.parametrize("method", ["outputs", "inputs"])
def test_methods_1_and_2_give_every_submodel_the_whole_move(method):
    models = submodels()
    bank = at_rest(models, blend(method), filters(models))
    poles = np.array(DYNAMICS)[:, 0]
    states = [(1, 0.2, 1.2), (1, 0.56, -0.16), (2.5, 0.848, 2.368), (1.25, 0.6784, 0.4736)]
    for move, state in zip(pairwise(INPUTS), states, strict=True):
        bank.advance(*move)
        coming = np.array([model.free_response(1).item() for model in models])  # C A w, with C = 1
        assert coming / poles == close_to(state)


def weights_at(where, method, points, polynomials=POLYNOMIALS):
    """(sub-model, input): how much of a move there reaches the output through each sub-model."""
    where = np.array(where, dtype=float)
    shares = blend(method, True, np.array(points), polynomials).shares(where, where, where)
    return shares.inputs * shares.outputs[:, None]


@pytest.mark.parametrize("method", ["outputs", "inputs", "per-input"])
class TestSingularPoints:
    APART = ((0, 0.2), (1, 0), (0.5, 1))

    @pytest.mark.parametrize("order", [2, 3, 4])
    @pytest.mark.parametrize("index", range(3))
    def test_a_submodel_has_all_the_weight_at_its_own_point(self, method, index, order):
        weights = weights_at(self.APART[index], method, self.APART, np.ones((3, order + 1)))
        assert weights == close_to(np.eye(3)[:, [index, index]])

    @pytest.mark.parametrize("where", [(0.5, 1), (7, -3)])
    def test_a_single_submodel_is_a_linear_model(self, method, where):
        assert weights_at(where, method, [(0.5, 1)], POLYNOMIALS[2:]) == close_to([(1, 1)])

    def test_far_away_is_a_fixed_mixture_and_not_the_nearest_submodel(self, method):
        mixture = np.array([9, 18, 13]) / 40  # g(tau) at tau = 3
        for where in [(1e7, 1e7), (-1e7, -1e7)]:
            assert weights_at(where, method, self.APART) == close_to(np.column_stack([mixture, mixture]))


def test_a_shared_coordinate_is_split_by_the_leading_coefficients():
    polynomials = np.array([[50, 9, 1], [0, 0, 3], [1, 1, 1]])
    assert weights_at((0.3, 0), "per-input", POINTS, polynomials)[:, 1] == close_to([0.25, 0.75, 0])


@pytest.mark.parametrize("value", [0.4, 0.41, 1, -5])
def test_a_coordinate_that_all_points_share_has_constant_weights(value):
    weights = weights_at((0.3, value), "per-input", [(0, 0.4), (1, 0.4), (0.5, 0.4)])
    assert weights[:, 1] == close_to(np.array([9, 18, 13]) / 40)


@pytest.mark.parametrize(
    ("span", "second_point", "complaint"),
    [
        ([1, 1], 4, "range"),
        ([4, 0], 4, "range"),
        ([0, 4], np.nan, "finite"),
        ([0, 4], np.inf, "finite"),
        ([0, 4], 0, "earlier sub-model"),
    ],
)
def test_points_that_give_no_weights_are_refused(span, second_point, complaint):
    response = {"y": {"u": {"gain": 1, "lags": [1]}}}
    data = {"sample_time": "1s", "cv": {"y": {"range": [0, 10]}}, "mv": {"u": {"range": span}}}
    data["model"] = {"submodels": [{"at": {"u": u}, "response": response} for u in (0, second_point)]}
    with pytest.raises(ConfigError, match=complaint):
        parse_config(data)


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
        free = bank.predict(INPUTS[3], INPUTS[3]).free
        assert free[:, 0] == pytest.approx([4.970747, 5.285819, 5.466155], abs=1e-6)


@pytest.mark.parametrize(
    ("index", "gain"), [(0, (0.118881, 0.825175)), (1, (0.010057, 0.803583)), (2, (0.158204, 0.832977))]
)
def test_first_filter_gains(index, gain):
    """After a unit innovation the correction state is the gain; cw shows in the next increment."""
    models = [submodels()[index]]
    alone = at_rest(models, blend("inputs", False, POINTS[:1], POLYNOMIALS[:1]), filters(models))
    alone.advance(INPUTS[0], INPUTS[0])
    alone.correct(np.ones(1))
    on_output = alone.estimate[0]
    alone.advance(INPUTS[0], INPUTS[0])
    on_state = (alone.estimate[0] - on_output) / DYNAMICS[index][0]
    assert np.array([on_state, on_output]) == close_to(gain)


@pytest.mark.parametrize(
    ("method", "expected"),
    [("inputs", (1.046810, 0.879651, 1.032002)), ("per-input", (-0.204592, -0.031378, -0.197670))],
)
def test_each_filter_keeps_its_own_correction(method, expected):
    models = submodels()
    own = filters(models)
    bank = at_rest(models, blend(method, True), own)
    for k, reading in enumerate([1.5, np.nan, 4.0]):
        bank.advance(INPUTS[k], INPUTS[k + 1])
        bank.correct(np.array([reading]))
    assert np.concatenate([each.correction for each in own]) == close_to(expected)


def test_incremental_pwa():
    pwa = IncrementalPwa(submodels(), POINTS, inputs=INPUTS[0], outputs=np.zeros(1))
    run = [(pwa.advance(inputs).item(), pwa.active) for inputs in INPUTS[1:]]
    assert np.array(run) == close_to([(1, 0), (2, 0), (4.6, 2), (5.12, 2)])


def test_affine_pwa():
    """By hand: the switch gives 3 + 0.2 (2 - 3) + 1.2 (3 - 2) - 0.4 (1 - 2) = 4.4."""
    pwa = AffinePwa(
        submodels(), POINTS, steady_states=OUTPUT_POINTS, steady_outputs=OUTPUT_POINTS, state=np.zeros(1)
    )
    run = [(pwa.advance(inputs).item(), pwa.active) for inputs in INPUTS[1:]]
    assert np.array(run) == close_to([(1, 0), (2, 0), (4.4, 2), (4.88, 2)])


@pytest.mark.parametrize(("active", "elected"), [(None, 1), (0, 1), (1, 1), (2, 2)])
def test_a_tied_vote_keeps_the_active_submodel_or_takes_the_first(active, elected):
    assert elect(POINTS, np.array([1.0, 1.0]), active) == elected


def test_a_boundary_belongs_to_the_lower_side_at_any_scale():
    for span in range(1, 200):
        points = np.array([[550], [350]]) / span
        assert elect(points, np.array([450]) / span, 0) == 1
        assert elect(points, np.array([450.001]) / span, 1) == 0


def test_pwa_refuses_submodels_of_different_orders():
    models = [submodels()[0], StateSpaceModel(np.eye(2) / 2, np.eye(2), np.ones((1, 2)))]
    with pytest.raises(ValueError, match="one state basis"):
        IncrementalPwa(models, POINTS[:2], inputs=INPUTS[0], outputs=np.zeros(1))


@pytest.mark.parametrize("delay", [0, 0.3, 3, 8.1])
def test_fractional_dead_time_is_exact(delay):
    model = TransferFunctionModel([SampledChannel.of(0, 0, np.array([2.0]), np.array([5.0, 1]), delay)], 1, 1)
    exact = 2 * (1 - np.exp(-np.maximum(np.arange(1, 31) - delay, 0) / 5))
    assert model.responses(30).dense().ravel() == pytest.approx(exact)
    first = model.advance(np.ones(1))
    assert first + model.free_response(29).ravel() == pytest.approx(exact[1:])
