"""What each channel of the model should have done over a record, if it is stretched, shifted or scaled."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from controller.core.arrays import Array
from controller.core.model.build import build_blend, build_submodel
from controller.core.model.scaling import Scale, scales
from controller.core.model.weights import Blend
from controller.settings.limits import LONGEST_HORIZON
from controller.settings.schema import Config
from controller.workbench.data import usable
from controller.workbench.data.record import Record

_LONGEST_HOLE = 5  # samples over which an input that was not read is taken to have stayed
_SHORTEST = 30


@dataclass(frozen=True)
class Response:
    """One channel's step response in each sub-model, (sub-model, sample), from the instant of the move."""

    steps: Array
    integrates: bool

    @cached_property
    def _shape(self) -> Array:
        return np.abs(np.diff(self.steps, axis=1, prepend=0) if self.integrates else self.steps)

    @cached_property
    def dead_times(self) -> Array:
        return np.asarray(np.maximum((self._shape > 1e-9 * self._shape.max()).argmax(axis=1) - 1, 0))

    @cached_property
    def time(self) -> float:
        """Samples in which it does 63 % of what it will, with the dead time."""
        shape = self._shape[self._shape.max(axis=1).argmax()]
        return float((shape >= 0.63 * shape.max()).argmax())

    def size(self, within: int) -> float:
        return float(np.abs(self.steps[:, : within + 1] if self.integrates else self.steps).max())

    def until(self, samples: int) -> Array:
        times, last = np.arange(samples + 1), self.steps.shape[1] - 1
        beyond = np.maximum(times - last, 0) * np.diff(self.steps[:, -2:])
        return np.asarray(self.steps[:, np.minimum(times, last)] + beyond)

    def altered(self, later: float, log_stretch: float) -> Array:
        """With so many samples more dead time, and with its lags longer by that logarithm."""
        times, stretch = np.arange(self.steps.shape[1]), np.exp(log_stretch)
        rows = []
        for steps, dead in zip(self.steps, self.dead_times.tolist(), strict=True):
            own = dead + (times - max(dead + later, 0)) / stretch
            beyond = np.maximum(own - times[-1], 0) * (steps[-1] - steps[-2])
            rows.append((np.interp(own, times, steps) + beyond) * (stretch if self.integrates else 1))
        return np.array(rows)


def model_responses(config: Config) -> dict[tuple[int, int], Response]:
    """By CV and input, for the channels that are not empty."""
    models = [build_submodel(config, each) for each in config.model.submodels]
    found: dict[tuple[int, int], Array] = {}
    for index, model in enumerate(models):
        own = model.responses(LONGEST_HORIZON)
        for pair, steps in zip(
            zip(own.outputs.tolist(), own.inputs.tolist(), strict=True), own.steps.T, strict=True
        ):
            if steps.any():
                found.setdefault(pair, np.zeros((len(models), LONGEST_HORIZON + 1)))[index, 1:] = steps
    slopes = np.max([np.abs(model.gains.slope) for model in models], axis=0)
    responses = {}
    for pair, steps in sorted(found.items()):
        integrates = bool(slopes[pair] > 1e-9 * np.abs(steps).max())
        bends = np.abs(np.diff(steps, 1 + integrates, axis=1)).max(axis=0)
        moving = np.flatnonzero(bends > 1e-4 * bends.max()).max(initial=0)
        responses[pair] = Response(steps[:, : 2 * moving + 40], integrates)  # with room to be stretched
    return responses


class Stretch:
    """Samples with no break in the inputs, scaled. A row's inputs act on its outputs, which may be NaN."""

    def __init__(self, inputs: Array, outputs: Array, blend: Blend) -> None:
        self.inputs, self.outputs, self._blend = inputs, outputs, blend
        self.moves, count = np.diff(inputs, axis=0, prepend=inputs[:1]), len(blend.points)
        self._shares, self._weights = np.ones((count, *inputs.shape)), np.ones((count, len(inputs)))
        if count > 1:
            path = np.column_stack([usable.held(values) for values in outputs.T])
            path = (
                np.where(np.isnan(path), blend.points.mean(axis=0), path)
                if blend.method == "outputs"
                else path
            )
            for sample, (after, move) in enumerate(zip(inputs, self.moves, strict=True)):
                shares = blend.shares(after - move, after, path[max(sample - 1, 0)])
                self._shares[:, sample], self._weights[:, sample] = shares.inputs, shares.outputs
        self._length = next_fast_len(len(inputs) + min(len(inputs), LONGEST_HORIZON), real=True)
        self._spectra: dict[int, Array] = {}

    def first(self, share: float) -> "Stretch":
        end = round(share * len(self.inputs))
        return Stretch(self.inputs[:end], self.outputs[:end], self._blend)

    def effect(self, source: int, steps: Array) -> Array:
        """(..., sample), for step responses (..., sub-model, sample)."""
        count = len(self.inputs)
        if source not in self._spectra:
            self._spectra[source] = rfft(self._shares[:, :, source] * self.moves[:, source], self._length)
        # Second differences die away even for an integrator, so nothing is cut off at their end.
        bends = np.diff(np.diff(steps), prepend=0)[..., :count]
        rates = irfft(rfft(bends, self._length) * self._spectra[source], self._length)[..., :count].cumsum(
            axis=-1
        )
        return np.asarray((rates * self._weights).sum(axis=-2).cumsum(axis=-1))


def stretches_of(config: Config, records: Sequence[Record]) -> list[Stretch]:
    """An input that a record never has is taken to have stood still."""
    scale, blend, found = scales(config), build_blend(config), []
    for record in records:
        inputs, known = [], np.ones(len(record.columns[next(iter(config.cv))]), dtype=bool)
        for name in config.mv | config.dv:
            values = _scaled(record.columns[name], scale[name])
            if np.isnan(values).all():
                values[:] = scale[name].of(scale[name].middle)
            for start, end in usable.true_runs(np.isnan(values)):
                known[start:end] &= end - start <= _LONGEST_HOLE
            inputs.append(
                usable.a_sample_later(usable.held(values)) if name in config.dv else usable.held(values)
            )
        outputs = np.column_stack([_readings(config, record, name, scale[name]) for name in config.cv])
        found += [
            Stretch(np.column_stack(inputs)[start:end], outputs[start:end], blend)
            for start, end in usable.true_runs(known)
            if end - start >= _SHORTEST
        ]
    return found


def _scaled(values: Array, scale: Scale) -> Array:
    scaled = values / scale.span if scale.plain else np.array([scale.of(value) for value in values.tolist()])
    return np.where(np.isfinite(scaled), scaled, np.nan)


def _readings(config: Config, record: Record, name: str, scale: Scale) -> Array:
    """Each once, when it was sampled: not what a historian has drawn, nor a result that is held."""
    values = np.where(record.stored.get(name, True), _scaled(record.columns[name], scale), np.nan)
    if (analyser := config.cv[name].analyser) and (values[1:] == values[:-1]).any():
        late = min(round(analyser.delay / config.sample_time), len(values))
        new = np.where(np.diff(usable.held(values), prepend=np.nan) != 0, values, np.nan)
        return np.append(new[late:], np.full(late, np.nan))
    return values
