"""The report of a simulated run: trends of every variable, against the same scenario with no control."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import product

import plotly.graph_objects as go

from controller.settings.schedule import Schedule
from controller.settings.schema import Config, Variable
from controller.workbench.pages.page import Page, label
from controller.workbench.pages.variables import caption, variable_tables
from controller.workbench.simulation.performance import (
    Limits,
    Rows,
    band,
    bands_text,
    comparison,
    legend,
    summarise,
)

_BLUE, _GREY, _GREEN, _RED = "#1f5fa8", "#aaa", "#2e8b57", "#c0392b"


def render(
    config: Config,
    rows: Rows,
    uncontrolled: Rows,
    weights: Rows,
    limits: Limits,
    warnings: Iterable[str],
    adaptation: Sequence[Mapping[str, Mapping[str, float]]] = (),
) -> str:
    """Rows are one sample apart, from time 0. `limits` are the plant's real ones."""
    page = Page(config.name)
    page.paragraph("The simulated plant's true values, without sensor noise.")
    for warning in warnings:
        page.warning(warning)
    page.heading("Violations and travel")
    summaries = summarise(config, rows, limits), summarise(config, uncontrolled, limits)
    page.table(comparison(config, *summaries), text_columns=2)
    page.paragraph(legend(config, summaries[0]))
    for table in variable_tables(config):
        page.section(table)

    samples, schedule = max(len(rows), len(uncontrolled)), Schedule(config)
    time = [index * config.sample_time / config.model.seconds_per_unit for index in range(samples)]

    page.heading("Controlled variables")
    for name, cv in config.cv.items():
        chart = _Chart(time, config.model.time_unit)
        chart.trend(uncontrolled, name, "No control", color=_GREY)
        chart.trend(rows, name, "Controlled", color=_BLUE)
        chart.bounds(schedule.limits(name, samples), "Zone" if cv.setpoint is None else "Set point", _GREEN)
        if name in limits:
            chart.bounds([band(limits[name])] * samples, "Limit", _RED)
        page.figure(chart.fitted(cv), caption(config, name))

    page.heading("Manipulated variables")
    for name, mv in config.mv.items():
        chart = _Chart(time, config.model.time_unit)
        # A row holds the MV that was in force before its instant, hence "vh".
        chart.trend(rows, name, "Set-point", color=_BLUE, shape="vh")
        chart.bounds(schedule.limits(name, samples), "Limits", _RED)
        page.figure(chart.fitted(mv), caption(config, name))

    if config.dv:
        page.heading("Measured disturbances")
    for name, dv in config.dv.items():
        chart = _Chart(time, config.model.time_unit)
        chart.trend(rows, name, "Value", color=_BLUE, shape="hv")
        page.figure(chart.fitted(dv), caption(config, name))

    if config.loops:
        page.heading("Models in use")
        for name, (key, text) in product(
            config.cv, {"gain": "gain", "time_constant": "time constant (s)"}.items()
        ):
            chart = _Chart(time, config.model.time_unit)
            chart.trend([row.get(name, {}) for row in adaptation], key, "In use", color=_BLUE)
            page.figure(chart.figure, f"{name}: {text}")
        return page.html()

    page.heading("Sub-model weights")
    chart = _Chart(time, config.model.time_unit)
    for name in dict.fromkeys(name for row in weights for name in row):
        chart.trend(weights, name, name)
    page.figure(chart.figure.update_yaxes(range=[-0.05, 1.05]), "Share in the prediction")
    return page.html()


class _Chart:
    """Trends over time, with horizontal lines for bounds."""

    def __init__(self, time: Sequence[float], time_unit: str) -> None:
        self.figure = go.Figure(layout={"hovermode": "x unified", "showlegend": True})
        self.figure.update_xaxes(title={"text": f"Time ({time_unit})", "standoff": 5}, range=[0, time[-1]])
        self.figure.update_yaxes(ticks="outside", tickcolor="white", nticks=7, zeroline=False)
        self._time = time
        self._values: list[float] = []
        self._edges: list[float] = []

    def trend(self, rows: Rows, name: str, text: str, **line: object) -> None:
        values = [row.get(name) for row in rows]
        self._values += [value for value in values if value is not None]
        self.figure.add_scatter(
            x=self._time[: len(rows)], y=values, name=label(text), mode="lines", line=line
        )

    def bounds(self, bands: Sequence[tuple[float, float]], text: str, colour: str) -> None:
        """One band for each sample. The legend gives the values, since an edge may lie off the chart."""
        corners = [0, *(i for i in range(1, len(bands)) if bands[i] != bands[i - 1]), len(bands) - 1]
        sides = dict.fromkeys(zip(*(bands[i] for i in corners), strict=True))  # a set point has one
        for index, side in enumerate(side for side in sides if any(map(math.isfinite, side))):
            self._edges += filter(math.isfinite, side)
            self.figure.add_scatter(
                x=[self._time[i] for i in corners],
                y=[edge if math.isfinite(edge) else None for edge in side],
                name=label(f"{text} {bands_text(bands)}"),
                legendgroup=text,
                showlegend=index == 0,
                mode="lines",
                hoverinfo="skip",
                line={"color": colour, "dash": "dash", "width": 1.5, "shape": "hv"},
            )

    def fitted(self, variable: Variable) -> go.Figure:
        span = value_axis(self._values, self._edges, least=(variable.range[1] - variable.range[0]) / 100)
        return self.figure.update_yaxes(range=span).update_layout(legend_tracegroupgap=0)


def value_axis(values: Sequence[float], edges: Iterable[float], least: float) -> tuple[float, float]:
    """An axis for the values and the edges near them. `least` stops rounding errors from filling it."""
    low, high = min(values), max(values)
    reach = max(high - low, least)
    shown = [low, high, *(edge for edge in edges if low - reach <= edge <= high + reach)]
    middle, half = (max(shown) + min(shown)) / 2, 0.55 * max(max(shown) - min(shown), least)
    return middle - half, middle + half
