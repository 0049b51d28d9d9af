"""A sub-model fitted to the data of one operating point."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from controller.core.arrays import Array
from controller.workbench.identification.blending.evidence import WORTHWHILE
from controller.workbench.identification.blending.points import Region, movement
from controller.workbench.identification.blending.refinement import refine
from controller.workbench.identification.dataset import Training
from controller.workbench.identification.free_run import FreeRun, Screened
from controller.workbench.identification.linear_baseline import fit_row
from controller.workbench.identification.model import (
    LocalModel,
    Row,
    SmlpFit,
    Transfer,
    integrates,
)
from controller.workbench.identification.residuals import correlation_time

_HARDLY = 0.1  # an input's movement at a point, against its movement in all files
_WHITE = 1.5  # a correlation time, in samples, at which errors are taken for noise


def fit_local(
    name: str, point: Region, baseline: LocalModel, training: Training, outputs: Sequence[int]
) -> LocalModel:
    """Only `outputs` are fitted anew.

    The baseline's structure rests on more data, so it is kept and its coefficients are adapted, unless
    a structure found from this point's data alone is clearly better.
    """
    still = movement(point.stretches) <= _HARDLY * movement(training.stretches)
    start = replace(baseline, name=name, inputs=point.inputs, outputs=point.outputs)
    targets = [Screened.of(stretch, baseline) for stretch in point.stretches]
    adapted = refine(SmlpFit([start]), baseline, targets, outputs, own_dynamics=True).submodels[0]
    rows = list(baseline.rows)
    for output in outputs:
        common = baseline.rows[output]
        rows[output] = [
            _borrowed(shared) if idle else own
            for own, shared, idle in zip(adapted.rows[output], common, still, strict=True)
        ]
        errors = _errors(rows[output], point, output)
        if len(errors) and correlation_time(errors) > _WHITE:
            fresh = _fresh_row(point, common, still, training, output)
            if _size(_errors(fresh, point, output)) < (1 - WORTHWHILE) * _size(errors):
                rows[output] = fresh
    return replace(start, rows=rows)


def _fresh_row(point: Region, common: Row, still: Array, training: Training, output: int) -> Row:
    """A channel that the data leave open is borrowed from `common`, unless they speak against that."""
    name = training.signals.outputs[output]
    signs = [0 if idle else sign for idle, sign in zip(still, training.signals.signs_of(name), strict=True)]
    integrating = training.signals.integrating.get(name, None if integrates(common) else False)
    row = fit_row(training, point.stretches, output, signs, integrating).channels
    for source, (own, shared) in enumerate(zip(row, common, strict=True)):
        if shared and (own is None or own.interval[0] <= 0 <= own.interval[1]):
            filled = [*row[:source], _borrowed(shared), *row[source + 1 :]]
            with_it, without = (_size(_errors(each, point, output)) for each in (filled, row))
            if still[source] or (1 - WORTHWHILE) * with_it <= without:
                row = filled
    return row


def _borrowed(channel: Transfer | None) -> Transfer | None:
    return channel and replace(channel, borrowed=True)


def _errors(row: Row, point: Region, output: int) -> Array:
    alone, errors = LocalModel("", [row], point.inputs, point.outputs[[output]]), []
    for stretch in point.stretches:
        run = FreeRun(
            SmlpFit([alone]),
            Screened.of(replace(stretch, outputs=stretch.outputs[:, [output]]), alone),
        )
        errors.append(run.outputs[0].errors(run.weighting.increments(0)))
    return np.concatenate(errors)


def _size(errors: Array) -> float:
    return float(errors @ errors / max(len(errors), 1))
