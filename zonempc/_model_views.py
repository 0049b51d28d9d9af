"""A model as rows of a table, and as a drawing of its step responses."""

from html import escape
from itertools import cycle
from typing import Any

import numpy as np

from controller.settings.schema import ModelSettings, SubModel
from controller.workbench.importing.content import signal_names
from controller.workbench.importing.realisation import ROUNDING, Matrices
from controller.workbench.pages.text import number
from zonempc._model_dynamics import is_discrete, parts_of, settling_time, step_responses

COLUMNS = ("submodel", "output", "input", "gain", "integrating", "delay", "order", "lags", "leads", "grade")
MOST_DRAWN = 400  # channels
_COLOURS = ("#1f77b4", "#d95f02", "#1b9e77", "#7570b3", "#e7298a", "#66a61e")


def labels(model: ModelSettings) -> list[str]:
    return [sub.name or str(index) for index, sub in enumerate(model.submodels)]


def channel_rows(model: ModelSettings) -> list[dict[str, Any]]:
    """One for each channel that responds. An integrator's gain is its final slope."""
    rows = []
    for label, sub in zip(labels(model), model.submodels, strict=True):
        for (output, source), facts in _channels(sub).items():
            grade = sub.grades.get(output, {}).get(source)
            values = label, output, source, *facts, grade.grade if grade else None
            rows.append(dict(zip(COLUMNS, values, strict=True)))
    return rows


def _channels(sub: SubModel) -> dict[tuple[str, str], tuple[Any, ...]]:
    found: dict[tuple[str, str], tuple[Any, ...]] = {}
    for output, row in sub.response.items():
        for source, channel in row.items():
            num, den = channel.polynomials()
            if any(num):
                ramps = not den[-1] and bool(num[-1])
                gain = num[-1] / (den[-1] or den[-2]) if den[-1] or ramps else num[-2] / den[-2]
                constants = (
                    (tuple(channel.lags), tuple(channel.leads)) if channel.num is None else (None, None)
                )
                found[output, source] = gain, ramps, channel.delay, len(den) - 1, *constants
    if space := sub.state_space:
        [part] = parts_of(sub, space.inputs, space.outputs, 1.0)
        gains, slopes = _gains(part.system, space.discrete)
        for i, j in np.ndindex(gains.shape):
            if order := len(part.system.channel(i, j).a):
                facts = float(slopes[i, j] or gains[i, j]), bool(slopes[i, j]), 0.0, order, None, None
                found[space.outputs[i], space.inputs[j]] = facts
    return found


def _gains(system: Matrices, discrete: bool) -> tuple[Any, Any]:
    """The final offsets and slopes of the step responses."""
    a = system.a - discrete * np.eye(len(system.a))
    count = int(np.sum(np.abs(np.linalg.eigvals(a)) <= ROUNDING * np.abs(system.a).max()))
    left, _, right = np.linalg.svd(a)
    left, right = left[:, len(a) - count :], right[len(a) - count :].T
    integrators = right @ np.linalg.pinv(left.T @ right) @ left.T  # projects on their states
    slopes = system.c @ integrators @ system.b
    noise = ROUNDING * np.outer(np.linalg.norm(system.c, axis=1), np.linalg.norm(system.b, axis=0))
    gains = -system.c @ np.linalg.solve(a + integrators, system.b - integrators @ system.b)
    return gains, slopes * (np.abs(slopes) > noise)


def as_html(model: ModelSettings, title: str) -> str:
    from controller.workbench.pages.response_grid import Cell, Curve, GridPage, GridRow, Heading

    inputs, outputs = signal_names(model)
    colours = dict(zip(labels(model), cycle(_COLOURS), strict=False))
    facts = {(row["submodel"], row["output"], row["input"]): row for row in channel_rows(model)}
    # A discrete sub-model does not know its sample time, so it cannot share an axis with a continuous one.
    period = 1.0 if all(map(is_discrete, model.submodels)) else None
    drawn = {
        label: parts_of(sub, inputs, outputs, period)
        for label, sub in zip(labels(model), model.submodels, strict=True)
        if period or not is_discrete(sub)
    }
    unit, rows = "samples" if period else model.time_unit, []
    for i, output in enumerate(outputs):
        own = {label: [part for part in parts if i in part.rows] for label, parts in drawn.items()}
        times = np.linspace(0, max(settling_time(parts, period) for parts in own.values()), 120)
        steps = {
            k: step_responses(parts, (len(outputs), len(inputs)), times, period) for k, parts in own.items()
        }
        cells = []
        for j, source in enumerate(inputs):
            known = {
                label: facts[label, output, source] for label in drawn if (label, output, source) in facts
            }
            curves = [
                Curve(
                    times,
                    steps[k][i, j],
                    colours[k],
                    number(row["gain"], 3) + f"/{unit}" * row["integrating"],
                )
                for k, row in known.items()
            ]
            grades = {row["grade"] or "" for row in known.values()}
            cells.append(
                Cell(curves, None, grades.pop() if len(grades) == 1 else "", "" if known else "no response")
            )
        rows.append(GridRow(Heading(output), float(times[-1]), unit, cells))
    page = GridPage(title)
    page.grid(
        [Heading(name) for name in inputs], rows, {k: colours[k] for k in drawn} if len(colours) > 1 else {}
    )
    # In a frame, so that the page's styles and the notebook's leave each other alone.
    side = max(len(inputs), len(outputs))
    height = min(190 + len(outputs) * (320 if side == 1 else 220 if side < 4 else 140), 900)
    document = page.html().replace(
        "</head>", "<style>body{background:#fff;margin:0 auto}h1{font-size:15px}</style></head>", 1
    )
    style = f"width: 100%; height: {height}px; border: 0"
    return f'<iframe sandbox srcdoc="{escape(document)}" style="{style}"></iframe>'
