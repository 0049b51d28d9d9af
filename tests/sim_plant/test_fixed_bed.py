"""The fixed-bed reactor, against Åström's report and an independent implementation of its model."""

import numpy as np
import pytest
from scipy.linalg import eigvals, expm

from sim_plant.linearise import linearise
from sim_plant.ode import OdeProcess
from sim_plant.plant import Trip
from sim_plant.plants.fixed_bed import BED, TIME_SCALE, FixedBed

REST = dict(FixedBed.initial_inputs)
GAINS = {  # from Ti, Ci, Q and TQ
    "T5": (1.104968, 0.107273, -0.653939, 0.343221),
    "T6": (1.789633, 0.378674, -1.336295, 0.555889),
    "T7": (2.497533, 0.799864, -2.145820, 0.775774),
    "Tout": (2.389240, 1.093017, -2.255748, 0.742136),
    "Cout": (-2.097426, -0.456081, 1.834986, -0.651494),
}


def channel(source, output):
    """In the report's unit of time."""
    model = linearise(FixedBed(), {}, inputs=[source], outputs=[output])
    return model.a * TIME_SCALE, model.b * TIME_SCALE, model.c


def zeros(a, b, c):
    found = eigvals(np.block([[a, b], [c, 0]]), np.diag([1.0] * len(a) + [0.0]))
    return found[abs(found) < 1e6]


def ordered(*roots):
    """With their conjugates."""
    return np.sort_complex(list({*roots, *np.conj(roots)}))


def rounded(roots):
    return np.sort_complex(np.round(roots, 7))


def test_poles():
    bed = (-2.75212 + 0.77502j, -2.13306 + 0.72358j, -1.90159 + 0.27276j, -2.00845)
    poles = np.linalg.eigvals(channel("TQ", "Tout")[0])
    assert rounded(poles) == pytest.approx(ordered(*bed, -10), abs=1e-5)  # the last is the actuator's


def test_the_temperature_has_two_unstable_zeros():
    found = rounded(zeros(*channel("TQ", "Tout")))
    computed = ordered(44.2474, 1.09105, -2.81046, -3.00429 + 0.39910j, -3.02004, -98.7554)
    assert found == pytest.approx(computed, rel=1e-5)
    assert found == pytest.approx(ordered(44.3, 1.09, -2.80, -3.00 + 0.40j, -3.02, -98.9), rel=0.005)


@pytest.mark.parametrize("column", range(4))
def test_it_starts_at_rest_with_the_steady_gains(column):
    inputs = REST | {FixedBed.inputs[column]: 1.0}
    process, gains = (
        OdeProcess(FixedBed(), inputs, {}, 1.0),
        {name: row[column] for name, row in GAINS.items()},
    )
    assert process.outputs() == pytest.approx(gains, abs=1e-6)
    process.advance(1000, inputs)
    assert process.outputs() == pytest.approx(gains, abs=1e-6)


@pytest.mark.parametrize(
    ("source", "output", "steps", "largest_zero", "unstable_zeros"),
    [
        ("Q", "Cout", (0.669222, 1.404488, 1.721629, 1.810722, 1.830474, 1.834229), -0.540328, 0),
        ("TQ", "Tout", (-0.154407, 0.220278, 0.563731, 0.696648, 0.732511, 0.740348), 3.21048, 1),
    ],
)
def test_sampled_responses(source, output, steps, largest_zero, unstable_zeros):
    process = OdeProcess(FixedBed(), REST, {}, 1.0)
    for expected in steps:
        process.advance(TIME_SCALE, REST | {source: 1.0})
        assert process.outputs()[output] == pytest.approx(expected, abs=2e-6)
    a, b, c = channel(source, output)
    held = expm(np.block([[a, b], [np.zeros((1, len(a) + 1))]]))
    found = zeros(held[:-1, :-1], held[:-1, -1:], c)
    assert max(found, key=abs) == pytest.approx(largest_zero, abs=1e-5)
    assert (abs(found) > 1).sum() == unstable_zeros


def test_the_published_state_dump():
    bed = (0.346228, 0.449164, 0.661929, 0.948236, 1.09106, 1.02767, 0.987347)
    state = dict(zip(BED, bed, strict=True)) | {"Q_applied": 0.0, "TQ_applied": 1.34359}
    outputs = FixedBed().output(state, REST, FixedBed.parameters)
    assert list(outputs.values()) == pytest.approx(
        (0.461145, 0.746867, 1.04226, 0.997001, -0.875286), abs=2e-5
    )


def test_parameters():
    doubled = OdeProcess(FixedBed(), REST | {"TQ": 1.0}, {"heater": 2.0}, 1.0)
    assert doubled.outputs()["Tout"] == pytest.approx(2 * GAINS["Tout"][3], abs=2e-6)
    with pytest.raises(Trip, match="actuator_lag"):
        OdeProcess(FixedBed(), REST, {"actuator_lag": 0.0}, 1.0)
