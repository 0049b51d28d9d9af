"""An identified model in the units and the format that the controller loads."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from controller.settings.errors import ConfigError
from controller.settings.files import read_toml
from controller.settings.limits import CONFIG_MEGABYTES
from controller.settings.loader import parse_config
from controller.settings.schema import FORMAT, SECONDS
from controller.workbench.identification.dataset import Training
from controller.workbench.identification.model import LocalModel, SmlpFit, Transfer

_DIGITS = 10


def period(training: Training) -> float:
    """The sample time in the model's time unit."""
    return training.sample_time / SECONDS[training.signals.time_unit]


def channel_in_units(channel: Transfer, output: str, source: str, training: Training) -> Transfer:
    """In the model's time unit, and in engineering units after any transform."""
    step, ratio = period(training), training.scales[output].span / training.scales[source].span
    num, den = (part * step ** np.arange(len(part))[::-1] for part in (channel.num, channel.den))
    lowest, factor = den[-1 - channel.integrates], ratio / step**channel.integrates
    interval = channel.interval[0] * factor, channel.interval[1] * factor
    return replace(
        channel, num=num * ratio / lowest, den=den / lowest, delay=channel.delay * step, interval=interval
    )


def point_in_units(sub: LocalModel, training: Training) -> dict[str, float]:
    pairs = zip(training.signals.names, [*sub.inputs, *sub.outputs], strict=True)
    return {name: _rounded(training.scales[name].value(value)) for name, value in pairs if np.isfinite(value)}


def model_file(model: SmlpFit, training: Training, grades: Sequence[dict[str, Any]] = ()) -> dict[str, Any]:
    """`grades` has that table of each sub-model."""
    signals, blended = training.signals, len(model.submodels) > 1
    samples = sum(len(stretch.inputs) for stretch in training.stretches)
    content: dict[str, Any] = {
        "format": FORMAT,
        "source": f"zonempc identify, from {samples} samples {training.sample_time:g} s apart",
        "time_unit": signals.time_unit,
    }
    if blended:
        content |= {"blend": model.method} | ({"weights": "path"} if model.method == "per-input" else {})
    # A blend needs a coordinate even for the inputs that were left out, although they move nothing.
    left_out = {name: scale.middle for name, scale in training.scales.items() if name not in signals.names}
    content["submodels"] = []
    for index, sub in enumerate(model.submodels):
        entry: dict[str, Any] = {
            "name": sub.name,
            "at": point_in_units(sub, training) | (left_out if blended else {}),
        }
        if blended:
            polynomials = [[_rounded(term) for term in own] for own in model.coefficients[:, index]]
            per_input = model.method == "per-input"
            entry["polynomial"] = (
                dict(zip(signals.inputs, polynomials, strict=True)) if per_input else polynomials[0]
            )
        entry["response"] = {
            output: {
                source: _entry(channel_in_units(channel, output, source, training))
                for source, channel in zip(signals.inputs, row, strict=True)
                if channel
            }
            for output, row in zip(signals.outputs, sub.rows, strict=True)
        }
        content["submodels"].append(entry | {"grades": grades[index]} if grades else entry)
    return content


def _entry(channel: Transfer) -> dict[str, Any]:
    """As a gain with time constants, which an engineer can read and edit, where there is such a form."""
    zeros, poles = np.roots(channel.num), channel.poles
    if channel.integrates or channel.gain == 0 or np.iscomplex([*zeros, *poles]).any():
        entry: dict[str, Any] = {
            "num": list(map(_rounded, channel.num)),
            "den": list(map(_rounded, channel.den)),
        }
    else:
        entry = {"gain": _rounded(channel.gain)}
        for key, roots in (("lags", poles), ("leads", zeros)):
            if len(roots):
                entry[key] = sorted(map(_rounded, -1 / roots.real), reverse=True)
    return entry | {"delay": _rounded(channel.delay)}


def _rounded(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")


def as_text(content: dict[str, Any]) -> str:
    """JSON with a line for each channel, and for each row of a matrix."""

    def is_nested(value: Any) -> bool:
        if isinstance(value, dict):
            return any(isinstance(each, dict) or is_nested(each) for each in value.values())
        return isinstance(value, list) and any(isinstance(each, dict | list) for each in value)

    def lines(value: Any, depth: int) -> str:
        inner = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
        if depth and not is_nested(value):
            return json.dumps(value, ensure_ascii=False, allow_nan=False)
        keys = (
            [f"{json.dumps(key, ensure_ascii=False)}: " for key in value]
            if isinstance(value, dict)
            else [""] * len(value)
        )
        body = ",\n".join(
            "  " * (depth + 1) + key + lines(each, depth + 1) for key, each in zip(keys, inner, strict=True)
        )
        opening, closing = "{}" if isinstance(value, dict) else "[]"
        return f"{opening}\n{body}\n{'  ' * depth}{closing}"

    return lines(content, 0) + "\n"


def load_problems(text: str, training: Training, stated: tuple[dict[str, Any], str] | None) -> list[str]:
    """Load the text as the controller will: under the settings and name of the user's configuration, or
    else under a minimal one."""
    if stated:
        return _problems(*stated, text)
    signals = training.signals
    cv, mv = ({name: {"range": [0, 1]} for name in names} for names in (signals.outputs, signals.inputs))
    data = {"sample_time": f"{max(training.sample_time, 0.01):f}s", "cv": cv, "mv": mv}
    return _problems(data, "the model", text)


def problems_under(config_path: Path, text: str) -> list[str]:
    return _problems(read_toml(config_path, CONFIG_MEGABYTES)[0], str(config_path), text)


def _problems(data: dict[str, Any], source: str, text: str) -> list[str]:
    model = {key: value for key, value in json.loads(text).items() if key != "format"}
    try:
        parse_config(data | {"model": model}, source)
    except ConfigError as error:
        return list(error.problems)
    return []


def required_blend(settings: dict[str, Any], source: str) -> str | None:
    """A model file must agree with what the configuration itself says under [model]."""
    stated = settings.get("model", {})
    if stated.get("weights") == "endpoint":
        raise ConfigError(f"{source}: model.weights: only path-averaged weights are fitted; remove this key")
    blend: str | None = stated.get("blend")
    return blend
