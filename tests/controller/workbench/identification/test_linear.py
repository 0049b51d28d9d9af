"""The fitter on plants whose channels are known."""

import numpy as np
import pytest

from controller.core.model.build import build_submodel
from controller.workbench.identification.linear import fit_output
from tests.support.loops import configure
from tests.support.step_tests import (
    WOOD_BERRY,
    binary_inputs,
    fit,
    noise,
    respond,
    segment,
    simulated,
    wood_berry_fits,
)

PLANTS = {
    "gain in the same row": ([2], [1], 0),
    "delayed gain": ([-2], [1], 5),
    "lag under a sample": ([2], [0.6, 1], 2.4),
    "lag of a quarter of the record": ([2], [200, 1], 10),
    "long dead time": ([2], [8, 1], 170.3),
    "two lags": ([-3], [150, 25, 1], 4.5),
    "underdamped": ([2], [36, 2.4, 1], 4),
    "inverse response": ([-20, 2], [150, 25, 1], 3),
    "overshoot": ([60, 1], [100, 25, 1], 4),
    "integrator": ([0.02], [1, 0], 4.5),
    "integrator with a lag": ([0.02], [15, 1, 0], 2),
    "swell": ([-0.6, 0.02], [8, 1, 0], 2),
}


def record(channels, share=0.02, rows=800, seed=0):
    rng = np.random.default_rng(seed)
    inputs = binary_inputs(rng, rows, len(channels), 30)
    clean = respond(channels, inputs)
    return inputs, clean + noise(rng, clean, share)


@pytest.mark.parametrize("name", PLANTS)
def test_finds_the_plant_and_the_controller_samples_it_alike(name):
    num, den, delay = plant = PLANTS[name]
    inputs, output = record([plant, None], share=0.01)
    result = fit(inputs, output)
    channel, unrelated = result.channels
    assert unrelated is None
    assert (len(channel.num), len(channel.den), channel.integrates) == (len(num), len(den), den[-1] == 0)
    assert channel.gain == pytest.approx(num[-1], rel=0.03)
    assert channel.delay == pytest.approx(delay, abs=1)
    assert result.noise == pytest.approx(0.01 * output.std(), rel=0.1)

    run = simulated(result, inputs)
    assert run == pytest.approx(respond([(channel.num, channel.den, channel.delay), None], inputs), abs=1e-7)
    stated = {"num": channel.num.tolist(), "den": channel.den.tolist(), "delay": channel.delay}
    config = configure({"y": {}}, {"u": {}}, {"y": {"u": stated}})
    model = build_submodel(config, config.model.submodels[0])
    moves = np.diff(inputs[:, :1], axis=0, prepend=inputs[:1, :1])
    assert np.cumsum([model.advance(move)[0] for move in moves]) == pytest.approx(run, abs=1e-7)


@pytest.mark.parametrize("kind", ["white", "coloured"])
def test_wood_berry_gains_delays_and_intervals(kind):
    pairs = [pair for seed in range(7) for pair in wood_berry_fits(seed, kind)]
    assert np.mean([own.interval[0] <= num[0] <= own.interval[1] for (num, _, _), own in pairs]) >= 0.85
    for (num, _, delay), own in pairs:
        assert own.delay == pytest.approx(delay, abs=1)
        assert np.ptp(own.interval) < 0.25 * abs(num[0])
        if kind == "white":
            assert own.gain == pytest.approx(num[0], rel=0.05)


def test_clean_data_give_the_exact_model_and_no_faults():
    inputs, _ = record([None, None])
    result = fit(inputs, respond([([2], [1], 0), ([1], [3, 1], 5.5)], inputs))
    assert [own.gain for own in result.channels] == pytest.approx([2, 1], rel=1e-3)
    assert [own.delay for own in result.channels] == pytest.approx([0, 5.5], abs=0.01)
    assert not result.spikes[0].any() and result.saturation == (None, None) and not result.warnings


def test_one_step_is_enough():
    inputs = (np.arange(120) >= 15)[:, None] * 1.0
    clean = respond([([2], [12, 1], 6)], inputs)
    (channel,) = fit(inputs, clean + noise(np.random.default_rng(0), clean, 0.03)).channels
    assert (channel.gain, channel.delay) == (pytest.approx(2, rel=0.03), pytest.approx(6, abs=1))


def test_units_and_offsets_do_not_matter_and_a_fit_repeats():
    inputs, output = record(WOOD_BERRY[0])
    scales = np.array([1e-6, 1e5])
    plain, scaled = fit(inputs, output), fit((inputs + 500) * scales, 1e-9 * (output - 1e5))
    for own, other, scale in zip(plain.channels, scaled.channels, scales, strict=True):
        assert np.array(other.interval) * scale / 1e-9 == pytest.approx(own.interval, rel=1e-4)
        assert other.den == pytest.approx(own.den, rel=1e-4)
    assert [own.num.tolist() for own in fit(inputs, output).channels] == [
        own.num.tolist() for own in plain.channels
    ]


def test_known_signs_and_zeros_are_honoured():
    inputs, output = record(WOOD_BERRY[0])
    assert all(fit(inputs, output, signs=[1, -1]).channels)
    assert fit(inputs, output, signs=[0, None]).channels[0] is None
    wrong = fit(inputs, output, signs=[-1, -1])
    assert wrong.channels[0] is None and wrong.channels[1].gain < 0
    assert any("contradict the sign given for input 1" in text for text in wrong.warnings)


def test_being_told_whether_it_integrates_overrules_the_data():
    (stable,) = fit(*record([PLANTS["integrator"]]), integrating=False).channels
    (ramp,) = fit(*record([PLANTS["lag of a quarter of the record"]]), integrating=True).channels
    assert not stable.integrates and ramp.integrates


def test_an_integrator_is_fitted_across_segments_that_are_out_of_balance():
    inputs, output = record([PLANTS["integrator"], ([2], [10, 1], 0)], rows=1000)
    parts = [segment(inputs[rows], output[rows]) for rows in (slice(100, 500), slice(600, None))]
    result = fit_output(parts, signs=[None, None])
    assert [own.integrates for own in result.channels] == [True, False]
    assert [own.gain for own in result.channels] == pytest.approx([0.02, 2], rel=0.05)
