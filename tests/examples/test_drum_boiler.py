"""The drum-boiler example against an independent prototype's figures.

Run as a script, this writes the example's model file anew.
"""

import functools
import json
import re

import numpy as np
import pytest

from controller.core.model.build import build_submodel
from controller.core.model.scaling import spans
from controller.settings.loader import load_config
from sim_plant.linearise import linearise
from sim_plant.plants.drum_boiler import PARAMETERS, DrumBoiler, balanced_inputs
from zonempc._examples import example_path
from zonempc._plants import make_simulator
from zonempc._simulate import simulate

PATH = example_path("drum-boiler")
MV_LIMITS = {"Q": (70, 215, 3), "qf": (30, 140, 5)}  # low, high, move


def submodel_at(flow):
    inputs, outputs = ["Q", "qf", "w"], ["P", "level"]
    model = linearise(DrumBoiler(), balanced_inputs(flow, 260, PARAMETERS), inputs=inputs, outputs=outputs)
    assert not model.d.any()
    matrices = {key: [[float(f"{v:.8g}") for v in row] for row in getattr(model, key)] for key in "abc"}
    return {
        "name": f"{flow} kg/s",
        "at": {name: round(model.at[name], 5) for name in inputs + outputs},
        "state_space": {"inputs": inputs, "outputs": outputs, **matrices},
    }


def configured(order=4):
    config = load_config(PATH)
    simulation = config.simulation.model_copy(update={"parameters": {"order": order}})
    return config.model_copy(update={"simulation": simulation})


def figures(rows):
    column = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    for name, (low, high, move) in MV_LIMITS.items():
        assert low <= column[name].min() and column[name].max() <= high
        assert np.abs(np.diff(column[name])).max() <= move + 1e-9
    return {
        "P": np.array([column["P"].min(), column["P"].max()]),
        "level": np.array([column["level"].min(), column["level"].max()]),
        "% outside": 100 * np.mean([abs(column["P"] - 9.5) > 0.1, abs(column["level"]) > 30], axis=1),
        "travel": np.array([np.abs(np.diff(column[name])).sum() for name in MV_LIMITS]),
    }


@functools.cache
def under_pi(order):
    """Two PI loops with feed-forward from the demand."""
    plant, rows, integrals = make_simulator(configured(order), PATH.parent), [], np.zeros(2)
    for _ in range(721):
        rows.append(plant.truth())
        read = plant.measure()
        errors = np.array([9.5 - read["P"], -read["level"]])
        integrals += 10 * errors
        wanted = np.array([1.634, 1]) * read["w"] + [60, 0.15] * (errors + integrals / [300, 600])
        for (name, (low, high, move)), value in zip(MV_LIMITS.items(), wanted.tolist(), strict=True):
            plant.set_inputs({name: min(max(value, read[name] - move, low), read[name] + move, high)})
        plant.advance(10)
    return figures(rows)


def under_mpc(order):
    run = simulate(configured(order), PATH.parent)
    assert run.trip is None and run.time[-1] == 7200 and set(run.modes) == {"control"}
    return figures(run.truth)


@pytest.mark.parametrize(("index", "flow"), list(enumerate([60, 90, 115])))
def test_shipped_model_is_the_linearised_plant(index, flow):
    shipped, fresh = configured().model.submodels[index], submodel_at(flow)
    assert shipped.at == pytest.approx(fresh["at"])
    for key in "abc":
        expected = np.array(fresh["state_space"][key])
        assert getattr(shipped.state_space, key) == pytest.approx(expected, rel=1e-6, abs=1e-10)


@pytest.mark.parametrize(
    ("index", "time_constants", "kilopascals"),
    [
        (0, [5.41, 16.52, 796.9], [188.7, -33.1, -275.2]),
        (1, [4.74, 11.01, 525.0], [125.8, -22.1, -183.5]),
        (2, [4.37, 8.62, 407.6], [98.4, -17.3, -143.6]),
    ],
)
def test_time_constants_and_gains_as_the_controller_sees_them(index, time_constants, kilopascals):
    config = configured()
    settings, span = config.model.submodels[index], spans(config)
    *stable, integrator = np.sort(np.linalg.eigvals(settings.state_space.a))
    assert integrator == 0
    assert -1 / np.array(stable) == pytest.approx(time_constants, rel=1e-3)
    gains = build_submodel(config, settings).gains
    units = np.outer([span["P"], span["level"]], [1 / span[name] for name in ("Q", "qf", "w")])
    assert 1000 * (gains.offset * units)[0] == pytest.approx(kilopascals, abs=0.05)
    assert gains.slope[0] == pytest.approx([0, 0, 0], abs=1e-14)
    assert (gains.slope * units)[1] / 10 == pytest.approx([-0.05145, 0.07044, 0.01364], abs=5e-6)


def test_without_control_the_level_trips():
    run = simulate(configured(), PATH.parent, control=False)
    assert run.trip.startswith("the plant tripped after 870 s: the level is -25")


@pytest.mark.parametrize(
    ("order", "level", "outside", "travel"),
    [(4, [-36, 32], [2.6, 0.7], [449, 307]), (5, [-61, 52], [2.6, 1.1], [448, 315])],
)
def test_pi_reference(order, level, outside, travel):
    """The tolerances leave room for another draw of the noise."""
    found = under_pi(order)
    assert found["P"] == pytest.approx([9.32, 9.69], abs=0.01)
    assert found["level"] == pytest.approx(level, abs=1.5)
    assert found["% outside"] == pytest.approx(outside, abs=0.3)
    assert found["travel"] == pytest.approx(travel, rel=0.05)


@pytest.mark.parametrize(("order", "level_bound"), [(4, 45), (5, 65)])
def test_closed_loop(order, level_bound):
    """M5 swells faster than the model knows: the prototype's controllers reached 59 and 61 mm on it."""
    found = under_mpc(order)
    assert np.abs(found["P"] - 9.5).max() <= 0.2
    assert np.abs(found["level"]).max() <= level_bound
    assert found["% outside"].max() <= 5
    assert (found["travel"] < under_pi(order)["travel"]).all()


@pytest.mark.slow
def test_a_long_horizon_still_holds_the_pressure():
    """In time, firing moves the level more than feed water does, which must not mislead the search."""
    config = configured()
    config = config.model_copy(update={"tuning": config.tuning.model_copy(update={"horizon": 200})})
    assert figures(simulate(config, PATH.parent).truth)["% outside"].max() <= 5


if __name__ == "__main__":
    model = {"format": 1, "time_unit": "s", "submodels": [submodel_at(flow) for flow in (60, 90, 115)]}
    text = json.dumps(model, indent=2)
    rows_joined = re.sub(r"\[\s+([^][{}]+?)\s+\]", lambda row: f"[{' '.join(row[1].split())}]", text)
    PATH.with_suffix(".model.json").write_text(rows_joined + "\n")
