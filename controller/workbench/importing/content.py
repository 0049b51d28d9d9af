"""Check a model file's content by itself, without the configuration that will use it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from controller.settings.checks.model import check_model
from controller.settings.errors import ConfigError
from controller.settings.limits import LONGEST_HORIZON, MOST_REPORTED
from controller.settings.messages import Key, dotted, shown
from controller.settings.schema import FORMAT, Config, ModelSettings
from controller.settings.validation import Validator


def plain(value: Any) -> Any:
    """A deep copy in JSON's own types, so that arrays and tuples may stand for lists."""
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [plain(each) for each in value] if isinstance(value, list | tuple) else value


def checked(content: dict[str, Any], source: str) -> ModelSettings:
    """Raises ConfigError. What depends on the sample time is checked when a configuration is loaded."""
    found = content.get("format", FORMAT)
    if isinstance(found, bool) or found != FORMAT:
        advice = "; upgrade zonempc" if isinstance(found, int | float) and found > FORMAT else ""
        raise ConfigError(
            f"{source}: format: is {shown(found)}, but this version reads format {FORMAT}{advice}"
        )
    problems: list[str] = []

    def report(key: Key, text: str) -> None:
        problems.append(f"{source}: {dotted(key)}: {text}" if key else f"{source}: {text}")

    body = {key: value for key, value in content.items() if key != "format"}
    model: ModelSettings = Validator(report).section(ModelSettings, body)
    if content.get("file") is not None:
        report(("file",), "a model cannot name another file; remove this key")
    if not problems:
        inputs, outputs = signal_names(model)
        for name in inputs:
            if name in outputs:
                report((name,), "is both an input and an output; rename one")
        for key, text in check_model(_stand_in(model, inputs, outputs)):
            report(key[1:], text)
    if problems:
        raise ConfigError(*problems[:MOST_REPORTED])
    return model


def signal_names(model: ModelSettings) -> tuple[list[str], list[str]]:
    """Inputs and outputs, in the order of `at` if that names them all, and else as they first appear."""
    inputs: list[str] = []
    outputs: list[str] = []
    for sub in model.submodels:
        if sub.state_space:
            inputs += sub.state_space.inputs
            outputs += sub.state_space.outputs
        for table in (sub.grades, sub.response):  # grades also list the empty channels
            outputs += table
            inputs += [name for row in sorted(table.values(), key=len, reverse=True) for name in row]
    first = model.submodels[0]
    order = [] if first.state_space else list(first.at)

    def ordered(names: list[str]) -> list[str]:
        return sorted(set(names), key=order.index) if set(names) <= set(order) else list(dict.fromkeys(names))

    return ordered(inputs), ordered(outputs)


def _stand_in(model: ModelSettings, inputs: list[str], outputs: list[str]) -> Config:
    """Declares every name, and has a sample time that suits every dead time."""
    named = [name for sub in model.submodels for name in sub.at]
    named += [name for sub in model.submodels if isinstance(sub.polynomial, dict) for name in sub.polynomial]
    delays = [each.delay for sub in model.submodels for row in sub.response.values() for each in row.values()]
    period = max(1.0, 2 * max(delays, default=0) / LONGEST_HORIZON) * model.seconds_per_unit
    others = [name for name in named if name not in outputs and name not in inputs]
    # A name that only a point has may be of either kind, so it goes where a blend does not ask for it.
    by_outputs = model.blend == "outputs"
    values: dict[str, Any] = {
        "cv": dict.fromkeys(outputs + others * (not by_outputs)),
        "mv": dict.fromkeys(inputs + others * by_outputs),
    }
    return Config.model_construct(sample_time=period, model=model, **values)
