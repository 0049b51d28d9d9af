"""The matrix that opens the report: every channel's step response, band, gain and grade."""

import numpy as np
from plotly.colors import qualitative

from controller.core.arrays import Array
from controller.workbench.identification import model_summary
from controller.workbench.identification.grades import Level
from controller.workbench.identification.linear.fir import Band
from controller.workbench.identification.model import Transfer
from controller.workbench.identification.procedure import Identification
from controller.workbench.identification.trust import ChannelGrade
from controller.workbench.pages.response_grid import Cell, Curve, Estimate, GridPage, GridRow, Heading
from controller.workbench.pages.text import natural_unit, number

_POINTS = 200  # of a curve
_STRETCH = 3.0  # how much longer a poor channel may make the time axis of its row's better ones


def colour(submodel: int) -> str:
    return str(qualitative.D3[submodel % len(qualitative.D3)])


def add_matrix(page: GridPage, result: Identification) -> None:
    signals, submodels = result.training.signals, result.model.submodels
    blended = len(submodels) > 1
    page.heading("Step responses")
    page.grid(
        [_heading(result, name) for name in signals.inputs],
        [_row(result, output) for output in range(len(signals.outputs))],
        {sub.name if blended else "Model": colour(index) for index, sub in enumerate(submodels)},
    )
    page.paragraph(
        "Each output (row) after a unit step of each input (column), with the gain, in engineering units "
        "after any transform. The unstructured estimate assumes no form of model: where the model leaves "
        "its band, the reduction has lost something. An empty channel is drawn to the scale of the largest "
        "effect on its output in the test. Point at a cell for the reason for its grade."
    )
    if blended:
        page.paragraph(
            "The estimate is one linear fit to all the data, so the sub-models of a blend may rightly leave "
            "its band. A cell has the worst grade of its sub-models."
        )


def _heading(result: Identification, name: str) -> Heading:
    if (config := result.training.signals.config) is None:
        return Heading(name)
    role = "CV" if name in config.cv else "MV" if name in config.mv else "DV"
    variable = {**config.cv, **config.mv, **config.dv}[name]
    unit = "transformed" if getattr(variable, "transform", None) else variable.unit
    return Heading(name, f"{role}, {unit}" if unit else role)


def _grades(result: Identification, output: int, source: int) -> list[ChannelGrade]:
    return [own[output * len(result.training.signals.inputs) + source] for own in result.grades]


def _length(result: Identification, output: int) -> int:
    """The samples on a row's time axis: until its channels settle, but no longer than a record."""
    found = [
        (channel.settling, _grades(result, output, source)[index].grade.level)
        for index, sub in enumerate(result.model.submodels)
        for source, channel in enumerate(sub.rows[output])
        if channel
    ]
    if found:
        trusted = max((time for time, level in found if level >= Level.USABLE), default=np.inf)
        length = min(1.2 * max(time for time, _ in found), _STRETCH * trusted)
    else:
        length = max((band.samples[-1] for band in result.baseline.fits[output].bands if band), default=0)
    return int(max(min(length, max(len(trial.inputs) for trial in result.trials)), 10))


def _steps(channel: Transfer, length: int) -> Array:
    """From the sample before the step acts."""
    return np.append(0.0, channel.respond(np.ones(length)))


def _row(result: Identification, output: int) -> GridRow:
    training, length = result.training, _length(result, output)
    name, inputs = training.signals.outputs[output], training.signals.inputs
    unit, seconds = natural_unit(length * training.sample_time)
    tick, shown = training.sample_time / seconds, np.unique(np.linspace(0, 1, _POINTS) ** 2 * length // 1)
    responses = [
        {
            index: (channel, _steps(channel, length)[shown.astype(int)])
            for index, sub in enumerate(result.model.submodels)
            if (channel := sub.rows[output][source])
        }
        for source in range(len(inputs))
    ]
    moves = np.max([np.ptp(stretch.inputs, axis=0) for stretch in training.stretches], axis=0)
    effects = (np.abs(steps).max() * moves[i] for i, own in enumerate(responses) for _, steps in own.values())
    largest, cells = max(effects, default=0.0), []
    for source, (own, band) in enumerate(zip(responses, result.baseline.fits[output].bands, strict=True)):
        ratio = training.scales[name].span / training.scales[inputs[source]].span
        curves = [
            Curve(shown * tick, steps * ratio, colour(index), _gain(result, channel, ratio))
            for index, (channel, steps) in own.items()
        ]
        grades = _grades(result, output, source)
        judged = [grades[index] for index in own] or grades
        worst = min((each.grade for each in judged), key=lambda grade: grade.level)
        least = 0.0 if own or not moves[source] else float(largest / moves[source] * ratio)
        estimate = _estimate(band, length, tick, ratio) if band else None
        cells.append(Cell(curves, estimate, str(worst.level), worst.reason, least))
    return GridRow(_heading(result, name), length * tick, unit, cells)


def _gain(result: Identification, channel: Transfer, ratio: float) -> str:
    if not channel.integrates:
        return number(channel.gain * ratio, 3)
    unit, samples = model_summary.time_unit(result)
    return f"{number(channel.gain * ratio * samples, 3)} /{unit}"


def _estimate(band: Band, length: int, tick: float, ratio: float) -> Estimate:
    """As far as the axis goes, or the estimate if that is shorter."""
    known = np.append(0, band.samples + 1)
    samples = np.unique(np.minimum(known, length))
    values, spread = (np.interp(samples, known, np.append(0, part)) for part in (band.steps, band.spread))
    return Estimate(samples * tick, values * ratio, spread * ratio)
