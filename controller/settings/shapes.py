"""What the schema's annotations mean in a file. The validator and the reference page both read this."""

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum
from functools import cache, cached_property
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, TypeAdapter
from pydantic.fields import FieldInfo

_SCALARS = {bool: "flag", int: "integer", float: "number", str: "text"}
_PYTHON_TYPES: dict[str, type | tuple[type, ...]] = {
    "flag": bool,
    "integer": int,
    "number": (int, float),
    "text": str,
    "duration": str,
    "list": (list, tuple),
    "names": dict,
    "section": dict,
}
_WORDS = {"flag": "true or false", "integer": "whole number", "section": "table", "other": "value"}


@dataclass(eq=False)
class Shape:
    """One type of the schema.

    `kind` is flag, integer, number, text, duration, choice (of fixed values), list, names (a table
    whose keys the user chooses), section (a table with fixed keys), union, or other (left to pydantic).
    """

    kind: str
    annotation: Any
    constraints: list[Any]
    parts: list["Shape"] = field(default_factory=list)  # the items, or a union's members
    choices: tuple[Any, ...] = ()
    length: int | None = None
    optional: bool = False

    @cached_property
    def adapter(self) -> TypeAdapter[Any]:
        complete: Any = Annotated[self.annotation, *self.constraints] if self.constraints else self.annotation
        return TypeAdapter(complete, config=ConfigDict(allow_inf_nan=False))

    @cached_property
    def most_entries(self) -> int | None:
        limit: int | None = self.bound("max_length")
        return limit

    @cached_property
    def holds_tables(self) -> bool:
        return self.kind in ("section", "names") or any(part.holds_tables for part in self.parts)

    def bound(self, name: str) -> Any:
        """A constraint such as `ge` or `max_length`, or None."""
        return next((getattr(c, name) for c in self.constraints if getattr(c, name, None) is not None), None)

    def takes(self, value: object) -> bool:
        """Whether the value is of the right sort. Unlike pydantic, this converts nothing."""
        if self.kind == "other":
            return True
        if self.kind == "union":
            return any(part.takes(value) for part in self.parts)
        if self.kind == "choice":
            return any(type(value) is type(choice) and value == choice for choice in self.choices)
        if isinstance(value, bool):
            return self.kind == "flag"
        return isinstance(value, _PYTHON_TYPES[self.kind])

    def describe(self) -> str:
        if self.kind == "union":
            return either(dict.fromkeys(part.describe() for part in self.parts))
        if self.kind == "choice":
            return either(map(json.dumps, self.choices))
        if self.kind in ("list", "names"):
            count = f"{self.length} " if self.length else ""
            items = self.parts[0].describe()
            items = re.sub(r"^(number|whole number|duration|table|list)\b", r"\1s", items)
            if self.kind == self.parts[0].kind == "names":
                return f"{items}, then name"
            return f"list of {count}{items}" if self.kind == "list" else f"{items} by name"
        return _WORDS.get(self.kind, self.kind)


def either(options: Iterable[str]) -> str:
    *first, last = options
    return f"{', '.join(first)} or {last}" if first else last


def reads_durations(validator: Any) -> bool:
    """Durations are floats in the schema, and differ only in the function that reads them."""
    try:
        return bool(validator("1min") == 60)
    except (ValueError, TypeError):
        return False


@cache
def fields_of(section: type[BaseModel]) -> dict[str, tuple[FieldInfo, Shape]]:
    """The settings of a section, by their key in the file."""
    return {
        info.alias or name: (info, shape_of(info.annotation, info.metadata))
        for name, info in section.model_fields.items()
    }


def shape_of(annotation: Any, constraints: Iterable[Any] = ()) -> Shape:
    origin, arguments, constraints = get_origin(annotation), get_args(annotation), list(constraints)
    if origin is Annotated:
        own = [
            c for item in arguments[1:] for c in (item.metadata if isinstance(item, FieldInfo) else [item])
        ]
        return shape_of(arguments[0], own + constraints)
    if origin in (Union, UnionType):
        members = [shape_of(member, constraints) for member in arguments if member is not NoneType]
        flat = [part for member in members for part in (member.parts if member.kind == "union" else [member])]
        shape = flat[0] if len(flat) == 1 else Shape("union", annotation, [], flat)
        shape.optional = NoneType in arguments
        return shape
    if readers := [c.func for c in constraints if isinstance(c, BeforeValidator)]:
        return Shape("duration" if any(map(reads_durations, readers)) else "other", annotation, constraints)
    if origin is Literal:
        return Shape("choice", annotation, constraints, choices=arguments)
    if origin is dict:
        return Shape("names", annotation, constraints, [shape_of(arguments[1])])
    if origin in (list, tuple) and all(item in (arguments[0], ...) for item in arguments):
        length = len(arguments) if origin is tuple and ... not in arguments else None
        return Shape("list", annotation, constraints, [shape_of(arguments[0])], length=length)
    if origin is None and isinstance(annotation, type):
        if issubclass(annotation, BaseModel):
            return Shape("section", annotation, constraints)
        if issubclass(annotation, Enum):
            return Shape("choice", annotation, constraints, choices=tuple(item.value for item in annotation))
        return Shape(_SCALARS.get(annotation, "other"), annotation, constraints)
    return Shape("other", annotation, constraints)
