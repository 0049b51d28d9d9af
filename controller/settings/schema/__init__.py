"""Every setting, with its type, default and meaning."""

from controller.settings.schema.config import FORMAT, Config, Tuning
from controller.settings.schema.fields import SECONDS, first
from controller.settings.schema.loops import GpcLoop, LoopSettings, RegulatorLoop
from controller.settings.schema.model import Channel, ModelSettings, StateSpace, SubModel
from controller.settings.schema.runtime import HistorySettings
from controller.settings.schema.simulation import Simulation
from controller.settings.schema.variables import (
    CV,
    DV,
    MV,
    Analyser,
    Auxiliary,
    Constraint,
    Optimised,
    Variable,
)

__all__ = [
    "CV",
    "DV",
    "FORMAT",
    "MV",
    "SECONDS",
    "Analyser",
    "Auxiliary",
    "Channel",
    "Config",
    "Constraint",
    "GpcLoop",
    "HistorySettings",
    "LoopSettings",
    "ModelSettings",
    "Optimised",
    "RegulatorLoop",
    "Simulation",
    "StateSpace",
    "SubModel",
    "Tuning",
    "Variable",
    "first",
]
