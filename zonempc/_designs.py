"""The configuration of each design in a study: its plant, and its model, read or linearised."""

from pathlib import Path
from typing import Any

import numpy as np

from controller.assessment.study import Design
from controller.model.scaling import scales
from controller.settings.errors import ConfigError
from controller.settings.files import read_toml
from controller.settings.limits import CONFIG_MEGABYTES
from controller.settings.loader import has_model, parse_config
from controller.settings.schema import SECONDS, Config, Simulation, SubModel
from sim_plant.linearise import linearise
from sim_plant.plant import Plant, PlantError
from zonempc._plants import find_plant, make_simulator


def design_config(design: Design, config: Config, config_path: Path, study_dir: Path) -> Config:
    """The configuration's own scenario and events are left out. Raises ConfigError."""
    own = config.simulation or Simulation()
    changes = {"parameters": own.parameters | design.parameters, "initial": own.initial | design.initial}
    simulation = own.model_copy(update=changes | {"scenario": None, "events": []})
    config = config.model_copy(update={"simulation": simulation})
    if design.model is not None:
        config = _with_model(config, config_path, {"file": str((study_dir / design.model).absolute())})
    elif design.parameters:
        config = _with_model(config, config_path, _linearised(config, simulation, config_path.parent))
    elif not has_model(config):
        raise ConfigError("the configuration has no model; give this design a model, or parameters")
    make_simulator(config, config_path.parent)  # fail before any design has been worked on
    return config


def _with_model(config: Config, path: Path, model: dict[str, Any]) -> Config:
    """Validated as if the configuration had named this model."""
    data = read_toml(path, CONFIG_MEGABYTES)[0]
    found, unit = parse_config(data | {"model": model}, str(path)).model, config.model.time_unit
    if "time_unit" not in found.model_fields_set:
        found = parse_config(data | {"model": model | {"time_unit": unit}}, str(path)).model
    if found.time_unit != unit:  # rate limits and soft landing count in it
        raise ConfigError(
            f'the model\'s time_unit is "{found.time_unit}", but the configuration\'s is "{unit}"'
        )
    return config.model_copy(update={"model": found})


def _linearised(config: Config, simulation: Simulation, base_dir: Path) -> dict[str, Any]:
    """The configuration's model, with each sub-model replaced by the plant's at the same inputs."""
    start = make_simulator(config, base_dir).inputs
    plant = find_plant(config, simulation, base_dir)
    if not isinstance(plant, Plant):
        raise ConfigError(f'the plant "{simulation.plant}" cannot be linearised; give this design a model')
    model = config.model.model_dump(include={"time_unit", "blend", "weights"})
    return model | {
        "submodels": [_submodel(config, simulation, plant, start, sub) for sub in config.model.submodels]
    }


def _submodel(
    config: Config, simulation: Simulation, plant: Plant, start: dict[str, float], old: SubModel
) -> dict[str, Any]:
    inputs, outputs, scale = [*config.mv, *config.dv], list(config.cv), scales(config)
    point = start | {name: old.at[name] for name in inputs if name in old.at}
    try:
        linear = linearise(plant, point, simulation.parameters, inputs=inputs, outputs=outputs)
    except PlantError as error:
        raise ConfigError(f"cannot linearise at {point}: {error}") from error
    if linear.d.any():
        raise ConfigError("an input of the plant acts on an output with no lag; give this design a model")
    at = {name: linear.at[name] for name in (*inputs, *outputs)}
    # The model is in transformed units, and in its own unit of time.
    stretch = {name: scale[name].span / scale[name].units(scale[name].of(at[name])) for name in at}
    pace = config.model.seconds_per_unit / SECONDS[plant.time_unit or config.model.time_unit]
    system = {
        "inputs": inputs,
        "outputs": outputs,
        "a": (pace * linear.a).tolist(),
        "b": (pace * linear.b / [stretch[name] for name in inputs]).tolist(),
        "c": (np.array([[stretch[name]] for name in outputs]) * linear.c).tolist(),
    }
    return {"name": old.name, "at": at, "state_space": system, "polynomial": old.polynomial}
