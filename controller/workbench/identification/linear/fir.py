"""An estimate that assumes no form: each step response is free at many points, under a smoothing prior.

The prior is a sum of "tuned/correlated" kernels of every time scale, whose sizes are found by maximum
marginal likelihood. None may fall below a floor, so a slow tail that the data cannot rule out stays in the
uncertainty, which a fitted form would hide.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve, solve_triangular
from scipy.signal import lfilter
from scipy.special import stdtrit

from controller.core.arrays import Array
from controller.workbench.identification.linear.data import Data, slices
from controller.workbench.identification.linear.least_squares import LeastSquares, Projection
from controller.workbench.identification.linear.noise import estimate_noise, inflation
from controller.workbench.identification.linear.shapes import Form, Shape
from controller.workbench.identification.model import Transfer

_POINTS, _FEWEST_POINTS, _MOST_POINTS = 300, 18, 80  # for all inputs together; for each
_MOST_NUMBERS = 3e7  # in the regressors
_ITERATIONS = 8
_FLOOR = 0.3  # of a channel's size: what the prior leaves open at each time scale up to the channel's own


@dataclass(frozen=True)
class Band:
    """A step response with its 95 % limits. `samples` count from the row in which the step acts."""

    samples: Array
    steps: Array
    spread: Array
    gain: tuple[float, float]  # for an integrator, the slope

    def scaled(self, factor: float, later: int = 0) -> "Band":
        low, high = self.gain
        return Band(
            self.samples + later, factor * self.steps, factor * self.spread, (factor * low, factor * high)
        )

    @property
    def shows_an_effect(self) -> bool:
        """By a wider margin than 95 %, since every point has a chance."""
        return bool((np.abs(self.steps) > 1.5 * self.spread).any())


def start_shapes(channels: Mapping[int, Transfer]) -> list[Shape]:
    """Shapes with the same poles, whose transients stand for an unknown start."""
    shapes = [Shape(Form.INTEGRATOR, 0.0) for channel in channels.values() if channel.integrates]
    for pole in (pole for channel in channels.values() for pole in channel.poles if pole.imag >= 0):
        lag = -pole.real / abs(pole) ** 2 * (2 if pole.imag else 1)
        shapes.append(Shape(Form.SECOND if pole.imag else Form.LAG, 0.0, lag, 1 / abs(pole * lag) ** 2))
    return shapes


class Fir:
    """`channels` are a fitted model, from which it takes only rough sizes, time scales and dead times."""

    def __init__(
        self,
        criterion: LeastSquares,
        sources: Sequence[int],
        channels: Mapping[int, Transfer],
        closed_loop: bool,
        own_noise: bool = False,
    ) -> None:
        """With `own_noise`, the criterion's noise model belongs to other channels, and is fitted anew."""
        data, self.sources, self._closed_loop = criterion.data, sources, closed_loop
        count = min(_POINTS, _MOST_NUMBERS / len(data.output)) / len(sources)
        count = int(np.clip(count, _FEWEST_POINTS, _MOST_POINTS))
        self._knots = [_knots(data.longest - 1, count, channels.get(source)) for source in sources]
        self._parts = slices(np.cumsum([0, *(len(knots) - 1 for knots in self._knots)]))
        self._raw = np.vstack(
            [criterion.pick(_averages(data, *each)) for each in zip(sources, self._knots, strict=True)]
        )
        self._shapes = start_shapes(channels)
        self._ramps = [source in channels and channels[source].integrates for source in sources]
        usual = _usual(criterion, channels)
        self._priors = [
            _prior(knots, channels.get(source), *usual)
            for source, knots in zip(sources, self._knots, strict=True)
        ]
        self._errors = criterion.output - criterion.pick(simulated(data, channels)[None])[0]
        # Lines between knots cannot follow even a right model. What they miss of this one is taken as known.
        changes = [_changes(channels.get(s), knots) for s, knots in zip(sources, self._knots, strict=True)]
        self._output = self._errors + np.concatenate(changes) @ self._raw
        self._solve(self._noise_of(criterion, self._errors) if own_noise else criterion, self._errors)
        # A noise model that was fitted beside a wrong form has taken up part of the plant.
        for _ in range(2 if self.gain_over_model > 0.05 * len(criterion.samples) else 0):
            errors = self._output - self._changes @ self._raw
            self._solve(self._noise_of(criterion, errors), errors)

    def _starts(self, criterion: LeastSquares) -> Projection:
        return Projection(criterion, criterion.starts(self._shapes, offset=True), by_segment=True)

    def _noise_of(self, criterion: LeastSquares, errors: Array) -> LeastSquares:
        raw = replace(criterion, noise=None)
        fitted = raw.starts(self._shapes, offset=True)[1:]
        noise = estimate_noise(self._starts(raw)(errors[None])[0], fitted, raw.spacing, criterion.noise)
        return replace(criterion, noise=noise)

    def _solve(self, criterion: LeastSquares, errors: Array) -> None:
        project = self._starts(criterion)
        if self._closed_loop:
            # The inputs answer past noise, so whatever colour the noise model misses would pass for plant.
            past = _past(criterion, project(criterion.whiten(errors[None]))[0])
            project = Projection(criterion, past, by_segment=False, after=project)
        self.criterion, self._rows, self._target = (
            criterion,
            project(criterion.whiten(self._raw)),
            project(criterion.whiten(self._output[None].copy()))[0],
        )
        self._gram, self._moment = self._rows @ self._rows.T, self._rows @ self._target
        count = max(len(self._target) - project.rank, 2)
        of_model = float(np.sum(project(criterion.whiten(self._errors[None])) ** 2)) + criterion.floor
        self._variance, sizes = of_model / count, [floors for _, floors in self._priors]
        for step in range(_ITERATIONS):
            roots = [_root(kernels, own) for (kernels, _), own in zip(self._priors, sizes, strict=True)]
            self._factor = block_diag(*roots)
            self._inverse = self._inverse_for(self._gram)
            unknowns = self._inverse @ (self._moment @ self._factor)
            self._changes, known = (
                self._factor @ unknowns,
                np.eye(len(unknowns)) - self._variance * self._inverse,
            )
            self._residual = self._target - self._changes @ self._rows
            loss, terms = float(self._residual @ self._residual) + criterion.floor, float(np.trace(known))
            self._freedom = max(count - terms, 2)
            if step == _ITERATIONS - 1:
                break
            self._variance = loss / self._freedom
            sizes = [
                _resized(own, *prior, root, unknowns[part], known[part, part])
                for own, prior, root, part in zip(sizes, self._priors, roots, self._parts, strict=True)
            ]
        self.gain_over_model = count * float(np.log(of_model / loss)) - 1.5 * terms  # in deviance

    def _inverse_for(self, gram: Array) -> Array:
        inner = self._factor.T @ gram @ self._factor
        ridge = self._variance + 1e-13 * np.trace(inner)
        return np.asarray(cho_solve(cho_factor(inner + ridge * np.eye(len(inner))), np.eye(len(inner))))

    def pulses(self, without: Array, length: int) -> Array:
        """(source, sample): the impulse responses, when the samples in the mask are left out."""
        rows = self._rows[:, without]
        moment = (self._moment - rows @ self._target[without]) @ self._factor
        changes = self._factor @ (self._inverse_for(self._gram - rows @ rows.T) @ moment)
        widths = map(np.diff, self._knots)
        return np.array(
            [
                np.repeat(changes[part] / own, own)[:length]
                for part, own in zip(self._parts, widths, strict=True)
            ]
        )

    def bands(self) -> dict[int, Band]:
        bands = {}
        for source, part, knots, ramps in zip(
            self.sources, self._parts, self._knots, self._ramps, strict=True
        ):
            sums = np.tri(len(knots) - 1)
            gain = (sums[-1] - sums[-2]) / (knots[-1] - knots[-2]) if ramps else sums[-1]
            rows = np.vstack([sums, gain])
            values, reach = rows @ self._changes[part], rows @ self._factor[part]
            weighted = reach @ self._inverse
            weights = (weighted[-1] @ self._factor.T @ self._rows)[None]
            colour = inflation(self._residual, weights, self.criterion.floor)[0]
            spread = np.sqrt(self._variance * colour * np.maximum((weighted * reach).sum(axis=1), 0))
            spread *= stdtrit(max(self._freedom / colour, 2), 0.975)
            limits = float(values[-1] - spread[-1]), float(values[-1] + spread[-1])
            bands[source] = Band(knots[1:], values[:-1], spread[:-1], limits)
        return bands


def simulated(data: Data, channels: Mapping[int, Transfer]) -> Array:
    total = np.zeros(len(data.output))
    for source, channel in channels.items():
        for part in data.parts:
            total[part] += channel.respond(data.inputs[source, part])
    return total


def _knots(last: int, count: int, channel: Transfer | None) -> Array:
    """The samples between which a step response is a line: close at first, and again after a dead time."""
    spread = 6 * np.expm1(np.linspace(0, np.log1p(last / 6), count))
    onset = int(channel.delay) if channel else 0
    again = onset - 1 + spread[spread < 2 * onset] if onset > 3 else spread[:0]
    knots = np.round(np.concatenate([[-1], spread, again])).astype(int)
    return np.unique(knots[knots <= last])


def _averages(data: Data, source: int, knots: Array) -> Array:
    """A row for each interval: the input's mean over those lags."""
    rows = np.empty((len(knots) - 1, len(data.output)))
    for part in data.parts:
        signal = data.inputs[source, part]
        sums = np.concatenate([np.zeros(knots[-1] + 1), signal.cumsum()])
        shifted = [sums[knots[-1] - knot :][: len(signal)] for knot in knots]
        for row, near, far, width in zip(rows, shifted, shifted[1:], np.diff(knots), strict=False):
            row[part] = (near - far) / width
    return rows


def _changes(channel: Transfer | None, knots: Array) -> Array:
    steps = channel.respond(np.ones(knots[-1] + 1))[knots[1:]] if channel else np.zeros(len(knots) - 1)
    return np.diff(steps, prepend=0)


def _size(channel: Transfer) -> float:
    return float(np.abs(channel.respond(np.ones(int(min(channel.settling, 4000)) + 1))).max())


def _usual(criterion: LeastSquares, channels: Mapping[int, Transfer]) -> tuple[float, float]:
    """The size and the time scale to expect of a channel that was not found."""
    if not channels:
        return float(criterion.output.std()), criterion.data.longest / 20
    return max(map(_size, channels.values())) / 2, max(each.time_scale for each in channels.values())


def _prior(knots: Array, channel: Transfer | None, size: float, time_scale: float) -> tuple[Array, Array]:
    """Kernels for the changes between knots, each with a gain of unit variance, and their least sizes."""
    onset, widths = int(channel.delay) if channel else 0, np.diff(knots)
    if channel:
        size, time_scale = max(_size(channel), size / 5), np.sqrt(channel.time_scale * time_scale)
    kernels, floors = [], []
    for origin in {0, onset * (onset > 3)}:
        times = (knots[1:] + knots[:-1] + 1) / 2 - origin
        begun = widths * (times >= 0)
        for scale in 3.0 ** np.arange(np.log(knots[-1] / 2) / np.log(3)):
            later = np.maximum(np.maximum.outer(times, times), 0)
            kernel = np.outer(begun, begun) * np.exp(-later / scale)
            kernels.append(kernel / kernel.sum())
            floors.append((_FLOOR * size * min(1.0, time_scale / (2 * scale)) ** 1.5) ** 2)
    if channel and channel.integrates:
        ramp = widths * (knots[1:] >= onset)
        kernels, floors = [*kernels, np.outer(ramp, ramp)], [*floors, (3 * channel.gain) ** 2]
    return np.array(kernels), np.array(floors) + 1e-200


def _root(kernels: Array, sizes: Array) -> Array:
    prior = np.tensordot(sizes, kernels, 1)
    return np.linalg.cholesky(prior + np.diag(1e-9 * prior.diagonal() + 1e-16 * prior.max()))


def _resized(
    sizes: Array, kernels: Array, floors: Array, root: Array, unknowns: Array, known: Array
) -> Array:
    """MacKay's fixed-point step towards the largest marginal likelihood."""
    inverse = solve_triangular(root, np.eye(len(root)), lower=True)
    pull = unknowns @ inverse
    seen, expected = (kernels @ pull) @ pull, np.tensordot(kernels, inverse.T @ known @ inverse, 2)
    return np.asarray(np.maximum(sizes * np.clip(seen / np.maximum(expected, 1e-300), 0.1, 10), floors))


def _past(criterion: LeastSquares, errors: Array) -> Array:
    """The last few errors, and averages of earlier ones over every time scale."""
    lags = 2.0 ** np.arange(1, np.log2(max(len(errors) / 8, 4)))
    rows = np.zeros((4 + len(lags), len(errors)))
    for part in criterion.parts:
        filters = [(np.arange(5) == shift, [1.0]) for shift in range(1, 5)]
        filters += [(np.arange(2) / lag, [1.0, -np.exp(-1 / lag)]) for lag in lags]
        for row, (num, den) in zip(rows, filters, strict=True):
            row[part] = lfilter(1.0 * num, den, errors[part])
    return rows
