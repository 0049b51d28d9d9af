"""Test moves through the controller's own optimisation, against a plant that shares no code with it."""

import numpy as np
import pytest

from controller.core.laws.registry import make_law
from controller.core.state import capture, pack, restore, unpack
from controller.live.cycle.modes import Mode
from controller.live.cycle.offline import OfflineLoop
from controller.live.cycle.records import Command
from controller.settings.errors import InputError
from sim_plant.linear import LinearProcess, transfer_block
from tests.support.loops import configure, lag, ramp

ZONE = {"low": -0.1, "high": 0.1, "noise": 0.002}
SQUARE = {"y": {"a": lag(1, 4, 1), "b": lag(0.5, 6)}, "z": {"a": lag(-0.4, 3, 2), "b": lag(1, 5)}}


def square(cv=None, mv=None, response=SQUARE, **sections):
    cvs, mvs = {"y": ZONE, "z": ZONE} | (cv or {}), {"a": {}, "b": {}} | (mv or {})
    return configure(cvs, mvs, response, **sections)


def run(config, samples, mvs=(), plant=None, load=lambda k: 0.0, wait=1):
    """`load` adds to the first CV. Returns the loop, the values by name, and the decisions."""
    response = plant or config.model.submodels[0].model_dump(exclude_unset=True)["response"]
    blocks = [transfer_block(u, y, **channel) for y, row in response.items() for u, channel in row.items()]
    process = LinearProcess(blocks, dict.fromkeys(config.cv | config.mv, 0.0), list(config.cv), 1.0)
    loop, inputs, rows, decisions = OfflineLoop(config), dict.fromkeys(config.mv, 0.0), [], []
    for k in range(samples):
        if k == wait:
            loop.cycle.apply(Command.to_retest("erik", list(mvs)))
        rows.append(dict(process.outputs()) | inputs)
        rows[-1][next(iter(config.cv))] += load(k)
        record, writes = loop.step(rows[-1])
        decisions.append(record.decision)
        process.advance(1.0, inputs := inputs | writes)
    return loop, {name: np.array([row[name] for row in rows]) for name in rows[0]}, decisions


def test_zones_hard_limits_and_constraints_hold_while_the_mvs_move_independently():
    limits = {"a": {"low": -0.01, "high": 0.2, "max_move": 0.01}}
    config = square(mv=limits, constraints={"sum": {"terms": {"a": 1, "b": 1}, "high": 0.04}})
    loop, path, decisions = run(config, 160)
    assert max(np.abs(path["y"]).max(), np.abs(path["z"]).max()) <= 0.1
    assert path["a"].min() >= -0.01 - 1e-9 and np.abs(np.diff(path["a"])).max() <= 0.01 + 1e-9
    assert (path["a"] + path["b"]).max() <= 0.04 + 1e-7
    assert np.linalg.eigvalsh(np.cov(path["a"], path["b"])).min() > 0.008**2
    assert loop.cycle.mode is Mode.CONTROL and not any(each.testing for each in decisions)
    assert decisions[-1].reasons["a"] == "a makes test moves, so that the model can be checked."


def test_only_the_named_mvs_are_stepped():
    _, path, _ = run(square(), 90, ["b"])
    assert np.ptp(path["b"]) > 0.05 and np.ptp(path["a"]) < 0.1 * np.ptp(path["b"])


@pytest.mark.slow
def test_the_weak_direction_of_an_ill_conditioned_plant_gets_the_larger_moves():
    column = {"y": {"a": lag(4.39), "b": lag(-4.32)}, "z": {"a": lag(5.41), "b": lag(-5.48)}}
    _, path, _ = run(square(response=column), 500)
    together, apart = np.std(path["a"] + path["b"]), np.std(path["a"] - path["b"])
    assert together > 2 * apart and np.abs(path["z"]).max() <= 0.1


@pytest.mark.parametrize("most", [0.01, 0.04])
def test_no_more_cost_is_given_up_than_the_setting_allows(most):
    config = configure({"y": ZONE}, {"a": {"cost": 2}}, {"y": {"a": lag(1, 2)}}, steptest={"max_cost": most})
    _, path, _ = run(config, 260, wait=60)
    given_up = 2 * (path["a"][80:].mean() + 0.1)  # without a test, y rests on its low limit
    assert 0.5 * most < given_up < 1.1 * most and np.ptp(path["a"][80:]) > most / 10


def test_a_set_point_is_kept_by_moving_the_mvs_against_each_other():
    _, path, _ = run(square({"y": {"setpoint": 0}}), 120)
    assert np.ptp(path["z"]) > 0.05 and np.abs(path["y"]).max() < 0.1 * np.ptp(path["z"])


def test_with_no_room_nothing_moves_and_the_test_ends_with_advice():
    loop, path, _ = run(square({"y": {"setpoint": 0}, "z": {"setpoint": 0}}), 80)
    assert np.ptp(path["a"]) == 0 and "give set points a zone" in loop.cycle.retest.ending


def test_a_limit_that_is_given_up_is_missed_by_no_more_for_the_test():
    cvs = {"y": ZONE, "z": {"low": 0.3, "rank": 2}}
    _, path, _ = run(configure(cvs, {"a": {}}, {"y": {"a": lag(1)}, "z": {"a": lag(1)}}), 120, wait=70)
    assert path["z"][70:].min() > 0.1 - 0.002 and path["y"][70:].max() < 0.1 + 0.002


def test_a_level_is_tested_with_pulses_and_stays_in_its_zone():
    _, path, _ = run(configure({"y": ZONE}, {"a": {}}, {"y": {"a": ramp(0.05, 1)}}), 200)
    assert np.ptp(path["a"]) > 0.05 and np.ptp(path["y"]) > 0.01 and np.abs(path["y"]).max() <= 0.1


def test_it_yields_to_an_upset_at_once_does_no_worse_than_control_alone_and_goes_on_afterwards():
    def outside(wait):
        _, path, decisions = run(square(), 130, load=lambda k: 0.3 * (k >= 50), wait=wait)
        return np.maximum(path["y"] - 0.1, 0).sum(), [each.retest for each in decisions]

    (tested, states), (alone, _) = outside(1), outside(-1)
    assert states[49] == "moving" and "yielding" in states[50:52] and states[-1] == "moving"
    assert tested < 1.2 * alone


def test_supervision_still_stops_a_wrong_sign_during_a_test():
    config = configure({"y": ZONE}, {"a": {"max_move": 0.02}}, {"y": {"a": lag(1, 4, 1)}})
    loop, path, _ = run(config, 120, plant={"y": {"a": lag(-1, 4, 1)}}, load=lambda k: 0.2 * (k > 40))
    assert loop.cycle.mode is Mode.ADVISORY and np.abs(path["a"]).max() < 0.7  # 35 % of its range
    assert loop.cycle.retest.ending == "control has stopped"


def test_it_ends_at_its_time_limit_and_no_change_of_mode_brings_it_back():
    loop, _, decisions = run(square(steptest={"max_duration": "20s"}), 25)
    assert [each.retest for each in decisions[20:22]] == ["moving", None]
    loop.cycle.apply(Command.to_retest("erik", []))
    for mode in (Mode.ADVISORY, Mode.CONTROL):
        loop.cycle.apply(Command("olga", mode))
    assert not loop.cycle.retest.mvs


def test_a_stored_state_goes_on_exactly_and_a_law_alone_forgets_the_test():
    config, readings = square(), {"y": 0.0, "z": 0.0, "a": 0.0, "b": 0.0}
    law = run(config, 30)[0].cycle.law
    copies = [restore(make_law(config), unpack(pack(capture(law)))) for _ in range(2)]
    assert (
        copies[0].step(readings, retest=["a", "b"]).setpoints
        == law.step(readings, retest=["a", "b"]).setpoints
    )
    assert copies[1].step(readings).retest is None


@pytest.mark.parametrize(
    ("config", "mvs", "cause"),
    [
        (square, ["c"], "'c' is not an MV"),
        (lambda: square(mv={"a": {"in_service": False}}), ["a"], "a cannot be tested"),
        (lambda: square(tuning={"target": False}), [], "needs the steady-state target"),
    ],
)
def test_a_retest_that_cannot_be_made_is_refused_with_the_cause(config, mvs, cause):
    with pytest.raises(InputError, match=cause):
        OfflineLoop(config()).cycle.apply(Command.to_retest("erik", mvs))
