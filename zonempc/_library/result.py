"""What the results of the library's functions have in common."""

from abc import ABC, abstractmethod
from html import escape
from pathlib import Path
from typing import Any

from controller.workbench.pages.text import Table
from zonempc._library.sources import FilePath


class Result(ABC):
    warnings: list[str]

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """What the command prints with --json."""

    @abstractmethod
    def to_html(self) -> str:
        """The report, as one page that needs no network."""

    def save_report(self, path: FilePath) -> None:
        """Write the report to an HTML file."""
        Path(path).write_text(self.to_html(), encoding="utf-8")

    def _repr_html_(self) -> str:
        # In a frame, so that the page's styles and the notebook's leave each other alone.
        style = "width: 100%; height: 720px; border: 0; background: white"
        return f'<iframe sandbox="allow-scripts" style="{style}" srcdoc="{escape(self.to_html())}"></iframe>'

    def _shown(self, heading: str, *tables: Table) -> str:
        lines = [heading]
        for table in tables:
            rows = [[cell.replace("\n", " ") for cell in row] for row in table.rows]
            lines += ["", table.title, *Table("", "", rows, table.text_columns).lines()]
        return "\n".join(
            [*lines, *[""] * bool(self.warnings), *(f"Warning: {each}" for each in self.warnings)]
        )


def frame(*arguments: Any, **options: Any) -> Any:
    try:
        import pandas
    except ImportError:
        raise ImportError("this needs pandas, which is optional: pip install pandas") from None
    return pandas.DataFrame(*arguments, **options)
