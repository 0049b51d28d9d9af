"""The hard limits of a move plan, widened just enough that some plan meets them all."""

from dataclasses import dataclass

import numpy as np

from controller.arrays import Array
from controller.optimisation.goals import Stage, meet
from controller.optimisation.limits import Coupling, Limits

_INTERIOR = 1e-7  # solvers need a feasible set that is more than a point
_MET = 1e-9


@dataclass(frozen=True)
class Envelope:
    """low <= rows x <= high, where x holds the moves of the MVs that can move, instant by instant."""

    rows: Array
    low: Array
    high: Array
    shortfall: Array  # by how much each coupled constraint is missed after the best first move


def _missed(coupling: Coupling, total: Array) -> Array:
    sums = coupling.rows @ total
    return np.asarray(sums - np.clip(sums, *coupling.room))


def _quickest_path(limits: Limits, rates: Array) -> Array:
    """Total moves, at each instant, that reach the limits as soon as the rates allow."""
    coupling, total, path = limits.coupling, np.zeros(rates.shape[2]), []
    ones = np.ones(len(coupling.names))
    for fall, rise in rates:
        bounds = np.clip(limits.mv.limits, total - fall, total + rise)
        total = np.clip(total, *bounds)
        if np.abs(_missed(coupling, total)).max(initial=0) > _MET:
            nearest = meet(coupling.rows, coupling.room, bounds, [Stage("", 0 * total, ones, ones)])
            total = total if nearest is None else nearest.x
        path.append(total)
    return np.array(path)


def envelope(limits: Limits, instants: tuple[int, ...], movable: Array) -> Envelope:
    # A blocked move stands for all the moves since the one before it.
    rates = np.diff(instants, prepend=-1)[:, None, None] * limits.rates
    path, coupling = _quickest_path(limits, rates), limits.coupling
    count, size = len(instants), int(movable.sum())
    summed = np.vstack([np.eye(size), coupling.rows[:, movable]])
    wanted = np.hstack([limits.mv.limits[:, movable], coupling.room])
    reached = np.hstack([path[:, movable], path @ coupling.rows.T])
    low = np.where(reached < wanted[0] - _MET, reached - _INTERIOR, np.minimum(wanted[0], reached))
    high = np.where(reached > wanted[1] + _MET, reached + _INTERIOR, np.maximum(wanted[1], reached))
    acting = summed.any(axis=1)
    return Envelope(
        np.vstack([np.eye(count * size), np.kron(np.tri(count), summed[acting])]),
        np.append(-rates[:, 0, movable], low[:, acting]),
        np.append(rates[:, 1, movable], high[:, acting]),
        _missed(coupling, path[0]),
    )
