"""The search beats PI, tunes each loop for itself, and honours what is pinned."""

import tomllib

import numpy as np
import pytest

from controller.core.laws.zone_mpc.law import ZoneMpc
from controller.core.model import disturbances
from controller.core.tuning import derivation
from controller.core.tuning.derivation import with_derived
from tests.support.loops import Loop, configure, lag, ramp
from tests.support.plant_families import Mpc, Pi, Plant, random_plant, scores, settles

SLOW = {"a": {"feed": lag(5, 120, 2)}}


def derived(response, cv=None, mv=None, **sections):
    mvs = {name: (mv or {}).get(name, {}) for row in response.values() for name in row}
    cvs = {name: {"setpoint": 0, **(cv or {}).get(name, {})} for name in response}
    return with_derived(configure(cvs, mvs, response, **sections))


def error_after_a_load(config, samples=100):
    plant = {
        cv: {mv: own.model_dump() for mv, own in row.items()}
        for cv, row in config.model.submodels[0].response.items()
    }
    plant["a"]["load"] = plant["a"]["feed"]
    loop = Loop(config, plant)
    loop.inputs["load"] = 0.1
    loop.run(samples)
    return np.abs(loop["a"]).sum()


def test_it_beats_pi_with_less_travel_on_a_coupled_plant():
    plant = random_plant("lag", 1)
    config = plant.config(tuning={"solver": "daqp"})
    assert (scores(lambda: Mpc(config), plant) / scores(lambda: Pi(plant), plant) < [0.6, 0.9, 0.5]).all()


@pytest.mark.parametrize("gains", [(1.2, 0.8), (0.8, 1.2)])
def test_a_high_purity_column_settles_with_opposite_errors_in_its_inputs(gains):
    ones = np.ones((2, 2))
    plant = Plant(np.array([[87.8, -86.4], [108.2, -109.6]]), 75 * ones, 0 * ones, 0 * ones, ones, ones < 0)
    assert settles(lambda: Mpc(plant.config(tuning={"solver": "daqp"})), plant, np.array(gains), 600)


@pytest.mark.parametrize("other", [lag(1, 10, 16), lag(0.5, 300, 60), ramp(0.01, 4)])
def test_an_unrelated_loop_changes_nothing(other):
    alone, beside = (error_after_a_load(derived(each)) for each in (SLOW, SLOW | {"b": {"v": other}}))
    assert beside == pytest.approx(alone, rel=0.05)


def test_a_weak_channel_that_starts_the_wrong_way_slows_no_loop():
    weak = {"num": [40, -0.1], "den": [15600, 250, 1], "delay": 0}
    other = {"v": lag(-1.1, 130)}
    alone, coupled = (derived(SLOW | {"b": other | more}) for more in ({}, {"feed": weak}))
    assert error_after_a_load(coupled) < 1.3 * error_after_a_load(alone)


def test_the_search_repeats_exactly_and_what_it_prints_pins_it(monkeypatch):
    response = {"a": {"feed": lag(2, 10, 3), "v": lag(1, 5)}, "b": {"feed": lag(0.4), "v": ramp(0.05)}}
    first = derived(response)
    monkeypatch.setattr(derivation, "_found", {})
    assert derived(response).tuning.derived == first.tuning.derived
    printed = ZoneMpc(first).tuning_toml()
    pinned = derived(response, **tomllib.loads(printed))
    assert error_after_a_load(pinned, 40) == pytest.approx(error_after_a_load(first, 40), rel=1e-4)


def test_a_pinned_value_stands_and_the_rest_is_found_around_it():
    config = derived(SLOW, mv={"feed": {"move_weight": 0.5}}, tuning={"output_noise": 0.001, "quickness": 2})
    found = tomllib.loads(ZoneMpc(config).tuning_toml())
    assert (found["mv"]["feed"]["move_weight"], found["cv"]["a"]["output_noise"]) == (0.5, 0.001)


def test_quickness_acts_on_the_loop_that_asks_for_it():
    response = SLOW | {"b": {"v": lag(1)}}
    usual, calm, other = (
        error_after_a_load(derived(response, cv))
        for cv in ({}, {"a": {"quickness": 0.5}}, {"b": {"quickness": 0.5}})
    )
    assert calm > 1.5 * usual and other == pytest.approx(usual, rel=1e-6)


def test_noise_and_a_doubtful_gain_both_make_a_loop_calmer():
    def model(**more):
        return {"submodels": [{"response": SLOW, **more}]}

    doubtful = model(grades={"a": {"feed": {"grade": "poor", "interval": [3, 10]}}})
    clean = {"a": {"noise": 0.001}}
    usual = error_after_a_load(derived(SLOW, clean))
    assert error_after_a_load(derived(SLOW, {"a": {"noise": 0.1}})) > 2 * usual
    assert error_after_a_load(derived(SLOW, clean, model=doubtful)) >= usual


def test_a_change_at_run_time_does_not_search(monkeypatch):
    law = ZoneMpc(derived(SLOW))
    before = tomllib.loads(law.tuning_toml())["mv"]["feed"]["move_weight"]
    monkeypatch.setattr(derivation, "search", None)
    law.change("a", weight=10)
    assert tomllib.loads(law.tuning_toml())["mv"]["feed"]["move_weight"] == pytest.approx(10 * before)


@pytest.mark.parametrize("largest", [160, 4], ids=["whole", "in groups"])
def test_a_load_that_one_cv_shows_is_expected_in_the_others(largest, monkeypatch):
    monkeypatch.setattr(disturbances, "_MOST_IN_A_BLOCK", largest)
    law = ZoneMpc(
        derived({name: {"u": lag(gain, 10)} for name, gain in zip("abcde", [1, 1, 1, 1, -2], strict=True)})
    )
    law.step(dict.fromkeys("abcdeu", 0.0), optimise=False)
    for value in 0.2 * -np.expm1(-np.arange(1, 41) / 10):
        estimates = law.step({"a": value, "u": 0}, optimise=False).estimates
    assert estimates["b"] == pytest.approx(value, rel=0.3)
    assert estimates["e"] == pytest.approx(-2 * value, rel=0.3)


def horizon(response, **tuning):
    return ZoneMpc(derived(response, tuning=tuning)).memory


def test_a_slow_tail_is_cut_from_the_horizon_at_no_cost_to_control():
    whole = horizon(SLOW, method="rules")
    assert whole == pytest.approx(4 / 3 * (2 + 120 * np.log(20)), abs=2) and horizon(SLOW) < whole / 5
    cut, uncut = (error_after_a_load(derived(SLOW, tuning=each), 200) for each in ({}, {"horizon": whole}))
    assert cut < 1.05 * uncut


def test_without_a_target_the_horizon_waits_for_the_tail():
    assert horizon(SLOW, target=False) > 120 * np.log(20)


@pytest.mark.parametrize(
    ("channels", "starts"),
    [
        ({"feed": lag(1, 200, 70)}, 70),
        ({"feed": lag(1, 200), "v": lag(0.05, 5, 150)}, 150),
        ({"feed": {"num": [-200, 1], "den": [10000, 200, 1]}}, 190),  # 1 - (1 + 3t/T) exp(-t/T) = 0
    ],
)
def test_a_cut_horizon_sees_every_channel_start_the_right_way(channels, starts):
    assert horizon({"a": channels}) > starts + 50


def test_a_cut_horizon_keeps_the_pinned_moves():
    assert derived(SLOW, tuning={"moves": [0, 10, 80]}).tuning.derived.moves == [0, 10, 80]
