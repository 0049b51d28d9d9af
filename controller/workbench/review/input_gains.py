"""How wrong the gains of all MVs may be at once, each in its own way.

With M = Q S, and the gain of MV i wrong by d_i, the loop is stable while det(I - M diag(d)) has no zero
outside the unit circle. That determinant is affine in each d_i, so at each frequency it lies within the
convex hull of its values at the corners of |d_i| <= e.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from controller.core.arrays import Array
from controller.workbench.review.frequency_response import LoopResponse, edge, no_zero_outside

LARGEST_ERROR = 0.95
_ERRORS = np.linspace(0, LARGEST_ERROR, 11)
_MOST_CORNERS = 2**6


@dataclass(frozen=True)
class InputGains:
    """Relative errors. The edge of stability lies between the two, which are usually equal."""

    tolerance: float  # every combination of errors up to this is stable
    breaks_at: float | None  # None if no combination up to `LARGEST_ERROR` was found to be unstable
    factors: dict[str, float]  # plant over model, by MV, of the combination that breaks


def input_gains(loop: LoopResponse) -> InputGains:
    through = loop.feedback @ loop.model
    proven, breaks_at, signs = (_corners if 2 ** len(loop.mvs) <= _MOST_CORNERS else _bounds)(through)
    if breaks_at is None:
        return InputGains(proven, None, {})
    factors = dict(zip(loop.mvs, (1 + breaks_at * signs).tolist(), strict=True))
    return InputGains(min(proven, breaks_at), breaks_at, factors)


def _corners(through: Array) -> tuple[float, float | None, Array]:
    """Tries them all. The determinant at each is a sum over the principal minors of M."""
    members = np.array(list(product([False, True], repeat=through.shape[1])))
    minors = np.array([np.linalg.det(-through[:, each][:, :, each]) for each in members])
    signs = (-1.0) ** (members.astype(int) @ members.T)  # (corner, minor); a corner's members are low

    def phases(error: float) -> Array:
        values = signs * error ** members.sum(axis=1) @ minors
        turns = np.angle(np.hstack([values[:, :1], values[:, 1:] / values[:, :-1]]))
        return np.asarray(turns.cumsum(axis=1))

    def encircling(error: float) -> Array:
        along = phases(error)
        return np.asarray(np.abs(along[:, -1] - along[:, 0]) > np.pi / 2)

    # The hull leaves out zero while the corners lie within half a turn of each other.
    proven = edge(lambda error: np.ptp(phases(error), axis=0).max() < np.pi - 1e-9, _ERRORS)
    broken = edge(lambda error: not encircling(error).any(), _ERRORS)
    worst = 0 if broken is None else encircling(broken[1]).argmax()
    return proven[0] if proven else LARGEST_ERROR, broken and broken[1], 1 - 2.0 * members[worst]


def _bounds(through: Array) -> tuple[float, float | None, Array]:
    """The scaled small-gain theorem from below, and from above a search among the corners."""
    count = through.shape[1]
    squares, scales = np.abs(through) ** 2 + 1e-12, np.ones(through.shape[:2])
    for _ in range(12):  # Osborne's balancing
        scaled = squares * scales[:, :, None] / scales[:, None]
        scales *= (scaled.sum(axis=1) / scaled.sum(axis=2)) ** 0.25
    balanced = through * np.sqrt(scales[:, :, None] / scales[:, None])
    sizes = np.linalg.norm(balanced, 2, axis=(1, 2))

    def stable(signs: Array) -> Callable[[float], bool]:
        return lambda error: no_zero_outside(np.linalg.det(np.eye(count) - through * (error * signs)))

    proven = min(float(1 / sizes.max()), LARGEST_ERROR)
    least, worst = LARGEST_ERROR, None

    def attempt(signs: Array) -> None:
        nonlocal least, worst
        errors = np.linspace(min(proven, 0.99 * least), 0.99 * least, 3)
        if not stable(signs)(errors[-1]) and (found := edge(stable(signs), errors)):
            least, worst = found[1], signs

    # The errors that turn the most amplified direction back into itself come first.
    left, _, right = np.linalg.svd(balanced[sizes.argmax()])
    turned = (left[:, 0] * right[0]).conj()
    starts = [np.where((turned * 1j ** (turn / 2)).real < 0, -1.0, 1.0) for turn in range(8)]
    for signs in np.unique([np.ones(count), -np.ones(count), *starts], axis=0):
        attempt(signs)
    for flip in 1 - 2 * np.eye(count):
        attempt(flip if worst is None else worst * flip)
    return (proven, None, np.ones(count)) if worst is None else (proven, least, worst)
