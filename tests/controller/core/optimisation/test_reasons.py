"""A sentence names the root of a move, and limits are ranked by what they cost."""

import copy
import json
import pickle

import pytest

from controller.core.laws.zone_mpc.law import ZoneMpc
from controller.core.optimisation import reasons
from controller.settings.loader import load_config
from tests.support.explanations import Doubting
from tests.support.loops import Loop, configure, lag
from zonempc._examples import example_path


def test_reflux_rises_for_the_top_that_it_raises_and_goes_on_saying_so():
    law = Doubting(load_config(example_path("column")))
    readings, said = {"top": 95.0, "bottom": 0.5, "reflux": 1.95, "steam": 1.71, "feed": 2.45}, []
    for _ in range(5):
        decision = law.step(readings)
        readings |= decision.setpoints
        said += [decision.reasons["reflux"]] * decision.reasons["reflux"].startswith("reflux is rising")
    assert said and all(each.endswith("to keep the low limit of top.") for each in said)
    assert law.tally["hold"] == law.tally["moves"] > 0


def test_a_cost_is_the_root_of_a_move_that_only_keeps_a_limit_on_the_way():
    config = configure({"y": {"low": 0}}, {"u": {"cost": 1}, "v": {}}, {"y": {"u": lag(1), "v": lag(1)}})
    said = Loop(config).run(2).reasons
    assert said["u"].startswith("u is falling") and said["u"].endswith("to lower the cost of u.")
    assert said["v"].endswith("to balance the other moves, which are to lower the cost of u.")


def test_a_measured_disturbance_is_named_only_if_it_is_the_trouble():
    response = {"y": {"u": lag(1), "d": lag(1), "e": lag(1)}}
    loop = Loop(configure({"y": {"high": 0.05}}, {"u": {}}, response, dv={"d": {}, "e": {}}))
    loop.run(1)
    loop.inputs |= {"d": -0.1, "e": 0.6}
    assert loop.run(2).reasons["u"].endswith("to keep the high limit of y, as e has risen.")
    loop.run(80)
    loop.mpc.change("y", high=-0.2)
    assert loop.run(1).reasons["u"].endswith("to keep the high limit of y.")


def test_noise_at_a_limit_is_no_reason_to_change_the_sentence():
    config = configure({"y": {"low": 0}}, {"u": {"cost": 1}}, {"y": {"u": lag(1)}})
    loop = Loop(config, noise=0.001)
    loop.run(30)
    assert len({loop.run(1).reasons["u"].partition(", to ")[2] for _ in range(30)}) == 1


def test_limits_are_ranked_by_what_relaxing_them_earns_until_the_next_one_binds():
    """y = 2 u rests on 0.2, and z = u would stop u at 0.15. v costs 3, and rests on its own limit."""
    config = configure(
        {"y": {"high": 0.2}, "z": {"high": 0.15}},
        {"u": {"cost": -4}, "v": {"cost": 3, "low": -0.5}, "w": {"cost": 1}},
        {"y": {"u": lag(2)}, "z": {"u": lag(1)}},
    )
    first, second = (
        ZoneMpc(config).step(dict.fromkeys("yzuvw", 0)).holding_back
    )  # w is at the end of its range
    assert (first.limit, first.value, second.limit) == ("v.low", -0.5, "y.high")
    assert (first.price, first.holds_to, first.earns) == pytest.approx((3, -0.7, 0.6))
    assert (second.price, second.holds_to, second.earns) == pytest.approx((2, 0.3, 0.2), rel=0.06)


def test_sentences_cost_nothing_until_read_and_are_then_of_their_own_sample(monkeypatch):
    loop = Loop(configure({"y": {"low": 0.3}}, {"u": {}}, {"y": {"u": lag(1)}}))
    expected = copy.deepcopy(loop).run(1).reasons
    with monkeypatch.context() as patch:
        patch.setattr(reasons, "find_causes", None)
        first = loop.run(1)
        loop.run(30)
    assert pickle.loads(pickle.dumps(first)).reasons == json.loads(json.dumps(first.reasons)) == expected
