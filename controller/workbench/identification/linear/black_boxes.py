"""High-order models that take no search to fit: ARX, regularised ARX and subspace.

Each gives impulse responses, (source, sample), from the samples in a mask; or None if it cannot.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter

from controller.core.arrays import Array
from controller.workbench.identification.linear.least_squares import LeastSquares, damped_gram, energies

BlackBox = Callable[[Array], Array | None]

_ARX_ORDERS, _REGULARISED_ORDER, _SUBSPACE_ORDERS = (2, 5, 10, 20), 40, (3, 6, 10)
_HORIZON = 20  # of the subspace method's past and future
_ROWS_PER_UNKNOWN = 2


class BlackBoxes:
    """`delays` are whole samples of dead time that each source is known to have."""

    def __init__(
        self, criterion: LeastSquares, sources: Sequence[int], delays: Sequence[int], length: int
    ) -> None:
        self._data, self._delays, self._length = criterion.data, delays, length
        self._inputs = np.zeros((len(sources), len(criterion.used)))
        for (row, source, delay), part in product(
            zip(self._inputs, sources, delays, strict=True), self._data.parts
        ):
            row[part][delay:] = self._data.inputs[source, part][: max(len(row[part]) - delay, 0)]
        self._output = np.where(criterion.used, self._data.output, np.nan)
        self._observability = lru_cache(maxsize=8)(self._find_observability)

    def each(self, closed_loop: bool) -> Iterator[BlackBox]:
        """Under feedback, only those that predict one step ahead are consistent."""
        yield from (partial(self._arx, order, False) for order in _ARX_ORDERS)
        yield partial(self._arx, _REGULARISED_ORDER, True)
        yield from (partial(self._subspace, order) for order in _SUBSPACE_ORDERS if not closed_loop)

    def _centred(self, rows: Array, kept: Array) -> Array:
        """Each segment has a constant of its own."""
        rows, segments = rows.compress(kept, axis=1), self._data.segment[kept]
        for part in np.split(rows, np.flatnonzero(np.diff(segments)) + 1, axis=1):
            part -= part.mean(axis=1, keepdims=True)
        return rows

    def _lags(self, count: int, mask: Array) -> Array | None:
        """(signal, lag, sample) where all are known, with the output as the first signal."""
        signals = np.pad(np.vstack([self._output, self._inputs]), ((0, 0), (count - 1, 0)))
        windows = sliding_window_view(signals, len(mask), axis=1)[:, ::-1]
        kept = mask & (self._data.age >= count - 1) & np.isfinite(windows[0].sum(axis=0))
        if kept.sum() < _ROWS_PER_UNKNOWN * count * len(signals):
            return None
        return self._centred(windows.reshape(-1, len(mask)), kept).reshape(len(signals), count, -1)

    def _delayed(self, pulses: Sequence[Array] | Array) -> Array:
        return np.array(
            [np.pad(own, (delay, 0))[: self._length] for own, delay in zip(pulses, self._delays, strict=True)]
        )

    def _arx(self, order: int, regularised: bool, mask: Array) -> Array | None:
        if (lags := self._lags(order + 1, mask)) is None:
            return None
        target, rows = lags[0, 0], lags.reshape(-1, lags.shape[2])[1:]
        gram, moment = damped_gram(rows, energies(rows)), rows @ target
        factors = np.linalg.solve(gram, moment)
        if regularised:
            variance = np.sum((target - factors @ rows) ** 2) / (len(target) - len(rows)) + 1e-300
            factors = _shrunk(gram, moment, variance, energies(lags[:, 0]), order)
        den = np.append(1, -factors[:order])
        if np.abs(np.roots(den)).max(initial=0) >= 1:
            return None
        pulse = np.eye(1, self._length)[0]
        return self._delayed([lfilter(num, den, pulse) for num in factors[order:].reshape(-1, order + 1)])

    def _find_observability(self, mask: bytes) -> Array | None:
        """PO-MOESP: the part of the future output that the past explains, beside the future inputs."""
        if (lags := self._lags(2 * _HORIZON, np.frombuffer(mask, bool))) is None:
            return None
        future, past = lags[:, _HORIZON - 1 :: -1], lags[:, _HORIZON:]
        rows = np.vstack([*future[1:], *past, future[0]])
        with suppress(np.linalg.LinAlgError):
            factor = np.linalg.cholesky(damped_gram(rows, energies(rows)))
            return np.linalg.svd(factor[-_HORIZON:, len(future[1:]) * _HORIZON : -_HORIZON])[0]
        return None

    def _subspace(self, order: int, mask: Array) -> Array | None:
        if (vectors := self._observability(mask.tobytes())) is None:
            return None
        poles = np.linalg.eigvals(np.linalg.lstsq(vectors[:-1, :order], vectors[1:, :order])[0])
        slowest = np.exp(-2 / self._length)
        poles = poles * np.minimum(1, slowest / np.maximum(np.abs(poles), 1e-9))

        def modes(signal: Array) -> Array:
            rows = [signal]
            for pole in poles[poles.imag >= 0]:
                own = lfilter([0, 1], [1, -pole], signal)
                rows += [own.real, own.imag] if pole.imag else [own.real]
            return np.array(rows)

        # Given the poles, the numerators and the initial state are linear in the simulation error.
        data, kept = self._data, mask & np.isfinite(self._output)
        start = 1.0 * (data.age == 0)
        rows = [np.hstack([modes(signal[part]) for part in data.parts]) for signal in (*self._inputs, start)]
        table = self._centred(np.vstack([*rows, self._output]), kept)
        factors = np.linalg.solve(damped_gram(table[:-1], energies(table[:-1])), table[:-1] @ table[-1])
        return self._delayed(factors.reshape(len(rows), -1)[:-1] @ modes(np.eye(1, self._length)[0]))


def _shrunk(gram: Array, moment: Array, variance: float, sizes: Array, order: int) -> Array:
    """Under the likeliest of a few priors by which coefficients fall off with their lag."""
    found = []
    for decay, share in product((0.75, 0.87, 0.95), (1e-3, 3e-2, 1.0)):
        falling = decay ** np.arange(order + 1)
        inputs = np.outer(share * sizes[0] / (sizes[1:] + 1e-12 * sizes[0]), falling)
        prior = np.append(falling[:order], inputs)
        inner = gram + np.diag(variance / prior)
        factors = np.linalg.solve(inner, moment)
        surprise = np.linalg.slogdet(inner)[1] + np.log(prior).sum() - factors @ moment / variance
        found.append((surprise, factors))
    return np.asarray(min(found, key=lambda each: each[0])[1])
