"""One HTML page that needs no network: plotly's script is embedded."""

import math
from collections.abc import Sequence
from html import escape

import plotly.graph_objects as go
from plotly.offline import get_plotlyjs

from controller.reports.summary import Rows, comparison, summarise
from controller.settings.schema import Config

_STYLE = """
body { font: 15px system-ui, sans-serif; color: #222; max-width: 1100px; margin: 2em auto; padding: 0 1em }
table { border-collapse: collapse }
th, td { padding: .25em 1em; border-bottom: 1px solid #ddd; text-align: left }
tr > :nth-child(n+3) { text-align: right; font-variant-numeric: tabular-nums }
"""


def _text(name: str) -> str:
    """Plotly reads tags in its labels, but does not decode &quot;."""
    return escape(name, quote=False)


def _chart(figure: go.Figure, title: str, time_unit: str) -> str:
    figure.update_layout(
        template="plotly_white",
        title={"text": _text(title), "font": {"size": 15}},
        height=240,
        margin={"l": 60, "r": 170, "t": 40, "b": 40},
        xaxis_title=f"Time ({time_unit})",
        hovermode="x unified",
        showlegend=True,
    )
    return str(figure.to_html(full_html=False, include_plotlyjs=False, config={"displaylogo": False}))


def _trend(time: list[float], rows: Rows, name: str, label: str, **line: object) -> go.Scatter:
    return go.Scatter(x=time, y=[row.get(name) for row in rows], name=_text(label), mode="lines", line=line)


def _add_bounds(figure: go.Figure, time: list[float], bounds: Sequence[float | None], label: str) -> None:
    finite = sorted({bound for bound in bounds if bound is not None and math.isfinite(bound)})
    for index, bound in enumerate(finite):
        figure.add_scatter(
            x=[time[0], time[-1]],
            y=[bound, bound],
            name=label,
            mode="lines",
            showlegend=index == 0,
            line={"color": "#c0392b", "dash": "dash", "width": 1},
        )


def _table(rows: list[list[str]]) -> str:
    lines = []
    for index, row in enumerate(rows):
        tag = "td" if index else "th"
        lines.append("<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>")
    return f"<table>{''.join(lines)}</table>"


def render(config: Config, seconds: Sequence[float], rows: Rows, uncontrolled: Rows, weights: Rows) -> str:
    """Chart a controlled run against the same scenario with no control."""
    unit = config.model.time_unit
    time = [instant / config.model.seconds_per_unit for instant in seconds]
    parts = [
        f"<h1>{escape(config.name)}</h1><p>The simulated plant's true values, without sensor noise.</p>",
        "<h2>Violations and travel</h2>",
        _table(comparison(config, summarise(config, rows), summarise(config, uncontrolled))),
        "<h2>Controlled variables</h2>",
    ]
    for name, cv in config.cv.items():
        figure = go.Figure(_trend(time, uncontrolled, name, "No control", color="#aaa"))
        figure.add_trace(_trend(time, rows, name, "Controlled", color="#1f5fa8"))
        _add_bounds(figure, time, cv.zone, "Zone" if cv.setpoint is None else "Set point")
        parts.append(_chart(figure, f"{name} ({cv.unit})", unit))
    parts.append("<h2>Manipulated variables</h2>")
    for name, mv in config.mv.items():
        # A row holds the MV that was in force before its instant, hence "vh".
        figure = go.Figure(_trend(time, rows, name, "Set-point", color="#1f5fa8", shape="vh"))
        _add_bounds(figure, time, mv.limits, "Limits")
        parts.append(_chart(figure, f"{name} ({mv.unit})", unit))
    if config.dv:
        parts.append("<h2>Measured disturbances</h2>")
    for name, dv in config.dv.items():
        figure = go.Figure(_trend(time, rows, name, name, color="#1f5fa8", shape="hv"))
        parts.append(_chart(figure, f"{name} ({dv.unit})", unit))
    submodels = dict.fromkeys(name for row in weights for name in row)
    figure = go.Figure([_trend(time, weights, name, name) for name in submodels])
    parts += ["<h2>Sub-model weights</h2>", _chart(figure, "Weight", unit)]
    return (
        f'<!doctype html><html lang="en"><head><meta charset="utf-8"><title>{escape(config.name)}</title>'
        f"<style>{_STYLE}</style><script>{get_plotlyjs()}</script></head><body>{''.join(parts)}</body></html>"
    )
