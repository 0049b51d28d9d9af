"""Sub-models for the controller, linearised from a simulated plant."""

from typing import Any

import numpy as np
from scipy.linalg import block_diag

from controller.core.model.scaling import scales
from controller.settings.errors import ConfigError
from controller.settings.schema import SECONDS, Config
from sim_plant.linearise import LinearModel, linearise
from sim_plant.plant import Plant, PlantError, Values
from sim_plant.trim import trim

_INSTANT = 1 / 20  # of a sample: a lag that has died away by the next reading


def at_inputs(config: Config, plant: Plant, inputs: Values, parameters: Values) -> dict[str, Any]:
    """The sub-model where the plant comes to rest by itself. Raises ConfigError."""
    _refuse_unreachable(config, plant)
    try:
        linear = linearise(
            plant, inputs, parameters, inputs=[*config.mv, *config.dv], outputs=list(config.cv)
        )
    except PlantError as error:
        raise ConfigError(f"cannot linearise at {_shown(inputs)}: {error}") from error
    return _submodel(config, plant, linear)


def at_point(
    config: Config, plant: Plant, start: Values, parameters: Values, point: Values
) -> dict[str, Any]:
    """`point` names inputs and outputs. The MVs that it leaves out move from `start` only if they must."""
    _refuse_unreachable(config, plant)
    inputs = {name: point.get(name, value) for name, value in start.items()}
    wanted = {name: value for name, value in point.items() if name not in inputs}
    free = [name for name in config.mv if name not in point]
    if not wanted:
        try:
            return at_inputs(config, plant, inputs, parameters)
        except ConfigError:
            if not free:
                raise
    try:
        balanced, state = trim(plant, inputs, parameters, free, wanted)
        signals = [*config.mv, *config.dv]
        linear = linearise(plant, balanced, parameters, inputs=signals, outputs=list(config.cv), state=state)
    except PlantError as error:
        raise ConfigError(f"cannot linearise at {_shown(point)}: {error}") from error
    return _submodel(config, plant, linear)


def _refuse_unreachable(config: Config, plant: Plant) -> None:
    for name, variable in (config.cv | config.dv).items():
        if variable.expression and name not in (*plant.inputs, *plant.outputs):
            raise ConfigError(
                f"cannot linearise {name}, which is calculated; add it to the plant's own names"
            )
    for name in config.dv:
        if name in plant.outputs:
            raise ConfigError(f"cannot linearise for the DV {name}, which is an output of the plant")


def _shown(point: Values) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in point.items())


def _submodel(config: Config, plant: Plant, linear: LinearModel) -> dict[str, Any]:
    """In transformed units, and in the model's own unit of time."""
    scale, at = scales(config), {name: linear.at[name] for name in (*linear.inputs, *linear.outputs)}
    stretch = {name: scale[name].span / scale[name].units(scale[name].of(at[name])) for name in at}
    pace = config.model.seconds_per_unit / SECONDS[plant.time_unit or config.model.time_unit]
    # A sub-model has no direct term, so an input that acts at once does so through a short lag.
    direct, rate = linear.d.any(axis=0), config.model.seconds_per_unit / (_INSTANT * config.sample_time)
    lags = rate * np.eye(len(linear.inputs))[direct]
    b, c = np.vstack([pace * linear.b, lags]), np.hstack([linear.c, linear.d[:, direct]])
    system = {
        "inputs": list(linear.inputs),
        "outputs": list(linear.outputs),
        "a": (block_diag(pace * linear.a, -lags[:, direct]) + 0.0).tolist(),
        "b": (b / [stretch[name] for name in linear.inputs]).tolist(),
        "c": (np.array([[stretch[name]] for name in linear.outputs]) * c).tolist(),
    }
    return {"at": at, "state_space": system}
