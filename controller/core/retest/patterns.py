"""Which MVs to move together next, and for how long."""

import numpy as np

from controller.core.arrays import Array
from controller.core.retest.room import Room

_SHORTEST_HOLD = 6  # samples
_KNOWN_AT_FIRST = 1e-6  # of a full step in each direction


def most_telling(room: Room, amplitudes: Array, tried: Array, doubts: Array) -> Array:
    """The pattern that adds most to what is known, at the size that the zones should allow.

    `tried` sums the outer products of those so far. A pattern is judged by how much it raises the
    determinant of that sum. The candidates include the plant's singular directions, since along the
    weak one the MVs can go much further than each could alone.
    """
    tested = np.flatnonzero(amplitudes)
    sizes = amplitudes[tested]
    directions = np.linalg.svd(room.gains[:, tested] * sizes / room.widths[:, None])[2]
    patterns = np.zeros((3 * len(tested), len(amplitudes)))
    patterns[:, tested] = np.vstack([np.eye(len(tested)), directions, np.sign(directions.round(9))]) * sizes
    patterns = room.allowed(patterns)
    # MVs that are not under test may help to keep a set point, and go no further than the others.
    largest = (np.abs(patterns) / np.where(amplitudes, amplitudes, sizes.max())).max(axis=1, keepdims=True)
    patterns = np.divide(patterns, largest, out=np.zeros_like(patterns), where=largest > 1e-3)
    patterns *= room.share(room.swings(patterns, np.abs(patterns @ room.gains.T), doubts))[:, None]
    steps = patterns[:, tested]
    known = tried[np.ix_(tested, tested)] + np.diag(_KNOWN_AT_FIRST * sizes**2)
    best = int((steps * np.linalg.solve(known, steps.T).T).sum(axis=1).argmax())
    return np.asarray(patterns[best])


def furthest(room: Room, pattern: Array, hold: int) -> Array:
    """How far from the centre each CV gets, on its way from one level to the opposite one."""
    path = room.forecast.steps.after(pattern)
    settles = np.abs(2 * path - room.gains @ pattern).max(axis=0)
    return np.asarray(np.where(room.integrating, np.abs(path[:hold]).max(axis=0), settles))


def usual_hold(room: Room, tested: Array) -> int:
    """Samples in which three in four of the main channels do most of what they will; integrators, in rate."""
    own = room.forecast.steps.among(np.arange(len(room.integrating)), np.flatnonzero(tested))
    steps = np.abs(np.where(room.integrating[own.outputs], np.diff(own.steps, axis=0, prepend=0), own.steps))
    sizes = steps.max(axis=0)
    main = sizes > 0.2 * own.spread(sizes).max(axis=1)[own.outputs]
    times = (steps >= 0.8 * sizes).argmax(axis=0)[main]
    return max(int(np.quantile(times, 0.75)) + 3 if len(times) else 0, _SHORTEST_HOLD)
