"""The settings that may change while the controller runs."""

from collections.abc import Mapping

from pydantic import ValidationError

from controller.settings.checks import _limits as variable_problems
from controller.settings.errors import InputError
from controller.settings.messages import suggest
from controller.settings.schema import Config

Settings = Mapping[str, float | bool | None]

_LIMITS = ("low", "high", "in_service")
_WISHES = ("cost", "ideal", "ideal_weight", "backoff", "backoff_low", "backoff_high", "ramp")
_ZONE = ("setpoint", "rank", "rank_low", "rank_high", "weight", "weight_low", "weight_high")
_RATES = tuple(f"max_{kind}{side}" for kind in ("move", "rate") for side in ("", "_up", "_down"))
CHANGEABLE = {
    "cv": (*_LIMITS, *_WISHES, *_ZONE),
    "mv": (*_LIMITS, *_WISHES, *_RATES, "move_weight"),
    "constraints": (*_LIMITS, "equals"),
}


def section_of(config: Config, name: str) -> str:
    for section in CHANGEABLE:
        if name in getattr(config, section):
            return section
    known = [name for section in CHANGEABLE for name in getattr(config, section)]
    raise InputError(f"{name!r} is not a CV, an MV or a constraint{suggest(name, known)}")


def changed(config: Config, name: str, settings: Settings) -> Config:
    """A copy of the configuration with new settings for one name, checked as a file would be."""
    section = section_of(config, name)
    for key in settings:
        if key not in CHANGEABLE[section]:
            raise InputError(f"{name}: {key!r} cannot be changed while running{suggest(key, CHANGEABLE[section])}")
    entries = getattr(config, section)
    old = entries[name]
    merged = {key: getattr(old, key) for key in old.model_fields_set} | dict(settings)
    try:
        new = type(old).model_validate({key: value for key, value in merged.items() if value is not None})
    except ValidationError as error:
        faults = (f"{fault['loc'][0]}: {fault['msg']}" for fault in error.errors())
        raise InputError(f"{name}: {'; '.join(faults)}") from None
    if problems := list(variable_problems(new)):
        raise InputError(f"{name}: {'; '.join(problems)}")
    return config.model_copy(update={section: entries | {name: new}})
