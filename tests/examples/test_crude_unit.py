"""The crude-unit example: its model, its economic optimum and its closed loops."""

import numpy as np
import pytest

from controller.core.laws.zone_mpc.law import ZoneMpc
from controller.core.model.build import build_submodel
from controller.core.model.scaling import spans
from controller.settings.loader import load_config, parse_config
from tests.support.crude_unit import (
    EXAMPLE,
    FIRST,
    SCENARIO_SAMPLES,
    SECOND,
    close_loop,
    economic_loss,
    example,
)
from zonempc._examples import copy_example
from zonempc._plants import make_simulator

MVS = [f"u{number}" for number in range(1, 8)]
START = dict(zip([*MVS, "d1"], [42.64, 335.13, 135.75, 25.71, 550, 250, 0, 0], strict=True))


@pytest.mark.parametrize("submodel", [1, 2, 3])
@pytest.mark.parametrize("design", [1, 2, 3, 4])
def test_every_channel_of_the_model_is_that_of_the_plant(design, submodel):
    """The plant's own tests tie it to the reference values; the two share neither code nor files."""
    data = example(design, submodel, submodel)
    del data["simulation"]["scenario"]
    config = parse_config(data)
    model, span = build_submodel(config, config.model.submodels[0]), spans(config)
    units = np.outer([span[name] for name in config.cv], [1 / span[name] for name in START])
    expected = np.concatenate([model.responses(60).dense()[[0, 4, 19, 59]], model.gains.offset[None]]) * units
    for column, (name, value) in enumerate(START.items()):
        plant = make_simulator(config, EXAMPLE.parent)
        rest = plant.truth()
        plant.set_inputs({name: value + 1})
        for row, samples in zip(expected, (1, 4, 15, 40, 5000), strict=True):
            plant.advance(samples * config.sample_time)
            now = plant.truth()
            assert row[:, column] == pytest.approx([now[cv] - rest[cv] for cv in config.cv], abs=1e-7)


def test_the_costs_give_the_published_economic_term():
    config = load_config(EXAMPLE)
    best_of_design_3 = dict(zip(MVS, [43.76, 339.96, 130.72, 29.33, 461.83, 175.43, 122.74], strict=True))
    assert economic_loss(config, START) == pytest.approx(11733.49, abs=0.01)
    assert economic_loss(config, best_of_design_3) == pytest.approx(10690.6, abs=0.05)


def first_target(design, model, trust_box):
    """The controller's decision when the slop jumps to 40 with the unit at rest, without back-off."""
    data = example(design, model)
    for cv in data["cv"].values():
        cv.pop("backoff", None)
    if not trust_box:
        for mv in data["mv"].values():
            del mv["low"], mv["high"]
    config = parse_config(data)
    mpc, rest = ZoneMpc(config), make_simulator(config, EXAMPLE.parent).truth()
    mpc.step(rest, optimise=False)
    return config, mpc.step(rest | {"d1": 40})


@pytest.mark.parametrize(
    ("model", "trust_box", "inputs", "loss", "cetane", "zones"),
    [
        (1, False, [40, 380, 145.549, 6.431, 381.350, 0, 378.650], 8371.225, 49.487, {"y4", "y6", "y8"}),
        (1, True, [40, 350, 143.075, 20, 410, 100, 250], 9439.303, 49.006, {"y5"}),
        ("mean", False, [40, 380, 158.032, 65, 760, 0, 0], 8756.253, 48.723, {"y5"}),
        ("mean", True, [40, 350, 156.154, 45, 650, 100, 10], 9842.430, 47.824, {"y5"}),
    ],
)
def test_the_target_is_the_optimum_of_the_linear_program(model, trust_box, inputs, loss, cetane, zones):
    config, decision = first_target(1, model, trust_box)
    assert [decision.targets[name] for name in MVS] == pytest.approx(inputs, abs=0.01)
    assert economic_loss(config, decision.targets) == pytest.approx(loss, abs=0.01)
    assert decision.targets["y1"] == pytest.approx(cetane, abs=0.01)
    room = {
        name: np.abs(np.subtract(cv.zone, decision.targets[name])).min() for name, cv in config.cv.items()
    }
    assert {name for name in room if room[name] < 0.01} == zones
    assert {f"{name}.high" for name in zones} <= set(decision.active_limits)


@pytest.mark.parametrize(("design", "loss"), [(2, 9805.928), (3, 9878.046), (4, 9664.801)])
def test_the_targets_of_the_other_designs(design, loss):
    config, decision = first_target(design, "mean", trust_box=True)
    assert economic_loss(config, decision.targets) == pytest.approx(loss, abs=0.01)


def assert_acceptable(run):
    assert {decision.status for decision in run.decisions} == {"ok"}
    assert run["u5"] + run["u6"] + run["u7"] + run["d1"] == pytest.approx(800, abs=1e-3)
    assert (run["u3"] + run["u4"]).min() >= 110
    assert run.worst_violation()[0] <= 0.5
    for name, mv in run.config.mv.items():
        assert mv.low <= run[name].min() <= run[name].max() <= mv.high
        assert np.abs(np.diff(run[name], prepend=START[name])).max() <= mv.max_move + 1e-9


@pytest.mark.parametrize(("model", "plant"), [(1, 1), ("mean", 1), ("mean", 2), ("mean", 3)])
def test_a_linear_controller_earns_within_the_zones(model, plant):
    run = close_loop(example(1, model, plant, noise=False), SCENARIO_SAMPLES)
    assert_acceptable(run)
    assert economic_loss(run.config, run.rows[-1]) < 10500


@pytest.fixture(scope="module")
def shipped():
    return close_loop(example(), 2 * SCENARIO_SAMPLES)


def test_the_example_as_shipped_earns_within_the_zones(shipped):
    assert_acceptable(shipped)
    assert economic_loss(shipped.config, shipped.rows[FIRST][-1]) < 10500


def test_the_second_scenario_has_the_published_prices_and_earns_at_them(shipped):
    crude, margin = {"u5": 447.26, "u6": 481.36, "u7": 354.41}, 613.07 - 446.66
    costs = {name: price - crude["u5"] for name, price in crude.items()}
    costs |= dict.fromkeys(("u3", "u4"), -margin)
    (event,) = shipped.config.simulation.events
    assert event.at == SCENARIO_SAMPLES * shipped.config.sample_time
    assert {name: change["cost"] for name, change in event.change.items()} == pytest.approx(costs)

    assert shipped["d1"][-1] == 20
    assert shipped["u7"][-1] == pytest.approx(250, abs=5)  # heavy crude is now by far the cheapest
    assert shipped["u6"][-1] == pytest.approx(100, abs=5)
    for name, mv in shipped.config.mv.items():  # noise does not shake the target off its corner
        assert np.ptp(shipped.targets(name)[SECOND][50:]) < mv.max_move


@pytest.mark.parametrize("design", [2, 3, 4])
def test_the_other_designs_take_the_slop_and_start_to_earn(design):
    run = close_loop(example(design), 25)
    assert_acceptable(run)
    resting = START | {"u5": 510}  # only makes room for the slop
    assert economic_loss(run.config, run.rows[-1]) < economic_loss(run.config, resting) - 200


def test_a_copy_is_complete_and_switches_design_in_two_places(tmp_path):
    copy_example("crude-unit", tmp_path)
    path = tmp_path / "crude-unit.toml"
    text = path.read_text(encoding="utf-8").replace("design1", "design4").replace("design = 1", "design = 4")
    path.write_text(text, encoding="utf-8")
    config = load_config(path)
    assert config.model.submodels[0].at["y9"] == 9.71
    assert config.simulation.parameters == {"design": 4}
