"""The crude unit's responses, its blend and its scenarios."""

import numpy as np
import pytest

from controller.settings.errors import ConfigError
from controller.settings.loader import parse_config
from sim_plant.plant import Trip
from sim_plant.plants.crude_unit import INPUTS, OUTPUTS, CrudeUnit
from tests.support.crude_unit import EXAMPLE, example
from zonempc._plants import make_simulator

SAMPLE, FOR_EVER = 600.0, 1e7
START = dict(CrudeUnit.initial_inputs)


def column(design=1, submodel=0, start=START):
    return CrudeUnit().process(start, {"design": design, "submodel": submodel}, 60.0)


def step_response(name, seconds, size=1.0, start=START, **parameters):
    """The change in every output, for each unit of a step in one input."""
    process = column(start=start, **parameters)
    before = process.outputs()
    process.advance(seconds, start | {name: start[name] + size})
    return {output: (value - before[output]) / size for output, value in process.outputs().items()}


def gains(**settings):
    return np.array([list(step_response(name, FOR_EVER, **settings).values()) for name in INPUTS])


@pytest.mark.parametrize(
    ("design", "submodel", "output", "source", "expected"),
    [
        (1, 1, "y5", "u3", [-0.022628, 0.209685, 0.586334, 0.693694, 0.695746]),
        (1, 1, "y5", "u5", [0.010820, -0.102854, -0.313336, -0.381554, -0.383893]),
        (1, 1, "y1", "u7", [0.001588, -0.011355, -0.026363, -0.030445, -0.030611]),
        (1, 2, "y5", "u4", [0.292201, 0.480152, 0.766501, 0.847873, 0.849221]),
        (1, 3, "y3", "u1", [0.259304, 0.913423, 1.403754, 1.446248, 1.453118]),
        (2, 2, "y5", "u3", [-0.001277, 0.004264, 0.094421, 0.340832, 0.624608]),
        (3, 1, "y6", "u2", [0.033407, 0.031514, -0.057410, -0.059527, -0.059527]),
        (4, 1, "y8", "d1", [0.009763, 0.041608, 0.099042, 0.121282, 0.122105]),
    ],
)
def test_reference_step_responses(design, submodel, output, source, expected):
    times = [SAMPLE, 5 * SAMPLE, 20 * SAMPLE, 60 * SAMPLE, FOR_EVER]
    found = [step_response(source, time, design=design, submodel=submodel)[output] for time in times]
    assert found == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("design", "sums"),
    [
        (1, [-0.3381, 0.9750, 2.0777]),
        (2, [-0.1900, 0.8718, 3.1385]),
        (3, [-0.4291, 1.0897, 1.9681]),
        (4, [4.7919, 6.0156, 8.8736]),
    ],
)
def test_reference_sums_of_gains(design, sums):
    assert [gains(design=design, submodel=index).sum() for index in (1, 2, 3)] == pytest.approx(
        sums, abs=1e-3
    )


def test_it_starts_at_the_published_state():
    published = [46, 81.76, 288.81, 319.42, 341.63, -25.47, 826.79, 251.11, 49.79, 812.88, -68.38]
    process = column()
    process.advance(SAMPLE, START)
    assert process.outputs() == dict(zip(OUTPUTS, published, strict=True))


@pytest.mark.parametrize("index", [1, 2, 3])
def test_the_blend_is_each_submodel_at_its_own_point(index):
    at = example()["model"]["submodels"][index - 1]["at"]
    point = {name: at[name] for name in INPUTS}
    for name in INPUTS:
        blended = step_response(name, 5 * SAMPLE, 1e-5, point)
        assert blended == pytest.approx(step_response(name, 5 * SAMPLE, submodel=index), abs=1e-4)


def test_the_gains_of_the_blend_lie_among_those_of_the_submodels():
    identified, random = np.array([gains(submodel=index) for index in (1, 2, 3)]), np.random.default_rng(0)
    for _ in range(10):
        point = {
            name: random.uniform(min(item.points) - 4, max(item.points) + 4) for name, item in INPUTS.items()
        }
        local = gains(size=0.01, start=point)
        assert (local >= identified.min(axis=0) - 1e-8).all()
        assert (local <= identified.max(axis=0) + 1e-8).all()


def test_no_path_of_the_inputs_leaves_a_trace():
    process, random = column(), np.random.default_rng(1)
    for _ in range(200):
        inputs = {name: random.uniform(item.low, item.high) for name, item in INPUTS.items()}
        process.advance(SAMPLE, inputs)
    process.advance(FOR_EVER, inputs)
    assert process.outputs() == pytest.approx(column(start=inputs).outputs(), abs=1e-9)
    process.advance(FOR_EVER, START)
    assert process.outputs() == pytest.approx(column().outputs(), abs=1e-9)


def test_the_slop_rises_by_4_in_each_sample_and_later_falls_by_2():
    plant, slop = make_simulator(parse_config(example(model=1)), EXAMPLE.parent), []
    for _ in range(170):
        slop.append(plant.truth()["d1"])
        plant.advance(SAMPLE)
    assert slop == pytest.approx([*range(0, 40, 4), *[40] * 140, *range(40, 20, -2), *[20] * 10])


def test_an_input_beyond_its_published_bounds_trips_it():
    with pytest.raises(Trip, match="u2 is 390, but must be from 320 to 380"):
        column().advance(SAMPLE, START | {"u2": 390})


@pytest.mark.parametrize(("name", "value"), [("design", 5), ("design", 1.5), ("submodel", 4)])
def test_a_choice_that_does_not_exist_is_refused(name, value):
    data = example(model=1)
    data["simulation"]["parameters"][name] = value
    with pytest.raises(ConfigError, match=f"the parameter {name} must be .* not {value}"):
        make_simulator(parse_config(data), EXAMPLE.parent)
