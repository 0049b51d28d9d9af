"""Choose each channel's form, and what the segments' starts need, by validation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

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
_FEWEST_INDEPENDENT = 20  # however smooth the error, a model that explains nearly everything counts
_CLOSE = 8.0  # in deviance


class Stage(Enum):
    """A noise model takes up whatever the channels miss, and then hides it. So start rich, then prune."""

    ROUGH = auto()  # a simple form for every input
    GENEROUS = auto()  # any form that validates better
    STRICT = auto()  # only what pays its price


def _price(shape: Shape, count: float) -> float:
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
        self.contradicted = dict.fromkeys(self.sources, False)  # the data speak against the known sign
        self.could_be_stable = dict.fromkeys(self.sources, False)

    def has_wrong_sign(self, source: int, channels: Channels) -> bool:
        return bool((self.signs[source] or 0) * channels[source].coefficients[0] < 0)

    def sweep(self, criterion: Criterion, channels: Channels, stage: Stage) -> Trial:
        channels = dict(channels)
        rows = {source: tangents(criterion, source, channel) for source, channel in channels.items()}
        for source in self.sources:
            channels.pop(source, None)
            others = linearised(criterion, channels, rows)
            if chosen := self._choose(criterion, source, others, channels, stage):
                channels[source] = chosen.channels[source]
                rows[source] = tangents(criterion, source, channels[source])
        trial = refine(Trial(criterion, {source: channels[source].shape for source in sorted(channels)}))
        for source, shape in trial.shapes.items():
            self._earlier[source].append(shape)
        return trial

    def _candidates(
        self, criterion: Criterion, source: int, others: Projection, rest: Channels, stage: Stage
    ) -> list[Trial]:
        count = len(criterion.samples)
        guesses = Guesses(criterion, source, others, self.signs[source])
        earlier = [*self._earlier[source], *(channel.shape for channel in rest.values())]
        trials: list[Trial] = []
        for form in _SIMPLE if stage is Stage.ROUGH else _SIMPLE + _RICH:
            if self.integrating not in (None, form.integrates):
                continue
            rival = min(trial.loss for trial in trials) if form in _RICH else np.inf
            if form in _RICH and count * np.log(others.loss / rival) < np.log(count):
                break  # no sign of any response
            found = {trial.shapes[source].form: trial.shapes[source] for trial in trials}
            starts = (Trial(criterion, {source: own}, others) for own in guesses.best(form, found, earlier))
            ends = (refine(own, steps=6 if stage is Stage.ROUGH else 15, rival=rival) for own in starts)
            trials.append(min(ends, key=lambda trial: trial.loss))
        self._earlier[source] = [trial.shapes[source] for trial in trials]
        return trials

    def _choose(
        self, criterion: Criterion, source: int, others: Projection, rest: Channels, stage: Stage
    ) -> Trial | None:
        trials = self._candidates(criterion, source, others, rest, stage)
        closest = min(trials, key=lambda trial: trial.loss)
        if stage is Stage.ROUGH:
            return closest
        count = len(criterion.samples)
        freedom = max(count - others.rank, 1)
        colour = inflation(closest.residual, closest.responses[:1], criterion.floor)[0]
        independent = max(freedom / colour, min(freedom, _FEWEST_INDEPENDENT))
        folds = np.arange(count) * min(_BLOCKS, count) // count % _FOLDS
        scores = {  # an empty channel scores 0, and lower is better
            trial: independent * np.log(held_back_losses(trial, folds).sum() / others.loss)
            + _price(trial.shapes[source], independent) * (1 if stage is Stage.STRICT else 0.3)
            for trial in trials
        }
        best = min(trials, key=scores.__getitem__)
        if stage is Stage.GENEROUS:
            return best if scores[best] < _CLOSE else None

        # A known sign settles a near tie; it must not bring in a form that fits far worse.
        near = [trial for trial in trials if scores[trial] < min(0.0, scores[best] + _CLOSE)]
        allowed = [trial for trial in near if not self.has_wrong_sign(source, trial.channels)]
        self.contradicted[source] = bool(near and not allowed)
        self.could_be_stable[source] = any(not trial.shapes[source].form.integrates for trial in allowed)
        return min(allowed, key=scores.__getitem__, default=None)


def simplest_starts(rich: Criterion, channels: Channels, good: Array) -> Criterion:
    """Take the segments not to drift, and to start at rest, unless the data show otherwise.

    From rest, all `good` samples can be used, even those before the dead time has passed.
    """

    def freed(criterion: Criterion) -> Projection:
        return linearised(
            criterion, channels, {key: tangents(criterion, key, own) for key, own in channels.items()}
        )

    chosen, richer = rich, freed(rich)
    residual = richer.target[0]
    variance = richer.loss / max(len(residual) - richer.rank, 1)
    variance *= inflation(residual, np.ones((1, len(residual))), rich.floor)[0]
    for simpler in ({"drifting": False}, {"unsettled": False, "used": good}):
        plainer = freed(candidate := replace(chosen, **simpler))
        extra = richer.rank - plainer.rank + len(candidate.samples) - len(chosen.samples)
        if plainer.loss - richer.loss <= chdtri(max(extra, 1), _CHANCE) * variance:
            chosen, richer = candidate, plainer
    return chosen
