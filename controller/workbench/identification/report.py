"""The report of an identification: step responses, next tests, gains, free runs and weights."""

from collections.abc import Sequence

import numpy as np
import plotly.graph_objects as go

from controller.core.arrays import Array
from controller.workbench.identification import model_summary
from controller.workbench.identification.dataset import ScaledFile
from controller.workbench.identification.initial_state import RESTART_ROWS
from controller.workbench.identification.procedure import Identification
from controller.workbench.identification.report_matrix import add_matrix, colour
from controller.workbench.identification.validation import in_units
from controller.workbench.identification.weighting import Weighting
from controller.workbench.pages.page import Page, label
from controller.workbench.pages.response_grid import GridPage
from controller.workbench.pages.text import natural_unit
from controller.workbench.pages.trends import add_trend, input_figure, prediction_figure, show_record
from controller.workbench.pages.variables import caption, variable_tables


def render(result: Identification, warnings: Sequence[str]) -> str:
    page = GridPage("Identification")
    add_matrix(page, result)
    page.warning(*warnings)
    if next_tests := model_summary.next_tests_table(result):
        page.section(next_tests)
    for table in variable_tables(result.training.signals.config):
        page.section(table)
    page.heading("The model")
    page.paragraph(result.choice.reason, *result.notes)
    _errors(page, result)
    for index in range(len(result.model.submodels)):
        page.section(model_summary.gains_table(result, index))
    page.paragraph("Channels that are not listed are empty.")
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


def _trends(page: Page, result: Identification, trial: ScaledFile, run: Array) -> None:
    training, model = result.training, result.model
    unit, seconds = natural_unit(len(run) * training.sample_time)
    signals, time = training.signals, np.arange(len(run)) * training.sample_time / seconds

    def show(figure: go.Figure, title: str, height: int) -> None:
        show_record(page, figure, title, height, time, trial.split, unit)

    page.heading(f"Free run and residuals: {trial.record.name}")
    readings = in_units(result.baseline, np.where(trial.usable[:, None], trial.outputs, np.nan))
    for name, read, predicted in zip(
        signals.outputs, readings.T, in_units(result.baseline, run).T, strict=True
    ):
        show(prediction_figure(time, read, predicted, "Free run"), caption(signals.config, name), 360)
    for name in signals.inputs:
        show(input_figure(time, trial.record.columns[name]), caption(signals.config, name), 170)
    if len(model.submodels) == 1:
        return
    page.heading(f"Weights: {trial.record.name}")
    weighting = Weighting(model, trial.inputs, run)
    for index, weights in enumerate(weighting.weights):
        figure, own = go.Figure(), weighting.splits_moves
        moved = weighting.moves[:, index] != 0 if own else np.ones(len(time), dtype=bool)
        for place, (sub, shares) in enumerate(zip(model.submodels, weights, strict=True)):
            add_trend(figure, time, np.where(moved, shares, np.nan), label(sub.name), colour(place))
        title = f"Share of each move of {signals.inputs[index]}" if own else "Share in the prediction"
        show(figure.update_yaxes(range=[-0.05, 1.05]), title, 220)
