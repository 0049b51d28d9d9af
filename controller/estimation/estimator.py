"""The SMLP model together with the filters that tie it to the measurements."""

from collections.abc import Sequence

import numpy as np

from controller.arrays import Array
from controller.estimation.filters import ResidualFilter
from controller.model.smlp import Smlp
from controller.model.weights import Shares


class Estimator:
    """yhat = y + sum_i alpha_i cy_i. Corrections are averaged: adding them counts a reading n times."""

    def __init__(self, model: Smlp, filters: Sequence[ResidualFilter], outputs: int) -> None:
        self._model, self._filters = model, filters
        self._modelled = np.full(outputs, np.nan)  # a CV is unknown until its first reading
        self.weights = np.full(len(filters), 1 / len(filters))

    @property
    def estimate(self) -> Array:
        return np.asarray(self._modelled + self.weights @ np.array([f.correction for f in self._filters]))

    def _shares(self, before: Array, after: Array) -> Shares:
        blend, outputs = self._model.blend, self.estimate
        if blend.method == "outputs":
            outputs = np.where(np.isnan(outputs), blend.points.mean(axis=0), outputs)
        return blend.shares(before, after, outputs)

    def advance(self, before: Array, after: Array) -> None:
        """Pass one sample, at whose start the inputs moved from `before` to `after`."""
        shares = self._shares(before, after)
        self._modelled = self._modelled + self._model.advance(after - before, shares)
        self.weights = shares.overall
        for residual_filter in self._filters:
            residual_filter.advance()

    def correct(self, readings: Array) -> None:
        residual = readings - self._modelled
        for residual_filter in self._filters:
            residual_filter.correct(residual)
        first = np.isnan(self._modelled)
        corrections = self.weights @ np.array([f.correction for f in self._filters])
        self._modelled[first] = (readings - corrections)[first]

    def predict(self, before: Array, after: Array) -> tuple[Array, Array]:
        """The outputs if the inputs move to `after` and stay, and the step response from there."""
        shares = self._shares(before, after)
        steps = self._model.step_response(shares)
        drift = np.tensordot(self.weights, np.array([f.drift() for f in self._filters]), axes=1)
        return self.estimate + self._model.free_response(shares) + steps @ (after - before) + drift, steps
