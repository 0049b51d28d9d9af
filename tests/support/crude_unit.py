"""Variants of the crude-unit example, run in closed loop."""

import json
import time
import tomllib
from dataclasses import dataclass, field

import numpy as np

from controller.live.cycle.offline import OfflineLoop
from controller.settings.loader import parse_config
from controller.settings.schedule import Schedule
from controller.settings.schema import Config
from zonempc._examples import example_path
from zonempc._plants import make_simulator

EXAMPLE = example_path("crude-unit")
SCENARIO_SAMPLES = 150
FIRST, SECOND = slice(SCENARIO_SAMPLES), slice(SCENARIO_SAMPLES, None)


def example(design=1, model="blend", plant=0, noise=True):
    """The example as data. The controller's `model` is "blend", "mean" or the number of a sub-model."""
    data = tomllib.loads(EXAMPLE.read_text(encoding="utf-8"))
    stored = json.loads(EXAMPLE.with_name(f"crude-unit.design{design}.json").read_text(encoding="utf-8"))
    submodels = stored["submodels"]
    if model == "mean":  # a polynomial that is constant in effect weighs all three alike
        submodels = [sub | {"polynomial": [1, 0, 1e-30]} for sub in submodels]
    elif model != "blend":
        submodels = [submodels[model - 1]]
    data["model"] = {"time_unit": stored["time_unit"], "submodels": submodels}
    data["simulation"]["parameters"] = {"design": design, "submodel": plant}
    if not noise:
        del data["simulation"]["noise"]
    return data


def economic_loss(config, values):
    """The published J_MV, for 10 min: each cost times its MV's distance from the better end of its range."""
    return sum(mv.cost * (values[name] - mv.range[mv.cost < 0]) for name, mv in config.mv.items()) / 6


@dataclass
class Run:
    """Each row holds the true values just after a sample's writes."""

    config: Config
    rows: list = field(default_factory=list)
    decisions: list = field(default_factory=list)
    step_seconds: list = field(default_factory=list)

    def __getitem__(self, name):
        return np.array([row[name] for row in self.rows])

    def targets(self, name):
        return np.array([decision.targets[name] for decision in self.decisions])

    def worst_violation(self, part=slice(None)):
        """The largest distance outside a zone, and the CV."""
        return max(
            (max(cv.zone[0] - self[name][part].min(), self[name][part].max() - cv.zone[1], 0.0), name)
            for name, cv in self.config.cv.items()
        )


def close_loop(data, samples):
    config = parse_config(data)
    plant, schedule = make_simulator(config, EXAMPLE.parent), Schedule(config)
    cycle, run = OfflineLoop(config), Run(config)
    for index in range(samples):
        schedule.apply(index, cycle.change)
        readings, began = plant.measure(), time.process_time()
        record, writes = cycle.step(readings)
        run.step_seconds.append(time.process_time() - began)
        plant.set_inputs(writes)
        run.rows.append(plant.truth())
        run.decisions.append(record.decision)
        plant.advance(config.sample_time)
    return run
