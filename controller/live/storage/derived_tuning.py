"""The tuning that a data directory runs with, and how another differs from it.

The first line of the file gives its format. Format 1 has only the values in force, which the rules gave.
Format 2 adds the table [kept], from which a restart gets the same values without a search.
"""

import json
import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from controller.core.laws.registry import make_law
from controller.core.tuning import derivation
from controller.live.cycle.kept_tuning import KeptTuning, Method, tuned
from controller.live.storage.files import fingerprint, write_durably
from controller.settings.errors import InputError
from controller.settings.schema import Config
from controller.settings.schema.config import Derived

FORMAT = 2
FILE_NAME = "tuning.toml"
HOW_TO_ACCEPT = (
    'To accept it, restart with `zonempc run --accept-tuning`, or POST {"accept_tuning": true} '
    "to /api/v1/reload"
)
_HEADING = re.compile(r"# Format (\d{1,9})\.(?: Derived from the configuration (\w+))?")
_MOST_NAMED = 20


class DamagedTuningError(Exception):
    """The file is not as it was written."""


class _Kept(BaseModel):
    method: Method
    offered: int
    derived: Derived | None = None


@dataclass(frozen=True)
class StoredTuning:
    kept: KeptTuning
    configuration: str  # stands for the settings that lead to the values
    values: str  # those in force without the operators' changes, as TOML that pins them
    offered: int = 0  # the version of the search that the engineer has been told of
    format: int = FORMAT

    def encoded(self) -> bytes:
        lines = [f"# Format {FORMAT}. Derived from the configuration {self.configuration}", self.values]
        lines += ["[kept]", f'method = "{self.kept.method}"', f"offered = {self.offered}"]
        if derived := self.kept.derived:
            lines += [f"derived.{key} = {_toml(value)}" for key, value in derived.model_dump().items()]
        return "\n".join([*lines, ""]).encode()


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_toml(key)} = {_toml(each)}' for key, each in value.items())} }}"
    return json.dumps(value, ensure_ascii=False)


def read_tuning(data_dir: Path) -> StoredTuning | None:
    """None if there is none. Raises DamagedTuningError, OSError, and InputError for a newer format."""
    path = data_dir / FILE_NAME
    if not path.exists():
        return None
    first, _, rest = path.read_text("utf-8", "replace").partition("\n")
    if not (heading := _HEADING.match(first)):
        raise DamagedTuningError("its first line gives no format")
    if (found := int(heading[1])) > FORMAT:
        raise InputError(f"{path} has format {found}; this version reads format {FORMAT}")
    if found == 1:
        return StoredTuning(KeptTuning("rules"), heading[2] or "", rest, format=1)
    try:
        kept = _Kept.model_validate(tomllib.loads(rest).get("kept"))
    except tomllib.TOMLDecodeError as error:
        raise DamagedTuningError(str(error)) from error
    except ValidationError as error:
        problem = error.errors()[0]
        place = ".".join(map(str, ("kept", *problem["loc"])))
        raise DamagedTuningError(f"{place}: {problem['msg']}") from error
    values = rest.rpartition("\n[kept]\n")[0]
    return StoredTuning(KeptTuning(kept.method, kept.derived), heading[2] or "", values, kept.offered)


def compare_tuning(data_dir: Path, config: Config, tuning: str) -> str | None:
    """Keep the tuning, which is TOML. Returns a notice if more than an edit of the file has changed it."""
    path, now = data_dir / FILE_NAME, StoredTuning(KeptTuning.of(config), _identity(config), tuning)
    try:
        before = read_tuning(data_dir) or replace(now, values="")
    except DamagedTuningError:
        before = replace(now, values="")
    if (now := replace(now, offered=before.offered)) == before:
        return None
    if before.format < FORMAT:
        _copy(path, f"format-{before.format}")
    notice = None
    upgraded = not config.loops and _origin(before.kept) != _origin(now.kept)
    if (upgraded or before.configuration == now.configuration) and (
        found := _differences(before.values, tuning)
    ):
        back = f"pin the values in {_copy(path, 'set-aside')}"
        if upgraded and before.kept.method != now.kept.method:
            back = f'state tuning.method = "{before.kept.method}"'
        notice = f"derived tuning has changed: {found}. To go back, {back}"
    write_durably(path, now.encoded())
    return notice


def offer_tuning(data_dir: Path, config: Config) -> str | None:
    """What accepting would change in the stored tuning, which is that of `config`. It searches.

    None if the engineer has been told already, or if nothing would change.
    """
    stored = read_tuning(data_dir)
    if stored is None or stored.offered == derivation.VERSION:
        return None
    newest = tuned(KeptTuning().put_into(config), KeptTuning())
    found = [_differences(stored.values, make_law(newest).tuning_toml())]
    if stored.kept.method == "rules":
        found.insert(0, "one filter for all CVs; a shorter default ramp")
    write_durably(data_dir / FILE_NAME, replace(stored, offered=derivation.VERSION).encoded())
    if not any(found):
        return None
    return (
        "new default tuning is on offer, and until it is accepted the tuning stays as it was. "
        f"It would change: {'; '.join(filter(None, found))}. {HOW_TO_ACCEPT}"
    )


def _identity(config: Config) -> str:
    parts = {"sample_time", "cv", "mv", "dv", "constraints", "model"}
    words = {group: {"__all__": {"description"}} for group in ("cv", "mv", "dv")}
    settings = config.model_dump(include=parts, exclude=words, exclude_defaults=True)
    tuning = config.tuning.model_dump(exclude={"method", "derived"}, exclude_defaults=True)
    return fingerprint(settings | {"tuning": tuning} if tuning else settings)


def _origin(kept: KeptTuning) -> tuple[str, int | None]:
    return kept.method, kept.derived.version if kept.derived else None


def _copy(path: Path, ending: str) -> Path:
    """Not a move: after a power cut, the data directory must still say what it ran with."""
    write_durably(copy := path.with_name(f"{path.name}.{ending}"), path.read_bytes())
    return copy


def _differences(before: str, now: str) -> str:
    try:
        old = dict(_settings(tomllib.loads(before)))
    except tomllib.TOMLDecodeError:
        return ""
    new, found = dict(_settings(tomllib.loads(now))), []
    for key in sorted(new | old, key=lambda key: key[0] == "cv"):  # the MVs say most
        # The rules give one value for all variables, where the search gives one for each.
        was, becomes = (each.get(key, each.get(("tuning", key[-1]))) for each in (old, new))
        if None not in (was, becomes) and was != becomes:
            found.append(f"{'.'.join(key)} from {was} to {becomes}")
    more = [f"and {len(found) - _MOST_NAMED} more"] if len(found) > _MOST_NAMED else []
    return "; ".join(found[:_MOST_NAMED] + more)


def _settings(table: dict[str, Any], *place: str) -> Iterator[tuple[tuple[str, ...], Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _settings(value, *place, key)
        else:
            yield (*place, key), value
