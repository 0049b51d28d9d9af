"""What an output does before any input moves: its offset, and the transient from its initial state."""

import numpy as np

from controller.arrays import Array
from controller.identification.model import Row, integrates

RESTART_ROWS = 20  # of held-out data, which set the state from which its free run starts
_DISTINCT = 0.03  # the smallest part of the transients, against the largest, that is told from the rest
_TRANSIENT_SIZES = (0.0, *np.geomspace(1e-3, 1.0, 13))  # of the range


def transients(row: Row, count: int) -> Array:
    """(sample, mode), each of about unit size. The second mode of a pole allows for an error in it."""
    modes = [np.zeros(count)]
    for pole in (pole for channel in row if channel is not None for pole in channel.poles if pole.imag >= 0):
        exponent = pole * np.arange(count)
        for mode in (np.exp(exponent), exponent.real * np.exp(exponent)):
            modes += [mode.real, mode.imag] if pole.imag else [mode.real]
    return np.column_stack(modes)


def start_columns(row: Row, fitted: int, count: int) -> Array:
    """`count` samples of columns that span the start, and that `fitted` samples can tell apart."""
    modes = transients(row, count)
    seen = modes[:fitted] - modes[:fitted].mean(axis=0)
    sizes = np.linalg.norm(seen, axis=0)
    # A mode much slower than the data is a ramp in them, and would run away beyond them.
    visible = np.ptp(seen, axis=0) > 0.1
    columns = [np.ones((count, 1))]
    if visible.any():
        _, values, directions = np.linalg.svd(seen[:, visible] / sizes[visible], full_matrices=False)
        columns.append(modes[:, visible] / sizes[visible] @ directions[values > _DISTINCT * values[0]].T)
    if integrates(row):  # the inputs at which it would rest are unknown
        columns.append(np.arange(count)[:, None] / fitted)
    return np.hstack(columns)


def restart(row: Row, earlier: Array, errors: Array, count: int) -> Array:
    """The correction, over `count` samples, for a free run whose first few `errors` are known.

    So few samples cannot tell an offset from a slow transient. The `earlier` errors, in training, say
    how much offset and noise to expect; the transient gets the size that makes `errors` most likely.
    """
    known = np.flatnonzero(np.isfinite(errors))
    earlier = earlier[np.isfinite(earlier)]
    if len(known) == 0 or len(earlier) <= RESTART_ROWS // 2:
        return np.zeros(count)
    noise = np.mean((earlier[RESTART_ROWS // 2 :] - earlier[: -RESTART_ROWS // 2]) ** 2) / 2 + 1e-10
    offset = 1.0 if integrates(row) else np.var([part.mean() for part in np.array_split(earlier, 4)])
    modes, seen = transients(row, count), errors[known]
    shared = modes @ modes[known].T

    def covariance(size: float) -> Array:
        return np.asarray(size**2 * shared[known] + offset + noise * np.eye(len(known)))

    def surprise(size: float) -> float:
        return float(seen @ np.linalg.solve(covariance(size), seen) + np.linalg.slogdet(covariance(size))[1])

    size = min(_TRANSIENT_SIZES, key=surprise)
    return np.asarray((size**2 * shared + offset) @ np.linalg.solve(covariance(size), seen))
