"""Choose each channel's form, and what the segments' starts need, by validation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from controller.arrays import Array
from controller.identification.linear.criterion import Channels, Criterion, Projection, linearised, tangents
from controller.identification.linear.guesses import Guesses
from controller.identification.linear.noise import inflation
from controller.identification.linear.shapes import Form, Shape
from controller.identification.linear.solver import Trial, held_back_losses, refine

_FOLDS = 5
_BLOCKS = 50
_SIMPLE = (Form.LAG, Form.GAIN, Form.INTEGRATOR)
_RICH = (Form.SECOND, Form.SECOND_ZERO, Form.INTEGRATOR_LAG, Form.INTEGRATOR_ZERO)
_CHANCE = 0.02  # of finding a transient or a ramp that is not there


def _price(shape: Shape, count: int) -> float:
    """The evidence that a channel must bring, in units of deviance.

    Validation charges about 2 for a parameter; this makes it up to Schwarz's log(n). An integrator also
    needs its balance point, and a long dead time was picked from many that might have fitted by chance.
    """
    form = shape.form
    parameters = 2 + form.order + form.has_zero + form.integrates / 2
    return float(parameters * max(np.log(count) - 2, 3) + 2 * np.log1p(shape.delay))


@dataclass
class Search:
    """Visits the inputs in turn, while the other channels are free to adjust."""

    sources: Sequence[int]
    signs: Sequence[int | None]
    integrating: bool | None

    def __post_init__(self) -> None:
        self._earlier: dict[int, list[Shape]] = {source: [] for source in self.sources}
        self.contradicted: set[int] = set()  # inputs whose data speak clearly against their known sign

    def has_wrong_sign(self, source: int, channels: Channels) -> bool:
        return bool((self.signs[source] or 0) * channels[source].coefficients[0] < 0)

    def sweep(self, criterion: Criterion, channels: Channels, *, rough: bool) -> Trial:
        """A rough sweep gives every input a simple form, as the noise is not yet known."""
        channels = dict(channels)
        rows = {source: tangents(criterion, source, channel) for source, channel in channels.items()}
        for source in self.sources:
            channels.pop(source, None)
            others = linearised(criterion, channels, rows)
            if chosen := self._choose(criterion, source, others, channels, rough):
                channels[source] = chosen.channels[source]
                rows[source] = tangents(criterion, source, channels[source])
        trial = refine(Trial(criterion, {source: channels[source].shape for source in sorted(channels)}))
        for source, shape in trial.shapes.items():
            self._earlier[source].append(shape)
        return trial

    def _choose(
        self, criterion: Criterion, source: int, others: Projection, rest: Channels, rough: bool
    ) -> Trial | None:
        count = len(criterion.samples)
        freedom = count - others.rank
        empty = float(np.sum(others.target**2)) + criterion.floor
        guesses = Guesses(criterion, source, others, self.signs[source])
        earlier = [*self._earlier[source], *(channel.shape for channel in rest.values())]
        trials: dict[Form, Trial] = {}
        for form in _SIMPLE if rough else _SIMPLE + _RICH:
            if self.integrating not in (None, form.integrates):
                continue
            rival = min((trial.loss for trial in trials.values()), default=empty)
            if form in _RICH and freedom * np.log(empty / rival) < np.log(count):
                break  # no sign of any response
            start = guesses.best(form, {form: own.shapes[source] for form, own in trials.items()}, earlier)
            trial = Trial(criterion, {source: start}, others)
            trials[form] = refine(trial, steps=6 if rough else 15, rival=rival if form in _RICH else np.inf)
        self._earlier[source] = [trial.shapes[source] for trial in trials.values()]

        closest = min(trials.values(), key=lambda trial: trial.loss)
        independent = freedom / max(1.0, inflation(closest.residual, closest.responses[:1])[0])
        folds = np.arange(count) * min(_BLOCKS, count) // count % _FOLDS
        scores = {
            trial: independent * np.log(held_back_losses(trial, folds).sum() / empty)
            + _price(trial.shapes[source], count)
            for trial in trials.values()
        }
        best = min(scores, key=scores.__getitem__)
        if rough:
            return best
        # A known sign settles a near tie; it must not bring in a form that fits far worse.
        near = min(0.0, scores[best] + 2 * np.log(count))
        allowed = [
            own for own in scores if scores[own] < near and not self.has_wrong_sign(source, own.channels)
        ]
        self.contradicted.discard(source)
        if scores[best] < 0 and not allowed:
            self.contradicted.add(source)
        return min(allowed, key=scores.__getitem__, default=None)


def simplest_starts(criterion: Criterion, channels: Channels) -> Criterion:
    """Take the segments to start at rest and not to drift, unless the data show otherwise."""
    rows = {source: tangents(criterion, source, channel) for source, channel in channels.items()}

    def needed(richer: Projection, simpler: Projection) -> bool:
        if (extra := richer.rank - simpler.rank) <= 0:
            return False
        residual: Array = richer.target[0]
        variance = (residual @ residual + criterion.floor) / max(len(residual) - richer.rank, 1)
        taken = simpler.target - richer.target
        colour = max(1.0, inflation(residual, taken)[0])
        return bool(np.sum(taken**2) > chdtri(extra, _CHANCE) * variance * colour)

    chosen = replace(criterion, unsettled=True, drifting=True)
    richer = linearised(chosen, channels, rows)
    if not needed(richer, simpler := linearised(replace(chosen, drifting=False), channels, rows)):
        chosen, richer = replace(chosen, drifting=False), simpler
    return replace(
        chosen, unsettled=needed(richer, linearised(replace(chosen, unsettled=False), channels, rows))
    )
