"""Real-time zone model predictive control. These names are the whole public Python surface."""

from os import PathLike as _PathLike
from pathlib import Path as _Path

from controller.core import Controller
from controller.decision import Decision
from controller.settings.errors import ConfigError
from controller.settings.loader import load_config as _load_config
from sim_plant.plant import Plant

__all__ = ["ConfigError", "Controller", "Decision", "Plant", "load"]


def load(path: str | _PathLike[str]) -> Controller:
    """Build a controller from a configuration file. Devices and tags may be absent."""
    return Controller(_load_config(_Path(path)))
