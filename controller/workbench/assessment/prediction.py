"""The free run of a linear or SMLP model over a whole trajectory at once, in engineering units."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from controller.core.arrays import Array
from controller.core.model.build import build_blend, build_submodel
from controller.core.model.scaling import scales
from controller.settings.schema import Config


@dataclass(frozen=True)
class Weights:
    """The blend along one trajectory. Held fixed, it makes the model linear."""

    inputs: Array  # (sub-model, sample, input)
    outputs: Array  # (sub-model, sample)
    along: Array  # the scaled inputs, with the start as a first row


class Predictor:
    """Starts at rest at `start`. Inputs are (sample, MVs and DVs), for up to `samples` samples."""

    def __init__(self, config: Config, start: dict[str, float], samples: int) -> None:
        scale, variables = scales(config), config.cv | config.mv
        self._inputs = [scale[name] for name in (*config.mv, *config.dv)]
        self._outputs = [scale[name] for name in config.cv]
        self._transformed = any(variable.transform for variable in variables.values())
        self._spans = np.array([each.span for each in self._inputs])
        self._first_inputs = np.array([scale[name].of(start[name]) for name in (*config.mv, *config.dv)])
        self._first_outputs = np.array([scale[name].of(start[name]) for name in config.cv])
        self._blend = build_blend(config)
        submodels = [build_submodel(config, settings) for settings in config.model.submodels]
        self.steps = np.array([model.responses(samples).dense() for model in submodels])  # scaled
        self.linear = len(submodels) == 1 and not self._transformed
        self._length = fft.next_fast_len(2 * samples, real=True)
        self._spectra = fft.rfft(np.diff(self.steps, axis=1, prepend=0), self._length, axis=1)

    def _scaled(self, inputs: Array) -> Array:
        """With the start as a first row."""
        if self._transformed:
            scaled = np.array(
                [list(map(s.of, column)) for s, column in zip(self._inputs, inputs.T, strict=True)]
            )
            return np.vstack([self._first_inputs, scaled.T])
        return np.vstack([self._first_inputs, inputs / self._spans])

    def _spectrum(self, moves: Array) -> Array:
        return np.asarray(fft.rfft(moves, self._length, axis=1))

    def _increments(self, moves: Array) -> Array:
        """From (sub-model, sample, input) to (sub-model, sample, CV)."""
        product = (self._spectra @ self._spectrum(moves)[..., None])[..., 0]
        return np.asarray(fft.irfft(product, self._length, axis=1)[:, : moves.shape[1]])

    def weights(self, inputs: Array, known: Weights | None = None) -> Weights:
        """`known` are those of a similar trajectory, and only save time."""
        blend, scaled = self._blend, self._scaled(inputs)
        whole = np.ones((len(blend.points), *inputs.shape))
        factors = whole[..., 0].copy()
        if len(blend.points) == 1:
            return Weights(whole, factors, scaled)
        if blend.method == "per-input":
            # Each input is weighed on its own, so any set of moves can pass as the inputs of one sample.
            new = scaled != (known.along if known else np.nan)
            times, columns = (new[:-1] | new[1:]).nonzero()
            blend = replace(blend, points=blend.points[:, columns], polynomials=blend.polynomials[:, columns])
            split = known.inputs.copy() if known else whole
            before, after = scaled[times, columns], scaled[times + 1, columns]
            split[:, times, columns] = blend.shares(before, after, self._first_outputs).inputs
            return Weights(split, factors, scaled)
        increments, outputs = self._increments(whole * np.diff(scaled, axis=0)), self._first_outputs
        for sample in range(len(inputs)):
            factors[:, sample] = blend.shares(scaled[sample], scaled[sample + 1], outputs).outputs
            outputs = outputs + factors[:, sample] @ increments[:, sample]
        return Weights(whole, factors, scaled)

    def changes(self, inputs: Array, weights: Weights | None = None) -> Array:
        """(sample + 1, CV): how far each CV has come from the start, scaled."""
        weights = weights or self.weights(inputs)
        increments = self._increments(weights.inputs * np.diff(self._scaled(inputs), axis=0))
        changes = (weights.outputs[..., None] * increments).sum(axis=0).cumsum(axis=0)
        return np.vstack([0 * changes[0], changes])

    def changes_by_input(self, inputs: Array) -> Array:
        """The same, split along a last axis by the input that caused them."""
        weights = self.weights(inputs)
        alone = (replace(weights, inputs=weights.inputs * unit) for unit in np.eye(inputs.shape[1]))
        return np.stack([self.changes(inputs, each) for each in alone], axis=-1)

    def values(self, changes: Array) -> Array:
        """The CVs after these changes."""
        if not self._transformed:
            return np.asarray((self._first_outputs + changes) * [scale.span for scale in self._outputs])
        scaled = (self._first_outputs + changes).T
        return np.array([scale.values(row) for scale, row in zip(self._outputs, scaled, strict=True)]).T
