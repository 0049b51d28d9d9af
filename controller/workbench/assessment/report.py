"""The report of a study: the ranking, the terms of each index, and the trajectories behind them."""

import numpy as np
import plotly.graph_objects as go
from plotly.colors import qualitative
from plotly.subplots import make_subplots

from controller.workbench.assessment import study_summary
from controller.workbench.assessment.results import Assessment, DesignCase
from controller.workbench.pages.page import Page, label
from controller.workbench.pages.variables import caption

_BLUE, _GREY, _ORANGE = "#1f5fa8", "#777", "#e08214"
_COLUMNS = 3
_MOST_PANELS = 36


def render(result: Assessment) -> str:
    page = Page(result.study.name)
    page.warning(*study_summary.warnings(result))
    page.heading("Ranking")
    page.table(study_summary.ranking_table(result), text_columns=2)
    page.paragraph(study_summary.legend(result), *result.notes)
    page.figure(
        _ranking(result),
        "Mean index, with the interval for model error",
        120 + 40 * len(result.study.designs),
    )
    page.heading("Scenarios")
    page.table(study_summary.cases_table(result), text_columns=2)
    page.heading("Terms")
    page.paragraph(
        "Index = (zone + economic + quality + error penalty) \u00d7 soft landing, less any profit."
    )
    page.table(study_summary.terms_table(result), text_columns=3)
    for name in result.study.scenarios:
        page.heading(f"Trajectories: {name}")
        page.paragraph("Solid: the open-loop optimum. Dotted: the closed loop. Dashed black: a limit nearby.")
        if len(result.config.cv | result.config.mv) > _MOST_PANELS:
            page.paragraph(f"Only the first {_MOST_PANELS} variables are drawn.")
        figure, rows = _trajectories(result, [case for case in result.cases if case.scenario == name])
        page.figure(figure, "", 80 + 190 * rows)
    return page.html()


def _ranking(result: Assessment) -> go.Figure:
    standings, figure = result.ranking(), go.Figure()
    names = [label(each.design) for each in standings]
    halves = [(each.interval[1] - each.interval[0]) / 2 if each.interval else None for each in standings]
    for text, values, colour, symbol, errors in (
        ("Index", [each.index for each in standings], _BLUE, "circle", {"array": halves}),
        ("Lower bound", [each.bound for each in standings], _GREY, "triangle-right-open", None),
        ("Closed loop", [each.closed_loop for each in standings], _ORANGE, "diamond", None),
    ):
        marker = {"color": colour, "symbol": symbol, "size": 10}
        figure.add_scatter(x=values, y=names, name=text, mode="markers", marker=marker, error_x=errors)
    return figure.update_yaxes(type="category", autorange="reversed", automargin=True)


def _trajectories(result: Assessment, cases: list[DesignCase]) -> tuple[go.Figure, int]:
    """A panel for each variable, and a colour for each design. Also returns the number of rows."""
    config = result.config
    variables = list((config.cv | config.mv).items())
    shown, rows = variables[:_MOST_PANELS], -(-min(len(variables), _MOST_PANELS) // _COLUMNS)
    titles = [label(caption(config, name)) for name, _ in shown]
    figure = make_subplots(rows, _COLUMNS, subplot_titles=titles, vertical_spacing=0.3 / rows)
    step = config.sample_time / config.model.seconds_per_unit
    for index in range(len(shown)):
        place, is_cv = {"row": index // _COLUMNS + 1, "col": index % _COLUMNS + 1}, index < len(config.cv)
        seen: list[float] = []
        for number, case in enumerate(cases):
            for dash, run, outcome in (("solid", "", case.open_loop), ("dot", ", closed", case.closed_loop)):
                if outcome.cvs is None or outcome.mvs is None:
                    continue
                mvs = np.vstack([outcome.mvs, outcome.mvs[-1]])
                values = np.hstack([outcome.cvs, mvs])[:, index].tolist()
                seen += values
                name, colour = label(case.design + run), qualitative.D3[number % len(qualitative.D3)]
                line = {"color": colour, "dash": dash, "width": 1.5, "shape": "linear" if is_cv else "hv"}
                legend = {"name": name, "legendgroup": name, "showlegend": index == 0}
                figure.add_scatter(y=values, x0=0, dx=step, mode="lines", line=line, **legend, **place)
        limits = next((case.limits for case in cases if case.limits is not None), None)
        if seen and limits is not None:
            margin = (max(seen) - min(seen)) / 2
            for edge in limits[:, index]:
                if min(seen) - margin <= edge <= max(seen) + margin:
                    figure.add_hline(edge, line={"color": "black", "dash": "dash", "width": 1}, **place)
        if index >= len(shown) - _COLUMNS:
            figure.update_xaxes(title={"text": f"Time ({config.model.time_unit})", "standoff": 5}, **place)
    return figure.update_annotations(font_size=13), rows
