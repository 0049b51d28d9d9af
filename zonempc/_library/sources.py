"""A configuration from a path or a mapping, with another model if one is given."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from controller.settings.errors import ConfigError
from controller.settings.files import read_toml
from controller.settings.limits import CONFIG_MEGABYTES
from controller.settings.loader import load_config, parse_config
from controller.settings.schema import Config
from zonempc._model import Model

FilePath: TypeAlias = str | os.PathLike[str]
ConfigSource: TypeAlias = FilePath | Mapping[str, Any]
_IN_MEMORY = "the configuration"


@dataclass(frozen=True)
class Loaded:
    config: Config
    folder: Path  # in which the files that it names are looked for
    name: str


def settings_of(source: ConfigSource) -> tuple[dict[str, Any], str]:
    """As parsed, with the name that messages use."""
    if isinstance(source, Mapping):
        return _plain(source), _IN_MEMORY
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"a configuration is a path or a mapping, not a {type(source).__name__}")
    data, mistakes = read_toml(Path(source), CONFIG_MEGABYTES)
    if mistakes:
        raise ConfigError(*mistakes)
    return data, str(source)


def resolve(
    source: ConfigSource, model: Model | FilePath | None = None, *, need_model: bool = True
) -> Loaded:
    if model is None and isinstance(source, str | os.PathLike):
        return Loaded(load_config(Path(source), need_model=need_model), Path(source).parent, str(source))
    data, name = settings_of(source)
    if model is not None:
        data["model"] = _in_place_of(
            data, Model.load(model) if isinstance(model, str | os.PathLike) else model, name
        )
    return Loaded(parse_config(data, name, need_model=need_model), Path(name).parent, name)


def _in_place_of(data: Mapping[str, Any], model: Model, name: str) -> dict[str, Any]:
    if not isinstance(model, Model):
        raise TypeError(
            f"model is a zonempc.Model or a path, not a {type(model).__name__}; see Model.from_system"
        )
    content = {key: value for key, value in model.to_dict().items() if key != "format"}
    stated, mvs = (table if isinstance(table := data.get(key), dict) else {} for key in ("model", "mv"))
    unit = content.get("time_unit", "s")
    # A rate that was meant per hour would be no limit at all per second.
    rates = [key for mv in mvs.values() if isinstance(mv, dict) for key in mv if key.startswith("max_rate")]
    if rates and stated.get("time_unit") != unit:
        raise ConfigError(
            f'{name}: {rates[0]} counts in the model\'s time unit, which is now "{unit}"; confirm that with '
            f'time_unit = "{unit}" under [model], or use max_move'
        )
    return content


def _plain(value: Any) -> Any:
    """A copy in the types that a file has."""
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items() if each is not None}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value
