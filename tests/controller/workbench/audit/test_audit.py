"""Records are made with scipy's own simulation, or in closed loop against the simulated plant."""

import numpy as np
import pytest
from scipy import signal

from controller.settings.errors import InputError
from controller.settings.loader import parse_config
from controller.workbench.audit.update import held_out_errors, refitted
from controller.workbench.audit.verdicts import audit
from controller.workbench.data.record import Record
from tests.support.drifted_plants import Operation, drifted_plant, drifts, heavy_loads
from tests.support.loops import configure, lag, ramp

SAMPLES = 1500
MODEL = {"y": {"a": lag(2, 8, 3), "b": lag(-1, 5, 1)}, "z": {"b": lag(1.5, 6, 2)}}


def steps(rng):
    return rng.uniform(-0.1, 0.1, SAMPLES)[(rng.random(SAMPLES) < 1 / 20).cumsum()]


def respond(channel, values):
    """A row has the input that was in force just before it."""
    num, den, _ = signal.cont2discrete((channel["num"], channel["den"]), 1.0)
    delayed = np.pad(values - values[0], (int(channel["delay"]), 0))[:SAMPLES]
    return signal.lfilter(num[0, 1:], den, delayed)


def record(plant, inputs=None, seed=0, **edits):
    rng = np.random.default_rng(seed)
    inputs = inputs or {name: steps(rng) for name in "ab"}
    columns = {
        cv: sum(respond(channel, inputs[name]) for name, channel in row.items())
        + rng.normal(0, 0.004, SAMPLES)
        + rng.normal(0, 0.002, SAMPLES).cumsum()
        for cv, row in plant.items()
    } | inputs
    times = np.arange(SAMPLES)
    return Record("test", 1.0, {n: edits.get(n, np.copy)(v) for n, v in columns.items()}, times, times * 1.0)


def config_of(model=MODEL, cv=None, **sections):
    return configure({name: {} for name in model} | (cv or {}), {"a": {}, "b": {}}, model, **sections)


def changed(cv, mv, channel):
    return MODEL | {cv: MODEL[cv] | {mv: channel}}


def channels(config, *records):
    return {(each["output"], each["input"]): each for each in audit(config, records).as_data()["channels"]}


def with_model(config, content):
    data = config.model_dump(mode="json", exclude_unset=True) | {"sample_time": "1s"}
    return parse_config(data | {"model": {key: value for key, value in content.items() if key != "format"}})


@pytest.mark.parametrize("ratio", [2, 0.5, 0, -1])
def test_the_one_wrong_gain_is_found_with_its_ratio_and_the_others_are_right(ratio):
    found = channels(config_of(), record(changed("y", "b", lag(-ratio or 1e-9, 5, 1))))
    assert [each["verdict"] for each in found.values()] == ["wrong", "right", "right"]
    low, high = found["y", "b"]["interval"]
    assert low - 0.01 < ratio < high + 0.01 and high - low < 0.2


@pytest.mark.parametrize("later", [6, -3])
def test_a_wrong_dead_time_is_found_and_not_taken_for_a_wrong_gain(later):
    config = config_of(changed("z", "b", lag(1.5, 3, 5)))
    found = channels(config, record(changed("z", "b", lag(1.5, 3, 5 + later))))["z", "b"]
    assert found["verdict"] == "wrong" and "dead time" in found["text"] and "gain" not in found["text"]
    assert found["dead_time_error"] == pytest.approx(later, abs=0.5)


def test_a_channel_that_the_model_lacks_is_found_and_added():
    config = config_of()
    found = audit(config, [record(changed("z", "a", lag(-0.9, 6, 2)))])
    assert [(each.output, each.input, each.missing) for each in found.wrong] == [("z", "a", True)]
    added = refitted(found, 0.25)[0]["submodels"][0]["response"]["z"]["a"]
    assert added["num"] == pytest.approx([-0.9], rel=0.1)


def test_an_input_that_stands_still_or_follows_another_is_unknown():
    moves, plant = steps(np.random.default_rng(1)), changed("y", "a", lag(4, 8, 3))
    assert channels(config_of(), record(plant, {"a": 0 * moves, "b": moves}))["y", "a"]["gain_ratio"] is None
    alike = {"y": {"a": lag(1), "b": lag(1)}}
    found = channels(config_of(alike), record({"y": {"a": lag(2), "b": lag(1)}}, {"a": moves, "b": moves}))
    assert [each["verdict"] for each in found.values()] == ["unknown"] * 2


def test_wrong_channels_are_ranked_by_what_they_do_to_the_loop_and_name_their_mvs():
    plant = {"y": {"a": lag(3, 8, 3), "b": lag(-1, 5, 1)}, "z": {"b": lag(4.5, 6, 2)}}
    found = audit(config_of(), [record(plant)])
    assert [(each.output, each.input) for each in found.wrong] == [("z", "b"), ("y", "a")]
    # The error in the gain, times that MV's row of the inverse of [[2, -1], [0, 1.5]].
    assert [each.effect for each in found.wrong] == pytest.approx([3 / 1.5, np.hypot(1 / 2, 1 / 3)], rel=0.15)
    assert found.to_test == ["b", "a"]


def test_spikes_gaps_and_a_held_analyser_do_not_mislead():
    def spoilt(values):
        values = values + 0.5 * (np.arange(SAMPLES) % 211 == 100)
        values[400:460] = np.nan
        return values

    def held(values):
        return np.pad(values[::5].repeat(5), (4, 0), "edge")[:SAMPLES]

    def lost(values):
        return np.where(np.arange(SAMPLES) // 30 == 30, np.nan, values)

    config = config_of(cv={"z": {"analyser": {"delay": "4s", "max_age": "20s"}}})
    found = channels(config, record(changed("y", "a", lag(1, 8, 3)), y=spoilt, z=held, b=lost))
    assert [each["verdict"] for each in found.values()] == ["wrong", "right", "right"]
    assert found["y", "a"]["gain_ratio"] == pytest.approx(0.5, rel=0.1)


def test_an_integrator_and_a_dv_are_audited_and_refitted_in_their_own_forms():
    model = {"y": {"a": ramp(0.05, 2), "b": lag(1, 4, 2)}}
    config = configure({"y": {}}, {"a": {}}, model, dv={"b": {}})
    plant = {"y": {"a": ramp(0.1, 2), "b": lag(1, 12, 3)}}  # a DV acts from its own row on
    content, _ = refitted(audit(config, [record(plant)]), 0.25)
    row = content["submodels"][0]["response"]["y"]
    assert row["a"]["num"] == pytest.approx([0.1], rel=0.1) and row["a"]["den"] == [1, 0]
    assert row["b"]["den"] == pytest.approx([12, 1], rel=0.2) and row["b"]["delay"] == 2


def test_an_update_leaves_the_right_channels_alone_and_held_out_data_have_no_say_in_it():
    config, plant = config_of(), changed("y", "b", lag(-2, 5, 1))
    found = audit(config, [record(plant)])
    content, refits = refitted(found, 0.25)
    response = content["submodels"][0]["response"]
    assert response["z"] == MODEL["z"] and response["y"]["a"] == MODEL["y"]["a"] and len(refits) == 1
    assert response["y"]["b"]["num"] == pytest.approx([-2], rel=0.05)
    old, new = (held_out_errors(found, each, 0.25) for each in (config, with_model(config, content)))
    assert new["y"] < old["y"] / 3 and new["z"] == old["z"]
    other = record(plant, y=lambda y: np.append(y[:1125], 1.05 * y[1125:]))
    assert refitted(audit(config, [other]), 0.25)[0] == content


def test_one_channel_of_a_state_space_model_is_mended_and_its_neighbours_are_not():
    system = {"inputs": ["a", "b"], "outputs": ["y", "z"], "a": [[-0.2]], "b": [[0.2, 0.1]], "c": [[1], [2]]}
    config = with_model(config_of(), {"submodels": [{"state_space": system}]})
    plant = {"y": {"a": lag(1), "b": lag(0.5)}, "z": {"a": lag(1), "b": lag(1)}}
    mended = refitted(audit(config, [record(plant)]), 0.25)[0]["submodels"][0]["state_space"]
    a, b, c = (np.array(mended[key]) for key in "abc")
    assert (-c @ np.linalg.solve(a, b)).ravel() == pytest.approx([1, 0.5, 1, 1], rel=0.05)


def test_a_blend_is_right_where_each_of_its_sub_models_alone_is_wrong():
    inputs = {"a": np.where(np.arange(SAMPLES) < 750, -0.5, 0.5) + steps(np.random.default_rng(2)) / 2}
    curved = np.where(inputs["a"] < 0, 1, 3) * inputs["a"]
    data = record({"y": {"a": lag(1)}}, {"a": curved}, a=lambda _: inputs["a"])
    submodels = [{"at": {"a": at}, "response": {"y": {"a": lag(gain)}}} for at, gain in ((-0.5, 1), (0.5, 3))]
    single = configure({"y": {}}, {"a": {}}, {"y": {"a": lag(1)}})
    assert channels(with_model(single, {"submodels": submodels}), data)["y", "a"]["verdict"] == "right"
    assert channels(single, data)["y", "a"]["verdict"] != "right"


def test_too_few_samples_are_refused():
    with pytest.raises(InputError, match="too few samples"):
        audit(config_of(), [record(MODEL, a=lambda a: np.where(np.arange(SAMPLES) < 20, a, np.nan))])


@pytest.mark.slow
@pytest.mark.parametrize("set_points", [False, True])
def test_heavy_disturbances_under_feedback_are_not_called_model_error(set_points):
    case = drifted_plant(1, wrong=False, set_points=set_points)
    assert not audit(case.config, [Operation(case, heavy_loads(case, 1000)).run(1000).record()]).wrong


@pytest.mark.slow
def test_a_retest_of_a_random_plant_finds_its_wrong_gain_within_the_zones():
    case = drifted_plant(4)
    operation = Operation(case, drifts(case, 5000)).run(60)
    data = operation.retest()
    found = {key: each["gain_ratio"] for key, each in channels(case.config, data).items() if each["effect"]}
    assert found == pytest.approx(case.ratios, rel=0.15) and operation.share_inside(data) >= 0.98
    assert operation.loop.cycle.retest.ending == "the grades are good"


def test_data_with_no_noise_at_all_are_judged_as_well():
    moves = steps(np.random.default_rng(3))
    data = record({"y": {"a": lag(1)}}, {"a": moves}, y=lambda _: respond(lag(1.05), moves))
    found = channels(configure({"y": {}}, {"a": {}}, {"y": {"a": lag(1)}}), data)["y", "a"]
    assert found["verdict"] == "right" and found["interval"] == pytest.approx([1.05, 1.05], abs=0.01)


def test_mvs_that_a_constraint_ties_together_are_unknown_though_their_shapes_differ_a_little():
    moves, model = 3 * steps(np.random.default_rng(4)), {"y": {"a": lag(3, 5), "b": lag(2, 6)}}
    data = record({"y": {"a": lag(3, 5), "b": lag(2, 5.5)}}, {"a": moves, "b": -moves})
    found = audit(config_of(model, constraints={"total": {"terms": {"a": 1, "b": 1}, "equals": 0}}), [data])
    assert [each.as_data(found.config)["gain_ratio"] for each in found.channels] == [None, None]
    assert not found.unsettled and "a constraint ties a, b together" in found.notes[0]
