"""What the review says of speed and noise, and the tuning that it prints."""

import tomllib

import numpy as np
import pytest

from controller.settings.loader import parse_config
from controller.workbench.review.design import MpcDesign
from controller.workbench.review.output import review_of
from controller.workbench.review.zone_mpc_tables import tables
from tests.support.loops import Loop, configure, lag, ramp


def single(channel, cv=None, **tuning):
    return configure({"y": {"setpoint": 0} | (cv or {})}, {"u": {}}, {"y": {"u": channel}}, tuning=tuning)


def test_the_figures_are_those_of_the_controller_set_to_that_quickness(review):
    channel, cv = lag(1, 10, 2), {"noise": 0.002, "supervise": False}  # its tests shift set points
    choices = review(single(channel, cv)).quickness
    assert [choice.quickness for choice in choices] == [0.5, 1, 2]
    found, config = choices[0].performance, single(channel, cv, quickness=0.5)

    loop = Loop(config, {"y": {"u": channel, "load": channel}})
    loop.run(100)
    loop.inputs["load"] = 0.01
    loop.run(90)
    errors = np.abs(loop["y"][100:])
    assert found.settling["y"].load == np.flatnonzero(errors > 0.1 * errors.max())[-1] + 1
    assert found.settling["y"].open_loop == pytest.approx(2 + 10 * np.log(10), abs=1)

    loop.run(60)
    loop.mpc.change("y", setpoint=0.1)
    loop.run(40)
    settled = np.flatnonzero(np.abs(loop["y"][-40:] - 0.1) > 0.01)[-1] + 1
    assert 0 <= settled - found.settling["y"].setpoint <= 2  # the default ramp takes two samples

    noisy = Loop(config, noise=0.002)
    noisy.run(500)
    assert found.travel["u"] == pytest.approx(np.abs(np.diff(noisy["u"][50:])).mean() / 2, rel=0.15)


@pytest.mark.parametrize("channel", [lag(1, 30, 2), lag(1, 3, 15), ramp(0.05, 3)])
def test_quicker_settles_sooner_and_travels_further(review, said, channel):
    result = review(single(channel))
    calm, usual, quick = (choice.performance for choice in result.quickness)
    assert calm.settling["y"].load > 1.25 * usual.settling["y"].load > 1.25**2 * quick.settling["y"].load
    assert calm.travel["u"] < usual.travel["u"] < quick.travel["u"]
    assert not said(result, "slow")


def test_a_very_slow_loop_is_a_warning(review, said):
    result = review(single(lag(1, 5, 1), quickness=0.05))
    assert "very slow to settle for y" in said(result, "slow")
    assert "Raise `quickness`" in said(result, "slow")
    assert any("0.05 (in force)" in line for table in tables(result, 60) for line in table.lines())


def test_the_rules_have_no_quickness(review):
    assert len(review(single(lag(1), method="rules")).quickness) == 1


def merged(given, more):
    return given | {k: merged(given.get(k, {}), v) if isinstance(v, dict) else v for k, v in more.items()}


@pytest.mark.parametrize("method", ["search", "rules"])
@pytest.mark.parametrize("gains", [[1], [1, 3]])
def test_the_printed_tuning_pins_the_same_controller(method, gains):
    ranged = {"range": [-1, 1]}
    submodels = [
        {
            "at": {"u": gain / 4, "v": 0, "d": 0},
            "response": {"a": {"u": lag(gain, 4, 1), "d": lag(1)}, "b": {"u": lag(0.5), "v": ramp(0.1, 1)}},
        }
        for gain in gains
    ]
    given = {
        "sample_time": "1s",
        "cv": {"a": ranged | {"setpoint": 0, "quickness": 0.7}, "b": ranged | {"high": 0, "rank": 2}},
        "mv": {"u": ranged, "v": ranged},
        "dv": {"d": ranged},
        "model": {"time_unit": "s", "submodels": submodels},
        "tuning": {"method": method, "quickness": 1.5},
    }
    printed = tomllib.loads(review_of(parse_config(given), [], False).tuning)
    before, after = (MpcDesign.of(parse_config(each)).tuning for each in (given, merged(given, printed)))
    assert (before.horizon, before.moves, before.ramp) == (after.horizon, after.moves, after.ramp)
    for key in ("weights", "move_weight", "approach", "target_filter", "input_noise", "output_noise"):
        assert getattr(after, key) == pytest.approx(getattr(before, key), rel=1e-5)
    levels = before.integrating
    assert after.rate_noise * levels == pytest.approx(before.rate_noise * levels, rel=1e-5)
    for one, other in zip(before.disturbances, after.disturbances, strict=True):
        assert other.b == pytest.approx(one.b, rel=1e-5)
