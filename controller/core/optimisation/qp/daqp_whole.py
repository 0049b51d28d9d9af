"""DAQP on the whole QP at once, which is quickest where the moves are nearly as many as the predictions.

Every square is one of its soft rows, so the Hessian is diagonal and there is nothing to factor. While the
blend stands still, only vectors change.
"""

import numpy as np

from controller.core.arrays import Array
from controller.core.optimisation.qp.daqp_workspace import INFINITY, SOFT, flags_for
from controller.core.optimisation.qp.problem import Qp
from controller.core.optimisation.qp.subproblem import Answer, NoAnswer

_SOFT_ROWS_PER_MOVE = 2  # its work grows with the cube of the rows that bind, and not of the moves


def suits(qp: Qp) -> bool:
    effects, cvs = qp.zones.effects, qp.zones.effects.cvs + np.count_nonzero(qp.zones.tracking)
    few = cvs * effects.horizon + len(qp.squares) <= _SOFT_ROWS_PER_MOVE * effects.size
    return bool(few and effects.matrix is not None and np.count_nonzero(qp.diagonal) == effects.size)


class DaqpWhole:
    """Like a `Workspace`, it gives an answer that does not depend on earlier calls."""

    def __init__(self) -> None:
        import daqp

        self._solver = daqp.Model()
        self._loaded: tuple[object, ...] = ()
        self._shape = 0, 0

    def solve(self, qp: Qp, budget: int) -> Answer:
        """The duals are those of the hard rows."""
        zones, hard, size = qp.zones, qp.hard, len(qp.guess)
        matrix = zones.effects.matrix
        assert matrix is not None
        unit, tracked = qp.diagonal.max(), zones.tracking.nonzero()[0]
        # The size of a square goes into its weight, since that of the pull changes from sample to sample.
        sizes = np.abs(qp.squares).max(axis=1) + 1e-150
        squares, diagonal = qp.squares / sizes[:, None], qp.diagonal / unit
        loaded = zones.effects, *(each.tobytes() for each in (squares, diagonal, tracked, hard.sums))
        if loaded != self._loaded:
            following = matrix.reshape(-1, zones.effects.horizon, size)[tracked].reshape(-1, size)
            self._load(diagonal, np.vstack([hard.values(np.eye(size))[size:], matrix, following, squares]))
            self._loaded = loaded

        wanted, rest = zones.wanted[tracked].ravel(), np.zeros(len(squares))
        low = np.concatenate([hard.low, -zones.room[0].ravel(), wanted, rest])
        high = np.concatenate([hard.high, zones.room[1].ravel(), wanted, rest])
        low, high = np.where(self._idle, -INFINITY, low), np.where(self._idle, INFINITY, high)
        weights = np.ones((2, len(low)))
        by_cv = np.hstack([zones.weights[..., 0], zones.tracking[tracked].T.repeat(2, axis=0)])
        weights[:, len(hard.low) : len(low) - len(sizes)] = by_cv.repeat(zones.effects.horizon, axis=1)
        weights[:, len(low) - len(sizes) :] = sizes**2
        flags = flags_for(np.concatenate([qp.guess, self._rows @ qp.guess]), low, high)
        flags[len(hard.low) :] |= SOFT

        solver, (below, above) = self._solver, unit / np.maximum(weights, 1e-30)
        solver.settings = {"primal_tol": 1e-10, "iter_limit": budget}
        solver.soft_weights(rho_l=below, rho_u=above)
        limits = np.minimum(high, INFINITY), np.maximum(low, -INFINITY)
        if solver.update(None, qp.gradient / unit, None, *limits, flags) < 0:
            raise NoAnswer(0)
        x, _, outcome, info = solver.solve()
        if outcome < 0:
            raise NoAnswer(info["iterations"])
        return Answer(np.array(x), unit * info["lam"][: len(hard.low)], info["iterations"])

    def _load(self, diagonal: Array, rows: Array) -> None:
        """The moves' own limits need no rows. A prediction within the dead time has an empty one."""
        self._rows, self._idle = rows, np.append(np.zeros(len(diagonal), dtype=bool), ~rows.any(axis=1))
        ones, flags = np.ones(len(self._idle)), np.full(len(self._idle), SOFT, dtype=np.intc)
        problem = np.diag(diagonal), 0 * diagonal, rows, ones, -ones, flags
        if rows.shape == self._shape:
            outcome = self._solver.update(*problem)
        else:
            self._solver, self._shape = type(self._solver)(), rows.shape
            outcome = self._solver.setup(*problem)[0]
        if outcome < 0:
            raise NoAnswer(0)
