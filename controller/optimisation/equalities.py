"""The optimum of a move plan, given which zone rows count and on which hard limits it rests."""

import numpy as np
from scipy.linalg import blas, lapack

from controller.arrays import Array
from controller.optimisation.qp import Qp

_REPEATED = 1 + 1e-11  # on the diagonal, since hard rows may repeat each other
_WELL_POSED = 1e7  # a bound on the condition of the system by rows; beyond it, rounding would fail the check


class EqualitySolver:
    """Solves in the smaller of two spaces: that of the rows which count, or that of the moves."""

    def __init__(self, qp: Qp) -> None:
        self._qp = qp
        self._by_rows = bool(qp.diagonal.min() * _WELL_POSED > qp.curvature * len(qp.diagonal))
        self._scale = 1 / np.sqrt(qp.diagonal) if self._by_rows else qp.diagonal
        self._counted: Array | None = None

    def solve(self, exceeded: Array, rows: Array, values: Array) -> tuple[Array, Array]:
        """x with rows @ x = values, and their multipliers. `exceeded` is a flat mask of the zones' places."""
        places = exceeded.nonzero()[0]
        few = len(places) + len(self._qp.squares) + len(rows) < len(self._qp.diagonal)
        answer = self._solve_by_rows(places, rows, values) if few and self._by_rows else None
        return answer or self._solve_by_moves(exceeded, rows, values)

    def _solve_by_rows(self, places: Array, hard: Array, values: Array) -> tuple[Array, Array] | None:
        """(A D^-1 A' + E) y = A x0 - b, where x0 = -D^-1 g, and E is 1 / weight, or 0 for a hard row."""
        qp, scale = self._qp, self._scale
        zone, edges, weights = qp.zones.chosen(places)
        rows, start = np.concatenate([qp.squares, zone, hard]), -qp.gradient * scale
        if not len(rows):
            return start * scale, values
        rows *= scale
        gram, first, last = blas.dsyrk(1.0, rows.T, trans=1, lower=1), len(qp.squares), len(rows) - len(hard)
        diagonal, gaps = gram.ravel(order="F")[:: len(gram) + 1], rows @ start
        if diagonal[first:last] @ weights > _WELL_POSED:
            return None
        diagonal[:first] += 1
        diagonal[first:last] += 1 / weights
        diagonal[last:] *= _REPEATED
        gaps[first:last] -= edges
        gaps[last:] -= values
        _, multipliers, failed = lapack.dposv(gram, gaps, lower=1, overwrite_a=1, overwrite_b=1)
        return None if failed else ((start - multipliers @ rows) * scale, multipliers[last:])

    def _solve_by_moves(self, exceeded: Array, hard: Array, values: Array) -> tuple[Array, Array]:
        self._factorise(exceeded)
        # In coordinates where the Hessian is the identity, the answer is a projection.
        both = np.concatenate([-self._gradient[None], hard]).T
        whitened = blas.dtrsm(1.0, self._factor, both, lower=1, overwrite_b=1)
        point, normals, multipliers = whitened[:, 0], whitened[:, 1:], values
        if len(hard):
            gram = normals.T @ normals
            gram.flat[:: len(gram) + 1] *= _REPEATED
            multipliers = lapack.dposv(gram, point @ normals - values, lower=1)[1]
            point = point - normals @ multipliers
        return blas.dtrsv(self._factor, point, lower=1, trans=1), multipliers

    def _factorise(self, exceeded: Array) -> None:
        """The Hessian with the zone rows that count. Only those that have changed are added or taken away."""
        qp = self._qp
        if self._counted is None:
            # Two arrays in LAPACK's order serve throughout: fresh ones of this size cost more than the sums.
            self._hessian, self._gradient = qp.hessian.copy().T, qp.gradient
            self._factor, self._counted = np.empty_like(self._hessian), np.zeros_like(exceeded)
        elif np.array_equal(exceeded, self._counted):
            return
        for sign, changed in ((1.0, exceeded & ~self._counted), (-1.0, self._counted & ~exceeded)):
            if len(places := changed.nonzero()[0]):
                rows, edges, weights = qp.zones.chosen(places)
                self._gradient = self._gradient - sign * (weights * edges) @ rows
                rows *= np.sqrt(weights)[:, None]
                blas.dsyrk(sign, rows.T, 1.0, self._hessian, lower=1, overwrite_c=1)
        self._factor[:], self._counted = self._hessian, exceeded
        if lapack.dpotrf(self._factor, lower=1, clean=0, overwrite_a=1)[1]:
            raise np.linalg.LinAlgError("the Hessian is not positive definite")
