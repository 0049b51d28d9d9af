"""A sampled step response as a stable transfer function of low order. Time is counted in samples.

The poles come from a balanced realisation of the response's Hankel matrix (Kung's subspace method), and
the numerator from least squares.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from controller.core.arrays import Array

HIGHEST_ORDER = 12
_HANKEL_SIZE = 90
_BEGUN = 0.005, 0.05  # of the largest value
_GONE = 0.03  # what is left after one sample of a mode that is too quick to keep


@dataclass(frozen=True)
class Reduced:
    num: Array  # descending in s
    den: Array
    delay: float
    steps: Array  # its own step response, at the same samples


def reduce_steps(
    steps: Array, tolerance: float, weigh: Callable[[Array], Array] = lambda rows: rows
) -> Reduced:
    """Of the lowest order whose error is within `tolerance`, or else the nearest.

    `steps[k]` is the response k + 1 samples after the step. The error is the sum of squares of what `weigh`
    makes of the difference; it takes and gives rows.
    """
    early, late = (int(np.argmax(np.abs(steps) > share * np.abs(steps).max())) for share in _BEGUN)
    delays = sorted({late, early, max(early - 1, 0)}, reverse=True)
    wanted, best = weigh(steps[None])[0], None
    for candidates in zip(*(_pole_sets(steps[delay:]) for delay in delays), strict=True):
        for delay, poles in zip(delays, candidates, strict=True):
            if len(basis := _basis(poles, delay, len(steps))) > HIGHEST_ORDER + 1:
                continue
            rows = weigh(basis)
            sizes = np.linalg.norm(rows, axis=1) + 1e-300
            factors = np.linalg.lstsq(rows.T / sizes, wanted, rcond=1e-7)[0] / sizes
            error = float(np.sum((wanted - factors @ rows) ** 2))
            if best is None or error < 0.9 * best[0]:
                best = error, poles, factors, delay, factors @ basis
        if best and best[0] <= tolerance:
            break
    assert best is not None
    _, poles, factors, delay, own = best
    return Reduced(*_polynomials(poles, factors), float(delay), own)


def _pole_sets(steps: Array) -> Iterator[Array]:
    """For each order from 0 up. A complex pair is given by its upper half."""
    pulses, half = np.diff(steps, append=[steps[-1]] * 4), max((len(steps) - 2) // 2, 1)
    # Rows that thin out with time, weighted by their spacing, stand for the whole matrix of a slow response.
    places = np.unique(np.round(20 * np.expm1(np.linspace(0, np.log1p(half / 20), _HANKEL_SIZE)))).astype(int)
    root = np.sqrt(np.gradient(places))
    hankel, later = (np.outer(root, root) * pulses[np.add.outer(places, places) + k] for k in (0, 1))
    values, vectors = np.linalg.eigh(hankel)
    ranks = np.argsort(-np.abs(values))
    ranks = ranks[np.abs(values[ranks]) > 1e-10 * np.abs(values).max()]
    for order in range(HIGHEST_ORDER + 1):
        main = ranks[:order]
        shift = vectors[:, main].T @ later @ vectors[:, main] / values[main]
        yield _continuous(np.linalg.eigvals(shift).astype(complex), len(steps))


def _continuous(poles: Array, longest: int) -> Array:
    """A pole that alternates from sample to sample has no continuous twin, and gets a near one."""
    poles = poles[(poles.imag >= 0) & (np.abs(poles) > _GONE)]
    rates = np.maximum(np.abs(np.log(np.abs(poles))), 1 / longest)
    return np.asarray(np.unique(-rates + 1j * np.minimum(np.abs(np.angle(poles)), 0.95 * np.pi)))


def _basis(poles: Array, delay: int, count: int) -> Array:
    """A constant, and then one row for a real pole and two for a pair."""
    times, rows = np.arange(1, count - delay + 1), [np.ones(count - delay)]
    for pole in poles:
        mode = np.exp(pole * times)
        rows += [mode.real, mode.imag] if pole.imag else [mode.real]
    return np.pad(rows, ((0, 0), (delay, 0)))


def _polynomials(poles: Array, factors: Array) -> tuple[Array, Array]:
    """Of gain + sum_i c_i s / (s - p_i), with the denominator's constant at 1."""
    gain, rest = factors[0], iter(factors[1:])
    every: list[complex] = []
    residues: list[complex] = []
    for pole in poles:
        if pole.imag:
            residue = (next(rest) - 1j * next(rest)) / 2
            every, residues = [*every, pole, pole.conjugate()], [*residues, residue, residue.conjugate()]
        else:
            every, residues = [*every, pole], [*residues, next(rest)]
    den = np.atleast_1d(np.poly(every))
    num = gain * den + sum(
        residue * np.append(np.poly(np.delete(every, index)), 0) for index, residue in enumerate(residues)
    )
    return np.real(num / den[-1]), np.real(den / den[-1])
