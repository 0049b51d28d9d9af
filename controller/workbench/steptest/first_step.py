"""One input's first step, which shows how slow the plant is and how large a step it will bear."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from controller.core.arrays import Array
from controller.workbench.steptest.cv_limits import CvMonitor
from controller.workbench.steptest.steering import Steering

SHORTEST = 20  # samples at one size, before it is doubled or judged
FIRST_SIZE = 0.25  # of the amplitude: behind a dead time, a whole one may be too much before it shows
_SMALL = 0.2  # of the way to a limit; until a CV has gone so far, the step is doubled
_SILENCE = 120  # samples, after which an input that has moved nothing is taken to do nothing
_LAGS = np.geomspace(0.5, 2000, 25)
_STANDS_OUT = 4.0  # a response, against what the fit leaves unexplained
_MINOR = 0.2  # of the input's largest effect
_DISTURBING = 0.15  # of its range: a DV that moves so far may have done all that was seen
_BEARABLE = 0.6  # of the way to a limit, for all inputs together


@dataclass(frozen=True)
class Response:
    """A lag and a dead time for each CV that answered. Gains are in shares of the way to its nearer limit."""

    gains: Array
    lags: Array
    delays: Array
    watched: int  # samples

    @property
    def settling(self) -> Array:
        """A ramp never settles. How long it could be watched is then the time scale that matters."""
        return np.asarray(np.minimum(self.delays + 3 * self.lags, 2 * self.watched))

    def bearable_size(self, samples: float, inputs: int) -> float:
        """In amplitudes, for steps that last so long while as many inputs move at once."""
        reach = (abs(self.gains) * (1 - np.exp(-samples / self.lags))).max(initial=1e-9)
        return min(_BEARABLE / math.sqrt(inputs) / float(reach), 1.0)


def fit_response(steps: Array, outputs: Array, *, trend: bool = False) -> Response:
    """`outputs` is (sample, CV). A `trend` can be told from a slow response once the step is undone."""
    length = len(steps)
    delays = np.unique(np.geomspace(1, max(2, np.count_nonzero(steps) * 0.7), 14).astype(int)) - 1
    lagged = np.array([lfilter([1 - pole], [1, -pole], steps) for pole in np.exp(-1 / _LAGS)])
    shapes = np.vstack([np.pad(lagged, ((0, 0), (delay, 0)))[:, :length] for delay in delays])
    heights = np.ptp(shapes, axis=1)
    basis = np.linalg.qr(np.vander(np.linspace(-1, 1, length), 1 + trend))[0]
    shapes, outputs = shapes - shapes @ basis @ basis.T, outputs - basis @ (basis.T @ outputs)
    norms, products = (shapes**2).sum(axis=1)[:, None] + 1e-300, shapes @ outputs
    best = (products**2 / norms).argmax(axis=0)
    gains = (products / norms)[best, np.arange(len(best))]
    effects = abs(gains) * heights[best]
    clear = effects > _STANDS_OUT * (outputs - shapes[best].T * gains).std(axis=0) + 1e-6
    clear &= effects >= _MINOR * effects[clear].max(initial=0)
    delay, lag = np.divmod(best[clear], len(_LAGS))
    return Response(gains[clear], _LAGS[lag], delays[delay], int(np.count_nonzero(steps)))


class FirstStep:
    """Steps out until the CVs have all but settled, then the other way until they are back."""

    def __init__(self, index: int, steering: Steering, monitor: CvMonitor) -> None:
        self._index, self._steering, self._monitor = index, steering, monitor
        self._steps: list[float] = []
        self._outputs: list[Array] = []
        self._dvs: dict[str, list[float]] = {}

    def steps(self, longest: int) -> Iterator[float]:
        """Yields the step for each sample, in amplitudes."""
        for _ in range(SHORTEST // 2):
            yield from self._hold(0.0)
        start, due = self._monitor.offsets, SHORTEST
        step = FIRST_SIZE * self._steering.direction(self._index)
        for sample in range(1, longest + 1):
            yield from self._hold(step)
            if self._monitor.near and sample > 2:
                break
            if sample < due:
                continue
            moved = abs(np.mean(self._outputs[-5:], axis=0) - start) / self._monitor.rooms.min(axis=0)
            if abs(step) < 1 and sample <= 2 * SHORTEST and moved.max() < _SMALL:
                step, due = 2 * step, sample + SHORTEST
                continue
            seen, due = self._fit(), math.ceil(1.2 * sample)
            if sample >= (seen.delays + 2 * seen.lags).max() if seen.gains.size else sample >= _SILENCE:
                break
        yield from self._undo(step)

    def disturbed_by(self) -> list[str]:
        """The DVs that have moved far by themselves. A little of each end is left out, as noise."""
        spreads = {name: np.ptp(np.quantile(values, [0.05, 0.95])) for name, values in self._dvs.items()}
        return [
            name for name in spreads if spreads[name] > _DISTURBING and name not in self._steering.stepped
        ]

    def response(self) -> Response:
        if self.disturbed_by():
            return Response(np.zeros(0), np.zeros(0), np.zeros(0), len(self._steps))
        response = self._fit(trend=True)
        return response if response.gains.size else self._fit()

    def _undo(self, step: float) -> Iterator[float]:
        """Bring the largest response back to nothing: a level would stay, and a slow CV take long."""
        seen = self._fit()
        if not seen.gains.size:
            return
        chief = np.argmax(abs(seen.gains) * (1 - np.exp(-seen.watched / seen.lags)))
        pole, came_from = math.exp(-1 / seen.lags[chief]), self._monitor.worst
        left = lfilter([1 - pole], [1, -pole], self._steps)[-1]
        for _ in range(seen.watched):
            if left * step <= 0 or (self._monitor.near and self._monitor.worst != came_from):
                break
            yield from self._hold(-step)
            left = pole * left + (1 - pole) * self._steps[-1]
        for _ in range(int(seen.delays.max()) + 3):
            yield from self._hold(0.0)

    def _hold(self, step: float) -> Iterator[float]:
        yield step
        self._steps.append(float(self._steering.applied[self._index]))
        self._outputs.append(self._monitor.offsets)
        for name, value in self._monitor.dvs.items():
            self._dvs.setdefault(name, []).append(value)

    def _fit(self, *, trend: bool = False) -> Response:
        outputs = np.array(self._outputs) / self._monitor.rooms.min(axis=0)
        steps = np.array(self._steps)
        return fit_response(np.where(abs(steps) > 1e-6, steps, 0.0), outputs, trend=trend)
