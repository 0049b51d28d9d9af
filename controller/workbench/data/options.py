"""What a data file may leave open, and the user can settle."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from typing import Any

from controller.settings.errors import InputError
from controller.settings.limits import check_seconds
from controller.settings.schema.fields import seconds


@dataclass(frozen=True)
class ReadOptions:
    """None leaves it to the file."""

    sample_time: float | None = None  # seconds
    held: Collection[str] = ()  # inputs: resampled as steps, not interpolated
    time_column: str | None = None  # a name, "DATE,TIME", or "none" to count rows
    time_unit: str | None = None  # ms, s, min, h or d
    date_order: str | None = None  # dmy, mdy or ymd
    timezone: str | None = None
    max_gap: float | None = None  # seconds
    decimal: str | None = None  # point or comma
    encoding: str | None = None
    sheet: str | None = None
    good_quality: str | None = None  # entries of a quality column, with commas between
    series: str | None = None  # labels of the rows to use, with commas between; each may be COLUMN=LABEL


def read_options(arguments: Mapping[str, Any], held: Collection[str] = ()) -> ReadOptions:
    """`arguments` are a command's own, which are named as the fields of the options are."""
    given: dict[str, Any] = {each.name: arguments.get(each.name) for each in fields(ReadOptions)}
    for name in ("sample_time", "max_gap"):
        given[name] = _duration(f"--{name.replace('_', '-')}", given[name])
    given["held"] = held
    return ReadOptions(**given)


def _duration(flag: str, text: str | float | None) -> float | None:
    if text is None:
        return None
    try:
        value = seconds(text) if isinstance(text, str) and text.strip()[-1:].isalpha() else float(text)
    except ValueError:
        value = None
    if not (isinstance(value, float) and 0 < value < math.inf):
        raise InputError(f"{flag} takes seconds, or a duration such as 250ms or 1min, above 0; not {text!r}")
    check_seconds(flag, value)
    return value
