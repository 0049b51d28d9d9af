"""The hard limits of a move plan, widened just enough that some plan meets them all."""

from dataclasses import dataclass
from functools import lru_cache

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
    return np.asarray(np.maximum(sums - coupling.room[1], 0) - np.maximum(coupling.room[0] - sums, 0))


def _quickest_path(limits: Limits, rates: Array) -> Array:
    """Total moves, at each instant, that reach the limits as soon as the rates allow."""
    coupling, (low, high), path = limits.coupling, limits.mv.limits, np.zeros((len(rates), rates.shape[2]))
    ones = np.ones(len(coupling.names))
    for index, (fall, rise) in enumerate(rates):
        total = path[index]
        if (
            (total >= low).all()
            and (total <= high).all()
            and not (abs(_missed(coupling, total)) > _MET).any()
        ):
            break
        bounds = np.clip(limits.mv.limits, total - fall, total + rise)
        total = np.clip(total, *bounds)
        if (abs(_missed(coupling, total)) > _MET).any():
            nearest = meet(coupling.rows, coupling.room, bounds, [Stage("", 0 * total, ones, ones)])
            total = total if nearest is None else nearest.x
        path[index:] = total
    return path


@lru_cache(maxsize=2)
def _rows(count: int, size: int, sums: bytes) -> Array:
    """Each move, then each sum after each move. They seldom change, and are large."""
    rows = np.vstack([np.eye(count * size), np.kron(np.tri(count), np.frombuffer(sums).reshape(-1, size))])
    rows.flags.writeable = False
    return rows


def envelope(limits: Limits, instants: tuple[int, ...], chosen: Array) -> Envelope:
    """`chosen` are the MVs that can move."""
    # A blocked move stands for all the moves since the one before it.
    rates = np.subtract(instants, (-1, *instants[:-1]))[:, None, None] * limits.rates
    path, coupling = _quickest_path(limits, rates), limits.coupling
    acting = coupling.rows[:, chosen].any(axis=1)
    sums = np.concatenate([np.eye(len(chosen)), coupling.rows[acting][:, chosen]])
    wanted = np.concatenate([limits.mv.limits[:, chosen], coupling.room[:, acting]], axis=1)
    reached = np.concatenate([path[:, chosen], path @ coupling.rows[acting].T], axis=1)
    low = np.minimum(wanted[0], reached - _INTERIOR * (reached < wanted[0] - _MET))
    high = np.maximum(wanted[1], reached + _INTERIOR * (reached > wanted[1] + _MET))
    return Envelope(
        _rows(len(instants), len(chosen), sums.tobytes()),
        np.concatenate([-rates[:, 0, chosen], low], axis=None),
        np.concatenate([rates[:, 1, chosen], high], axis=None),
        _missed(coupling, path[0]),
    )
