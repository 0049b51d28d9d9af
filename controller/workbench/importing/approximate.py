"""A channel of low order that comes near a sampled step response. Time is counted in samples."""

import numpy as np
from scipy.optimize import minimize_scalar

from controller.core.arrays import Array
from controller.workbench.importing.realisation import Matrices, Transfer, realise
from controller.workbench.reduction import reduce_steps

_AIM = 0.001  # root mean square error, as a share of the largest value
_FEWEST = 8  # samples after the dead time that the reduction needs


def is_ramp(steps: Array) -> bool:
    """Whether it ends as an integrator's response does: on a straight line that is far from level."""
    before, last = _last_slopes(steps)
    return abs(last) * len(steps) > 0.25 * np.abs(steps).max() and abs(last - before) < 0.02 * abs(last)


def has_settled(steps: Array) -> bool:
    return bool(abs(_last_slopes(steps)[1]) * len(steps) < 0.1 * np.abs(steps).max())


def _last_slopes(steps: Array) -> tuple[float, float]:
    span = max(len(steps) // 6, 2)
    before, last = (
        np.polyfit(np.arange(span), part, 1)[0] for part in (steps[-2 * span : -span], steps[-span:])
    )
    return float(before), float(last)


def near_samples(steps: Array, integrates: bool) -> Transfer:
    """`steps[k]` is the response k + 1 samples after the step."""
    size = np.abs(steps).max()
    steps = steps / size
    # Fourth differences show the rounding or noise, which more poles would only copy.
    noise = 1.5 * np.median(np.abs(np.diff(steps, 4))) / np.sqrt(70)
    tolerance = len(steps) * (_AIM**2 + 1.3 * noise**2)
    rises = np.diff(steps, prepend=0) if integrates else steps
    begun = int(np.argmax(np.abs(rises) > 0.05 * np.abs(rises).max()))
    rises = np.pad(rises, (0, max(begun + _FEWEST - len(rises), 0)), "edge")
    if integrates:  # its slope settles, and the error that counts is that of the slope's sum
        reduced = reduce_steps(rises, tolerance, lambda rows: np.cumsum(rows, axis=1))
        _, found = _without_jump(np.cumsum(rises), np.append(reduced.den, 0.0), reduced.delay)
    else:
        reduced = reduce_steps(rises, tolerance)
        found = Transfer(reduced.num, reduced.den, reduced.delay)
        if len(reduced.den) > 1:
            error, smooth = _without_jump(rises, reduced.den, reduced.delay)
            found = smooth if error <= max(tolerance, 1.1 * np.sum((rises - reduced.steps) ** 2)) else found
        else:  # a plain gain: its jump lies between two samples, not on the earlier one
            found = Transfer(reduced.num, reduced.den, reduced.delay + 0.5)
    return Transfer(found.num * size, found.den, found.delay)


def _without_jump(steps: Array, den: Array, delay: float) -> tuple[float, Transfer]:
    """The best for these poles with a fractional dead time, in place of a whole one and a jump."""
    order, times = len(den) - 1, np.arange(1.0, len(steps) + 1)
    one = realise(np.ones(1), den)
    powers = np.vstack([one.c @ np.linalg.matrix_power(one.a, k) for k in range(order)][::-1])
    basis = Matrices(one.a, one.b, powers, np.zeros((order, 1)))  # s^k / den for each k

    def fit(start: float) -> tuple[float, Transfer]:
        rows = basis.steps(times - start)[:, 0]
        sizes = np.linalg.norm(rows, axis=1) + 1e-300
        num = np.linalg.lstsq(rows.T / sizes, steps, rcond=1e-9)[0] / sizes
        return float(np.sum((steps - num @ rows) ** 2)), Transfer(num, den, start)

    bounds = max(delay - 1, 0), delay + 1
    best = minimize_scalar(lambda start: fit(start)[0], bounds=bounds, options={"xatol": 1e-4}).x
    fractional, whole = fit(float(best)), fit(float(round(best)))
    return whole if whole[0] <= 1.05 * fractional[0] + len(steps) * (_AIM / 20) ** 2 else fractional
