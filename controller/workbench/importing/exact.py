"""The continuous channel whose step response passes through given samples. Time is counted in samples."""

import warnings

import numpy as np
from scipy.linalg import logm
from scipy.optimize import brentq

from controller.core.arrays import Array
from controller.settings.limits import HIGHEST_ORDER
from controller.workbench.importing.realisation import Matrices, Transfer, transfer_of

_HANKEL_SIZE = 120
INTEGRATOR = 1e-7  # per sample: a slower pole is an integrator that was rounded


def unsampled(system: Matrices) -> Matrices | None:
    """The inverse of a zero-order hold. A pole at zero or on the negative axis has none."""
    states, inputs = system.b.shape
    if not states:
        return system
    poles = np.linalg.eigvals(system.a)
    if np.abs(poles).min() < 1e-8 or np.abs(np.angle(poles)).max() > 0.99 * np.pi:
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about accuracy, which is checked below
        whole = np.real(logm(np.block([[system.a, system.b], [np.zeros((inputs, states)), np.eye(inputs)]])))
    found = Matrices(whole[:states, :states], whole[:states, states:], system.c, system.d)
    pairs = zip(found.held(1.0), (system.a, system.b), strict=True)
    return (
        found
        if all(np.abs(own - given).max() <= 1e-9 * np.abs(given).max() for own, given in pairs)
        else None
    )


def through_samples(steps: Array, faintest: float) -> Transfer | None:
    """`steps` starts at the sample of the step. A mode below `faintest` of its size counts as rounding."""
    size = np.abs(steps).max()
    first = int(np.argmax(np.abs(steps) > 1e-12 * size))
    # Many lags in series start more gently than that; rounding noise does not rise steadily from zero.
    begun = int(np.argmax(steps != 0))
    if (np.diff(np.abs(steps[begun : first + 1])) > 0).all():
        first = begun
    tail = _realised(steps[first:] / size, faintest)
    if tail is None or (tail := unsampled(tail)) is None:
        return None
    early = _start(tail) if first and len(tail.a) else None
    if early is not None:
        tail = Matrices(tail.a, tail.held(-early)[0] @ tail.b, tail.c, np.zeros((1, 1)))
    found = transfer_of(tail, INTEGRATOR)
    return Transfer(found.num * size, found.den, first - (early or 0.0))


def _realised(steps: Array, faintest: float) -> Matrices | None:
    """By Ho and Kalman's method, from rows of the Hankel matrix that thin out with time."""
    pulses = np.diff(steps)
    places = np.unique(np.geomspace(20, 20 + (len(pulses) - 2) // 2, _HANKEL_SIZE).round().astype(int)) - 20
    places = np.union1d(places, np.arange(HIGHEST_ORDER))
    root = np.sqrt(np.gradient(places))
    hankel, later = (np.outer(root, root) * pulses[np.add.outer(places, places) + k] for k in (0, 1))
    left, values, right = np.linalg.svd(hankel)
    if (order := int(np.sum(values > faintest))) > HIGHEST_ORDER:
        return None
    left, half, right = left[:, :order], np.sqrt(values[:order]), right[:order]
    a = left.T @ later @ right.T / np.outer(half, half)
    return Matrices(a, half[:, None] * right[:, :1] / root[0], left[:1] * half / root[0], steps[None, :1])


def _start(tail: Matrices) -> float | None:
    """How long before its first sample the response left zero; None if it jumped."""

    def value(early: float) -> float:
        return float((tail.c @ tail.held(-early)[1] + tail.d)[0, 0])

    def slope(early: float) -> float:
        return float((tail.c @ tail.held(-early)[0] @ tail.b)[0, 0])

    zero = np.clip(1e-3 * abs(tail.d[0, 0]), 1e-11, 1e-8)
    if abs(value(1.0)) < zero:
        return 1.0
    grid = np.linspace(0, 1, 21)
    for function in (slope, value):  # two lags in series touch zero without crossing it
        for at in np.flatnonzero(np.diff(np.sign([function(each) for each in grid]))):
            if abs(value(early := brentq(function, grid[at], grid[at + 1]))) < zero:
                return float(early)
    return None
