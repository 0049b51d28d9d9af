"""One linear model for all the training data: always a candidate, and the start of all others."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from controller.core.arrays import Array
from controller.workbench.identification.dataset import Stretch, Training, centre_of
from controller.workbench.identification.linear import OutputFit, Segment, fit_output, input_warnings
from controller.workbench.identification.model import LocalModel
from controller.workbench.progress import Progress


@dataclass(frozen=True)
class Baseline:
    submodel: LocalModel
    training: Training  # in which spikes and saturated readings have become gaps
    saturation: Array  # the lower and the upper level of each output; infinite if none was met
    fits: list[OutputFit]
    input_warnings: list[str]
    warnings: list[list[str]]  # for each output
    notes: list[str]


def fit_row(
    training: Training,
    stretches: Sequence[Stretch],
    output: int,
    signs: Sequence[int | None],
    integrating: bool | None,
) -> OutputFit:
    """An input that only a controller moved is left out: any gain, with the right noise, would fit."""
    loops = training.feedback
    later = [int(bool(loop and loop.same_row)) for loop in loops]
    signs = [0 if loop and not loop.excited else sign for loop, sign in zip(loops, signs, strict=True)]
    segments = _segments(stretches, output, later)
    fit = fit_output(segments, signs=signs, integrating=integrating, closed_loop=any(loops))
    ramps = [each.interval for each in fit.channels if each and each.integrates]
    if integrating is None and ramps and all(low <= 0 <= high for low, high in ramps):
        # An integrator changes how the output is controlled, so a slope that may be zero is too little.
        return fit_row(training, stretches, output, signs, False)
    return replace(
        fit,
        channels=[
            each and replace(each, delay=each.delay + by)
            for each, by in zip(fit.channels, later, strict=True)
        ],
        bands=[each and each.scaled(1.0, by) for each, by in zip(fit.bands, later, strict=True)],
    )


def _segments(stretches: Sequence[Stretch], output: int, later: Sequence[int] | int = 0) -> list[Segment]:
    return [
        Segment(
            np.where(later, np.vstack([each.inputs[:1], each.inputs[:-1]]), each.inputs),
            each.outputs[:, output],
            np.ones(len(each.inputs), bool),
        )
        for each in stretches
    ]


def fit_baseline(training: Training, progress: Progress) -> Baseline:
    signals, stretches = training.signals, training.stretches
    cleaned = [replace(stretch, outputs=stretch.outputs.copy()) for stretch in stretches]
    spans = np.array([training.scales[name].span for name in signals.inputs])
    unscaled = [replace(each, inputs=each.inputs * spans) for each in _segments(stretches, 0)]
    fits, notes, warnings, of_inputs = [], list(training.notes), [], input_warnings(unscaled, signals.inputs)
    saturation = np.tile([[-np.inf], [np.inf]], len(signals.outputs))
    for output, name in enumerate(signals.outputs):
        progress.begin(f"Fitting {name}")
        fits.append(
            fit := fit_row(training, stretches, output, signals.signs_of(name), signals.integrating.get(name))
        )
        warnings.append([f"{name}: {_named(text, signals.inputs)}" for text in fit.warnings])
        for stretch, spikes, saturated in zip(cleaned, fit.spikes, fit.saturated, strict=True):
            stretch.outputs[spikes | saturated, output] = np.nan
        if count := sum(map(np.count_nonzero, fit.spikes)):
            notes.append(f"{name}: spikes left out of the fit: {count}")
        if fit.high_order:
            notes.append(f"{name}: more than two poles validate clearly better, and are used")
        for side, level in enumerate(fit.saturation):
            if level is not None:
                saturation[side, output] = level
                value = training.scales[name].value(level)
                notes.append(f"{name} saturates at {value:.6g}; those readings are left out of the fit")
    rows = [
        [
            channel and channel.widened(training.blur(name, source))
            for source, channel in zip(signals.inputs, fit.channels, strict=True)
        ]
        for name, fit in zip(signals.outputs, fits, strict=True)
    ]
    submodel = LocalModel("all data", rows, *centre_of(stretches))
    return Baseline(
        submodel, replace(training, stretches=cleaned), saturation, fits, of_inputs, warnings, notes
    )


def _named(warning: str, inputs: Sequence[str]) -> str:
    """The fitter knows the inputs by number."""
    return re.sub(r"\binput (\d+)\b", lambda found: inputs[int(found[1]) - 1], warning)
