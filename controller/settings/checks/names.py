"""Going through named entries, and checking the names that refer to them."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeVar

from controller.settings.messages import Key, Problem, suggest
from controller.settings.placeholder import INVALID, unless_invalid
from controller.settings.schema import Config

Entry = TypeVar("Entry")

INPUTS = ("mv", "dv")
OUTPUTS = ("cv",)
VARIABLES = OUTPUTS + INPUTS
NAMED = (*VARIABLES, "aux")


def entries(table: Mapping[str, Entry]) -> list[tuple[str, Entry]]:
    """The entries that can be looked into."""
    return (
        [] if table is INVALID else [(name, entry) for name, entry in table.items() if entry is not INVALID]
    )


def numbered(items: list[Entry]) -> list[tuple[int, Entry]]:
    return (
        [] if items is INVALID else [(index, item) for index, item in enumerate(items) if item is not INVALID]
    )


def declared(config: Config, groups: Iterable[str]) -> dict[str, Any]:
    return {name: variable for group in groups for name, variable in getattr(config, group).items()}


def unknown(config: Config, key: Key, names: Iterable[str], groups: tuple[str, ...]) -> Iterator[Problem]:
    """The names that are not variables of these groups."""
    with unless_invalid():
        tables = [getattr(config, group) for group in groups]
        for name in names:
            if any(name in table for table in tables):
                continue
            if actual := [group for group in NAMED if name in dict(entries(getattr(config, group)))]:
                wanted = " or ".join(group.upper() for group in groups)
                yield (*key, name), f"is declared under [{actual[0]}]; only {wanted} names belong here"
            else:
                yield (*key, name), "unknown variable" + suggest(name, declared(config, groups))
