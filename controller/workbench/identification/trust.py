"""What speaks against the data of an identification: as warnings, and as a grade for every channel."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from controller.workbench.identification.dataset import Training
from controller.workbench.identification.grades import Doubt, Excitation, Grade, Level, grade_row
from controller.workbench.identification.linear_baseline import Baseline
from controller.workbench.identification.model import LocalModel
from controller.workbench.identification.model_file import channel_in_units
from controller.workbench.pages.text import listed


@dataclass(frozen=True)
class ChannelGrade:
    output: str
    input: str
    gain: float | None  # in the model's units; None for an empty channel
    interval: tuple[float, float] | None
    grade: Grade


def grade_channels(baseline: Baseline, sub: LocalModel) -> list[ChannelGrade]:
    """Output by output. `sub` is the baseline's own model, or one that was derived from it."""
    training, graded = baseline.training, []
    signals, inputs = training.signals, [_excitation(training, each) for each in range(len(sub.inputs))]
    for output, (name, row, fit) in enumerate(zip(signals.outputs, sub.rows, baseline.fits, strict=True)):
        doubts, bands = [list(_doubts(baseline, output, each)) for each in range(len(row))], list(fit.bands)
        for place, (channel, common) in enumerate(zip(row, baseline.submodel.rows[output], strict=True)):
            if channel and channel is not common:
                bands[place] = None
                doubts[place].append(Doubt(Level.USABLE, "the interval of a part of a blend is approximate"))
        for source, channel, grade in zip(
            signals.inputs, row, grade_row(row, bands, doubts, inputs), strict=True
        ):
            own = channel and channel_in_units(channel, name, source, training)
            graded.append(
                ChannelGrade(name, source, own.gain if own else None, own.interval if own else None, grade)
            )
    return graded


def _excitation(training: Training, source: int) -> Excitation:
    name = training.signals.inputs[source]
    parts = [stretch.inputs[:, source] for stretch in training.stretches]
    size, middle = max(map(np.ptp, parts)), float(np.mean(parts[0]))
    scale, step = training.scales[name], size / 2 or 0.05
    in_units = abs(scale.value(middle + step / 2) - scale.value(middle - step / 2))
    return Excitation(name, size, in_units, training.sample_time, sum(map(len, parts)))


def _doubts(baseline: Baseline, output: int, source: int) -> Iterator[Doubt]:
    training, fit = baseline.training, baseline.fits[output]
    signals, loop = training.signals, training.feedback[source]
    name, own = signals.outputs[output], signals.inputs[source]
    if signals.signs.get((name, own)) == 0:
        yield Doubt(Level.GOOD, "it was stated to be empty")
    elif loop and not loop.excited:
        reason = f"only feedback from {signals.outputs[loop.output]} moved {own}"
        yield Doubt(Level.NOT_IDENTIFIED, reason, "step the loop's set point, or put it in manual and ")
    elif fit.bands[source] is None:
        moved = any(np.ptp(stretch.inputs[:, source]) for stretch in training.stretches)
        yield Doubt(Level.NOT_IDENTIFIED, f"{name} gave nothing to fit" if moved else f"{own} never moved")
    if fit.bands[source] is None:
        return
    if closed := [
        each for each, its in zip(signals.inputs, training.feedback, strict=True) if its and not its.excited
    ]:
        reason = f"it includes what feedback did with {listed(closed)}"
        yield Doubt(Level.POOR, reason, "with every loop in manual, ")
    if compressed := [each for each in (own, name) if each in training.compressed]:
        best = Level.POOR if own in compressed else Level.USABLE
        yield Doubt(best, f"the historian compressed {listed(compressed)}", "without compression, ")
    for pair in (pair for pair in fit.alike if source in pair):
        other = signals.inputs[sum(pair) - source]
        reason = f"{other}, which moved in the same pattern, explains it as well"
        yield Doubt(Level.USABLE if fit.channels[source] else Level.POOR, reason, "in a pattern of its own, ")
    if source in fit.could_settle:
        yield Doubt(Level.USABLE, "a slow lag fits as well as an integrator")


def data_warnings(baseline: Baseline) -> list[str]:
    training, warnings = baseline.training, []
    signals = training.signals
    for name, loop in zip(signals.inputs, training.feedback, strict=True):
        if loop:
            found = f"{name} was under feedback from {signals.outputs[loop.output]}"
            allowed = "; the fit allows for that, and rests on the moves of set points or test signals"
            hopeless = (
                ", and no set point or test signal moved, so these data cannot give its model. Step the "
                f"loop's set point a few times, or step {name} in manual. If it was not, give --open-loop"
            )
            warnings.append(found + (allowed if loop.excited else hopeless))
    if compressed := [name for name in signals.names if name in training.compressed]:
        warnings.append(
            f"historian compression has thinned out {listed(compressed)}, which biases gains; only stored "
            "readings are fitted, and the intervals are widened. If you can, record with compression off"
        )
    for name, fit in zip(signals.outputs, baseline.fits, strict=True):
        for first, second in ((signals.inputs[each] for each in pair) for pair in fit.alike):
            warnings.append(
                f"{name}: {second} repeats the pattern of {first}, and either explains the response alike; "
                "the shorter dead time is taken. Test them in different patterns"
            )
    return warnings
