"""Finds the stored points in an export that has drawn straight lines between them."""

import numpy as np

from controller.core.arrays import Array
from controller.workbench.data.signatures import corner_depths, rounding_of

_SHARP = 6  # roundings; a smooth curve that is cut into lines has no deeper corners
_SHORTEST = 3  # intervals in a line that is not straight by chance
_FEWEST_LINES = 6
_MOST_SPLITS = 30


def corners_of(times: Array, values: Array) -> tuple[Array, Array] | None:
    """The places of the corners, and of those that end a long line; None unless it is made of such lines."""
    rounding = rounding_of(values)
    tolerance = 1.05 * rounding
    straight = corner_depths(times, values) <= tolerance
    if straight.mean() < 0.3 or np.ptp(values) < 2 * _SHARP * rounding:
        return None
    corners = _split(times, values, np.concatenate([[True], ~straight, [True]]), tolerance)
    if len(corners) <= _FEWEST_LINES:
        return None
    corners = _pruned(times, values, corners, tolerance)

    # A point that was stored between two rows bends the line at both.
    lengths = np.diff(corners)
    doubled = np.flatnonzero((lengths[1:-1] == 1) & (lengths[:-2] > 1) & (lengths[2:] > 1)) + 1
    single = np.delete(corners, doubled + 1)
    sharp = np.concatenate([[True], corner_depths(times[single], values[single]) > _SHARP * rounding, [True]])
    sharp = sharp[np.searchsorted(single, corners, side="right") - 1]

    rises = np.abs(np.diff(values[corners]))
    lines = (lengths >= _SHORTEST) & sharp[:-1] & sharp[1:] & (rises > 2 * rounding)
    moving = lengths[rises > 2 * rounding].sum()  # a signal may also rest, or sit at a limit
    if lines.sum() < _FEWEST_LINES or lengths[lines].sum() < max(0.35 * moving, 0.15 * len(values)):
        return None
    if _has_set_rates(rises[lines], np.diff(times[corners])[lines], rounding):
        return None
    return corners, corners[1:][lines]


def _has_set_rates(rises: Array, runs: Array, rounding: float) -> bool:
    """Whether the lines are ramps that somebody set, or a steady drift."""
    slopes = np.sort(rises / runs)
    rates = 1 + np.count_nonzero(np.diff(slopes) > 0.03 * slopes[1:])
    alike = np.abs(rises - np.median(slopes) * runs) <= 2.5 * rounding
    return bool(rates <= min(5, len(slopes) / 2) or alike.mean() > 0.6)


def _split(times: Array, values: Array, is_corner: Array, tolerance: float) -> Array:
    """Breaks every line at its farthest point until all fit (Douglas and Peucker)."""
    for _ in range(_MOST_SPLITS):
        corners = np.flatnonzero(is_corner)
        misses = np.abs(values - np.interp(times, times[corners], values[corners]))
        line = np.cumsum(is_corner) - 1
        farthest = np.flatnonzero(
            (misses > tolerance) & (misses == np.maximum.reduceat(misses, corners)[line])
        )
        if not len(farthest):
            break
        is_corner[farthest[np.diff(line[farthest], prepend=-1) > 0]] = True
    return np.flatnonzero(is_corner)


def _pruned(times: Array, values: Array, corners: Array, tolerance: float) -> Array:
    """Without the corners that only the order of splitting made."""
    for _ in range(3):
        depths = np.concatenate([[np.inf], corner_depths(times[corners], values[corners]), [np.inf]])
        inner = depths[1:-1]
        idle = (inner <= tolerance) & (inner < depths[:-2]) & (inner <= depths[2:])
        corners = np.delete(corners, np.flatnonzero(idle) + 1)
    return corners
