"""A coarse model, learnt as the test goes. It tells whose steps moved a CV, and which way to lean."""

import numpy as np

from controller.core.arrays import Array

_LAGS = np.array([1.0, 3.0, 8.0, 20.0, 50.0, 130.0])  # samples; in series, so that they mimic dead time too
_RAMP = 0.01  # of the integrator that follows them, in a sample
_TERMS = len(_LAGS) + 1
_DRIFT = 15.0  # samples; both sides are taken against their mean over so long, which removes drift
_RIDGE = 0.02


def _chain() -> tuple[Array, Array]:
    """A and b of x' = A x + b u, for one input."""
    transition, entry = np.eye(_TERMS), np.zeros(_TERMS)
    source, feed = np.zeros(_TERMS), 1.0
    for term, pole in enumerate(np.exp(-1 / _LAGS)):
        transition[term] = pole * transition[term] + (1 - pole) * source
        entry[term] = (1 - pole) * feed
        source, feed = transition[term], entry[term]
    entry[-1] = _RAMP
    return transition, entry


_TRANSITION, _ENTRY = _chain()


class RoughModel:
    """Each channel is a weighted sum of fixed responses, so one regression serves every CV.

    Inputs are deviations from their start, in amplitudes. Matrices are (CV, input).
    """

    def __init__(self, inputs: int, outputs: int) -> None:
        self._state, self._of_steps = np.zeros((inputs, _TERMS)), np.zeros((inputs, _TERMS))
        size = inputs * _TERMS
        self._products, self._mean = np.zeros((size + outputs, size)), np.zeros(size + outputs)
        self._squares, self._count = np.zeros(outputs), 0
        self._weights: Array = np.zeros((outputs, inputs, _TERMS))
        self._covariance: Array = np.zeros((inputs, _TERMS, _TERMS))
        self._variance: Array = np.zeros(outputs)

    def follow(self, inputs: Array, steps: Array, outputs: Array, memory: float) -> None:
        """`steps` is the part of `inputs` that is test signal. It is blamed for `memory` samples."""
        self._state = self._state @ _TRANSITION.T + np.outer(inputs, _ENTRY)
        self._of_steps = self._of_steps @ _TRANSITION.T + np.outer(steps, _ENTRY)
        self._of_steps[:, -1] *= 1 - 1 / memory
        size = self._state.size
        row = np.concatenate([self._state.ravel(), outputs]) - self._mean
        self._mean += row / _DRIFT
        self._products += np.outer(row, row[:size])
        self._squares += row[size:] ** 2
        self._count += 1

    def fit(self, sizes: Array) -> None:
        """`sizes` are those of the steps now being made, which say how large a gain is likely."""
        size, each = self._state.size, np.arange(len(sizes))
        inverse = np.linalg.inv(self._products[:size] + np.diag(np.repeat(_RIDGE * sizes**2, _TERMS)))
        weights = self._products[size:] @ inverse
        unexplained = self._squares - (weights * self._products[size:]).sum(axis=1)
        self._variance = np.maximum(unexplained, 0) / max(self._count, 1)
        self._covariance = inverse.reshape(*self._state.shape, *self._state.shape)[each, :, each, :]
        self._weights = weights.reshape(self._weights.shape)

    def effects_of_steps(self) -> Array:
        """How far each input's steps have put each CV from where it would be."""
        return np.asarray((self._weights * self._of_steps).sum(axis=2))

    def step_response(self, samples: int) -> tuple[Array, Array]:
        """So long after a step of one amplitude; and its standard error."""
        _, reached = _ahead(samples)
        spread = np.einsum("k,jkl,l->j", reached, self._covariance, reached)
        return self._weights @ reached, np.sqrt(np.outer(self._variance, np.maximum(spread, 0)))

    def change_to_come(self, inputs: Array, samples: int) -> Array:
        """Of each CV, if the inputs stood at these values for so long."""
        decay, reached = _ahead(samples)
        change = self._state @ decay.T + np.outer(inputs, reached) - self._state
        return np.asarray((self._weights * change).sum(axis=(1, 2)))


def _ahead(samples: int) -> tuple[Array, Array]:
    whole = np.block([[_TRANSITION, _ENTRY[:, None]], [np.zeros(_TERMS), np.ones(1)]])
    power = np.linalg.matrix_power(whole, samples)
    return power[:-1, :-1], power[:-1, -1]
