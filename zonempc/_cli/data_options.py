"""The options that settle what a data file leaves open."""

import math
from collections.abc import Collection
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.settings.errors import InputError

if TYPE_CHECKING:
    from controller.identification.files import ReadOptions


class _Units(StrEnum):
    ms = "ms"
    s = "s"
    min = "min"
    h = "h"
    d = "d"


class _Orders(StrEnum):
    dmy = "dmy"
    mdy = "mdy"
    ymd = "ymd"


class _Marks(StrEnum):
    point = "point"
    comma = "comma"


def _option(flag: str, help: str, metavar: str | None = None) -> Any:
    return typer.Option(flag, help=help, metavar=metavar, case_sensitive=False, rich_help_panel="Data files")


SampleTime = Annotated[
    str | None,
    _option(
        "--sample-time", "Time between rows if there is no time column; else resample to it.", "DURATION"
    ),
]
TimeColumn = Annotated[
    str | None, _option("--time-column", "The time column; DATE,TIME for two; none to count rows.", "NAME")
]
TimeUnit = Annotated[_Units | None, _option("--time-unit", "The unit of a time column that holds numbers.")]
DateOrder = Annotated[_Orders | None, _option("--date-order", "The order of day, month and year.")]
Timezone = Annotated[
    str | None, _option("--timezone", "The zone of times without an offset, as in Europe/Berlin.", "ZONE")
]
MaxGap = Annotated[
    str | None, _option("--max-gap", "The longest time between two readings that is filled in.", "DURATION")
]
Decimal = Annotated[_Marks | None, _option("--decimal", "The decimal mark.")]
Encoding = Annotated[str | None, _option("--encoding", "The text encoding, as in cp1251.", "NAME")]
GoodQuality = Annotated[
    str | None, _option("--good-quality", "The qualities that count as good, as in 1,Fine.", "LIST")
]
Sheet = Annotated[str | None, _option("--sheet", "The sheet of a workbook.", "NAME")]


def read_options(
    *,
    sample_time: str | None = None,
    time_column: str | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    max_gap: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    good_quality: str | None = None,
    held: Collection[str] = (),
) -> "ReadOptions":
    from controller.identification.files import ReadOptions

    return ReadOptions(
        sample_time=_duration("--sample-time", sample_time),
        held=held,
        time_column=time_column,
        time_unit=time_unit,
        date_order=date_order,
        timezone=timezone,
        max_gap=_duration("--max-gap", max_gap),
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        good_quality=good_quality,
    )


def _duration(flag: str, text: str | None) -> float | None:
    from controller.settings.schema.fields import seconds

    if text is None:
        return None
    try:
        value = seconds(text) if text.strip()[-1:].isalpha() else float(text)
    except ValueError:
        value = None
    if not (isinstance(value, float) and 0 < value < math.inf):
        raise InputError(f"{flag} takes seconds, or a duration such as 250ms or 1min, above 0; not {text!r}")
    return value
