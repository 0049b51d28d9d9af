"""The last digits of a solver's answer, so that an MV rests on its limit and not beside it."""

import numpy as np
from scipy.linalg import blas, lapack

from controller.core.arrays import Array
from controller.core.optimisation.qp.problem import Qp

_REPEATED = 1 + 1e-11  # on the diagonal, since hard rows may repeat each other


def polish(qp: Qp, x: Array, duals: Array, sides: Array) -> tuple[Array, Array]:
    """One Newton step, with the zone rows and the hard limits that the solver found to matter.

    `sides` is -1, 0 or 1 for each hard row: resting on its low limit, free, or on its high limit.
    The step searches for nothing, so it cannot make a wrong answer right.
    """
    hessian, gradient = qp.with_squares((qp.zones.excess(x).ravel() > 0).nonzero()[0])
    factor, failed = lapack.dpotrf(hessian, lower=1, clean=0)
    if failed:
        return x, duals
    resting = sides.nonzero()[0]
    rows, duals = qp.hard.rows[resting], duals * (sides != 0)
    # In coordinates where the Hessian is the identity, the step is a projection.
    descent = -(hessian @ x + gradient + duals[resting] @ rows)
    whitened = blas.dtrsm(1.0, factor, np.concatenate([descent[None], rows]).T, lower=1)
    step, normals = whitened[:, 0], whitened[:, 1:]
    if len(resting):
        gaps = np.where(sides > 0, qp.hard.high, qp.hard.low)[resting] - rows @ x
        gram = normals.T @ normals
        gram.flat[:: len(gram) + 1] *= _REPEATED
        change = lapack.dposv(gram, step @ normals - gaps, lower=1)[1]
        duals[resting] += change
        step = step - normals @ change
    return x + blas.dtrsv(factor, step, lower=1, trans=1), duals
