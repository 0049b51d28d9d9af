"""A sub-model fitted to the data of one operating point."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from controller.identification.blending.points import Point, movement
from controller.identification.dataset import Training
from controller.identification.free_run import FreeRun, Target
from controller.identification.model import Channel, Model, Row, SubModel, integrates
from controller.identification.plain import fit_row

_HARDLY = 0.1  # an input's movement at a point, against its movement in all files
_REFUTED = 1.1  # the growth in mean square error which shows that a channel is absent at a point


def fit_local(
    name: str, point: Point, plain: SubModel, training: Training, outputs: Collection[int]
) -> SubModel:
    """Only `outputs` are fitted anew. What the point's data leave open is taken from the plain model."""
    still = movement(point.stretches) <= _HARDLY * movement(training.stretches)
    rows = list(plain.rows)
    for output in outputs:
        common = plain.rows[output]
        known = training.signals.signs_of(training.signals.outputs[output])
        signs = [0 if idle else sign for idle, sign in zip(still, known, strict=True)]
        row = list(fit_row(point.stretches, output, signs, integrates(common))[0])
        for source, channel in enumerate(common):
            if channel is not None and _is_open(row[source]):
                filled = [*row[:source], replace(channel, borrowed=True), *row[source + 1 :]]
                if still[source] or _error(filled, point, output) <= _REFUTED * _error(row, point, output):
                    row = filled
        rows[output] = row
    return SubModel(name, rows, point.inputs, point.outputs)


def _is_open(channel: Channel | None) -> bool:
    return channel is None or channel.interval[0] <= 0 <= channel.interval[1]


def _error(row: Row, point: Point, output: int) -> float:
    alone = SubModel("", [row], point.inputs, point.outputs[[output]])
    total = 0.0
    for stretch in point.stretches:
        run = FreeRun(
            Model([alone]), Target.of(replace(stretch, outputs=stretch.outputs[:, [output]]), alone)
        )
        total += float(np.sum(run.outputs[0].errors(run.weighting.increments(0)) ** 2))
    return total
