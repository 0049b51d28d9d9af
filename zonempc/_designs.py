"""The configuration of each design in a study: its plant, and its model, read or linearised."""

from pathlib import Path
from typing import Any

from controller.settings.errors import ConfigError
from controller.settings.files import read_toml
from controller.settings.limits import CONFIG_MEGABYTES
from controller.settings.loader import has_model, parse_config
from controller.settings.schema import Config, Simulation
from controller.workbench.assessment.study_settings import DesignSettings
from sim_plant.plant import Plant, SteppingPlant
from zonempc._linearised import at_inputs
from zonempc._plants import find_plant, make_simulator


def design_config(design: DesignSettings, config: Config, config_path: Path, study_dir: Path) -> Config:
    """The configuration's own scenario and events are left out. Raises ConfigError."""
    own = config.simulation or Simulation()
    changes = {"parameters": own.parameters | design.parameters, "initial": own.initial | design.initial}
    simulation = own.model_copy(update=changes | {"scenario": None, "events": []})
    config = config.model_copy(update={"simulation": simulation})
    _refuse_unsuited_plant(config, simulation, config_path.parent)
    if design.model is not None:
        config = _with_model(config, config_path, {"file": str((study_dir / design.model).absolute())})
    elif design.parameters:
        config = _with_model(config, config_path, _linearised(config, simulation, config_path.parent))
    elif not has_model(config):
        raise ConfigError("the configuration has no model; give this design a model, or parameters")
    make_simulator(config, config_path.parent)  # fail before any design has been worked on
    return config


def _refuse_unsuited_plant(config: Config, simulation: Simulation, base_dir: Path) -> None:
    """A study runs each plant many times over, from the same rest and with DVs of its own choosing."""
    if simulation.plant == "linear":
        return
    plant = find_plant(config, simulation, base_dir)
    if isinstance(plant, SteppingPlant):
        raise ConfigError(
            f'the plant "{simulation.plant}" only steps, and `zonempc assess` needs its derivatives; '
            'identify a model of each design, and assess those with plant = "linear"'
        )
    if outputs := [name for name in config.dv if name in plant.outputs]:
        raise ConfigError(
            f"`zonempc assess` sets the DVs, but the plant has {', '.join(outputs)} as an output"
        )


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
    submodels = []
    for old in config.model.submodels:
        inputs = start | {name: value for name, value in old.at.items() if name in start}
        new = at_inputs(config, plant, inputs, simulation.parameters)
        submodels.append(new | {"name": old.name, "polynomial": old.polynomial})
    return model | {"submodels": submodels}
