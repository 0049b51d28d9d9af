"""Operating points: one for each file that has its own, or spread over the range that the data cover."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from controller.core.arrays import Array
from controller.workbench.identification.dataset import Stretch, centre_of, joined
from controller.workbench.identification.model import LocalModel
from controller.workbench.identification.weighting import moves_of

MOST_POINTS = 32
_FEWEST_SAMPLES = 40
_FEWEST_STEPS = 2  # of some input, for each point
_STEP = 0.1  # of an input's whole movement; smaller moves count in proportion
_BETWEEN = 0.02  # of the samples, in the middle half of an input's range
_OUTERMOST = 0.05  # the quantile of the outer points


@dataclass(frozen=True)
class Region:
    stretches: Sequence[Stretch]
    inputs: Array
    outputs: Array


def _centre(stretches: Sequence[Stretch]) -> Region:
    return Region(stretches, *centre_of(stretches))


def movement(stretches: Sequence[Stretch]) -> Array:
    """Each input's standard deviation within the stretches."""
    return np.asarray(np.vstack([each.inputs - each.inputs.mean(axis=0) for each in stretches]).std(axis=0))


def points_of_files(stretches: Sequence[Stretch]) -> list[Region]:
    """Files that lie closer than their inputs move share a point. Those that barely move have none."""
    spread, overall = movement(stretches), _centre(stretches)
    near = np.maximum(spread, 0.01)
    groups: list[list[Stretch]] = []
    for file in dict.fromkeys(each.file for each in stretches):
        own = [each for each in stretches if each.file == file]
        same = (group for group in groups if (abs(_centre(group).inputs - _centre(own).inputs) < near).all())
        if (group := next(same, None)) is None:
            groups.append(own)
        else:
            group += own
    points: list[Region] = []
    for group in groups:
        if (
            sum(len(each.inputs) for each in group) < _FEWEST_SAMPLES
            or not (movement(group) > spread / 10).any()
        ):
            continue
        point = _centre(group)
        inputs = point.inputs
        for earlier in points:  # method 3 would switch sharply between coordinates that differ by chance
            inputs = np.where(abs(inputs - earlier.inputs) < near / 2, earlier.inputs, inputs)
        if not any((inputs == earlier.inputs).all() for earlier in points):
            points.append(
                Region(group, inputs, np.where(np.isnan(point.outputs), overall.outputs, point.outputs))
            )
    return points if 1 < len(points) <= MOST_POINTS else []


def supported_points(stretches: Sequence[Stretch]) -> int:
    """How many points there is enough movement for."""
    inputs = joined(stretches)[0]
    moves = np.vstack([np.abs(moves_of(each.inputs)) for each in stretches])
    steps = np.minimum(moves / np.maximum(_STEP * np.ptp(inputs, axis=0), 1e-12), 1).sum(axis=0)
    return int(min(steps.max() / _FEWEST_STEPS, len(inputs) / _FEWEST_SAMPLES))


def spread_over(baseline: LocalModel, stretches: Sequence[Stretch], count: int) -> list[LocalModel]:
    """Copies of the baseline, from one end of each signal to the other, along their main direction."""
    signals = np.hstack(joined(stretches))
    low, high = np.nanquantile(signals, [_OUTERMOST, 1 - _OUTERMOST], axis=0)
    rare = low == high
    low, high = (
        np.where(rare, np.nanmin(signals, axis=0), low),
        np.where(rare, np.nanmax(signals, axis=0), high),
    )
    standard = np.nan_to_num(signals - (low + high) / 2) / np.maximum(high - low, 1e-12)
    direction = np.linalg.eigh(np.cov(standard.T))[1][:, -1]
    rises = direction * np.copysign(1, direction[0]) >= 0
    points = np.linspace(np.where(rises, low, high), np.where(rises, high, low), count)
    inputs = len(baseline.inputs)
    # Two levels show no curve. One would be fitted to how the levels drift, and be wild beyond them.
    two_levels = ((np.abs(standard) < 0.25).mean(axis=0) < _BETWEEN) & (np.arange(len(low)) < inputs)
    points = np.where(two_levels, (low + high) / 2, points)
    return [
        replace(baseline, name=f"point {index}", inputs=point[:inputs], outputs=point[inputs:])
        for index, point in enumerate(points, 1)
    ]
