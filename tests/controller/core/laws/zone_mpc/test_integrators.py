"""CVs that ramp."""

import numpy as np
import pytest

from controller.core.model.build import build_submodel
from tests.support.loops import Loop, configure, lag, ramp

SWELL = {"num": [-0.12, 0.02], "den": [4.0, 1.0, 0.0], "delay": 1.4}  # goes the wrong way first


@pytest.mark.parametrize("channel", [ramp(0.02, 2.5), SWELL, lag(2, 7, 3.2)])
def test_the_trend_is_where_the_response_ends(channel):
    config = configure({"y": {}}, {"u": {}}, {"y": {"u": channel}})
    model = build_submodel(config, config.model.submodels[0])
    gains = model.gains
    assert (gains.offset + 400 * gains.slope) == pytest.approx(model.responses(400).dense()[-1])
    for move in (1.0, -0.3):
        model.advance(np.array([move]))
    end = model.trend()
    assert (end.offset + 400 * end.slope) == pytest.approx(model.free_response(400)[-1])


def test_a_state_space_integrator_has_the_gains_of_its_transfer_function():
    """1 / (s (4 s + 1)) answers a step with t - 4 in the end."""
    system = {"inputs": ["u"], "outputs": ["y"], "a": [[0, 1], [0, -0.25]], "b": [[0], [0.25]], "c": [[1, 0]]}
    config = configure({"y": {}}, {"u": {}}, None, model={"submodels": [{"state_space": system}]})
    gains = build_submodel(config, config.model.submodels[0]).gains
    assert (gains.offset.item(), gains.slope.item()) == pytest.approx((-4, 1))


@pytest.mark.parametrize("gain", [0.7, 1.3])
@pytest.mark.parametrize("channel", [ramp(0.02), ramp(0.5, 4), SWELL])
def test_an_unmeasured_ramp_leaves_no_offset(channel, gain):
    config = configure({"y": {"setpoint": 0.1}}, {"u": {}}, {"y": {"u": channel}})
    loop = Loop(config, {"y": {"u": channel, "leak": ramp(0.004)}}, gain=gain)
    loop.inputs["leak"] = 1.0
    loop.run(600)
    assert loop["y"][-30:] == pytest.approx(0.1, abs=1e-3)
    assert loop["u"][-1] == pytest.approx(-0.004 / channel["num"][-1], abs=1e-3)


def test_a_level_inside_its_zone_is_balanced_where_it_is():
    response = {"y": {"u": ramp(-0.02), "v": lag(1), "d": ramp(0.02)}}
    loop = Loop(configure({"y": {"low": -0.5, "high": 0.5}}, {"u": {}, "v": {}}, response, dv={"d": {}}))
    loop.run(2)
    loop.inputs["d"] = 0.3
    loop.run(200)
    assert loop["u"][-1] == pytest.approx(0.3, abs=1e-4)
    assert 0 < loop["y"][-1] < 0.5
    assert np.abs(loop["v"]).max() < 1e-6


def test_two_cvs_on_one_inventory_meet_their_limits_together():
    response = {"y": {"u": ramp(0.02), "v": ramp(-0.02)}, "z": {"u": ramp(0.04), "v": ramp(-0.04)}}
    cv = {"y": {"low": 0.2}, "z": {"high": 0.6, "cost": -1}}
    loop = Loop(configure(cv, {"u": {"ideal": 0.3}, "v": {}}, response))
    decision = loop.run(500)
    assert (loop["y"][-1], loop["z"][-1]) == pytest.approx((0.3, 0.6), abs=2e-3)
    assert (loop["u"][-1], loop["v"][-1]) == pytest.approx((0.3, 0.3), abs=1e-3)
    assert not decision.given_up


def test_a_balance_that_cannot_be_reached_is_given_up_and_explained():
    response = {"y": {"u": ramp(-0.01), "d": ramp(0.01)}}
    loop = Loop(configure({"y": {"low": -0.9, "high": 0.9}}, {"u": {"high": 0.2}}, response, dv={"d": {}}))
    loop.run(2)
    loop.inputs["d"] = 0.5
    decision = loop.run(40)
    assert loop["u"][-1] == pytest.approx(0.2, abs=1e-3)
    assert decision.given_up["y.balance"].by == pytest.approx(0.003, abs=1e-6)
    assert decision.given_up["y.balance"].to == ("u.high",)


@pytest.mark.parametrize("target", [True, False])
@pytest.mark.parametrize("aim", [{"low": -0.1, "high": 0.1}, {"setpoint": 0}])
def test_a_lost_level_is_balanced_against_its_last_load_the_dvs_and_the_costs(aim, target):
    response = {"y": {"u": ramp(-0.02, 2), "d": ramp(0.02, 2)}}
    config = configure({"y": aim}, {"u": {"cost": -0.1}}, response, dv={"d": {}}, tuning={"target": target})
    loop = Loop(config, {"y": response["y"] | {"leak": ramp(0.02)}})
    loop.inputs["leak"] = 0.1
    loop.run(120)
    loop.inputs |= {"u": 0.6, "d": 0.2}
    loop.run(80, dropped=["y"])
    assert loop["u"][-1] == pytest.approx(0.3, abs=2e-3)
    assert np.ptp(loop["y"][120:]) < 0.06  # ten samples of the imbalance


@pytest.mark.parametrize(
    ("aim", "balance"), [({"cost": 1}, 0), ({"ideal": 0}, 0), ({"low": 0, "in_service": False}, 0.4)]
)
def test_only_a_level_that_was_ours_to_control_is_balanced(aim, balance):
    loop = Loop(configure({"y": aim}, {"u": {}}, {"y": {"u": ramp(-0.02)}}))
    loop.run(1, optimise=False)
    loop.inputs["u"] = 0.4
    loop.run(60, dropped=["y"])
    assert loop["u"][-1] == pytest.approx(balance, abs=1e-3)


def test_a_lost_level_stays_balanced_while_another_cv_needs_its_mv():
    response = {"y": {"u": ramp(-0.02), "v": ramp(0.02)}, "z": {"u": lag(1)}}
    loop = Loop(configure({"y": {"low": -0.5}, "z": {"setpoint": 0.3}}, {"u": {}, "v": {}}, response))
    loop.run(100, dropped=["y"])
    assert (loop["u"][-1], loop["v"][-1]) == pytest.approx((0.3, 0.3), abs=1e-3)
    assert np.abs(loop["y"]).max() < 0.05
