"""A draft as TOML with comments. Nothing of the user's goes into a comment, or unquoted into a value."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

_HEADER = """\
# Drafted by `zonempc init`. Whatever is absent has a default, which `zonempc check` prints.
# Limits marked `needs_review` are guesses. Correct them and delete the mark: until all the marks
# are gone, nothing is written to a plant."""
_COMMENTS = {  # each is written once, where its key first appears in its group
    ("", "sample_time"): "time between cycles; max_move counts in it",
    ("cv", "range"): "scales the variable",
    ("cv", "low"): "the zone; either side may be absent",
    ("cv", "backoff"): "margin that it keeps from its limits",
    ("cv", "noise"): "standard deviation of a reading",
    ("mv", "range"): "never crossed",
    ("mv", "low"): "operator limits",
    ("mv", "max_move"): "in one sample",
    ("model", "file"): "as `zonempc identify` writes it",
    ("simulation", "duration"): "the simulated plant is the model itself",
    ("events", "set"): "an upset that no reading shows",
    ("events", "change"): "an operator moves the limits",
}


def as_toml(config: Mapping[str, Any]) -> str:
    comments = dict(_COMMENTS)

    def lines(group: str, keys: Mapping[str, Any]) -> Iterator[str]:
        for key, value in keys.items():
            line, comment = f"{_key(key)} = {_value(value)}", comments.pop((group, key), None)
            yield f"{line:<30}  # {comment}" if comment else line

    text = [_HEADER, *lines("", {key: value for key, value in config.items() if not isinstance(value, dict)})]
    for group in ("devices", "cv", "mv", "dv"):
        for name, keys in config.get(group, {}).items():
            text += ["", f"[{group}.{_key(name)}]", *lines(group, keys)]
    text += ["", "[model]", *lines("model", config["model"])]
    if simulation := dict(config.get("simulation", {})):
        events = simulation.pop("events")
        text += ["", "[simulation]", *lines("simulation", simulation)]
        for event in events:
            text += ["", "[[simulation.events]]", *lines("events", event)]
    return "\n".join(text) + "\n"


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)


def _value(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_value(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    # TOML escapes as JSON does, but also forbids a bare DEL.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
