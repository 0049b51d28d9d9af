"""What the inputs do not explain: white noise on top of a slow wander."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_toeplitz
from scipy.linalg.lapack import dpttrf, dtbtrs
from scipy.optimize import minimize
from scipy.signal import lfilter

from controller.arrays import Array

_EVIDENCE = 4.0  # the fall in deviance that a wander must bring
_LONGEST_MEMORY = 20  # of the autoregression for what the filter leaves


@dataclass(frozen=True)
class Wander:
    """x(k) = exp(-1 / memory) x(k - 1) + e(k), where e has `strength` times the white noise's variance."""

    memory: float
    strength: float


class Whitener:
    """The exact filter that makes such noise white, for samples at any spacing.

    Taking from each sample what the wander carries over from the last leaves a tridiagonal covariance,
    whose Cholesky factor does the rest. Gaps and the starts of segments need no special care.
    """

    def __init__(self, wander: Wander | None, spacing: Array) -> None:
        """`spacing` is each sample's distance from the last, and infinite where a segment starts."""
        self.wander, self.log_determinant = wander, 0.0
        if wander is None:
            return
        carried = np.exp(-spacing / wander.memory)
        fresh = wander.strength * (1 - carried**2) / -np.expm1(-2 / wander.memory)
        variances, below, _ = dpttrf(fresh + 1 + carried**2, -carried[1:])
        self._carried, self._scales = carried[1:], np.sqrt(variances)
        self._factor = _bidiagonal(below)
        self.log_determinant = float(np.log(variances).sum())

    def __call__(self, rows: Array) -> Array:
        if self.wander is None or not len(rows):
            return rows
        result = rows.copy()
        result[:, 1:] -= self._carried * rows[:, :-1]
        result = _solve(self._factor, result, "N")
        result /= self._scales
        return result

    def transposed(self, rows: Array) -> Array:
        """Weights on whitened samples, as weights on the samples themselves."""
        if self.wander is None:
            return rows
        result = _solve(self._factor, rows / self._scales, "T")
        result[:, :-1] -= self._carried * result[:, 1:]
        return result

    def inverse_transposed(self, rows: Array) -> Array:
        """Weights on samples, as weights on the whitened samples."""
        if self.wander is None:
            return rows
        result = _solve(_bidiagonal(-self._carried), rows.copy(), "T")
        result[:, :-1] += self._factor[1, :-1] * result[:, 1:]
        return np.asarray(result * self._scales)


def _bidiagonal(below: Array) -> Array:
    band = np.ones((2, len(below) + 1), order="F")
    band[1, :-1] = below
    return band


def _solve(band: Array, rows: Array, transpose: str) -> Array:
    return np.asarray(dtbtrs(band, rows.T, uplo="L", trans=transpose, diag="U", overwrite_b=True)[0].T)


def estimate_wander(residual: Array, fitted: Array, spacing: Array, guess: Wander | None) -> Wander | None:
    """Restricted maximum likelihood, which allows for the wander that offsets and `fitted` rows took up."""
    starts = np.flatnonzero(np.isinf(spacing))
    rows = np.vstack([np.ones_like(residual), fitted, residual])
    freedom = max(len(residual) - len(starts) - len(fitted), 1)

    def deviance(wander: Wander | None) -> float:
        whiten = Whitener(wander, spacing)
        white = whiten(rows)
        shared = np.add.reduceat(white * white[0], starts, axis=1)
        gram = white[1:] @ white[1:].T
        ridge = np.diag(1e-9 * np.diag(gram) + 1e-30)
        gram += ridge - (shared[1:] / shared[0]) @ shared[1:].T
        pivots = 2 * np.log(np.diag(np.linalg.cholesky(gram)))
        return float(
            freedom * pivots[-1] + pivots[:-1].sum() + np.log(shared[0]).sum() + whiten.log_determinant
        )

    count = len(residual)
    guesses = [Wander(memory, strength) for memory in (3, count / 10) for strength in (1e-4, 1e-2, 1)]
    first = min([*guesses, guess] if guess else guesses, key=deviance)
    bounds = np.log([(0.5, 10 * count), (1e-9, 100)])
    start = np.clip(np.log([first.memory, first.strength]), *bounds.T)
    inward = np.diag(np.where(start < bounds.mean(axis=1), 1.0, -1.0))
    best = minimize(
        lambda point: deviance(Wander(*np.exp(point))),
        start,
        method="Nelder-Mead",
        bounds=bounds,
        options={"initial_simplex": [start, *(start + inward)], "xatol": 0.5, "fatol": 0.5, "maxfev": 50},
    )
    return Wander(*np.exp(best.x)) if deviance(None) - best.fun > _EVIDENCE else None


def inflation(residual: Array, weights: Array, floor: float) -> Array:
    """For each row of weights: the variance of weights @ residual, over what white noise would give.

    It is never below 1. `floor` is white energy that is added to the residual.
    """
    count = len(residual)
    lags = range(min(_LONGEST_MEMORY, count // 10) + 1)
    covariance = np.array([residual[lag:] @ residual[: count - lag] for lag in lags])
    covariance[0] += floor + 1e-300
    correlation = covariance / covariance[0]
    correlation[0] += 1e-9
    best, recursion, share = 0.0, np.ones(1), 1.0
    for order in (order for order in (1, 2, 3, 5, 10, _LONGEST_MEMORY) if order < len(lags)):
        terms = solve_toeplitz(correlation[:order], correlation[1 : order + 1])
        left = correlation[0] - terms @ correlation[1 : order + 1]
        if (score := count * np.log(left) + order * np.log(count)) < best:
            best, recursion, share = score, np.append(1.0, -terms), left
    coloured = lfilter([1.0], recursion, weights[:, ::-1])
    return np.maximum(share * (coloured**2).sum(axis=1) / ((weights**2).sum(axis=1) + 1e-300), 1.0)
