"""Name keys as the user wrote them, say what is wrong, and suggest what was meant."""

import difflib
import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from unicodedata import normalize

from pydantic import ValidationError

from controller.settings.shapes import Shape, either

Key = tuple[str | int, ...]
Problem = tuple[Key, str]

NOT_UTF8 = "has a character that is not UTF-8, probably from a Windows code page; save the file as UTF-8"
_DURATIONS = '"250ms", "30s", "1min" or "0.5h"'
_BOUNDS = {
    "greater_than": "must be above {gt:g}",
    "greater_than_equal": "must be at least {ge:g}",
    "less_than": "must be below {lt:g}",
    "less_than_equal": "must be at most {le:g}",
}
_OTHER_ERRORS = {
    "finite_number": "must be a finite number, not nan or inf",
    "float_type": "is too large for a number",
    "string_too_short": "is too short; the least length is {min_length}",
    "string_pattern_mismatch": "does not have the form {pattern}",
    "too_short": "has {actual_length} entries; it needs at least {min_length}",
}
# The words of other control software, which spelling alone would not match.
_SYNONYMS = {
    "min": "low",
    "lower": "low",
    "max": "high",
    "upper": "high",
    "sp": "setpoint",
    "target": "setpoint",
    "priority": "rank",
    "span": "range",
    "tau": "lags",
    "dead_time": "delay",
    "deadtime": "delay",
    "theta": "delay",
    "ip": "host",
    "slave": "unit",
    "register": "address",
    "endpoint": "url",
}


def dotted(key: Key) -> str:
    text = ""
    for part in key:
        if isinstance(part, int):
            text += f"[{part}]"
        else:
            text += "." + (part if re.fullmatch(r"[A-Za-z0-9_-]+", part) else shown(part))
    return text.removeprefix(".")


def shown(value: object) -> str:
    """A value on one short line."""
    if isinstance(value, dict):
        return "a table"
    if isinstance(value, list | tuple):
        return "a list"
    text = json.dumps(value, ensure_ascii=False, default=str)
    if not isinstance(value, str | int | float | None):
        return f"the date or time {text[1:-1]}"
    text = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
    return text if len(text) <= 80 else text[:77] + "..."


def _folded(word: str) -> str:
    return normalize("NFKC", word).casefold()


@lru_cache(maxsize=256)  # a large model repeats one misspelt name in every row
def closest(word: str, choices: tuple[str, ...]) -> str | None:
    folded = {_folded(choice): choice for choice in choices}
    word = _folded(word[:100])
    if (synonym := _SYNONYMS.get(word)) in folded:
        return folded[synonym]
    close = difflib.get_close_matches(word, folded, n=1)
    return folded[close[0]] if close else None


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a message: the likeliest choice, or else all of them if they are few."""
    choices = tuple(choices)
    if (meant := closest(word, choices)) is not None:
        alike = word != meant and normalize("NFC", word) == normalize("NFC", meant)
        note = " Its accents are stored differently, so copy it." if alike else ""
        return f"; did you mean {shown(meant)}?{note}"
    return f"; choose from {', '.join(dotted((c,)) for c in choices)}" if 0 < len(choices) <= 30 else ""


def wrong_sort(shape: Shape, value: object) -> str:
    """Why `shape` does not take `value`."""
    text = f"is {shown(value)}; expected {wanted(shape)}"
    for option in shape.parts if shape.kind == "union" else [shape]:
        if hint := _mended(option, value):
            return f"{text}; {hint}"
    return text


def wanted(shape: Shape) -> str:
    if shape.kind == "union":
        return either(dict.fromkeys(map(wanted, shape.parts)))
    words = shape.describe()
    return f"a {words}" if re.match(r"(whole number|number|duration|list|table)\b", words) else words


def _mended(shape: Shape, value: object) -> str | None:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if shape.kind == "duration":
        return f'add the unit, as in "{value}s" or "{value}min"' if is_number else f"write {_DURATIONS}"
    if shape.kind == "text" and not isinstance(value, dict | list | None):
        return "put it in quotes"
    if shape.kind == "list" and isinstance(value, dict) and shape.holds_tables:
        return "give its header double brackets, [[...]]"
    if shape.kind == "list" and not shape.length and shape.parts[0].takes(value):
        return f"did you mean [{shown(value)}]?"
    if shape.kind in ("section", "names") and isinstance(value, list) and value and type(value[0]) is dict:
        return "give its header single brackets, [...]"
    if shape.kind == "integer" and isinstance(value, float) and value.is_integer():
        return f"did you mean {shown(int(value))}?"
    if not isinstance(value, str):
        return None
    with suppress(ValueError, RecursionError):
        if shape.takes(unquoted := json.loads(value.lower().replace(",", "."))):
            return f"did you mean {shown(unquoted)}, without quotes?"
    meant = closest(value, tuple(choice for choice in shape.choices if isinstance(choice, str)))
    return f"did you mean {shown(meant)}?" if meant else None


def explain(error: ValidationError, key: Key, unit: str = "") -> Iterator[Problem]:
    """Pydantic's findings about the value at `key`, in the words of the file."""
    for entry in error.errors(include_url=False):
        kind, context = entry["type"], entry.get("ctx", {})
        if kind in _BOUNDS:
            text = f"is {shown(entry['input'])}; {_BOUNDS[kind].format_map(context)}{unit}"
        elif kind in _OTHER_ERRORS:
            text = _OTHER_ERRORS[kind].format_map(context)
        else:
            text = entry["msg"].removeprefix("Value error, ")
        yield (*key, *entry["loc"]), text
