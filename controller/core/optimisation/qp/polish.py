"""The last digits of a solver's answer, so that an MV rests on its limit and not beside it."""

import numpy as np
from scipy.linalg import lapack

from controller.core.optimisation.qp.subproblem import Answer, Subproblem

_REPEATED = 1 + 1e-11  # on the diagonal, since hard rows may repeat each other


def polish(problem: Subproblem, answer: Answer) -> Answer:
    """One Newton step, with the hard limits that the solver found to matter.

    The step searches for nothing, so it cannot make a wrong answer right.
    """
    sides, hard = problem.sides(answer), problem.hard
    resting, duals = sides.nonzero()[0], answer.duals * (sides != 0)
    # In coordinates where the Hessian is the identity, the step is a projection.
    normals = problem.whitened[resting]
    step = -(answer.x @ problem.factor + problem.offset + duals[resting] @ normals)
    if len(resting):
        gaps = (np.where(sides > 0, hard.high, hard.low) - hard.values(answer.x))[resting]
        gram = normals @ normals.T
        gram.flat[:: len(gram) + 1] *= _REPEATED
        change = lapack.dposv(gram, normals @ step - gaps, lower=1)[1]
        duals[resting] += change
        step -= change @ normals
    return Answer(answer.x + problem.unwhiten @ step, duals, answer.iterations)
