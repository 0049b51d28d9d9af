"""Joins the fitting of physical models to the simulated plants, and its result to the controller."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from controller.settings.errors import ConfigError, InputError
from controller.settings.loader import has_model
from controller.settings.schema import FORMAT, Config, Simulation
from controller.workbench.fitting.experiment import Experiment
from controller.workbench.fitting.plant import Motion, PhysicalModel
from controller.workbench.fitting.structures import Structure, items, option_number
from controller.workbench.fitting.unknowns import require
from sim_plant.ode import OdeProcess
from sim_plant.plant import Plant, ProcessPlant, SteppingPlant, Values
from zonempc import _linearised
from zonempc._plants import find_plant, starting_point


@dataclass(frozen=True)
class Subject:
    """The plant of one structure."""

    plant: Plant | ProcessPlant
    given: Values  # the parameters that the configuration and the command line set
    model: PhysicalModel


def subject_of(config: Config, base_dir: Path, structure: Structure) -> Subject:
    own = config.simulation or Simulation()
    if (structure.plant or own.plant) == "linear":
        raise InputError(
            'simulation.plant: the "linear" plant has no physics to fit; name a built-in plant or your own, '
            "or use `zonempc identify`"
        )
    # The rest of [simulation] speaks of the configuration's own plant.
    settings = Simulation(plant=structure.plant) if structure.plant not in (None, own.plant) else own
    plant = find_plant(config, settings, base_dir)
    if isinstance(plant, SteppingPlant):
        raise InputError(
            f'simulation.plant: "{settings.plant}" only steps, and `zonempc fit` needs its derivatives; '
            "use `zonempc steptest --simulate` and `zonempc identify`"
        )
    require("--set or --structure", structure.values, plant.parameters, "a parameter of the plant")
    settings = settings.model_copy(update={"parameters": settings.parameters | structure.values})
    first_inputs, fixed, unit, _ = starting_point(config, settings, plant)

    def start(inputs: Values, parameters: Values, steps: int | None) -> Motion:
        if isinstance(plant, Plant):
            return OdeProcess(plant, inputs, {**fixed, **parameters}, unit, steps=steps)
        return plant.process(inputs, {**fixed, **parameters}, unit)

    states = tuple(plant.states) if isinstance(plant, Plant) else ()
    return Subject(plant, settings.parameters, PhysicalModel(states, first_inputs, fixed, start))


def operating_points(texts: Sequence[str], subjects: Sequence[Subject]) -> list[dict[str, float]]:
    """The points of --at, checked against every plant that may be chosen."""
    points = [{name: option_number("--at", name, value) for name, value in items([text])} for text in texts]
    if not all(points):
        raise InputError("--at: name inputs or outputs, as in U=1,Y=2")
    if any(points.count(point) > 1 for point in points):
        raise InputError("--at: the same point is given twice")
    for plant in (subject.plant for subject in subjects):
        if not isinstance(plant, Plant):
            raise InputError("--out needs a plant that is given as differential equations")
        for point in points:
            require("--at", point, [*plant.inputs, *plant.outputs], "an input or an output of the plant")
    return points


def linearised(
    config: Config,
    subject: Subject,
    fitted: Values,
    points: Sequence[Values],
    experiments: Sequence[Experiment],
) -> dict[str, Any]:
    """A model file. With no `points` it keeps those of the present model, or takes the records' mean."""
    plant, parameters = subject.plant, {**subject.model.parameters, **fitted}
    assert isinstance(plant, Plant)
    rows = [row for each in experiments for row in each.training.inputs]
    start = {
        **subject.model.inputs,
        **{name: float(np.mean([row[name] for row in rows])) for name in rows[0]},
    }

    def at(point: Values) -> dict[str, Any]:
        return _linearised.at_point(config, plant, start, parameters, point)

    def in_place_of(old: Values) -> dict[str, Any]:
        try:
            return at({name: value for name, value in old.items() if name not in config.cv})
        except ConfigError:  # new parameters upset the balance of an integrator, so the MVs give way
            return at({name: value for name, value in old.items() if name not in config.mv})

    if points:
        submodels = [
            {"name": " ".join(f"{n}={v:g}" for n, v in point.items())} | at(point) for point in points
        ]
    elif has_model(config):
        submodels = [
            old.model_dump(include={"name"}, exclude_none=True) | in_place_of(old.at)
            for old in config.model.submodels
        ]
    else:
        submodels = [at({})]
    source = f"zonempc fit, from {len(rows)} samples"
    return {"format": FORMAT, "source": source, "time_unit": config.model.time_unit, "submodels": submodels}
