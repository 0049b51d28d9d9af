"""The performance report as a page. It has no script, as the console's server allows none inline."""

from html import escape

from controller.workbench.pages.page import Page
from controller.workbench.pages.text import Table
from controller.workbench.performance.figures import Figures
from controller.workbench.performance.tables import STATE_NAMES, summary, tables, title, when

_COLOURS = {
    "control": "#1f5fa8",
    "advisory": "#e8b84a",
    "off": "#777",
    "step_test": "#8e6bb8",
    "not_running": "#ddd",
}
_STYLE = """
.modes { display: block; width: 100%; height: 70px; margin-bottom: 4px }
.ends { display: flex; justify-content: space-between; gap: 1em; color: #555; font-size: 13px }
.ends i { display: inline-block; width: .8em; height: .8em; margin: 0 .4em 0 1em }
td { overflow-wrap: break-word; max-width: 40em } td.number { white-space: nowrap }
"""


class _PerformancePage(Page):
    def timeline(self, figures: Figures) -> None:
        """The modes from left to right, stacked where a column has several."""
        shares = figures["timeline"]
        filled, bars = [0.0] * len(shares["control"]), []
        for state, colour in _COLOURS.items():
            for column, share in enumerate(shares[state]):
                if share:
                    filled[column] += share
                    place = f'x="{column}" y="{1 - filled[column]:.4f}" width="1" height="{share}"'
                    bars.append(f'<rect {place} fill="{colour}"/>')
        key = "".join(
            f'<i style="background: {colour}"></i>{STATE_NAMES[state]}'
            for state, colour in _COLOURS.items()
            if figures["mode_seconds"][state]
        )
        start, end = (escape(when(figures[each])) for each in ("from", "to"))
        self._parts.append(
            f'<style>{_STYLE}</style><svg class="modes" role="img" aria-label="The mode over time"'
            f' viewBox="0 0 {len(filled)} 1" preserveAspectRatio="none" shape-rendering="crispEdges">'
            f'{"".join(bars)}</svg><div class="ends"><span>{start}</span><span>{key}</span>'
            f"<span>{end}</span></div>"
        )


def render(figures: Figures) -> str:
    page = _PerformancePage(title(figures))
    page.paragraph(*summary(figures))
    page.timeline(figures)
    page.paragraph(*figures["notes"])
    for table in tables(figures):
        if table.rows[1:]:
            page.section(table)
        else:
            page.heading(table.title)
            page.paragraph(table.legend)
    variables = (figures["cvs"] | figures["mvs"]).items()
    if rows := [[name, each["unit"], each["description"]] for name, each in variables if each["description"]]:
        page.section(Table("Variables", "", [["Name", "Unit", "Description"], *rows], 3))
    return page.html()
