"""Read a configuration and its model file, and report all their mistakes together."""

import logging
import os
from pathlib import Path
from typing import Any

from controller.settings.checks import check
from controller.settings.errors import ConfigError
from controller.settings.files import read_json, read_toml
from controller.settings.limits import CONFIG_MEGABYTES, MODEL_MEGABYTES, MOST_REPORTED
from controller.settings.messages import Key, dotted, shown
from controller.settings.placeholder import INVALID, REPEATED
from controller.settings.schema import FORMAT, Config, ModelSettings
from controller.settings.validation import Validator


def load_config(path: str | Path, *, need_model: bool = True) -> Config:
    """Load a TOML file, or raise ConfigError.

    Unless `need_model`, it may lack [model], the sub-models, or the model file that it names. It then
    gets one sub-model in which nothing responds to anything; `has_model` tells. So it does, with a
    warning, if that file no longer fits the variables: the way to a new one must stay open.
    """
    data, syntax_errors = read_toml(Path(path), CONFIG_MEGABYTES)
    return _validated(data, _Report(str(path), syntax_errors), need_model)


def has_model(config: Config) -> bool:
    return any(sub.state_space or any(sub.response.values()) for sub in config.model.submodels)


def parse_config(data: dict[str, Any], source: str = "<memory>", *, need_model: bool = True) -> Config:
    """Validate parsed data by the rules of a file. The files it names are looked for beside `source`."""
    return _validated(data, _Report(source, []), need_model)


class _Report:
    """The mistakes so far, each under the name of the file that holds it."""

    def __init__(self, source: str, lines: list[str]) -> None:
        self.source, self.lines = source, dict.fromkeys(lines)
        self.model_file = ""
        self.beside_model_file: set[str] = set()  # the keys of [model] in the configuration itself

    def add(self, key: Key, text: str) -> None:
        source = self.source
        if self.model_file and len(key) > 1 and key[0] == "model" and key[1] not in self.beside_model_file:
            source, key = self.model_file, key[1:]
        self.add_line(f"{source}: {dotted(key)}: {text}" if key else f"{source}: {text}")

    def only_in_model_file(self) -> str | None:
        """The first mistake, if all are there."""
        there = self.model_file and all(line.startswith(f"{self.model_file}: ") for line in self.lines)
        return next(iter(self.lines), None) if there else None

    def add_line(self, line: str) -> None:
        if len(self.lines) >= MOST_REPORTED:
            raise ConfigError(
                *self.lines, f"{self.source}: there are more than these {MOST_REPORTED} mistakes"
            )
        self.lines[line] = None


def _validated(data: dict[str, Any], report: _Report, need_model: bool = True) -> Config:
    _refuse_newer(data, report.source)
    if isinstance(tuning := data.get("tuning"), dict) and tuning.get("derived") is not None:
        advice = "remove it, and to pin values use those that `zonempc check` prints"
        report.add(("tuning", "derived"), f"is for the program's own records; {advice}")
        data = {**data, "tuning": {key: value for key, value in tuning.items() if key != "derived"}}
    model = data.get("model", {})
    if not need_model and isinstance(model, dict) and _is_yet_to_come(model, report.source):
        data = {**data, "model": _with_empty_submodel(model, data, report)}
    elif isinstance(model, dict) and model.get("file") is not None:
        data = {**data, "model": _with_model_file(model, report)}
    config: Config = Validator(report.add).section(Config, data)
    well_formed = not report.lines
    for problem in check(config):
        report.add(*problem)
    if well_formed and not need_model and (stale := report.only_in_model_file()):
        logging.getLogger(__name__).warning("The model is not used, as it does not fit: %s", stale)
        report = _Report(report.source, [])
        data = {**data, "model": _with_empty_submodel(data["model"], data, report)}
        config = _validated({**data, "model": data["model"] | {"file": None}}, report)
        return config.model_copy(update={"model": config.model.model_copy(update={"file": model["file"]})})
    if report.lines:
        raise ConfigError(*report.lines)
    return _with_device_paths_from(Path(report.source).absolute().parent, config)


def _with_device_paths_from(folder: Path, config: Config) -> Config:
    """A service's working directory is rarely the configuration's."""
    devices = {name: device.with_paths_from(folder) for name, device in config.devices.items()}
    return config.model_copy(update={"devices": devices}) if devices != config.devices else config


def _refuse_newer(data: dict[str, Any], source: str) -> None:
    """Alone, because the rest of a newer file may be right by rules that we do not know."""
    if isinstance(found := data.get("format"), int | float) and found > FORMAT:
        raise ConfigError(
            f"{source}: format: is {found}, but this version reads format {FORMAT}; upgrade zonempc"
        )


def _is_yet_to_come(model: dict[str, Any], source: str) -> bool:
    if model.get("submodels", []) is INVALID or model.get("submodels", []) != []:
        return False
    file = model.get("file")
    return file is None or (isinstance(file, str) and not os.path.exists(Path(source).parent / file))


def _with_empty_submodel(model: dict[str, Any], data: dict[str, Any], report: _Report) -> dict[str, Any]:
    cvs, mvs = (table if isinstance(table := data.get(group), dict) else {} for group in ("cv", "mv"))
    rates = (key for mv in mvs.values() if isinstance(mv, dict) for key in mv if key.startswith("max_rate"))
    # A rate meant per hour and read per second would be no limit at all.
    if "time_unit" not in model and (rate := next(rates, None)):
        report.add(("model", "time_unit"), f'is missing, and {rate} counts in it; give "s", "min" or "h"')
    return model | {"submodels": [{"response": {name: {} for name in cvs}}] if cvs else INVALID}


def _with_model_file(model: dict[str, Any], report: _Report) -> dict[str, Any]:
    unknown = dict.fromkeys(ModelSettings.model_fields, INVALID) | model
    if not isinstance(model["file"], str):
        return unknown
    path = Path(report.source).parent / model["file"]
    try:
        stored = read_json(path, MODEL_MEGABYTES)
        _refuse_newer(stored, str(path))
    except ConfigError as error:
        report.add_line(f"{error} (model.file in {report.source})")
        return unknown
    if (found := stored.pop("format", FORMAT)) is REPEATED:
        report.add_line(f"{path}: format: is given more than once; remove all but one")
    elif isinstance(found, bool) or found != FORMAT:  # JSON writers may spell it 1.0
        report.add_line(f"{path}: format: is {shown(found)}; expected {FORMAT}")
    if stored.pop("file", None) is not None:
        report.add_line(f"{path}: file: a model file cannot name another; remove this key")
    for name in model:
        if stored.get(name) is not None and (name == "submodels" or _differ(stored[name], model[name])):
            report.add(("model", name), f"is also given in {path}; remove one")
    report.model_file, report.beside_model_file = str(path), set(model)
    return stored | model


def _differ(stored: object, given: object) -> bool:
    return not (isinstance(given, str | int | float) and stored == given)
