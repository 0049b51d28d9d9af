"""The options that choose data, and settle what a data file leaves open."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer


class _Units(StrEnum):
    ns = "ns"
    us = "us"
    ms = "ms"
    s = "s"
    min = "min"
    h = "h"
    d = "d"


class _Orders(StrEnum):
    dmy = "dmy"
    mdy = "mdy"
    ymd = "ymd"


class Marks(StrEnum):
    point = "point"
    comma = "comma"


def _option(flag: str, help: str, metavar: str | None = None) -> Any:
    return typer.Option(flag, help=help, metavar=metavar, case_sensitive=False, rich_help_panel="Data files")


def _fraction(value: float) -> float:
    if not 0 <= value < 1:
        raise typer.BadParameter("must be at least 0 and below 1, as in 0.3")
    return value


Names = list[str] | None
Files = Annotated[list[Path], typer.Argument(metavar="DATA...", help="CSV, TSV or xlsx files.")]
OptionalFiles = Annotated[
    list[Path] | None, typer.Argument(metavar="[DATA]...", help="CSV, TSV or xlsx files.")
]
Holdout = Annotated[
    float,
    typer.Option(metavar="F", callback=_fraction, help="Keep this last fraction of each file for a test."),
]
Exclude = Annotated[
    Names, _option("--exclude", "Leave out this time since the file's start.", "[FILE@]FROM:TO")
]
SampleTime = Annotated[
    str | None,
    _option(
        "--sample-time", "Time between rows if there is no time column; else resample to it.", "DURATION"
    ),
]
TimeColumn = Annotated[
    str | None,
    _option("--time-column", "The time column, or DATE,TIME or DATE,TIME,MS; none to count rows.", "NAME"),
]
TimeUnit = Annotated[_Units | None, _option("--time-unit", "The unit of a time column that holds numbers.")]
DateOrder = Annotated[_Orders | None, _option("--date-order", "The order of day, month and year.")]
Timezone = Annotated[
    str | None, _option("--timezone", "The zone of times without an offset, as in Europe/Berlin.", "ZONE")
]
MaxGap = Annotated[
    str | None, _option("--max-gap", "The longest time between two readings that is filled in.", "DURATION")
]
Decimal = Annotated[Marks | None, _option("--decimal", "The decimal mark.")]
Encoding = Annotated[str | None, _option("--encoding", "The text encoding, as in cp1251.", "NAME")]
GoodQuality = Annotated[
    str | None, _option("--good-quality", "The qualities that count as good, as in 1,Fine.", "LIST")
]
Series = Annotated[
    str | None,
    _option("--series", "Which series to read, if several share a name, as in K7.", "[COLUMN=]LABEL"),
]
Sheet = Annotated[str | None, _option("--sheet", "The sheet of a workbook.", "NAME")]


def split_names(values: Names) -> list[str]:
    return [name.strip() for value in values or () for name in value.split(",") if name.strip()]
