"""What `export`, `replay` and `report` share: where the history is, which period, and where output goes."""

import io
import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

from controller.settings.errors import InputError

if TYPE_CHECKING:
    from controller.live.history.reader import History, Period

_FORMS = "2031-05-17T08:30 (local, unless it ends in Z or an offset), or so long ago, as in 2h"

OptionalConfig = Annotated[
    Path | None, typer.Argument(metavar="[CONFIG]", help="NAME.toml, whose history is in NAME.data.")
]
DataDir = Annotated[Path | None, typer.Option(help="The data directory, if it is elsewhere.")]
Start = Annotated[str | None, typer.Option("--from", metavar="TIME", help=f"The earliest time: {_FORMS}.")]
End = Annotated[str | None, typer.Option("--to", metavar="TIME", help="The latest time.")]


def open_history(config: Path | None, data_dir: Path | None) -> "History":
    from controller.live.history.reader import History
    from controller.live.storage.files import default_data_dir

    if data_dir:
        return History(data_dir)
    if config is None:
        raise InputError("give the configuration file, or --data-dir")
    return History(config if config.is_dir() else default_data_dir(config))


def parse_period(start: str | None, end: str | None) -> "Period":
    from controller.live.history.reader import Period

    # Timestamps are shown to the millisecond, and one that is pasted in must include its own cycle.
    period = Period(_parse_time("--from", start, -math.inf), _parse_time("--to", end, math.inf) + 0.001)
    if period.start > period.end:
        raise InputError("--from is later than --to")
    return period


def _parse_time(flag: str, text: str | None, default: float) -> float:
    from controller.settings.schema.fields import seconds

    if text is None:
        return default
    with suppress(ValueError, OverflowError, OSError):
        return datetime.fromisoformat(text).timestamp()
    with suppress(ValueError):
        if isinstance(ago := seconds(text), float):
            return time.time() - ago
    raise InputError(f"{flag} takes a time such as {_FORMS}; not {text!r}")


@contextmanager
def output(path: Path | None, history: "History", *inputs: Path | None) -> Iterator[TextIO]:
    """Standard output, or a file that replaces an older one only once it is whole."""
    if path is None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", newline="")
        yield sys.stdout
        return
    target = path.resolve()
    if not target.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no directory {path.parent}")
    if target.is_dir():
        raise InputError(f"cannot write {path}: it is a directory")
    if target in [each.resolve() for each in inputs if each]:
        raise InputError(f"cannot write {path}: it is a configuration")
    if target.parent == history.path.parent.resolve() and target.suffix != ".csv":
        raise InputError(f"cannot write {path}: in the data directory, the name must end in .csv")
    if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
        with path.open("w", newline="", encoding="utf-8") as file:
            yield file
        return
    draft = target.with_name(target.name + ".part")
    try:
        with draft.open("w", newline="", encoding="utf-8") as file:
            yield file
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
