"""A matrix of step responses as an HTML table of small drawings, whose headings wrap and stay in view."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape

import numpy as np

from controller.core.arrays import Array
from controller.workbench.pages.page import Page
from controller.workbench.pages.text import number

_STYLE = """
.grid { position: relative; left: 50%; transform: translateX(-50%); font-size: 13px;
  width: min(96vw, max(100%, var(--columns) * 190px + 130px)) }
.grid table { table-layout: fixed; width: min(100%, var(--columns) * 520px + 130px);
  min-width: calc(var(--columns) * 115px + 130px) }
.grid th, .grid td { border: 1px solid #ddd; padding: 4px 6px; vertical-align: top; overflow-wrap: anywhere }
.grid th { background: #f4f5f7; position: sticky; z-index: 1 }
.grid th[scope=col] { top: 0; text-align: center; vertical-align: bottom; z-index: 2 }
.grid th[scope=row] { left: 0; vertical-align: middle }
.grid th small { display: block; font-weight: normal; color: #555 }
.grid .caption { display: flex; flex-wrap: wrap; gap: 0 6px; justify-content: space-between }
.grid .grade { padding: 0 6px; border-radius: 3px; background: #e4e6ea; white-space: nowrap }
.grid .grade:empty { display: none }
.grid .good, .grid .right { background: #c9ecd0 } .grid .usable { background: #fdeaa8 }
.grid .poor, .grid .wrong { background: #b3261e; color: #fff }
.grid .plot { position: relative; height: var(--height); margin: 8px 0 16px 32px }
.grid .plot svg { display: block; width: 100%; height: 100% }
.grid .plot span { position: absolute; font-size: 11px; line-height: 1; color: #555; white-space: nowrap }
.grid .plot .level { left: -37px; min-width: 35px; text-align: right; transform: translateY(-50%) }
.grid .plot .time { top: calc(100% + 3px); transform: translateX(-50%) }
.grid path, .key path { fill: none; vector-effect: non-scaling-stroke; stroke-linejoin: round }
path.model { stroke-width: 2 } path.estimate { stroke: #111; stroke-width: 1.2; stroke-dasharray: 4 3 }
.grid path.band, .key path.band { fill: #8a94a3; opacity: .3 }
path.zero { stroke: #777 } path.rule { stroke: #ececec }
.key span { display: inline-block; margin-right: 1.5em } .key svg { width: 28px; height: 10px }
"""
_ROOMY_TICKS, _NARROW_TICKS = 6, 3  # on the time axis of a cell
_WIDEST_BAND = 3.0  # times the model's response: a wider band is cut off, or it would flatten the curve


@dataclass(frozen=True)
class Curve:
    time: Array
    values: Array
    colour: str
    gain: str


@dataclass(frozen=True)
class Estimate:
    time: Array
    values: Array
    spread: Array


@dataclass(frozen=True)
class Cell:
    curves: Sequence[Curve]
    estimate: Estimate | None
    grade: str
    reason: str
    least_height: float = 0.0  # on each side of zero


@dataclass(frozen=True)
class Heading:
    name: str
    detail: str = ""


@dataclass(frozen=True)
class GridRow:
    heading: Heading
    duration: float
    time_unit: str
    cells: Sequence[Cell]


class GridPage(Page):
    def grid(self, columns: Sequence[Heading], rows: Sequence[GridRow], models: dict[str, str]) -> None:
        """`models` has the colour of each model's curves, by its name."""
        height = 260 if max(len(columns), len(rows)) == 1 else 160 if max(len(columns), len(rows)) < 4 else 80
        ticks = _ROOMY_TICKS if len(columns) < 4 else _NARROW_TICKS
        lines = ['<td style="width: 116px; border: 0"></td>' + "".join(_th(each, "col") for each in columns)]
        for row in rows:
            cells = (
                _td(cell, row, ticks, f"{column.name} to {row.heading.name}")
                for cell, column in zip(row.cells, columns, strict=True)
            )
            lines.append(_th(row.heading, "row") + "".join(cells))
        table = "".join(f"<tr>{line}</tr>" for line in lines)
        estimates = any(cell.estimate for row in rows for cell in row.cells)
        self._parts.append(
            f"<style>{_STYLE}</style>{_key(models, estimates)}"
            f'<div class="grid" style="--columns: {len(columns)}; --height: {height}px">'
            f"<table>{table}</table></div>"
        )


def _key(models: dict[str, str], estimates: bool) -> str:
    marks = [(name, _path("model", "M0,5H28", colour)) for name, colour in models.items()]
    marks += [
        ("Unstructured estimate", _path("estimate", "M0,5H28")),
        ("Its 95 % band", _path("band", "M0,0H28V10H0Z")),
    ] * estimates
    return '<p class="key">' + "".join(f"<span><svg>{m}</svg> {escape(n)}</span>" for n, m in marks) + "</p>"


def _th(heading: Heading, scope: str) -> str:
    name = escape(heading.name).replace(".", ".<wbr>").replace("_", "_<wbr>")
    return f'<th scope="{scope}">{name}<small>{escape(heading.detail)}</small></th>'


def _td(cell: Cell, row: GridRow, ticks: int, channel: str) -> str:
    gains = " ".join(f'<b style="color: {escape(c.colour)}">{escape(c.gain)}</b>' for c in cell.curves)
    if gains and ticks == _ROOMY_TICKS:
        gains = f"gain {gains}"
    grade = f'<span class="grade {escape(cell.grade.replace(" ", "-"))}">{escape(cell.grade)}</span>'
    body = _plot(cell, row, ticks) if cell.curves or cell.estimate else f"<p>{escape(cell.reason)}</p>"
    title = escape(f"{channel}, {cell.grade}: {cell.reason}")
    return f'<td title="{title}"><div class="caption"><span>{gains}</span>{grade}</div>{body}</td>'


def _extent(cell: Cell) -> tuple[float, float]:
    values = np.concatenate([[-cell.least_height, cell.least_height], *(c.values for c in cell.curves)])
    if estimate := cell.estimate:
        most = _WIDEST_BAND * np.abs(values).max() if cell.curves else np.inf
        edges = np.append(estimate.values - estimate.spread, estimate.values + estimate.spread)
        values = np.append(values, np.clip(edges, -most, most))
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    margin = 0.06 * (high - low) or 1.0
    return low - margin, high + margin


def _ticks(low: float, high: float, most: int) -> list[float]:
    """Round numbers in the span, at most about `most` steps of them."""
    power = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(power * each for each in (1, 2, 5, 10, 20) if power * each * most >= high - low)
    return [step * index for index in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _path(kind: str, steps: str, colour: str = "") -> str:
    return f'<path class="{kind}" d="{steps}"' + (f' stroke="{escape(colour)}"/>' if colour else "/>")


def _plot(cell: Cell, row: GridRow, ticks: int) -> str:
    """Places are in percent of the drawing, so that it stretches with its cell and its text does not."""
    low, high = _extent(cell)

    def down(value: float) -> float:
        return float(np.clip(100 * (high - value) / (high - low), -1000, 1000))

    def line(time: Array, values: Array) -> str:
        points = zip(100 * time / row.duration, values, strict=True)
        return "M" + " ".join(f"{x:.1f},{down(y):.1f}" for x, y in points if math.isfinite(y))

    levels, times = _ticks(low, high, max(ticks, 4)), _ticks(0, row.duration, ticks)[1:]
    rules = [f"M0,{down(each):.1f}H100" for each in levels]
    rules += [f"M{100 * each / row.duration:.1f},0V100" for each in [0, *times]]
    paths = [_path("rule", "".join(rules)), _path("zero", f"M0,{down(0):.1f}H100")]
    paths += [_path("model", line(curve.time, curve.values), curve.colour) for curve in cell.curves]
    if own := cell.estimate:
        outline = np.append(own.values - own.spread, (own.values + own.spread)[::-1])
        paths.insert(1, _path("band", line(np.append(own.time, own.time[::-1]), outline) + "Z"))
        paths.append(_path("estimate", line(own.time, own.values)))
    labels = [f'<span class="level" style="top: {down(y):.1f}%">{number(y, 3)}</span>' for y in levels]
    return (
        f'<div class="plot"><svg viewBox="0 0 100 100" preserveAspectRatio="none">{"".join(paths)}</svg>'
        f"{''.join([*labels, *_time_labels(times, row)])}</div>"
    )


def _time_labels(times: Sequence[float], row: GridRow) -> Iterator[str]:
    for time in times:
        place, unit = 100 * time / row.duration, f" {escape(row.time_unit)}" * (time == times[-1])
        yield f'<span class="time" style="left: min({place:.1f}%, 100% - 15px)">{number(time)}{unit}</span>'
