"""Checks that span several settings.

They also run on a configuration with other mistakes, where any value may be INVALID. So each check
stands in its own `unless_invalid()` block, and reads no more than it needs.
"""

from collections.abc import Iterator

from controller.settings.checks.calculated import check_calculated
from controller.settings.checks.handshake import check_handshake
from controller.settings.checks.loops import check_loop_variables, check_loops
from controller.settings.checks.model import check_model
from controller.settings.checks.optimiser import check_optimiser
from controller.settings.checks.steptest import check_steptest
from controller.settings.checks.tags import check_setpoint_tags, check_tags
from controller.settings.checks.tuning import check_tuning
from controller.settings.checks.variables import check_variables
from controller.settings.messages import Problem
from controller.settings.schema import Config


def check_changeable(config: Config) -> Iterator[Problem]:
    """The checks that a change made while running can break."""
    for part in (check_variables, check_optimiser, check_loop_variables, check_setpoint_tags):
        yield from part(config)


def check(config: Config) -> Iterator[Problem]:
    for part in (check_variables, check_optimiser, check_loop_variables, check_tags, check_setpoint_tags):
        yield from part(config)
    for part in (check_calculated, check_handshake, check_model, check_loops, check_tuning, check_steptest):
        yield from part(config)
