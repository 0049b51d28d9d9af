"""From one sample's readings, in engineering units, to a scaled estimate and forecast."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from controller.core.arrays import Array
from controller.core.decision import Readings
from controller.core.estimation.analysers import ResultScreen
from controller.core.estimation.dv_effect import DvEffect
from controller.core.estimation.estimator import Estimator, Forecast
from controller.core.estimation.filters import ResidualFilter
from controller.core.estimation.gaps import ReadingGaps
from controller.core.estimation.inputs import InputTracker
from controller.core.model.build import build_blend
from controller.core.model.scaling import Scales, scales
from controller.core.model.smlp import Smlp
from controller.core.model.submodels import SubModel, Trend
from controller.core.state import Stateful, stored
from controller.core.tuning.values import Tuning
from controller.settings.limits import LONGEST_HORIZON
from controller.settings.schema import Config


@dataclass(frozen=True)
class Observation:
    estimates: Array
    forecast: Forecast
    inputs: Array  # the MVs' set-points, then the DVs
    inputs_known: Array
    weights: Array
    errors: dict[str, float]
    modelled: dict[str, float]
    by_dvs: dict[str, float]
    notices: tuple[str, ...]
    readings: Array  # those that were used; else NaN
    ages: Array  # of each, in samples
    moved: Array  # the change of each input at the start of the last sample


class Observer(Stateful):
    STORED = stored(
        screens="_screens",
        estimator="_estimator",
        inputs="_inputs",
        skipped="_skipped",
        gaps="_gaps",
        dv_effect="_dv_effect",
    )
    ADDED = ("gaps", "dv_effect")

    def __init__(self, config: Config, submodels: Sequence[SubModel], tuning: Tuning) -> None:
        self._cvs, self._mvs, self._dvs = list(config.cv), list(config.mv), list(config.dv)
        self._scale, self._sample_time = scales(config), config.sample_time
        self._cv_scales = Scales(self._scale, config.cv)
        # A `measured` value passes no other check.
        self._valid = {
            name: (2 * mv.range[0] - mv.range[1], 2 * mv.range[1] - mv.range[0])
            for name, mv in config.mv.items()
        }
        self._screens = {name: ResultScreen(cv, cv.analyser) for name, cv in config.cv.items() if cv.analyser}
        oldest = max((screen.settings.max_age for screen in self._screens.values()), default=0)
        filters = [
            ResidualFilter(
                tuning.disturbances[index] if tuning.disturbances else model.blocks(),
                tuning.horizon,
                input_noise=1.0 if tuning.disturbances else float(tuning.input_noise),
                output_noise=tuning.output_noise,
                reading_noise=tuning.reading_noise,
                rate_noise=tuning.rate_noise,
            )
            for index, model in enumerate(submodels)
        ]
        self._noise, self._integrating = tuning.reading_noise, tuning.integrating
        self._gaps = ReadingGaps(self._noise)
        self._dv_effect = DvEffect(submodels, len(self._mvs), math.ceil(oldest / config.sample_time))
        self._estimator = Estimator(
            Smlp(submodels, build_blend(config), tuning.horizon),
            filters,
            len(self._cvs),
            memory=math.ceil(oldest / config.sample_time),
            smoothing=tuning.target_filter,
        )
        # Until an input is read, it is taken to rest among the sub-models.
        resting = [
            np.mean([scale.of(sub.at.get(name, scale.middle)) for sub in config.model.submodels])
            for name, scale in self._scale.items()
            if name not in config.cv
        ]
        self._inputs = InputTracker(np.array(resting), len(self._mvs))
        self._skipped = 0

    def skip(self, samples: int) -> None:
        self._skipped += samples

    def gains_towards(self, moves: Array) -> Trend:
        """The mean gains on the way from the present inputs to the end of these MV moves."""
        here = self._inputs.coming
        return self._estimator.gains_between(here, here + np.pad(moves, (0, len(self._dvs))))

    def take_over_from(self, old: "Observer") -> None:
        for name in self._screens.keys() & old._screens.keys():
            self._screens[name].take_over_from(old._screens[name])

    def recall(self, state: Mapping[str, Any], names: Collection[str], samples: float) -> None:
        for name in self._screens.keys() & state["screens"].keys() & set(names):
            self._screens[name].recall(state["screens"][name], samples * self._sample_time)

    def stale(self) -> list[str]:
        return [name for name, screen in self._screens.items() if screen.stale]

    def _scaled(self, readings: Readings, names: list[str]) -> Array:
        values = []
        for name in names:
            (low, high), value = self._valid.get(name, (-math.inf, math.inf)), readings.get(name)
            scaled = self._scale[name].of(value) if value is not None and low <= value <= high else math.nan
            values.append(scaled if math.isfinite(scaled) else math.nan)
        return np.array(values, dtype=float)

    def _advance(self, before: Array, hidden: Array, ages: Array) -> None:
        """Bring the model up to the present. The last two are as `InputTracker.follow` returns them."""
        estimator, acted = self._estimator, self._inputs.acted
        # By the end of the longest horizon the model has played out.
        for start in [before] + [acted] * min(self._skipped, LONGEST_HORIZON):
            self._dv_effect.advance(acted - start, estimator.advance(start, acted))
        self._gaps.elapse(1 + self._skipped)
        if not np.count_nonzero(hidden):
            return
        # A move that a CV's readings have shown is in the filters already, and must not count twice.
        watched = ages - self._gaps.since[:, None]
        shown = np.abs(estimator.shown(acted - hidden, acted, watched)) > self._noise[:, None]
        shown[:, len(self._mvs) :] |= watched[:, len(self._mvs) :] > 0  # a DV's own fault never kicks
        if np.count_nonzero(hidden := hidden * ~shown.any(axis=0)):
            estimator.backdate(acted - hidden, acted, np.minimum(ages, LONGEST_HORIZON) * (hidden != 0))

    def _correct(self, readings: Array, expected: Array, ages: list[int]) -> None:
        """Take in readings, each sampled so many samples ago."""
        estimator, late = self._estimator, np.array(ages)
        jump, absent = self._gaps.take(readings, expected, late)
        if np.count_nonzero(jump):
            estimator.shift(jump)
        for index in late.nonzero()[0].tolist():
            estimator.correct_late(index, ages[index], readings[index])
        if np.count_nonzero(absent):
            estimator.discount(absent, self._inputs.acted, self._integrating)
        estimator.correct(np.where(late, np.nan, readings))

    def observe(
        self, readings: Readings, measured: Readings, markers: Readings, now: float | None
    ) -> Observation:
        estimator, inputs = self._estimator, self._inputs
        held, outputs = self._scaled(readings, self._mvs), self._scaled(readings, self._cvs)
        before, hidden, hidden_for = inputs.follow(
            held, self._scaled(measured, self._mvs), self._scaled(readings, self._dvs), self._skipped
        )
        self._advance(before, hidden, hidden_for)

        predicted, notices = estimator.estimate, []
        ages = [0] * len(outputs)
        for name, screen in self._screens.items():
            index = self._cvs.index(name)
            screen.age += (1 + self._skipped) * self._sample_time
            value, outputs[index] = readings.get(name), np.nan
            if value is None or np.isnan(scaled := self._scaled(readings, [name])[0]):
                continue
            marker = markers.get(name, None)
            if (
                age := screen.age_if_new(
                    value, math.nan if name in markers and marker is None else marker, now
                )
            ) is None:
                continue
            if not -self._sample_time <= age <= screen.settings.max_age:
                notices.append(f"{name}: the result {value:g} is discarded, as its age is {age:g} s")
                continue
            late = max(0, round(age / self._sample_time))
            expected = estimator.estimate_at(index, late)
            if not screen.believes(error := value - self._scale[name].value(expected)):
                notices.append(
                    f"{name}: the result {value:g} is {error:+g} from the prediction, and awaits a second"
                )
                continue
            screen.age, outputs[index], predicted[index] = min(screen.age, age), scaled, expected
            if np.isfinite(expected):  # else it was sampled before the CV was first known
                ages[index] = late
        self._correct(outputs, predicted, ages)
        self._skipped = 0

        by_model = np.array([estimator.modelled_at(*place) for place in enumerate(ages)])
        read, expected, alone = self._cv_scales.values(np.array([outputs, predicted, by_model])).tolist()
        errors, modelled, by_dvs = {}, {}, {}
        for index, name in enumerate(self._cvs):
            if math.isfinite(error := read[index] - expected[index]):
                errors[name], modelled[name] = error, alone[index]
                by_dvs[name] = self._dv_effect.at(index, ages[index])
        positions = inputs.coming.copy()
        positions[: len(held)] = np.where(np.isnan(held), positions[: len(held)], held)
        forecast = estimator.predict(inputs.acted, inputs.coming)
        return Observation(
            *(estimator.estimate, forecast, positions, inputs.seen, estimator.weights),
            *(errors, modelled, by_dvs, tuple(notices)),
            *(outputs, np.array(ages), inputs.acted - before),
        )
