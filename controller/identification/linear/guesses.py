"""Where the search for each form of a channel starts."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np
from scipy.signal import fftconvolve

from controller.identification.linear.criterion import Criterion, Projection, energies
from controller.identification.linear.shapes import Form, Shape
from controller.identification.linear.solver import regress

_NEARLY = 0.8  # of the highest peak of a correlation
_RINGING = 4.0  # the ratio for a damping of 0.25


class Guesses:
    """Tries a ladder of lags, each at the dead times where it best matches what is still unexplained."""

    def __init__(self, criterion: Criterion, source: int, others: Projection, sign: int | None) -> None:
        self._criterion, self._source, self._others, self._sign = criterion, source, others, sign
        data = criterion.data
        self._limits = data.limits
        self._lags = 0.5 * 3.0 ** np.arange(np.log(2 * data.limits.lag) / np.log(3))
        weights = np.zeros(len(data.output))
        weights[criterion.samples] = criterion.whiten.transposed(others.target)[0]
        self._correlation = np.zeros(data.longest)  # with the input, at each shift
        for signal, own in zip(data.split(data.inputs[source]), data.split(weights), strict=True):
            self._correlation[: len(own)] += fftconvolve(own, signal[::-1])[len(own) - 1 :]

    def best(self, form: Form, found: Mapping[Form, Shape], earlier: Iterable[Shape]) -> list[Shape]:
        """`found` holds the fitted simpler forms, and `earlier` shapes from another round or input."""
        shapes = [*(shape for shape in earlier if shape.form is form), *self._shapes(form, found)]
        first, *rest = sorted(
            dict.fromkeys(map(self._limits.clip, shapes)), key=self._explained, reverse=True
        )
        # A zero can pass for dead time, which makes minima at several delays.
        apart = [shape for shape in rest if abs(shape.delay - first.delay) > 1.5]
        return [first, *apart[:1]] if form.has_zero else [first]

    def _explained(self, shape: Shape) -> float:
        responses = self._criterion.responses(self._source, shape)
        rows, target = self._others(responses), self._others.target[0]
        return float(regress(rows, energies(responses), target) @ (rows @ target))

    def _delayed(self, shape: Shape) -> Iterator[Shape]:
        """Filtering the correlation backwards gives the match at every whole delay at once."""
        match = shape.responses(self._correlation[::-1])[:, ::-1][:, : int(self._limits.delay) + 1]
        if shape.form.has_zero:  # a response and its derivative are nearly orthogonal
            match /= np.sqrt(energies(self._others(self._criterion.responses(self._source, shape))) + 1e-300)[
                :, None
            ]
        height = np.linalg.norm(match, axis=0)
        # A periodic test matches again every half period, so the earliest good peak is tried too.
        peaks = (height >= _NEARLY * height.max()) & (height >= np.append(height[1:], 0))
        delays = {height.argmax(), peaks.argmax()}
        if self._sign:
            delays.add((self._sign * match[0]).argmax())
        return (replace(shape, delay=float(delay)) for delay in sorted(delays))

    def _shapes(self, form: Form, found: Mapping[Form, Shape]) -> Iterator[Shape]:
        if form in (Form.GAIN, Form.LAG, Form.INTEGRATOR):
            for lag in self._lags if form.order else [1.0]:
                yield Shape(form, 0.0, lag)
                yield from self._delayed(Shape(form, 0.0, lag))
        elif form is Form.INTEGRATOR_LAG:
            for lag in self._lags[:-1]:
                yield Shape(form, found[Form.INTEGRATOR].delay - lag, lag)
                yield next(self._delayed(Shape(form, 0.0, lag)))
        elif form is Form.SECOND:
            lag, delay = found[Form.LAG].lag, found[Form.LAG].delay
            for ratio in (0.05, 0.2, 0.6):
                yield Shape(form, delay - ratio * lag, lag, ratio)
            for lag in np.outer(self._lags[:-2], [0.7, 1.0, 1.45]).ravel():
                yield next(self._delayed(Shape(form, 0.0, lag, _RINGING)))
        else:
            for lag in self._lags[1:-1]:
                yield from self._delayed(Shape(form, 0.0, lag))
            # Simpler forms mistake an inverse response for dead time, and miss a slow tail.
            simpler = found[Form.INTEGRATOR_LAG if form.integrates else Form.SECOND]
            for share in (0.0, 0.35, 0.7):
                yield replace(simpler, form=form, delay=share * simpler.delay)
            if form is Form.SECOND_ZERO:
                lag, delay = found[Form.LAG].lag, found[Form.LAG].delay
                for total in self._lags[self._lags > lag]:
                    yield Shape(form, delay, total, min(lag / total, 0.24))
