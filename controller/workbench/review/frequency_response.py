"""The closed loop of a case in the frequency domain, for Nyquist's test of a plant that differs.

With S(z) the transform of the model's step response and P(z) that of the plant's,

    moves = D(z) moves + N(z) residuals,        residuals = (P(z) - S(z)) moves.

The loop is stable if det(I - D) and det(I - Q (P - S)), where Q = (I - D)^-1 N, have no zero
outside the unit circle. The contour lies just outside that circle, to pass the poles at z = 1.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from controller.core.arrays import Array
from controller.core.model.submodels import SubModel, Trend
from controller.workbench.review.design import Effort, MpcDesign, Skipped, TooLarge
from controller.workbench.review.linear_controller import Feedback, filter_blocks, from_residuals, plan_law
from controller.workbench.review.square_system import Subsystem

_GROWTH = 1e-3  # in one horizon: anything slower counts as stable
_POINTS_PER_DECADE = 120
_CHUNK = 256
_LONGEST_RESPONSE = 2**15  # samples
_DIED_AWAY = 1e-4  # of a response's size


def no_zero_outside(values: Array) -> bool:
    """For a function that is analytic outside the contour, given along its upper half."""
    return bool(abs(np.angle(values[1:] / values[:-1]).sum()) < np.pi / 2)


def edge(stable: Callable[[float], bool], errors: Array) -> tuple[float, float] | None:
    """Just before and after the loop first turns unstable along `errors`, of which the first is stable."""
    for inside, outside in zip(errors[:-1].tolist(), errors[1:].tolist(), strict=True):
        if not stable(outside):
            for _ in range(8):
                middle = (inside + outside) / 2
                inside, outside = (middle, outside) if stable(middle) else (inside, middle)
            return inside, outside
    return None


@dataclass(frozen=True)
class LoopResponse:
    """Complex arrays start with the points of the contour."""

    cvs: list[str]  # whose readings reach the moves
    held: list[int]  # places in `cvs`
    mvs: list[str]
    z: Array
    model: Array  # S: (point, CV, MV)
    feedback: Array  # Q: (point, MV, CV)
    from_setpoints: Array  # likewise, for the held CVs
    steps: Array  # (sample, held CV, MV), until they have settled
    stable: bool  # when the plant is the model


def _contour(horizon: int) -> Array:
    outside = _GROWTH / horizon
    spread = np.geomspace(outside / 10, np.pi, round(_POINTS_PER_DECADE * np.log10(10 * np.pi / outside)))
    return np.asarray((1 + outside) * np.exp(1j * np.union1d(spread, np.linspace(0, np.pi, 200))))


def _transform(series: Array, z: Array) -> Array:
    """sum_k series[k] z^-k."""
    powers, flat = np.vander(1 / z, _CHUNK, increasing=True), series.reshape(len(series), -1)
    total = np.zeros((len(z), flat.shape[1]), dtype=complex)
    for start in range(0, len(flat), _CHUNK):
        chunk = flat[start : start + _CHUNK]
        total += z[:, None] ** -start * (powers[:, : len(chunk)] @ chunk)
    return total.reshape(len(z), *series.shape[1:])


def _with_trend(transient: Array, end: Trend, z: Array) -> Array:
    """The transform of transient[k - 1] + offset + slope * k, from k = 1."""
    at = z[:, None, None]
    return np.asarray(_transform(transient, z) / at + end.offset / (at - 1) + end.slope * at / (at - 1) ** 2)


def _settled_steps(model: SubModel, horizon: int, longest: float) -> tuple[Array, Array]:
    """The step response until it has joined its trend, and its distance from that trend."""
    length = 4 * horizon + 64
    while length <= longest:
        steps = model.responses(length).dense()
        transient = steps - model.gains.offset - model.gains.slope * np.arange(1, length + 1)[:, None, None]
        size = np.maximum(np.abs(steps[:horizon]).max(axis=(0, 2)), np.abs(model.gains.offset).max(axis=1))
        if (np.abs(transient[-length // 8 :]).max(axis=(0, 2)) <= _DIED_AWAY * size).all():
            return steps, transient
        if length > _LONGEST_RESPONSE / 2:
            raise Skipped(f"the model does not settle within {length} samples")
        length *= 2
    raise TooLarge("the model is too large for the time that it takes to settle")


def _past_moves(law: Feedback, transient: Array, end: Trend, z: Array) -> Array:
    """D(z): a move made k samples ago adds S(k + j) to the forecast for j samples ahead."""
    size = len(transient) + len(law.path)
    spectra = np.fft.rfft(law.path, size, axis=0).conj() @ np.fft.rfft(transient, size, axis=0)
    fading = np.fft.irfft(spectra, size, axis=0)[1 : len(transient)]
    on_level = law.path.sum(axis=0) + law.offset
    on_rate = np.tensordot(np.arange(1, len(law.path) + 1), law.path, axes=1) + law.slope
    return _with_trend(fading, Trend(on_level @ end.offset + on_rate @ end.slope, on_level @ end.slope), z)


def close_loop(design: MpcDesign, index: int, case: Subsystem, effort: Effort) -> LoopResponse:
    """The controller works with one sub-model alone, as it does at that one's identification point."""
    alone = np.outer(np.arange(len(design.submodels)) == index, np.ones(len(design.config.mv)))
    config, tuning = design.config, design.tuning.where(alone)
    # The filter learns from every CV of a block, whether it is held or not.
    blocks = filter_blocks(design, index, case.cvs)
    watched = np.concatenate([cvs for _, cvs in blocks]).tolist()
    held = [watched.index(cv) for cv in case.cvs]
    cvs, mvs = [list(config.cv)[cv] for cv in watched], [list(config.mv)[mv] for mv in case.mvs]
    if any(100 * sum(block.c.shape[1:]) ** 3 > effort.operations for block, _ in blocks):
        raise TooLarge("the estimator has too many states")
    model, space = design.part(index, cvs, mvs), config.model.submodels[index].state_space
    width = max(len(mvs), len(space.a) if space else 0)
    steps, transient = _settled_steps(model, tuning.horizon, effort.numbers / (len(cvs) * width))

    ramps = tuning.integrating[case.cvs, None]  # any other slope is rounding
    end = Trend(model.gains.offset[held], model.gains.slope[held] * ramps)
    law = plan_law(tuning, case, steps[: tuning.horizon, held], end, config.tuning.target)

    z = _contour(tuning.horizon)
    returned = np.eye(len(mvs)) - _past_moves(law, transient[:, held], end, z)
    # Taking out the poles at z = 1 leaves a phase that changes slowly enough to follow.
    poles = len(held) + int(end.slope.any(axis=1).sum())
    phase = np.linalg.slogdet(returned)[0] * np.exp(1j * poles * np.angle(1 - 1 / z))
    asked = np.concatenate([from_residuals(tuning, law, case.cvs, *each, z) for each in blocks], axis=2)
    inverse = np.linalg.inv(returned)
    return LoopResponse(
        cvs,
        held,
        mvs,
        z,
        _with_trend(transient, model.gains, z),
        inverse @ asked,
        inverse @ -(law.path.sum(axis=0) + law.offset),  # to raise a set point is to lower the forecast
        steps[:, held],
        no_zero_outside(phase),
    )
