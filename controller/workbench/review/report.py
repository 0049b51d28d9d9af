"""The report of a design review: findings, the matrix of step responses, and the tables."""

from collections.abc import Sequence

import numpy as np
import plotly.graph_objects as go
from plotly.colors import qualitative

from controller.core.arrays import Array
from controller.core.model.scaling import spans
from controller.settings.limits import LONGEST_HORIZON
from controller.workbench.pages.page import Page, label
from controller.workbench.pages.text import Table, number
from controller.workbench.review.findings import Finding
from controller.workbench.review.zone_mpc import Review
from controller.workbench.review.zone_mpc_tables import MOST_COLUMNS, gain_text, tables

_MOST_ROWS = 400  # of a table
_MOST_CURVES = 6000
_MOST_POINTS = 150_000
_ROWS_PER_FIGURE, _PACKED_COLUMNS, _ROW_PIXELS = 12, 6, 92
_LEFT, _WIDTH, _TOP, _HEIGHT = 0.06, 0.88, 0.27, 0.64  # where a curve lies within its cell
_DASHES = "solid", "dash", "dot", "dashdot"  # for when the colours run out

_Line = tuple[int, list[int]]  # a CV, and the inputs drawn beside it


def render(review: Review, findings: Sequence[Finding], verdict: Sequence[str] = ()) -> str:
    page = Page(f"{review.design.config.name}: design review")
    page.heading("Findings")
    if not any(finding.level == "warning" for finding in findings):
        page.paragraph("The review has no warnings.")
    page.paragraph(*verdict)
    _add_findings(page, findings)
    _add_step_responses(page, review)
    for table in tables(review, _MOST_ROWS):
        page.section(table)
    return page.html()


def render_loops(
    name: str,
    table: Table,
    findings: Sequence[Finding],
    verdict: Sequence[str] = (),
    more: Sequence[Table] = (),
) -> str:
    page = Page(name)
    page.paragraph(*verdict)
    _add_findings(page, findings)
    for each in (table, *more):
        page.section(each)
    return page.html()


def _add_findings(page: Page, findings: Sequence[Finding]) -> None:
    for finding in findings:
        (page.warning if finding.level == "warning" else page.paragraph)(finding.text)


def _add_step_responses(page: Page, review: Review) -> None:
    design, unit = review.design, review.design.config.model.time_unit
    horizon, packed = design.tuning.horizon, len(design.inputs) > MOST_COLUMNS
    samples = min(max(horizon, round(1.2 * design.dynamics.settling)), LONGEST_HORIZON)
    present = np.any([sub.gains.scaled for sub in review.submodels], axis=0) | (design.dynamics.reach > 1e-9)
    if packed:
        page.heading("Map of the gains")
        page.figure(_gain_map(review), "Scaled gains, from the sub-model in which each is largest", 620)

    curves = present.sum(axis=1).cumsum() * len(design.names)
    drawn = max(1, int((curves <= _MOST_CURVES).sum()))
    text = (
        f"Each cell shows a CV for {number(samples * design.period)} {unit} after a unit step in an "
        "input, on a scale of its own. The grey line is zero; the numbers are the lowest and highest gain."
    )
    text += " The dotted line is the horizon." if horizon < samples else ""
    text += " A shaded cell changes sign between sub-models." if review.sign_changes else ""
    text += " Only inputs that act on a CV are drawn beside it." if packed else ""
    if drawn < len(present):
        text += f" Only the first {drawn} of the {len(present)} CVs are drawn, to keep the page usable."
    page.heading("Step responses")
    page.paragraph(text)

    lines: list[_Line] = []
    for cv, row in enumerate(present[:drawn]):
        inputs = np.flatnonzero(row).tolist()
        width = _PACKED_COLUMNS if packed else len(row)
        lines += [(cv, inputs[start : start + width]) for start in range(0, len(inputs) or 1, width)]
    points = int(np.clip(_MOST_POINTS / max(1, curves[drawn - 1]), 24, 150))
    # Closer together at the start, where dead times and inverse responses are.
    times = np.unique(np.round(samples * np.linspace(0, 1, points) ** 1.6).astype(int))
    for start in range(0, len(lines), _ROWS_PER_FIGURE):
        grid = _Grid(review, lines[start : start + _ROWS_PER_FIGURE], times, packed)
        page.figure(
            grid.figure(), "", height=90 + _ROW_PIXELS * len(grid.lines) * (2 if len(lines) < 5 else 1)
        )


def _gain_map(review: Review) -> go.Figure:
    scaled = np.array([sub.gains.scaled for sub in review.submodels])
    largest = np.take_along_axis(scaled, np.abs(scaled).argmax(axis=0)[None], axis=0)[0]
    top = float(np.quantile(np.abs(largest[largest != 0]), 0.9)) if largest.any() else 1.0
    heatmap = go.Heatmap(
        z=np.where(largest != 0, largest, np.nan).astype(np.float32),
        x=[label(name) for name in review.design.inputs],
        y=[label(name) for name in review.design.config.cv],
        zmin=-top,
        zmax=top,
        colorscale=[(0, "#c0392b"), (0.5, "#ccc"), (1, "#1f5fa8")],
        hoverongaps=False,
        hovertemplate="%{x} on %{y}: %{z:.3g}<extra></extra>",
    )
    figure = go.Figure(heatmap).update_xaxes(type="category", showgrid=False)
    return figure.update_yaxes(type="category", showgrid=False, autorange="reversed")


class _Grid:
    """Cells of unit size on one pair of axes, with one trace for each sub-model.

    A subplot for each channel would bring a browser to a halt at a few hundred of them.
    """

    def __init__(self, review: Review, lines: Sequence[_Line], times: Array, packed: bool) -> None:
        self.lines, self._review, self._times, self._packed = lines, review, times, packed
        self._cvs, self._inputs = list(review.design.config.cv), review.design.inputs
        self._channels = [(cv, source) for cv, inputs in lines for source in inputs]
        places = [
            (place if packed else source, row)
            for row, (_, inputs) in enumerate(lines)
            for place, source in enumerate(inputs)
        ]
        self._left, self._top = np.array(places, dtype=float).reshape(-1, 2).T

    def _responses(self) -> Array:
        """(sub-model, cell, time), in engineering units."""
        design, span = self._review.design, spans(self._review.design.config)
        rows, columns = np.array(self._channels).T
        units = [span[self._cvs[cv]] / span[self._inputs[source]] for cv, source in self._channels]
        (cvs, rows), (inputs, columns) = (np.unique(each, return_inverse=True) for each in (rows, columns))
        responses = []
        for index in range(len(design.names)):
            part = design.part(index, [self._cvs[i] for i in cvs], [self._inputs[i] for i in inputs])
            steps = part.responses(int(self._times[-1])).dense()[:, rows, columns]
            responses.append((np.vstack([0 * steps[0], steps])[self._times] * units).T)
        return np.array(responses)

    def figure(self) -> go.Figure:
        figure = go.Figure(layout={"hovermode": "closest", "showlegend": True, "legend_title": "Sub-model"})
        figure.update_layout(modebar_remove=["select2d", "lasso2d"])
        if self._channels:
            self._add_shading(figure)
            self._add_curves(figure)
            self._add_captions(figure)
        columns = _PACKED_COLUMNS if self._packed else len(self._inputs)
        frame = {"tick0": 0, "dtick": 1, "showgrid": True, "gridcolor": "#ddd"}
        common = {"showgrid": False, "zeroline": False, "fixedrange": True, "minor": frame}
        figure.update_xaxes(
            range=[-0.005, columns + 0.005],
            side="top",
            tickvals=np.arange(columns) + 0.5,
            ticktext=[label(name) for name in self._inputs[:columns]],
            showticklabels=not self._packed,
            **common,
        )
        return figure.update_yaxes(
            range=[len(self.lines) + 0.01, -0.01],
            tickvals=np.arange(len(self.lines)) + 0.5,
            ticktext=[label(self._cvs[cv]) + " " for cv, _ in self.lines],
            **common,
        )

    def _add_guides(self, figure: go.Figure, x: Sequence[Array], y: Sequence[Array], **style: object) -> None:
        """One figure in each cell, through the points (x[0], y[0]), (x[1], y[1]), ..."""
        across, down = _joined(np.transpose(x)), _joined(np.transpose(y))
        figure.add_scatter(x=across, y=down, mode="lines", hoverinfo="skip", showlegend=False, **style)

    def _add_shading(self, figure: go.Figure) -> None:
        changes = {(change.cv, change.input) for change in self._review.sign_changes}
        shaded = [(self._cvs[cv], self._inputs[source]) in changes for cv, source in self._channels]
        x, y = self._left[shaded], self._top[shaded]
        style = {"fill": "toself", "fillcolor": "rgba(192, 57, 43, 0.09)", "line_width": 0}
        self._add_guides(figure, [x, x + 1, x + 1, x], [y, y, y + 1, y + 1], **style)

    def _add_curves(self, figure: go.Figure) -> None:
        design, responses = self._review.design, self._responses()
        high, low = responses.max(axis=(0, 2)), responses.min(axis=(0, 2))
        stretch = _HEIGHT / np.where(high > low, high - low, 1.0)
        left, top = self._left + _LEFT, self._top + _TOP
        zero = top + high * stretch
        self._add_guides(figure, [left, left + _WIDTH], [zero, zero], line={"color": "#bbb", "width": 1})
        if (share := design.tuning.horizon / self._times[-1]) < 1:
            end, dotted = left + _WIDTH * share, {"color": "#888", "width": 1, "dash": "2px,3px"}
            self._add_guides(figure, [end, end], [top, top + _HEIGHT], line=dotted)

        x = _joined(left[:, None] + _WIDTH * self._times / self._times[-1])
        time = _joined(np.tile(self._times * design.period, (len(left), 1)))
        for index, (name, curves) in enumerate(zip(design.names, responses, strict=True)):
            lap, colour = divmod(index, len(qualitative.D3))
            figure.add_scatter(
                x=x,
                y=_joined(zero[:, None] - curves * stretch[:, None]),
                customdata=np.column_stack([time, _joined(curves)]),
                hovertemplate="%{customdata[1]:.4g} at %{customdata[0]:.4~g} "
                + design.config.model.time_unit,
                name=label(name),
                mode="lines",
                line={"color": qualitative.D3[colour], "dash": _DASHES[lap], "width": 1.6},
            )

    def _add_captions(self, figure: go.Figure) -> None:
        captions = []
        for cv, source in self._channels:
            subs = sorted(self._review.submodels, key=lambda sub: sub.gains.values[cv, source])
            ends = dict.fromkeys(gain_text(self._review, sub, cv, source, 3) for sub in (subs[0], subs[-1]))
            captions.append(
                (f"<b>{label(self._inputs[source])}</b> " if self._packed else "") + " … ".join(ends)
            )
        figure.add_scatter(
            x=self._left + 0.5,
            y=self._top + 0.13,
            text=captions,
            mode="text",
            textfont={"size": 10, "color": "#555"},
            hoverinfo="skip",
            showlegend=False,
        )


def _joined(rows: Array) -> Array:
    """The rows end to end, with a gap after each."""
    return np.pad(rows, ((0, 0), (0, 1)), constant_values=np.nan).astype(np.float32).ravel()
