"""Linearisation against derivatives worked out by hand."""

import math

import numpy as np
import pytest

from sim_plant.linearise import linearise
from sim_plant.plant import Plant, PlantError
from sim_plant.plants.activated_sludge import ActivatedSludge
from sim_plant.plants.drum_boiler import DrumBoiler
from sim_plant.plants.quadruple_tank import QuadrupleTank


def plant_of(rates, start, inputs, readings=None):
    """`rates` and `readings` take the states and inputs as keywords."""

    class Custom(Plant):
        states, initial_inputs = tuple(start), inputs
        outputs = tuple(readings(**start, **inputs) if readings else start)

        def initial_state(self, u, p):
            return start

        def derivatives(self, x, u, p):
            return dict(zip(start, rates(**x, **u), strict=True))

        def output(self, x, u, p):
            return readings(**x, **u) if readings else x

    Custom.inputs = tuple(inputs)
    return Custom()


def response(model, s):
    return model.c @ np.linalg.solve(s * np.eye(len(model.a)) - model.a, model.b) + model.d


def slopes(model):
    alone = ~model.a.any(axis=0) & ~model.a.any(axis=1)
    return model.c[:, alone] @ model.b[alone]


def test_tank_that_starts_away_from_rest():
    tank = plant_of(
        lambda h, valve, feed: [(feed - valve * math.sqrt(h)) / 5],
        {"h": 1.0},
        {"valve": 1.0, "feed": 1.0},
        lambda h, valve, feed: {"level": h, "outflow": valve * math.sqrt(h)},
    )
    model = linearise(tank, {"feed": 2})
    assert model.at == pytest.approx({"valve": 1, "feed": 2, "h": 4, "level": 4, "outflow": 2}, rel=1e-5)
    expected = [[-0.05, -0.4, 0.2], [1, 0, 0], [0.25, 2, 0]]
    assert np.block([[model.a, model.b], [model.c, model.d]]) == pytest.approx(np.array(expected), rel=1e-5)


def test_chosen_signals_keep_their_order_and_only_the_states_between_them():
    plant = QuadrupleTank()
    model = linearise(plant, {}, {"gamma1": 0.6}, inputs=["v1"], outputs=["h4", "y1"])
    tanks = ("h1", 28, 0.071), ("h4", 32, 0.057)
    lags = [area / hole * math.sqrt(2 * model.at[h] / 981) for h, area, hole in tanks]
    assert model.a == pytest.approx(np.diag(-1 / np.array(lags)), rel=1e-9)
    gains = [0.4 * 3.33 * lags[1] / 32, 0.5 * 0.6 * 3.33 * lags[0] / 28]
    assert response(model, 0)[:, 0] == pytest.approx(gains, rel=1e-9)


def test_activated_sludge_poles_match_the_prototype():
    model = linearise(ActivatedSludge(), {"si": 350, "qi": 1100})
    expected = [-2.55485, -0.97206, -0.78275 - 0.14988j, -0.78275 + 0.14988j, -0.56007, -0.00944]
    assert np.sort_complex(np.linalg.eigvals(model.a)) == pytest.approx(expected, abs=1e-5)


def test_inventory_shared_by_two_tanks_is_an_exact_integrator():
    """A pump lifts from the lower tank, and the water runs back. Only feed and draw change the total."""

    def rates(upper, lower, pump, feed, draw):
        back = 0.7 * math.sqrt(upper - lower)
        return [(pump + feed - back) / 3, (back - pump - draw) / 1.1]

    plant = plant_of(
        rates,
        {"upper": 7.3, "lower": 3.3},
        {"pump": 1.1, "feed": 0.3, "draw": 0.3},
        lambda upper, lower, **_: {"upper": upper, "back": 0.7 * math.sqrt(upper - lower)},
    )
    model = linearise(plant, {})
    assert sorted(np.linalg.eigvals(model.a))[1] == 0
    assert slopes(model) == pytest.approx(np.array([[0, 1, -1], [0, 0, 0]]) / 4.1, rel=1e-9, abs=0)
    k = 0.7 / 4
    a, b = np.array([[-k / 3, k / 3], [k / 1.1, -k / 1.1]]), [[1 / 3, 1 / 3, 0], [-1 / 1.1, 0, -1 / 1.1]]
    by_hand = [[1, 0], [k, -k]] @ np.linalg.solve(0.1j * np.eye(2) - a, b)
    assert response(model, 0.1j) == pytest.approx(by_hand, rel=1e-9)


def test_integrators_side_by_side_and_in_series():
    beside = plant_of(lambda x, y, u, v: [u - v, 2 * (v - 1)], {"x": 1, "y": 0}, {"u": 1, "v": 1})
    assert slopes(linearise(beside, {})) == pytest.approx(np.array([[1, -1], [0, 2]]))
    series = linearise(plant_of(lambda x, y, u: [y, u], {"x": 1, "y": 0}, {"u": 0}), {})
    assert not np.linalg.eigvals(series.a).any()
    assert response(series, 2)[:, 0] == pytest.approx([1 / 4, 1 / 2])


@pytest.mark.parametrize("size", [1e-6, 1, 1e9])
def test_slow_and_repeated_poles_are_not_taken_for_integrators(size):
    def rates(x, y, z, u):
        return [1e3 * (size * u - x), 1e-7 * (x / size - y), 1e-7 * (y - z)]

    model = linearise(plant_of(rates, {"x": size, "y": 1, "z": 1}, {"u": 1}), {})
    assert np.diag(model.a) == pytest.approx([-1e3, -1e-7, -1e-7], rel=1e-9)


def test_unstable_rest_is_linearised_as_it_is():
    model = linearise(plant_of(lambda x, u: [x * x - u], {"x": 2}, {"u": 4}), {})
    assert model.a[0, 0] == pytest.approx(4)


@pytest.mark.parametrize("order", [2, 3, 4, 5])
@pytest.mark.parametrize("variant", range(5))
def test_every_boiler_has_one_integrator_and_the_pressure_no_share_in_it(order, variant):
    """The heat is rounded, so the boiler is not quite at rest."""
    parameters = {"order": order, "variant": variant, "static_variant": variant, "b1": 0.7}
    model = linearise(DrumBoiler(), {"Q": 147.082, "qf": 90, "w": 90}, parameters, outputs=["P", "level"])
    poles = np.sort(np.linalg.eigvals(model.a).real)
    assert len(poles) == order and poles[-1] == 0
    assert -1 / poles[-2] == pytest.approx(525.0, abs=0.1)
    assert not slopes(model)[0].any() and slopes(model)[1].all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"u": {"steam": 1}}, '"steam" is not an input of the plant; it has Q, qf, w, Tf'),
        ({"u": {}, "inputs": ["P"]}, '"P" is not an input'),
        ({"u": {}, "outputs": ["Q"]}, '"Q" is not an output'),
        ({"u": {}, "p": {"mass": 1}}, '"mass" is not a parameter'),
        ({"u": {"qf": 61}}, "trips instead of coming to rest at these inputs: the level"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(PlantError, match=message):
        linearise(DrumBoiler(), **arguments)


def test_plants_that_cannot_be_linearised_say_why():
    filling = plant_of(lambda level, feed: [feed - 1], {"level": 1}, {"feed": 2})
    with pytest.raises(PlantError, match="does not come to rest at these inputs: level keeps changing"):
        linearise(filling, {})
    filling.initial_inputs = {}
    with pytest.raises(PlantError, match="without a value for feed"):
        linearise(filling, {})
    empty = plant_of(lambda level, feed: [feed - math.sqrt(level)], {"level": 0}, {"feed": 0})
    with pytest.raises(PlantError, match=r"test_linearise.py, line \d+.*ValueError"):
        linearise(empty, {})
