"""Choose each channel's form by validation."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from controller.workbench.identification.linear.guesses import Guesses
from controller.workbench.identification.linear.least_squares import (
    Channels,
    LeastSquares,
    Projection,
    linearised,
    tangents,
)
from controller.workbench.identification.linear.noise import inflation
from controller.workbench.identification.linear.penalties import CLEAR, SIGNIFICANT, Penalties
from controller.workbench.identification.linear.shapes import Form, Shape
from controller.workbench.identification.linear.solver import ShapeFit, refine
from controller.workbench.identification.linear.validation import held_back_loss, simulates_far_better

_SIMPLE = (Form.LAG, Form.GAIN, Form.INTEGRATOR)
_RICH = (Form.SECOND, Form.SECOND_ZERO, Form.INTEGRATOR_LAG, Form.INTEGRATOR_ZERO)
_FEWEST_INDEPENDENT = 20  # however smooth the error, a model that explains nearly everything counts
_LENIENCY = 0.3  # the share of the penalties that is charged before pruning
_HOPELESS = 100.0  # in deviance


class Strictness(Enum):
    """A noise model takes up whatever the channels miss, and then hides it. So start rich, then prune."""

    ROUGH = auto()  # a simple form for every input
    LENIENT = auto()  # any form that validates better
    STRICT = auto()  # only what outweighs its penalty


def _size(trial: ShapeFit) -> int:
    return len(trial.jacobian[0])


def _loss(trial: ShapeFit) -> float:
    return trial.loss


@dataclass
class Search:
    """Visits the inputs in turn, while the other channels are free to adjust."""

    sources: Sequence[int]
    signs: Sequence[int | None]
    integrating: bool | None

    def __post_init__(self) -> None:
        self._shortlist: dict[int, list[Shape]] = {source: [] for source in self.sources}
        self.contradicted = dict.fromkeys(self.sources, False)  # the data speak against the known sign
        self.could_be_stable = dict.fromkeys(self.sources, False)
        self.latest = dict.fromkeys(self.sources, np.inf)  # the longest dead time from which a search starts

    def look_earlier(self, source: int, latest: float) -> None:
        self.latest[source], self._shortlist[source] = latest, []

    def has_wrong_sign(self, source: int, channels: Channels) -> bool:
        return bool((self.signs[source] or 0) * channels[source].coefficients[0] < 0)

    def sweep(self, criterion: LeastSquares, channels: Channels, stage: Strictness) -> ShapeFit:
        channels = dict(channels)
        rows = {source: tangents(criterion, source, channel) for source, channel in channels.items()}
        for source in self.sources:
            channels.pop(source, None)
            others = linearised(criterion, channels, rows)
            if chosen := self._choose(criterion, source, others, channels, stage):
                channels[source] = chosen.channels[source]
                rows[source] = tangents(criterion, source, channels[source])
        trial = refine(
            ShapeFit(criterion, {source: channels[source].shape for source in sorted(channels)}),
            steps=4 if stage is Strictness.ROUGH else 25,
        )
        for source, shape in trial.shapes.items():
            self._shortlist[source] = [
                shape,
                *(own for own in self._shortlist[source] if own.form is not shape.form),
            ]
        return trial

    def _candidates(
        self,
        criterion: LeastSquares,
        source: int,
        others: Projection,
        rest: Channels,
        stage: Strictness,
        penalties: Penalties,
    ) -> list[ShapeFit]:
        def fitted(shape: Shape, rival: float = np.inf) -> ShapeFit:
            steps = 12 if stage is Strictness.LENIENT else 3
            return refine(ShapeFit(criterion, {source: shape}, others), steps=steps, rival=rival)

        if stage is Strictness.STRICT:
            return [fitted(shape) for shape in self._shortlist[source]]

        guesses = Guesses(criterion, source, others, self.signs[source], penalties, self.latest[source])
        familiar = [*self._shortlist[source], *(channel.shape for channel in rest.values())]
        trials: dict[Form, ShapeFit] = {}

        def attempt(form: Form, shapes: list[Shape]) -> None:
            rival = min((trial.loss for trial in trials.values()), default=np.inf)
            starts = guesses.best(shapes + [shape for shape in familiar if shape.form is form])
            trials[form] = min((fitted(start, rival) for start in starts), key=_loss)

        for form in self._allowed(_SIMPLE):
            attempt(form, guesses.simple(form))
        count = len(criterion.samples)
        responds = count * np.log(others.loss / min(map(_loss, trials.values()))) > 2 * np.log(count)
        if stage is Strictness.LENIENT and responds:
            if Form.LAG in trials:
                attempt(Form.SECOND, guesses.second(trials[Form.LAG].shapes[source]))
            closest = min(trials.values(), key=_loss)
            shape = closest.shapes[source]
            slow = shape.form.integrates or shape.slowest > criterion.data.limits.lag / 20
            if slow or guesses.leaves_more(closest):
                for form in self._allowed(_RICH):
                    attempt(
                        form, guesses.wide(form, {key: own.shapes[source] for key, own in trials.items()})
                    )
        return list(trials.values())

    def _allowed(self, forms: Sequence[Form]) -> list[Form]:
        return [form for form in forms if self.integrating in (None, form.integrates)]

    def _choose(
        self, criterion: LeastSquares, source: int, others: Projection, rest: Channels, stage: Strictness
    ) -> ShapeFit | None:
        penalties = Penalties(criterion.data.limits, (channel.shape for channel in rest.values()))
        trials = self._candidates(criterion, source, others, rest, stage, penalties)
        count, closest = len(criterion.samples), min(trials, key=_loss)
        freedom = max(count - others.rank, 1)
        colour = inflation(closest.residual, closest.responses[:1], criterion.floor)[0]
        independent = max(freedom / colour, min(freedom, _FEWEST_INDEPENDENT))

        def evidence(trial: ShapeFit, loss: float) -> float:
            return float(independent * np.log(others.loss / loss) - penalties.chance(trial.shapes[source]))

        if stage is Strictness.ROUGH:
            return max(trials, key=lambda trial: evidence(trial, trial.loss))

        share = 1.0 if stage is Strictness.STRICT else _LENIENCY
        merits = {
            trial: evidence(trial, held_back_loss(trial))
            - share * penalties.complexity(trial.shapes[source], independent)
            for trial in trials
        }
        ranked = sorted(trials, key=merits.__getitem__, reverse=True)
        best = ranked[0]
        # Only a simpler form can gain much when the penalties go up.
        self._shortlist[source] = [
            trial.shapes[source]
            for trial in ranked
            if merits[best] - merits[trial]
            < (_HOPELESS if _size(trial) <= max(_size(best), 3) else CLEAR / 2)
        ]

        def significant(trial: ShapeFit) -> bool:
            shape = trial.shapes[source]
            needed = SIGNIFICANT + max(penalties.complexity(shape, independent), 0.0)
            if shape.form.integrates and not self.integrating:
                needed += CLEAR  # a drift resembles the running sum of almost anything
            margin = evidence(trial, trial.loss) - share * needed
            # The filter hears little of a slow effect, so a near miss gets a second opinion.
            return margin > 0 or (
                margin > -CLEAR and simulates_far_better(criterion, trial.residual, others.target[0])
            )

        # A known sign settles a near tie; it must not bring in a form that fits far worse.
        passed = [trial for trial in ranked if significant(trial)]
        near = [trial for trial in passed if merits[passed[0]] - merits[trial] < CLEAR]
        allowed = [trial for trial in near if not self.has_wrong_sign(source, trial.channels)]
        self.contradicted[source] = bool(near and not allowed)
        self.could_be_stable[source] = any(not trial.shapes[source].form.integrates for trial in allowed)
        return next(iter(allowed if stage is Strictness.STRICT else allowed or near), None)
