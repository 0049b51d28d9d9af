"""A new model or tuning for a controller that keeps running."""

from collections.abc import Iterable
from dataclasses import replace

from controller.core.laws.interface import ControlLaw
from controller.live.cycle.control_cycle import LawCall
from controller.settings.calculated import calculations
from controller.settings.errors import InputError
from controller.settings.schema import Config
from controller.settings.signals import read_tags, write_tags


def _wiring(config: Config) -> dict[str, object]:
    return {
        "sample_time": config.sample_time,
        "devices": config.devices,
        "variables": [list(group) for group in (config.cv, config.mv, config.dv, config.aux)],
        "expressions": {name: each.canonical for name, each in calculations(config).items()},
        "tags": (read_tags(config), write_tags(config)),
        "ranges of the MVs": [mv.range for mv in config.mv.values()],
        "max_age of readings": [bool(variable.max_age) for variable in config.sensors.values()],
        "time-outs": (config.runtime.io_timeout, config.runtime.compute_timeout),
        "history": config.history,
        "web settings": config.web,
    }


def check_compatible(running: Config, new: Config) -> None:
    old = _wiring(running)
    if different := [part for part, value in _wiring(new).items() if value != old[part]]:
        raise InputError(f"only a restart can change the {', '.join(different)}")


def bring_up_to_date(law: ControlLaw, calls: Iterable[LawCall]) -> None:
    """Show a new law the recent past, so that it knows which moves have yet to take effect."""
    for call in calls:
        replace(call, changes=[]).run_on(law, optimise=False)
