"""The changes of settings that a recorded cycle took."""

from contextlib import suppress

from controller.live.cycle.handshake import operator_settings
from controller.live.cycle.records import CycleRecord
from controller.settings.changes import changed
from controller.settings.errors import InputError
from controller.settings.schema import Config


def with_changes(config: Config, record: CycleRecord) -> Config:
    """As `ControlCycle` took them: the commands, then what the operators' tags say."""
    for command in record.commands:
        if command.is_a_change:
            config = changed(config, command.name, command.settings)
    for name, found in operator_settings(config, record.sample):
        variable = config.cv.get(name) or config.mv[name]
        new = {key: value for key, value in found.items() if value not in (None, getattr(variable, key))}
        on_off = {"in_service": new.pop("in_service")} if "in_service" in new else {}
        with suppress(InputError):  # the controller refused them too
            for settings in filter(None, (on_off, new)):
                config = changed(config, name, settings)
    return config
