"""Name keys as the user wrote them, and suggest what was meant."""

import difflib
import json
import re
from collections.abc import Iterable
from typing import Any

from pydantic import BaseModel, ValidationError

from controller.settings import schema
from drivers import settings as field_settings

Key = tuple[str | int, ...]
Problem = tuple[Key, str]


def dotted(key: Key) -> str:
    text = ""
    for part in key:
        if isinstance(part, int):
            text += f"[{part}]"
        else:
            text += "." + (part if re.fullmatch(r"[\w-]+", part) else json.dumps(part))
    return text.removeprefix(".")


def suggest(word: str, choices: Iterable[str]) -> str:
    close = difflib.get_close_matches(word, list(choices), n=1)
    return f'; did you mean "{close[0]}"?' if close else ""


def explain(error: ValidationError, data: dict[str, Any]) -> list[Problem]:
    sections = [
        set(item.model_fields)
        for module in (schema, field_settings)
        for item in vars(module).values()
        if isinstance(item, type) and issubclass(item, BaseModel) and item is not BaseModel
    ]
    problems = []
    for entry in error.errors():
        key: Key = ()
        node: Any = data
        parent: Any = data
        for part in entry["loc"]:
            # Pydantic's location also holds union labels, which are not in the file.
            if (isinstance(node, dict) and part in node) or (
                isinstance(node, list) and isinstance(part, int) and part < len(node)
            ):
                key, parent = (*key, part), node
                node = parent[part]
        text = entry["msg"].removeprefix("Value error, ")
        if entry["type"] == "missing":
            key, text = (*key, entry["loc"][-1]), "is required"
        elif entry["type"] == "extra_forbidden" and isinstance(parent, dict):
            best = max(len(fields & set(parent)) for fields in sections)
            known = {k for f in sections if len(f & set(parent)) == best for k in f}
            text = "unknown key" + suggest(str(key[-1]), known - set(parent))
            if isinstance(node, dict) and len(key) == 3 and "range" in node:
                text += f'; quote a name with a dot: [{key[0]}."{key[1]}.{key[2]}"]'
        problems.append((key, text))
    return problems
