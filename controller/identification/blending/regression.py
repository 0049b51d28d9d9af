"""The degradation polynomials that give the least free-run error."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from controller.arrays import Array
from controller.identification.free_run import FreeRun
from controller.identification.model import Model
from controller.identification.weighting import own_increments

ORDERS = (2, 3, 4)
_BOUND = 7.0  # on the logarithm of a coefficient
_PULL = 1e-3  # towards the first guess, against an error of 1 there: a common factor changes nothing
_EVALUATIONS = 30


def first_guess(model: Model, order: int) -> Array:
    return np.tile([*[0.1] * order, 1.0], (*model.coefficients.shape[:2], 1))


def regress(model: Model, runs: Sequence[FreeRun], outputs: Sequence[int], order: int) -> Model:
    """The gradient comes from one backward pass, so its cost does not grow with the coefficients."""
    guess = np.log(first_guess(model, order))
    errors = [_Error(model, run, outputs) for run in runs]
    size = sum(error(np.exp(guess))[0] for error in errors) + 1e-300

    def objective(flat: Array) -> tuple[float, Array]:
        logarithms = flat.reshape(guess.shape)
        values, gradients = zip(*(error(np.exp(logarithms)) for error in errors), strict=True)
        away = logarithms - guess
        value = sum(values) / size + _PULL * np.mean(away**2)
        return value, (sum(gradients) / size + 2 * _PULL * away / away.size).ravel()

    bounds, options = [(-_BOUND, _BOUND)] * guess.size, {"maxfun": _EVALUATIONS, "ftol": 1e-4}
    best = minimize(objective, guess.ravel(), jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return replace(model, polynomials=np.exp(best.x.reshape(guess.shape)))


class _Error:
    """Half the sum of squared errors over one stretch, and its gradient by the coefficients' logarithms."""

    def __init__(self, model: Model, run: FreeRun, outputs: Sequence[int]) -> None:
        self._model, self._run, self._outputs = model, run, outputs
        whole_moves = () if run.weighting.splits_moves else outputs
        self._own = {output: own_increments(model, run.weighting.moves, output) for output in whole_moves}

    def __call__(self, polynomials: Array) -> tuple[float, Array]:
        weighting = self._run.weighting
        weighting.set_polynomials(polynomials)
        total, by_weight = 0.0, np.zeros_like(weighting.weights)
        for output in self._outputs:
            run, own = self._run.outputs[output], self._own.get(output)
            increments = (
                weighting.increments(output) if own is None else (weighting.weights[0] * own).sum(axis=0)
            )
            errors = run.errors(increments)
            total += errors @ errors / 2
            pull = run.pull(errors)
            if own is not None:
                by_weight[0] += pull * own
                continue
            for index, sub in enumerate(self._model.submodels):
                for source, channel in enumerate(sub.rows[output]):
                    if channel is not None:  # a filter's transpose is the same filter, run backwards
                        by_weight[source, index] += (
                            channel.respond(pull[::-1])[::-1] * weighting.moves[:, source]
                        )
        return total, weighting.gradient(by_weight)
