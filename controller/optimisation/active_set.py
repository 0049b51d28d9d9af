"""The exact optimum from a good guess at which limits matter.

From one sample to the next that set seldom changes much, and a general solver finds it long before
it reaches a tight tolerance. Given the set, the optimum is one linear solve.
"""

import numpy as np

from controller.arrays import Array
from controller.optimisation.equalities import EqualitySolver
from controller.optimisation.qp import FEASIBLE, Qp


def settle(qp: Qp, x: Array, sides: Array, tries: int) -> tuple[Array, Array] | None:
    """Solve with the guessed set, correct the set, and repeat. None if that goes round in circles.

    `sides` is -1, 0 or 1 for each hard row: resting on its low limit, free, or on its high limit.
    Returns the optimum and its duals.
    """
    hard, zones, solver = qp.hard, qp.zones, EqualitySolver(qp)
    fixed, lowest, highest = hard.high - hard.low < FEASIBLE, hard.low - FEASIBLE, hard.high + FEASIBLE
    margin = qp.zone_margin
    counted = zones.excess(x).ravel() > 0
    for _ in range(tries):
        qp.iterations += 1
        active, duals = np.logical_or(sides, fixed).nonzero()[0], np.zeros(len(sides))
        limits = np.where(sides > 0, hard.high, hard.low)[active]
        try:
            x, duals[active] = solver.solve(counted, hard.rows.take(active, axis=0), limits)
        except np.linalg.LinAlgError:
            break
        values, excess = hard.values(x), zones.excess(x).ravel()
        broken = np.subtract(values > highest, values < lowest, dtype=int)
        kept = sides * ((duals * sides >= 0) | fixed) if len(active) else sides
        exceeded = excess > np.where(counted, -margin, margin)
        if not any(map(np.count_nonzero, (exceeded != counted, broken, kept != sides))):
            return x, duals
        # A move often breaks its rate only on the way past a limit. Pinning both would contradict itself.
        if np.count_nonzero(broken[len(x) :]):
            broken[: len(x)] = 0
        counted, sides = exceeded, np.where(sides != 0, kept, broken)
    return None


def resting_sides(qp: Qp, x: Array) -> Array:
    values = qp.hard.values(x)
    return np.asarray(np.subtract(values > qp.hard.high - 1e-6, values < qp.hard.low + 1e-6, dtype=int))
