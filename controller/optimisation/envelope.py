"""The hard limits of a move plan, widened just enough that some plan meets them all."""

from functools import lru_cache

import numpy as np

from controller.arrays import Array
from controller.optimisation.goals import Stage, meet
from controller.optimisation.limits import Coupling, Limits
from controller.optimisation.qp import HardLimits

_INTERIOR = 1e-7  # solvers need a feasible set that is more than a point
_MET = 1e-9


def _missed(coupling: Coupling, total: Array) -> Array:
    sums = coupling.rows @ total
    return np.asarray(np.maximum(sums - coupling.room[1], 0) - np.maximum(coupling.room[0] - sums, 0))


def _quickest_path(limits: Limits, rates: Array) -> Array:
    """Total moves, at each instant, that reach the limits as soon as the rates allow."""
    coupling, (low, high), path = limits.coupling, limits.mv.limits, np.zeros((len(rates), rates.shape[2]))

    def misses(total: Array) -> bool:
        return bool(coupling.names) and np.abs(_missed(coupling, total)).max() > _MET

    for index, (fall, rise) in enumerate(rates):
        total = path[index]
        if not (np.count_nonzero((total < low) | (total > high)) or misses(total)):
            break
        bounds = np.clip(limits.mv.limits, total - fall, total + rise)
        total = np.clip(total, *bounds)
        if misses(total):
            ones = np.ones(len(coupling.names))
            nearest = meet(coupling.rows, coupling.room, bounds, [Stage("", 0 * total, ones, ones)])
            total = total if nearest is None else nearest.x
        path[index:] = total
    return path


@lru_cache(maxsize=8)
def _spans(instants: tuple[int, ...]) -> Array:
    """A blocked move stands for all the moves since the one before it."""
    return np.subtract(instants, (-1, *instants[:-1]))[:, None, None] * 1.0


def envelope(limits: Limits, instants: tuple[int, ...], chosen: Array) -> tuple[HardLimits, Array]:
    """For the `chosen` MVs; and by how much each coupled constraint is missed after the best first move."""
    rates, coupling = _spans(instants) * limits.rates, limits.coupling
    sums, wanted = np.eye(len(chosen)), limits.mv.limits[:, chosen]
    path, shortfall = _quickest_path(limits, rates), np.zeros(0)
    reached = path[:, chosen]
    if coupling.names:
        acting, shortfall = coupling.rows[:, chosen].any(axis=1), _missed(coupling, path[0])
        sums = np.concatenate([sums, coupling.rows[acting][:, chosen]])
        wanted = np.concatenate([wanted, coupling.room[:, acting]], axis=1)
        reached = np.concatenate([reached, path @ coupling.rows[acting].T], axis=1)
    low = np.minimum(wanted[0], reached - _INTERIOR * (reached < wanted[0] - _MET))
    high = np.maximum(wanted[1], reached + _INTERIOR * (reached > wanted[1] + _MET))
    falls, rises = rates.take(chosen, axis=2).swapaxes(0, 1)
    hard = HardLimits(
        sums, np.concatenate([-falls, low], axis=None), np.concatenate([rises, high], axis=None)
    )
    return hard, shortfall
