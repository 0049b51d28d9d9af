"""Real-time zone model predictive control. These names are the whole public Python surface."""

import importlib as _importlib
import typing as _typing

from zonempc._shadowing import refuse_shadows as _refuse_shadows

if _typing.TYPE_CHECKING:
    from os import PathLike

    from controller.core.decision import Decision
    from controller.core.laws.interface import ControlLaw as Controller
    from controller.settings.errors import ConfigError
    from sim_plant.plant import Plant, SteppingPlant, Trip
    from zonempc._library.identification import identify
    from zonempc._library.review import check
    from zonempc._library.simulation import simulate
    from zonempc._library.sources import ConfigSource
    from zonempc._model import Model

__all__ = [
    "ConfigError",
    "Controller",
    "Decision",
    "Model",
    "Plant",
    "SteppingPlant",
    "Trip",
    "check",
    "identify",
    "load",
    "simulate",
]

# Here, and again at each use, since the user's own modules may be imported in between.
_refuse_shadows()

# Imported on first use, so that the command line starts at once.
_HOMES = {
    "ConfigError": ("controller.settings.errors", "ConfigError"),
    "Controller": ("controller.core.laws.interface", "ControlLaw"),
    "Decision": ("controller.core.decision", "Decision"),
    "Plant": ("sim_plant.plant", "Plant"),
    "SteppingPlant": ("sim_plant.plant", "SteppingPlant"),
    "Trip": ("sim_plant.plant", "Trip"),
    "Model": ("zonempc._model", "Model"),
    "check": ("zonempc._library.review", "check"),
    "identify": ("zonempc._library.identification", "identify"),
    "simulate": ("zonempc._library.simulation", "simulate"),
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'zonempc' has no attribute {name!r}")
    _refuse_shadows()
    module, attribute = _HOMES[name]
    return getattr(_importlib.import_module(module), attribute)


def __dir__() -> list[str]:
    return __all__


def load(path: "ConfigSource", *, model: "Model | str | PathLike[str] | None" = None) -> "Controller":
    """Build the controller that a configuration chooses. Call its `step` once in each sample.

    `path` leads to a TOML file, or is a mapping with the same keys. Devices and tags may be absent. `model`
    takes the place of its [model]. Raises ConfigError with every mistake.
    """
    _refuse_shadows()
    from controller.core.laws.registry import make_law
    from zonempc._library.sources import resolve

    return make_law(resolve(path, model).config)
