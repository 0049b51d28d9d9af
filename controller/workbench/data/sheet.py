"""Rows of text cells, whatever kind of file they came from."""

from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from controller.settings.errors import InputError

MAX_BYTES = 2 * 1024**3
SAMPLE_ROWS = 60  # that show what a column holds
_HEAD_ROWS = 500

Row = tuple[int, list[str]]  # its number as an editor or a spreadsheet shows it, and its cells


@dataclass(frozen=True)
class Sheet:
    """One sheet of a workbook, or a text file split at one separator."""

    rows: Callable[[], Generator[Row, None, None]]  # from the top on each call, without blank rows
    separator: str | None = None
    name: str | None = None
    notes: tuple[str, ...] = ()

    @cached_property
    def head(self) -> list[Row]:
        """Enough rows to tell the layout from."""
        with closing(self.rows()) as rows:
            return [(number, [cell.strip() for cell in cells]) for number, cells in islice(rows, _HEAD_ROWS)]


def check_size(size: int, what: str) -> None:
    if size > MAX_BYTES:
        raise InputError(f"{what} is over the limit of 2 GB for a data file; export fewer tags or less time")


def cell_at(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""
