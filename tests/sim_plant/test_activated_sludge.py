"""The activated sludge plant against the values of an independent prototype."""

import math

import numpy as np
import pytest

from controller.settings.loader import load_config
from sim_plant.ode import OdeProcess
from sim_plant.plant import Trip
from sim_plant.plants.activated_sludge import ActivatedSludge
from zonempc._examples import example_path
from zonempc._plants import make_simulator
from zonempc._simulate import simulate

PLANT = ActivatedSludge()
HOUR = 3600
NOMINAL = (550, 35, 350, 1100)
IP1, IP3 = (350, 50, 300, 950), (900, 25, 300, 1450)
EXAMPLE = example_path("activated-sludge")


def inputs(values):
    return dict(zip(("qr", "qp", "si", "qi"), values, strict=True))


def rates(state):
    x = dict(zip(PLANT.states, state, strict=True))
    return np.array(list(PLANT.derivatives(x, inputs(NOMINAL), PLANT.parameters).values()))


def steady(u, **parameters):
    return OdeProcess(PLANT, u, parameters, HOUR).outputs()


def test_derivatives():
    expected = [-75.563729, -14.907342, -0.287074, -5.512754, -1.748729, 87.392618]
    assert rates((2000, 100, 2, 80, 600, 5000)) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("point", "expected"),
    [
        (NOMINAL, [1856.934, 91.170, 1.490, 66.509, 524.729, 5116.426]),
        (IP1, [1021.252, 109.844, 1.806, 19.545, 184.882, 3275.093]),
        (IP3, [1720.164, 101.888, 1.108, 123.890, 733.689, 4179.288]),
        ((345, 115, 400, 1150), [451.514, 275.651, 1.620, 10.282, 86.470, 1444.284]),
    ],
)
def test_steady_state_and_its_mass_balance(point, expected):
    x, (qr, qp, _, qi) = steady(inputs(point)), point
    assert list(x.values()) == pytest.approx(expected, abs=6e-4)
    assert (qi + qr) * x["x1"] == pytest.approx((qi - qp) * x["xd"] + (qr + qp) * x["xr"], rel=1e-8)


def test_nominal_eigenvalues():
    x = np.array(list(steady(inputs(NOMINAL)).values()))
    jacobian = np.array([(rates(x + d) - rates(x - d)) / 2e-3 for d in 1e-3 * np.eye(6)]).T
    expected = [-2.55485, -0.97206, -0.78275 - 0.14988j, -0.78275 + 0.14988j, -0.56007, -0.00944]
    assert np.sort_complex(np.linalg.eigvals(jacobian)) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("point", "expected"),
    [
        (IP1, [-0.15899, 1.66487, 0.24962, 0.10503]),
        (NOMINAL, [-0.04563, 1.44589, 0.16577, 0.10468]),
        (IP3, [0.00335, 0.76794, 0.29765, 0.10561]),
    ],
)
def test_steady_gains_of_substrate(point, expected):
    gains = [
        (steady(inputs(point + d))["s1"] - steady(inputs(point - d))["s1"]) / 0.1 for d in 0.05 * np.eye(4)
    ]
    assert gains == pytest.approx(expected, abs=1e-5)


STEPS = {
    ("qr", 750): {
        "s1": [89.047, 83.584, 83.511, 84.781, 85.736],
        "x1": [1980.993, 2062.489, 2048.978, 2015.050, 1990.196],
        "xd": [72.450, 89.103, 91.343, 88.365, 86.262],
    },
    ("qi", 1400): {
        "s1": [106.513, 121.549, 124.526, 125.662, 126.546],
        "x1": [1746.843, 1648.332, 1631.009, 1612.526, 1598.358],
        "xd": [86.929, 90.214, 86.566, 84.912, 83.665],
    },
}


@pytest.mark.parametrize("step", STEPS)
def test_step_from_nominal(step):
    process = OdeProcess(PLANT, inputs(NOMINAL), {}, HOUR)
    for index, hours in enumerate(np.diff([0, 1, 4, 24, 100, 10_000])):
        process.advance(hours * HOUR, inputs(NOMINAL) | dict([step]))
        for name, expected in STEPS[step].items():
            assert process.outputs()[name] == pytest.approx(expected[index], abs=6e-4)


@pytest.mark.parametrize(
    ("parameters", "s1"),
    [
        ({"V": 3628, "As": 2449.4}, 91.170),
        ({"V": 3616.5, "As": 2459.4}, 91.272),
        ({"V": 3796.3, "As": 2308.9}, 89.879),
        ({"V": 3604.3, "As": 2452}, 91.731),
        ({"V": 3632.1, "As": 2432}, 91.407),
        ({"V": 3605.4, "As": 2452.1}, 91.700),
    ],
    ids=list("ABCDEF"),
)
def test_flowsheet(parameters, s1):
    assert steady(inputs(NOMINAL), **parameters)["s1"] == pytest.approx(s1, abs=6e-4)


@pytest.mark.parametrize(("xi", "s1"), [(0, 146.7), (40, 109.1), (120, 80.2)])
def test_influent_biomass(xi, s1):
    assert steady(inputs(NOMINAL), xi=xi)["s1"] == pytest.approx(s1, abs=0.05)


def test_uncontrolled_storm():
    run = simulate(load_config(EXAMPLE), EXAMPLE.parent, control=False)
    s1 = np.array([row["s1"] for row in run.truth])
    assert s1[run.time.index(60 * HOUR)] == pytest.approx(110.510, abs=6e-4)
    assert s1.max() == pytest.approx(116.4, abs=0.05)
    assert 0.5 * np.maximum(s1 - 100, 0).sum() == pytest.approx(285.3, abs=0.05)


def test_the_daily_cycle_outlasts_the_duration():
    simulator = make_simulator(load_config(EXAMPLE), EXAMPLE.parent)
    simulator.advance(200 * HOUR)
    assert simulator.truth()["qi"] == pytest.approx(1080 + 60 * math.sin(2 * math.pi * 200 / 24))


def test_purging_more_than_flows_in_trips():
    simulator = make_simulator(load_config(EXAMPLE), EXAMPLE.parent)
    simulator.set_inputs({"qp": 1200})
    with pytest.raises(Trip, match="tripped after 1800 s: the purge"):
        simulator.advance(HOUR)
