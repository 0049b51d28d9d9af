"""The fitter on records as plants produce them."""

import numpy as np
import pytest

from controller.workbench.identification.linear import Segment, fit_output, input_warnings
from controller.workbench.identification.linear.noise import Noise, Whitener
from tests.support.step_tests import WOOD_BERRY, binary_inputs, fit, noise, respond, segment, simulated


@pytest.fixture
def column():
    rng = np.random.default_rng(1)
    inputs = binary_inputs(rng, 1200, 2, 30)
    clean = respond(WOOD_BERRY[1], inputs)
    return inputs, clean + noise(rng, clean, 0.03)


def assert_is_the_column(result):
    assert [own.gain for own in result.channels[:2]] == pytest.approx([6.6, -19.4], rel=0.04)
    assert [own.delay for own in result.channels[:2]] == pytest.approx([7, 3], abs=1)


def test_spikes_and_gaps(column):
    inputs, output = column
    spikes = [0, 90, 400, 401, 402, 777, *range(900, 925)]
    output[spikes] += [30, -8, 15, 15, 15, 1e7, *[-9999] * 25]
    output[200:300] = output[505:700:7] = np.nan
    result = fit(inputs, output)
    assert_is_the_column(result)
    assert list(np.flatnonzero(result.spikes[0])) == spikes


def test_saturation_at_both_ends(column):
    inputs, output = column
    low, high = np.quantile(output, [0.15, 0.75])
    result = fit(inputs, np.clip(output, low, high))
    assert_is_the_column(result)
    assert result.saturation == (low, high)
    assert (result.saturated[0] == ((output <= low) | (output >= high))).all()


def test_coarse_readings_are_neither_spikes_nor_saturation(column):
    inputs, output = column
    result = fit(inputs, 2 * np.round(output / 2))
    assert_is_the_column(result)
    assert not result.spikes[0].any() and result.saturation == (None, None)


@pytest.mark.parametrize("kind", ["ramp", "walk"])
def test_drift(column, kind):
    inputs, output = column
    rng = np.random.default_rng(2)
    drift = np.linspace(0, 60, len(output)) if kind == "ramp" else np.cumsum(rng.normal(0, 0.1, len(output)))
    result = fit(np.hstack([inputs, binary_inputs(rng, len(output), 1, 30)]), output + drift)
    assert_is_the_column(result)
    assert result.channels[2] is None
    if kind == "ramp":  # a random walk may or may not have a clear trend
        assert any("drifts" in text for text in result.warnings)


def test_segments_with_their_own_offsets_and_starts(column):
    inputs, output = column
    cuts = [slice(start, start + 200) for start in range(50, 1200, 230)] + [slice(0, 1), slice(0, 0)]
    parts = [segment(inputs[rows], output[rows] + 100 * index) for index, rows in enumerate(cuts)]
    result = fit_output(parts, signs=[None, None])
    assert_is_the_column(result)
    assert [len(mask) for mask in result.spikes] == [len(part.output) for part in parts]
    assert np.std((output - simulated(result, inputs))[300:]) < 1.2 * result.noise


def test_a_long_dead_time_in_a_record_that_starts_in_mid_test():
    inputs = binary_inputs(np.random.default_rng(3), 1200, 1, 30)
    (channel,) = fit(inputs[300:], respond([([2], [8, 1], 120.5)], inputs)[300:]).channels
    assert (channel.gain, channel.den[0], channel.delay) == pytest.approx((2, 8, 120.5), rel=1e-3)


def test_samples_that_are_not_scored_have_no_say(column):
    inputs, output = column
    scored = np.arange(len(output)) % 400 < 300
    first, second = (
        fit_output([Segment(inputs, np.where(scored, output, other), scored)], signs=[None, None])
        for other in (output, 1e3)
    )
    assert_is_the_column(first)
    assert [own.interval for own in first.channels] == [own.interval for own in second.channels]


def test_a_still_input_and_a_copied_one_do_no_harm(column):
    inputs, output = column
    inputs = np.column_stack([inputs, np.full(len(output), 0.1), 3 * inputs[:, 1]])
    result = fit(inputs, output)
    assert result.channels[2] is None and (result.channels[1] is None) != (result.channels[3] is None)
    assert np.std(output - simulated(result, inputs)) < 0.035 * output.std()
    assert input_warnings([segment(inputs, output)], list("abcd")) == [
        "c never moved, so its effect cannot be found",
        "b and d moved together (correlation 1.00), so their effects are hard to tell apart",
    ]


def test_input_warnings_see_blips_tiny_moves_and_sums(column):
    inputs, output = column
    assert input_warnings([segment(inputs, output)], list("ab")) == []
    tiny = 100 + 1e-4 * binary_inputs(np.random.default_rng(4), len(output), 1, 5)
    more = np.column_stack([inputs, inputs.sum(axis=1), np.arange(len(output)) == 5, tiny])
    blip, small, together = input_warnings([segment(more, output)], list("abcde"))
    assert blip.startswith("d hardly moved (in 1 of 1200") and small.startswith("e hardly moved (by")
    assert together.startswith("a, b and c moved together")


@pytest.mark.parametrize(
    ("output", "cause"),
    [
        (np.full(300, np.nan), "only 0 good samples"),
        (np.full(300, 4.2), "the output never moved"),
        (np.random.default_rng(5).standard_normal(300), "no input has a significant effect"),
    ],
)
def test_nothing_to_fit_is_said(column, output, cause):
    result = fit(column[0][:300], output)
    assert result.channels == [None, None] and cause in result.warnings[0]


def test_the_filter_whitens_its_noise_across_gaps_and_segments():
    times, segments = np.array([0, 1, 2, 7, 8, 30, 0, 1, 3]), np.array([0] * 6 + [1] * 3)
    spacing = np.where(times == 0, np.inf, np.diff(times, prepend=0))
    wander = np.exp(-abs(times[:, None] - times) / 6) * 0.3 / (1 - np.exp(-2 / 6))
    covariance = wander * (segments[:, None] == segments) + np.eye(9)
    whiten = Whitener(Noise(memory=6, strength=0.3), spacing)
    assert whiten(whiten(covariance).T) == pytest.approx(np.eye(9))
    assert whiten.log_determinant == pytest.approx(np.linalg.slogdet(covariance)[1])

    smooth = Whitener(Noise(6, 0.3, smoothing=0.7), spacing)
    matrix = smooth(np.eye(9))
    assert smooth.transposed(np.eye(9)) == pytest.approx(matrix.T)
    assert smooth.inverse(matrix) == pytest.approx(np.eye(9))
    assert smooth.inverse_transposed(matrix.T) == pytest.approx(np.eye(9))
