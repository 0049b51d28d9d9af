"""What a data file may leave open, and the user can settle."""

from collections.abc import Collection
from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    """None leaves it to the file."""

    sample_time: float | None = None  # seconds
    held: Collection[str] = ()  # inputs: resampled as steps, not interpolated
    time_column: str | None = None
    time_unit: str | None = None
    date_order: str | None = None
    timezone: str | None = None
    max_gap: float | None = None  # seconds
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
