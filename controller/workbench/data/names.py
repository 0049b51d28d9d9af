"""Finds a name among headings or tags that were typed by somebody else."""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from unicodedata import normalize

from controller.settings.errors import InputError
from controller.settings.messages import closest
from controller.settings.spreadsheet import from_cell
from controller.workbench.data.messages import quoted, quoted_list

_UNIT = re.compile(r"(.+?)\s*[\[(]([^\[\]()]*)[\])]")


class MissingError(InputError):
    """The file lacks these `names`. The message is about the first."""

    def __init__(self, message: str, names: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.names = names


def folded(text: str) -> str:
    """Without regard to case, spacing, invisible characters or how an accent is composed."""
    return " ".join(re.sub("[\u200b-\u200f\u2060\xad]", "", normalize("NFKC", text)).casefold().split())


def split_unit(heading: str) -> tuple[str, str]:
    """Takes "Flow [kg/h]" or "Flow (kg/h)" apart."""
    match = _UNIT.fullmatch(heading.strip()) if len(heading) < 300 else None
    return (match[1], match[2].strip()) if match else (heading, "")


def squeezed(text: str) -> str:
    return re.sub(r"[\s_\-']", "", folded(text))


@lru_cache(maxsize=4096)
def loosest(text: str) -> str:
    """The same for any two spellings that `matches` could take for one name."""
    return squeezed(split_unit(text)[0])


def matches(name: str, headings: Sequence[str]) -> list[int]:
    """Where the name stands, in the strictest sense in which it stands anywhere."""
    senses: tuple[tuple[str, Callable[[str], str]], ...] = (
        (name, str),
        (folded(name), folded),
        (folded(name), lambda heading: folded(split_unit(heading)[0])),
        (squeezed(name), squeezed),
        (squeezed(name), loosest),
    )
    for wanted, spell in senses:
        found = [at for at, heading in enumerate(headings) if heading and spell(from_cell(heading)) == wanted]
        if found:
            return found
    return []


def locate(names: Sequence[str], headings: Sequence[str], kind: str) -> dict[str, int]:
    """The one place of each name. `kind` is "column" or "tag"."""
    places: dict[str, int] = {}
    for name in names:
        found = matches(name, headings)
        if not found:
            text = _missing(name, [from_cell(each) for each in headings if each], kind)
            raise MissingError(text, [each for each in names if not matches(each, headings)])
        if len(found) > 1:
            both = " or ".join(
                quoted(headings[at]) + (f" (column {at + 1})" if kind == "column" else "") for at in found[:3]
            )
            raise InputError(f"{quoted(name)} could be {both}; rename or remove all but one")
        if other := next((other for other, at in places.items() if at == found[0]), None):
            raise InputError(f"{quoted(other)} and {quoted(name)} both match {quoted(headings[found[0]])}")
        places[name] = found[0]
    return places


def _missing(name: str, present: list[str], kind: str) -> str:
    meant = closest(name, tuple(present))
    meant = meant or next((each for each in present if len(name) > 1 and folded(name) in folded(each)), None)
    hint = f" Did you mean {quoted(meant)}?" if meant else ""
    return f"there is no {kind} {quoted(name)}.{hint} The {kind}s are {quoted_list(present)}"
