"""What a data file may leave open, and the user can settle."""

from collections.abc import Collection
from dataclasses import dataclass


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
