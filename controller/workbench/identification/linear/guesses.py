"""Where the search for each form of a channel starts."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
from scipy.signal import fftconvolve
from scipy.special import chdtri

from controller.core.arrays import Array
from controller.workbench.identification.linear.least_squares import LeastSquares, Projection, energies
from controller.workbench.identification.linear.penalties import Penalties
from controller.workbench.identification.linear.shapes import Form, Shape
from controller.workbench.identification.linear.solver import ShapeFit, regress

_NEARLY = 0.8  # of the highest peak of a correlation
_RINGING = 4.0  # the ratio for a damping of 0.25


class Guesses:
    """Tries a ladder of lags, each at the dead times where it best matches what is still unexplained."""

    def __init__(
        self,
        criterion: LeastSquares,
        source: int,
        others: Projection,
        sign: int | None,
        penalties: Penalties,
        latest: float,
    ) -> None:
        """`latest` is the longest dead time to try."""
        self._criterion, self._source, self._others, self._sign = criterion, source, others, sign
        data = criterion.data
        self._limits, self._penalties = replace(data.limits, delay=min(data.limits.delay, latest)), penalties
        self._lags = 0.5 * 3.0 ** np.arange(np.log(2 * data.limits.lag) / np.log(3))
        weights = np.zeros(len(data.output))
        weights[criterion.samples] = criterion.whiten.transposed(others.target)[0]
        self._correlation = np.zeros(data.longest)  # with the input, at each shift
        for signal, own in zip(data.split(data.inputs[source]), data.split(weights), strict=True):
            self._correlation[: len(own)] += fftconvolve(own, signal[::-1])[len(own) - 1 :]

    def simple(self, form: Form) -> list[Shape]:
        """For a gain, a lag or an integrator."""
        shapes = [Shape(form, 0.0, lag) for lag in (self._lags if form.order else [1.0])]
        undelayed = [shape for shape in shapes if not form.order or shape.lag > self._limits.lag / 50]
        return undelayed + [delayed for shape in shapes for delayed in self._delayed(shape)]

    def second(self, first: Shape) -> list[Shape]:
        """A first-order fit takes a second lag for dead time."""
        return [
            Shape(Form.SECOND, first.delay - ratio * first.lag, first.lag, ratio)
            for ratio in (0.05, 0.2, 0.6)
        ]

    def wide(self, form: Form, found: Mapping[Form, Shape]) -> list[Shape]:
        """For a form that the simpler ones, in `found`, may be far from."""
        if form is Form.SECOND:
            lags = np.outer(self._lags[:-2], [0.7, 1.0, 1.45]).ravel()
            return [found[form], *(self._delayed(Shape(form, 0.0, lag, _RINGING))[0] for lag in lags)]
        shapes = [delayed for lag in self._lags[1:-1] for delayed in self._delayed(Shape(form, 0.0, lag))]
        if form is Form.INTEGRATOR_LAG:
            return shapes + [Shape(form, found[Form.INTEGRATOR].delay - lag, lag) for lag in self._lags[:-1]]
        # Simpler forms mistake an inverse response for dead time, and miss a slow tail.
        simpler = found[Form.INTEGRATOR_LAG if form.integrates else Form.SECOND]
        shapes += [replace(simpler, form=form, delay=share * simpler.delay) for share in (0.0, 0.35, 0.7)]
        if form is Form.SECOND_ZERO:
            lag, delay = found[Form.LAG].lag, found[Form.LAG].delay
            shapes += [
                Shape(form, delay, total, min(lag / total, 0.24)) for total in self._lags if total > lag
            ]
        return shapes

    def best(self, shapes: Iterable[Shape]) -> list[Shape]:
        """Of one form. A zero can pass for dead time, which makes minima at several delays: it gets two."""
        unique = list(dict.fromkeys(map(self._limits.clip, shapes)))
        responses = self._responses(unique)
        rows = self._others(responses).reshape(len(unique), -1, responses.shape[1])
        target, sizes = self._others.target[0], energies(responses).reshape(len(unique), -1)
        explained = [
            regress(own, size, target) @ (own @ target) for own, size in zip(rows, sizes, strict=True)
        ]
        losses = np.maximum(self._others.loss - np.array(explained), self._criterion.floor)
        scores = len(target) * np.log(losses) + [self._penalties.chance(shape) for shape in unique]
        first, *rest = (unique[index] for index in np.argsort(scores, kind="stable"))
        apart = [shape for shape in rest if abs(shape.delay - first.delay) > 1.5]
        return [first, *apart[:1]] if first.form.has_zero else [first]

    def leaves_more(self, trial: ShapeFit) -> bool:
        """Whether a free mix of lags finds something of this input that the trial has missed."""
        shape = trial.shapes[self._source]
        shapes = [Shape(Form.LAG, shape.delay, lag) for lag in self._lags] + [
            Shape(Form.INTEGRATOR, shape.delay)
        ]
        shapes += [Shape(Form.LAG, share * shape.delay, 1 + shape.delay / 4) for share in (0.0, 0.4, 0.7)]
        responses, (own, sizes) = self._responses(shapes), trial.jacobian
        rows = np.vstack([own, trial.project(responses)])
        fall = regress(rows, np.append(sizes, energies(responses)), trial.residual) @ (rows @ trial.residual)
        return bool(fall > chdtri(len(shapes), 0.1) * trial.loss / len(trial.residual))

    def _responses(self, shapes: Iterable[Shape]) -> Array:
        return np.vstack([self._criterion.responses(self._source, shape) for shape in shapes])

    def _delayed(self, shape: Shape) -> list[Shape]:
        """Filtering the correlation backwards gives the match at every whole delay at once."""
        count = int(self._limits.delay) + 1
        reach = None if shape.form.integrates else count + int(10 * shape.slowest)
        match = shape.responses(self._correlation[:reach][::-1])[:, ::-1][:, :count]
        if shape.form.has_zero:  # a response and its derivative are nearly orthogonal
            match /= np.sqrt(energies(self._others(self._responses([shape]))) + 1e-300)[:, None]
        height = np.sqrt((match**2).sum(axis=0))
        # A periodic test matches again every half period, so the earliest good peak is tried too.
        peaks = (height >= _NEARLY * height.max()) & (height >= np.append(height[1:], 0))
        delays = {height.argmax(), peaks.argmax()}
        if self._sign:
            delays.add((self._sign * match[0]).argmax())
        return [replace(shape, delay=float(delay)) for delay in sorted(delays)]
