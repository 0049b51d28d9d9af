"""The report of an identification: the choice, gains, step responses, free runs, residuals and weights."""

import math
from collections.abc import Sequence

import numpy as np
import plotly.graph_objects as go
from plotly.colors import qualitative
from plotly.subplots import make_subplots

from controller.core.arrays import Array
from controller.workbench.identification import model_summary
from controller.workbench.identification.dataset import ScaledFile
from controller.workbench.identification.initial_state import RESTART_ROWS
from controller.workbench.identification.model import Transfer
from controller.workbench.identification.model_file import period
from controller.workbench.identification.procedure import Identification
from controller.workbench.identification.validation import in_units
from controller.workbench.identification.weighting import Weighting
from controller.workbench.pages.page import Page, label
from controller.workbench.pages.trends import add_trend, input_figure, prediction_figure, show_record

_ACROSS = 4  # step responses side by side


def render(result: Identification, warnings: Sequence[str]) -> str:
    page = Page("Identification")
    page.paragraph(result.choice.reason)
    page.warning(*warnings)
    page.paragraph(*result.notes)
    _errors(page, result)
    for index in range(len(result.model.submodels)):
        page.section(model_summary.gains_table(result, index))
    page.paragraph("Channels that are not listed are empty.")
    page.heading("Step responses")
    page.paragraph("To a unit step of each input, in engineering units after any transform.")
    for output, name in enumerate(result.training.signals.outputs):
        _step_responses(page, result, output, name)
    for trial, run in zip(result.trials, result.runs, strict=True):
        _trends(page, result, trial, run)
    return page.html()


def _errors(page: Page, result: Identification) -> None:
    page.section(model_summary.errors_table(result))
    if result.outcome.held_out:
        page.paragraph(
            "The held-out data, shaded below, took no part in fitting or selection. "
            f"Their first {RESTART_ROWS} rows set the state from which the free run starts."
        )
    else:
        page.paragraph("Nothing was held out, so these errors are optimistic. Give --holdout for a test.")
    page.section(model_summary.candidates_table(result))
    page.paragraph(model_summary.NO_PWA)


def _colour(submodel: int) -> str:
    return str(qualitative.D3[submodel % len(qualitative.D3)])


def _settling(channel: Transfer) -> float:
    return float(channel.delay + max(5 * sum(-1 / channel.poles.real), 10))


def _step_responses(page: Page, result: Identification, output: int, name: str) -> None:
    training, submodels = result.training, result.model.submodels
    inputs = training.signals.inputs
    acting = [source for source in range(len(inputs)) if any(sub.rows[output][source] for sub in submodels)]
    if not acting:
        page.paragraph(f"Nothing moves {name}.")
        return
    rows, columns = math.ceil(len(acting) / _ACROSS), min(len(acting), _ACROSS)
    figure, shown = make_subplots(rows, columns, vertical_spacing=0.4 / rows), set()
    longest = max(len(trial.inputs) for trial in result.trials)
    for place, source in enumerate(acting):
        cell = {"row": place // _ACROSS + 1, "col": place % _ACROSS + 1}
        channels = {index: own for index, sub in enumerate(submodels) if (own := sub.rows[output][source])}
        samples = np.arange(int(min(max(map(_settling, channels.values())), longest)) + 2)
        step = (samples > 0) * training.scales[name].span / training.scales[inputs[source]].span
        for index, channel in channels.items():
            legend = label(submodels[index].name)
            add_trend(figure, samples * period(training), channel.respond(step), legend, _colour(index), cell)
            figure.data[-1].update(legendgroup=legend, showlegend=len(submodels) > 1 and index not in shown)
            shown.add(index)
        title = f"{training.signals.time_unit} after a step in {label(inputs[source])}"
        figure.update_xaxes(title={"text": title, "standoff": 5, "font": {"size": 12}}, **cell)
    page.figure(figure.update_layout(legend_tracegroupgap=0), name, height=50 + 190 * rows)


def _trends(page: Page, result: Identification, trial: ScaledFile, run: Array) -> None:
    training, model = result.training, result.model
    signals, time = training.signals, np.arange(len(run)) * period(training)

    def show(figure: go.Figure, title: str, height: int) -> None:
        show_record(page, figure, title, height, time, trial.split, signals.time_unit)

    page.heading(f"Free run and residuals: {trial.record.name}")
    readings = in_units(result.baseline, np.where(trial.usable[:, None], trial.outputs, np.nan))
    for name, read, predicted in zip(
        signals.outputs, readings.T, in_units(result.baseline, run).T, strict=True
    ):
        show(prediction_figure(time, read, predicted, "Free run"), name, 360)
    for name in signals.inputs:
        show(input_figure(time, trial.record.columns[name]), name, 170)
    if len(model.submodels) == 1:
        return
    page.heading(f"Weights: {trial.record.name}")
    weighting = Weighting(model, trial.inputs, run)
    for index, weights in enumerate(weighting.weights):
        figure, own = go.Figure(), weighting.splits_moves
        moved = weighting.moves[:, index] != 0 if own else np.ones(len(time), dtype=bool)
        for place, (sub, shares) in enumerate(zip(model.submodels, weights, strict=True)):
            add_trend(figure, time, np.where(moved, shares, np.nan), label(sub.name), _colour(place))
        title = f"Share of each move of {signals.inputs[index]}" if own else "Share in the prediction"
        show(figure.update_yaxes(range=[-0.05, 1.05]), title, 220)
