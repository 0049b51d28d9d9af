"""Tables for the terminal."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import typer
from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

if TYPE_CHECKING:
    from controller.settings.schema import Config
    from controller.workbench.pages import text
    from controller.workbench.simulation.performance import Limits, Rows


def make_table(rows: Sequence[Sequence[str]]) -> Table:
    """Headings come first. Cells are Text so that a unit such as [m3/h] is not read as markup."""
    table = Table(*(Column(Text(heading), overflow="fold") for heading in rows[0]))
    for row in rows[1:]:
        table.add_row(*map(Text, row))
    return table


def print_table(rows: Sequence[Sequence[str]]) -> None:
    Console().print(make_table(rows))


def print_titled(*tables: "text.Table") -> None:
    for table in tables:
        typer.echo(table.title)
        print_table(table.rows)


def print_comparison(config: "Config", controlled: "Rows", uncontrolled: "Rows", limits: "Limits") -> None:
    """Violations and travel with control and without. No frame, so that it fits in 80 columns."""
    from controller.workbench.pages.variables import variable_tables
    from controller.workbench.simulation.performance import comparison, legend, summarise

    print_titled(*variable_tables(config))
    summaries = summarise(config, controlled, limits), summarise(config, uncontrolled, limits)
    table = make_table(comparison(config, *summaries))
    table.box, table.show_edge, table.pad_edge = box.SIMPLE_HEAD, False, False
    for column in table.columns[2:]:
        column.justify = "right"
    console = Console()
    for gap in (2, 1, 0):  # close the gaps before wrapping any row
        table.padding = (0, gap, 0, 0)
        if console.measure(table).maximum < console.width:
            break
    console.print(table, Text("\n" + legend(config, summaries[0])))
