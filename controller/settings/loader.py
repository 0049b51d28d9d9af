"""Read a configuration and its model file."""

import codecs
import json
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from controller.settings.checks import check
from controller.settings.errors import ConfigError
from controller.settings.messages import dotted, explain
from controller.settings.schema import FORMAT, Config


def load_config(path: str | Path) -> Config:
    """Load a TOML file, or raise ConfigError."""
    return parse_config(_read(Path(path), tomllib.loads, 10), str(path))


def parse_config(data: dict[str, Any], source: str = "<memory>") -> Config:
    """Validate parsed data. A model file is looked for beside `source`."""
    _check_format(data, source)
    model, model_source = data.get("model"), source
    if isinstance(model, dict) and isinstance(model.get("file"), str):
        path = Path(source).parent / model["file"]
        model_source = str(path)
        stored = _read(path, json.loads, 200)
        _check_format(stored, str(path))
        stored.pop("format", None)
        if clashes := [k for k in model if k in stored and stored[k] not in (None, model[k])]:
            raise ConfigError(*(f"{source}: model.{k}: differs from {path}" for k in clashes))
        data = {**data, "model": stored | model}
    problems = list(check(data))
    try:
        config = Config.model_validate(data)
    except ValidationError as error:
        problems = explain(error, data) + problems
    if problems:
        lines = (
            f"{model_source if key[:2] == ('model', 'submodels') else source}: {dotted(key)}: {text}"
            for key, text in problems
        )
        raise ConfigError(*dict.fromkeys(lines))
    return config


def _check_format(data: dict[str, Any], source: str) -> None:
    if (found := data.get("format", FORMAT)) != FORMAT:
        raise ConfigError(f"{source}: format: is {found!r}; this version reads format {FORMAT}")


def _read(path: Path, parse: Callable[[str], object], megabytes: int) -> dict[str, Any]:
    try:
        if path.stat().st_size > megabytes * 1_000_000:
            raise ValueError(f"larger than the limit of {megabytes} MB")
        raw = path.read_bytes()
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        data = parse(raw.decode("utf-16" if wide else "utf-8-sig"))
    except (OSError, ValueError, RecursionError) as error:
        raise ConfigError(f"{path}: {error}") from None
    if not isinstance(data, dict):
        raise ConfigError(f"{path}: expected an object at the top level")
    return data
