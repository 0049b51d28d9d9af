"""Numbers and durations as a person would write them."""

import math
from collections.abc import Callable

_SAMPLE_TIMES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600)


def tidy(value: float, size: float | None = None, way: Callable[[float], int] = round) -> float:
    """Rounded to the second digit of `size`, which is the value itself if absent."""
    digits = 1 - math.floor(math.log10(abs(size or value) or 1))
    return round(way(round(float(value) * 10.0**digits, 6)) / 10.0**digits, digits) + 0.0


def round_sample_time(longest: float, shortest: float) -> float:
    """A usual one up to `longest`, but never below `shortest`."""
    return max(float(f"{shortest:.3g}"), 0.01, *(each for each in _SAMPLE_TIMES if each <= longest))


def duration(seconds: float) -> str:
    unit, size = next((each for each in (("h", 3600), ("min", 60)) if seconds % each[1] == 0), ("s", 1))
    return f"{seconds / size:.6f}".rstrip("0").rstrip(".") + unit
