"""Real-time zone model predictive control. These names are the whole public Python surface."""

import importlib as _importlib
import typing as _typing

if _typing.TYPE_CHECKING:
    from os import PathLike

    from controller.core import Controller
    from controller.decision import Decision
    from controller.settings.errors import ConfigError
    from sim_plant.plant import Plant

__all__ = ["ConfigError", "Controller", "Decision", "Plant", "load"]

# Imported on first use, so that the command line starts at once.
_HOMES = {
    "ConfigError": "controller.settings.errors",
    "Controller": "controller.core",
    "Decision": "controller.decision",
    "Plant": "sim_plant.plant",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'zonempc' has no attribute {name!r}")
    return getattr(_importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__


def load(path: "str | PathLike[str]") -> "Controller":
    """Build a controller from a configuration file. Devices and tags may be absent."""
    from controller.core import Controller
    from controller.settings.loader import load_config

    return Controller(load_config(str(path)))
