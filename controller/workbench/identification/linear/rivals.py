"""Where one input repeats another's pattern, either could have caused what followed."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from controller.workbench.identification.linear.noise import inflation
from controller.workbench.identification.linear.penalties import CLEAR
from controller.workbench.identification.linear.solver import ShapeFit, refine


def _exchanged(trial: ShapeFit, first: int, second: int, shift: int) -> ShapeFit | None:
    """With each input's response credited to the other, if the dead times allow it."""
    shapes = {source: shape for source, shape in trial.shapes.items() if source not in (first, second)}
    for source, other, later in ((first, second, -shift), (second, first, shift)):
        if shape := trial.shapes.get(source):
            if shape.delay + later < -1:
                return None
            shapes[other] = trial.criterion.data.limits.clip(
                replace(shape, delay=max(shape.delay + later, 0))
            )
    return refine(ShapeFit(trial.criterion, dict(sorted(shapes.items()))), steps=8)


def _lateness(trial: ShapeFit) -> float:
    return max(shape.delay for shape in trial.shapes.values()) + sum(
        each.delay for each in trial.shapes.values()
    )


def settle_rivals(
    trial: ShapeFit, echoes: Mapping[tuple[int, int], int]
) -> tuple[ShapeFit, list[tuple[int, int]]]:
    """The better explanation or, of two that fit alike, the one with shorter dead times; and those pairs."""
    alike = []
    for (first, second), shift in echoes.items():
        if trial.shapes.keys() & {first, second} and (rival := _exchanged(trial, first, second, shift)):
            colour = inflation(trial.residual, trial.responses[:1], trial.criterion.floor)[0]
            lead = len(trial.residual) / colour * np.log(rival.loss / trial.loss)
            if abs(lead) < CLEAR:
                alike.append((first, second))
            if lead < -CLEAR or (lead < CLEAR and _lateness(rival) < _lateness(trial)):
                trial = rival
    return trial, alike
