"""Tables, numbers and lists as text, for the terminal and the reports alike. Needs no plotly."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

_MOST_NAMED = 6

Cells = list[list[str]]  # by row, headings first


@dataclass(frozen=True)
class Table:
    title: str
    legend: str
    rows: Cells
    text_columns: int = 1

    def lines(self) -> Iterator[str]:
        """The rows as plain text, in aligned columns."""
        widths = [max(map(len, column)) for column in zip(*self.rows, strict=True)]
        for row in self.rows:
            cells = enumerate(zip(row, widths, strict=True))
            yield "  ".join(c.ljust(w) if i < self.text_columns else c.rjust(w) for i, (c, w) in cells)


def finite(value: float | None) -> float | None:
    """JSON has neither infinity nor NaN."""
    return float(value) if value is not None and math.isfinite(value) else None


def number(value: float, digits: int = 4) -> str:
    return f"{float(f'{value:.{digits}g}') + 0.0:g}"  # 1230 rather than 1.23e+03, and no -0


def listed(items: Sequence[str]) -> str:
    if len(items) > _MOST_NAMED + 1:
        items = [*items[:_MOST_NAMED], f"{len(items) - _MOST_NAMED} more"]
    return f"{', '.join(items[:-1])} and {items[-1]}" if len(items) > 1 else "".join(items)


def natural_unit(seconds: float) -> tuple[str, float]:
    """In which so long a time is a small number, and the seconds in it."""
    units = ("d", 86400.0), ("h", 3600.0), ("min", 60.0)
    return next((each for each in units if seconds >= 2.5 * each[1]), ("s", 1.0))


def time_span(seconds: float) -> str:
    unit, size = natural_unit(seconds)
    return f"{number(seconds / size, 2)} {unit}"
