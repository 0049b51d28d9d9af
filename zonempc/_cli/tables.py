"""Tables for the terminal."""

from collections.abc import Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text


def make_table(rows: Sequence[Sequence[str]]) -> Table:
    """Headings come first. Cells are Text so that a unit such as [m3/h] is not read as markup."""
    table = Table(*rows[0])
    for row in rows[1:]:
        table.add_row(*map(Text, row))
    return table


def print_table(rows: Sequence[Sequence[str]]) -> None:
    Console().print(make_table(rows))
