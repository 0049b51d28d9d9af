"""The exact optimum from a good guess at which limits matter.

From one sample to the next that set seldom changes much, and a general solver finds it long before
it reaches a tight tolerance. Given the set, the optimum is one linear solve.
"""

import numpy as np
from scipy.linalg import blas, lapack

from controller.arrays import Array
from controller.optimisation.qp import FEASIBLE, Qp


def settle(qp: Qp, x: Array, sides: Array, tries: int) -> tuple[Array, Array, bool]:
    """Solve with the guessed set, correct the set, and repeat. That may go round in circles.

    `sides` is -1, 0 or 1 for each hard row: resting on its low limit, free, or on its high limit.
    Returns the last x, its duals, and whether it is the optimum.
    """
    gradient, zones = qp.gradient, qp.zones
    # Two arrays in LAPACK's order are used throughout: fresh ones of this size cost more than the sums.
    hessian, factor, factored = qp.hessian.copy().T, np.empty_like(qp.hessian, order="F"), False
    exceeded = zones.excess(x) > 0
    counted, fixed = np.zeros_like(exceeded), qp.high - qp.low < FEASIBLE
    duals = np.zeros(len(sides))
    for _ in range(tries):
        qp.iterations += 1
        if (changed := exceeded != counted).any() or not factored:
            rows, room, weights = zones.chosen(changed)
            if len(rows):
                entering, root = exceeded[changed], np.sqrt(weights)
                rows *= root[:, None]
                for sign, part in ((1.0, rows[entering]), (-1.0, rows[~entering])):
                    if len(part):
                        blas.dsyrk(sign, part.T, 1.0, hessian, lower=1, overwrite_c=1)
                gradient, counted = gradient - np.where(entering, root, -root) * room @ rows, exceeded
            factor[:] = hessian
            if not (factored := lapack.dpotrf(factor, lower=1, clean=0, overwrite_a=1)[1] == 0):
                break
        active = ((sides != 0) | fixed).nonzero()[0]
        x, duals = _with_equalities(qp, factor, gradient, active, sides[active] > 0)

        values, excess = qp.rows @ x, zones.excess(x)
        broken = (values > qp.high + FEASIBLE) * 1 - (values < qp.low - FEASIBLE)
        kept = sides * ((duals * sides >= 0) | fixed)
        exceeded = np.where(counted, excess > -FEASIBLE, excess > FEASIBLE)
        if not broken.any() and (kept == sides).all() and (exceeded == counted).all():
            return x, duals, True
        sides = np.where(sides != 0, kept, broken)
    return x, duals, False


def _with_equalities(
    qp: Qp, factor: Array, gradient: Array, active: Array, high: Array
) -> tuple[Array, Array]:
    duals = np.zeros(len(qp.low))
    # In coordinates where the Hessian is the identity, the answer is a projection.
    whitened = lapack.dtrtrs(
        factor, np.concatenate([-gradient[None], qp.rows[active]]).T, lower=1, overwrite_b=1
    )[0]
    point, normals = whitened[:, 0], whitened[:, 1:]
    if len(active):
        gram = normals.T @ normals
        gram.flat[:: len(gram) + 1] *= 1 + 1e-11  # active rows may repeat each other
        gaps = point @ normals - np.where(high, qp.high[active], qp.low[active])
        duals[active] = lapack.dposv(gram, gaps, lower=1)[1]
        point = point - normals @ duals[active]
    return lapack.dtrtrs(factor, point, lower=1, trans=1)[0], duals


def resting_sides(qp: Qp, x: Array) -> Array:
    values = qp.rows @ x
    return np.asarray((values > qp.high - 1e-6) * 1 - (values < qp.low + 1e-6))
