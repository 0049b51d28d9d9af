"""The control law that a configuration chooses."""

from controller.core import Controller
from controller.law import Law
from controller.settings.schema import Config


def make_law(config: Config) -> Law:
    return Controller(config)
