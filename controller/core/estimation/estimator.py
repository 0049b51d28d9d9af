"""The SMLP model together with the filters that tie it to the measurements."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypedDict

import numpy as np

from controller.core.arrays import Array
from controller.core.estimation.filters import ResidualFilter
from controller.core.model.responses import Responses
from controller.core.model.smlp import Smlp
from controller.core.model.submodels import Trend, blended
from controller.core.model.weights import Shares
from controller.core.state import Stateful, stored

_KEEP_EVERY = 8  # samples between kept filter states, which are large


@dataclass(frozen=True)
class Forecast:
    """What happens if no MV moves, and what a move would add."""

    free: Array  # (sample, CV)
    steps: Responses
    end: Trend  # of `free`, with the smoothed correction
    gains: Trend  # the end of `steps`
    shares: Array = field(
        default_factory=lambda: np.ones((1, 0))
    )  # (sub-model, input): the blend that gave them


class _Moment(TypedDict):
    """A past sample, kept so that a late result can be put in its place."""

    modelled: Array
    residual: Array
    estimate: Array
    beliefs: list[tuple[Array, Array]]  # before the correction; empty for most samples


class Estimator(Stateful):
    """yhat = y + sum_i alpha_i cy_i. Corrections are averaged: adding them counts a reading n times.

    `memory` is how many samples late a result may be. `smoothing` is a time constant in samples.
    """

    STORED = stored(
        model="_model",
        filters="_filters",
        modelled="_modelled",
        weights="weights",
        smoothed="_smoothed",
        past="_past",
        samples="_samples",
    )

    def __init__(
        self,
        model: Smlp,
        filters: Sequence[ResidualFilter],
        outputs: int,
        *,
        memory: int = 0,
        smoothing: Array | float = 0.0,
    ) -> None:
        self._model, self._filters, self._smoothing = model, list(filters), smoothing
        self._modelled = np.full(outputs, np.nan)  # a CV is unknown until its first reading
        self.weights = np.full(len(filters), 1 / len(filters))
        self._smoothed = np.zeros((2, outputs))  # the offset and slope of the correction's trend
        self._past: deque[_Moment] = deque(maxlen=memory + _KEEP_EVERY if memory else 0)
        self._samples = 0
        self._remember()

    @property
    def _correction(self) -> Array:
        return blended([f.correction for f in self._filters], self.weights)

    @property
    def estimate(self) -> Array:
        return np.asarray(self._modelled + self._correction)

    def _shares(self, before: Array, after: Array) -> Shares:
        blend, outputs = self._model.blend, self._modelled
        if blend.method == "outputs":
            outputs = np.where(np.isnan(outputs), blend.points.mean(axis=0), self.estimate)
        return blend.shares(before, after, outputs)

    def _remember(self) -> None:
        if self._past.maxlen:
            beliefs = [] if self._samples % _KEEP_EVERY else [f.belief for f in self._filters]
            unread = np.full_like(self._modelled, np.nan)
            self._past.append(
                _Moment(modelled=self._modelled, residual=unread, estimate=self.estimate, beliefs=beliefs)
            )
        self._samples += 1

    def advance(self, before: Array, after: Array) -> Shares:
        """Pass one sample, at whose start the inputs moved from `before` to `after`."""
        shares = self._shares(before, after)
        self._modelled = (
            self._modelled + self._model.advance(after - before, shares) + self._model.shed_drift()
        )
        self.weights = shares.overall
        for residual_filter in self._filters:
            residual_filter.advance()
        self._smoothed[0] += self._smoothed[1]
        self._remember()
        return shares

    def shown(self, before: Array, after: Array, samples: Array) -> Array:
        """What each input's move does to each CV in so many samples: all (CV, input)."""
        shares, horizon = self._shares(before, after), self._model.horizon
        steps, gains = self._model.responses(shares), self._model.gains(shares)
        ages = np.clip(samples, 1, horizon).astype(int)[steps.outputs, steps.inputs]
        early = steps.spread(steps.steps[ages - 1, np.arange(len(ages))])
        late = gains.offset + gains.slope * np.maximum(samples, 0)
        return np.asarray(np.where(samples > horizon, late, early) * (samples > 0) * (after - before))

    def backdate(self, before: Array, after: Array, ages: Array) -> None:
        """Take in moves that have been acting, each for its number of samples, without our knowledge."""
        moves = (np.arange(ages.max(), 0, -1)[:, None] == ages) * (after - before)
        path = self._model.backdate(moves, self._shares(before, after)).cumsum(axis=0)
        self._modelled = self._modelled + path[-1]
        for moment, change in zip(reversed(self._past), path[::-1], strict=False):
            moment["modelled"], moment["estimate"] = moment["modelled"] + change, moment["estimate"] + change

    def shift(self, level: Array) -> None:
        """Move the estimate and its whole past, so that the filters take no rate from the change."""
        for each in self._filters:
            each.belief = each.shifted(each.belief[0], level), each.belief[1]
        self._smoothed[0] += level
        for moment in self._past:
            moment["residual"], moment["estimate"] = moment["residual"] + level, moment["estimate"] + level
            pairs = zip(self._filters, moment["beliefs"], strict=False)
            moment["beliefs"] = [(each.shifted(state, level), p) for each, (state, p) in pairs]

    def discount(self, share: Array, inputs: Array, integrating: Array) -> None:
        """Cancel a share of each CV's coming motion, as an unmeasured load would."""
        before = Trend.blend([f.trend() for f in self._filters], self.weights)
        end = before + self._model.trend(self._shares(inputs, inputs))
        for residual_filter in self._filters:
            residual_filter.redirect(
                -share * np.where(integrating, end.slope, end.offset - self._correction), integrating
            )
        after = Trend.blend([f.trend() for f in self._filters], self.weights)
        self._smoothed += np.array([after.offset - before.offset, after.slope - before.slope])

    def correct(self, readings: Array) -> None:
        residual = readings - self._modelled
        for residual_filter in self._filters:
            residual_filter.correct(residual)
        if np.count_nonzero(first := np.isnan(self._modelled)):
            self._modelled = np.where(first, readings - self._correction, self._modelled)
        if self._past:
            now = self._past[-1]
            now["modelled"], now["estimate"] = self._modelled, self.estimate
            now["residual"] = np.where(np.isnan(residual), now["residual"], residual)
        latest = Trend.blend([f.trend() for f in self._filters], self.weights)
        self._smoothed += (np.array([latest.offset, latest.slope]) - self._smoothed) / (1 + self._smoothing)

    def estimate_at(self, output: int, age: int) -> float:
        """The estimate of a CV so many samples ago; NaN if it was not known then."""
        return float(self._past[-1 - age]["estimate"][output]) if age < len(self._past) else np.nan

    def modelled_at(self, output: int, age: int) -> float:
        """The same by the model alone, which starts at the CV's first reading and is never corrected."""
        return float((self._past[-1 - age]["modelled"] if age else self._modelled)[output])

    def correct_late(self, output: int, age: int, reading: float) -> None:
        """Take in a reading of `age` samples ago, and run the filters again from there.

        The model needs no second run, because readings never change it.
        """
        past, place = list(self._past), len(self._past) - 1 - age
        past[place]["residual"][output] = reading - past[place]["modelled"][output]
        start = max(index for index in range(place + 1) if past[index]["beliefs"])
        for residual_filter, belief in zip(self._filters, past[start]["beliefs"], strict=True):
            residual_filter.belief = belief
        for moment in past[start:]:
            if moment is not past[start]:
                for residual_filter in self._filters:
                    residual_filter.advance()
            if moment["beliefs"]:
                moment["beliefs"] = [f.belief for f in self._filters]
            for residual_filter in self._filters:
                residual_filter.correct(moment["residual"])
            moment["estimate"] = moment["modelled"] + self._correction

    def gains_between(self, before: Array, after: Array) -> Trend:
        return self._model.gains(self._shares(before, after))

    def predict(self, before: Array, after: Array) -> Forecast:
        """The forecast if the inputs move to `after` and stay."""
        shares, move = self._shares(before, after), after - before
        steps, gains = self._model.responses(shares), self._model.gains(shares)
        drift = blended([f.drift() for f in self._filters], self.weights)
        free = self.estimate + self._model.free_response(shares)
        free = (free + steps.after(move) if np.count_nonzero(move) else free) + drift
        moved = Trend(self._modelled + gains.offset @ move, gains.slope @ move)
        return Forecast(
            free,
            steps,
            moved + self._model.trend(shares) + Trend(*self._smoothed),
            gains,
            shares.inputs * shares.outputs[:, None],
        )
