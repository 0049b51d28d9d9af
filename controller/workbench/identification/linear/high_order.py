"""Channels of more than two poles, where they validate clearly better than the simple ones.

The black boxes are fitted without each quarter of the record in turn, and are mixed in the proportions that
predict those quarters best (stacking). The mix is then reduced, channel by channel.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import nnls
from scipy.signal import oaconvolve

from controller.core.arrays import Array
from controller.settings.limits import LONGEST_HORIZON
from controller.workbench.identification.linear.black_boxes import BlackBox, BlackBoxes
from controller.workbench.identification.linear.fir import Fir, start_shapes
from controller.workbench.identification.linear.least_squares import LeastSquares, Projection, energies
from controller.workbench.identification.linear.validation import simulates_better
from controller.workbench.identification.model import Transfer
from controller.workbench.reduction import reduce_steps

_FOLDS, _BLOCKS = 4, 12
_WORTHWHILE, _OVERWHELMING = 0.9, 0.25  # of the simple model's mean square error
_GOOD_ENOUGH = 0.02  # a simple model's error, against the output's spread
_EVIDENCE = 15.0  # in deviance, that the simple model misses something
_NOISE_TERMS = 20  # so much of a black box is noise, and no loss
_UNPROVEN = 0.1  # of the mean square error, that a channel must explain if nothing else has shown it
_REDUCTION = 0.005  # of the mean square error, that the reduction of each channel may add


class _Errors:
    """Turns impulse responses into errors, filtered as the criterion says, from the best start."""

    def __init__(
        self, criterion: LeastSquares, sources: Sequence[int], simple: Mapping[int, Transfer]
    ) -> None:
        self.criterion, self._sources = criterion, sources
        self.project = Projection(
            criterion, criterion.starts(start_shapes(simple), offset=True), by_segment=True
        )

    def responses(self, source: int, pulses: Array) -> Array:
        """A row for each row of `pulses`."""
        data = self.criterion.data
        parts = [
            oaconvolve(signal[None], pulses, axes=1)[:, : len(signal)]
            for signal in data.split(data.inputs[source])
            if len(signal)
        ]
        return self.project(self.criterion.whiten(self.criterion.pick(np.hstack(parts))))

    def __call__(self, models: Array) -> Array:
        """(model, sample), for (model, source, sample)."""
        criterion = self.criterion
        errors = self.project.target - sum(
            self.responses(source, models[:, place]) for place, source in enumerate(self._sources)
        )
        if criterion.unsettled:  # the inputs may have stood anywhere before each segment
            ages = np.minimum(criterion.data.age[criterion.samples], models.shape[2] - 1)
            for own, pulses in zip(errors, models, strict=True):
                rows = criterion.whiten(pulses.cumsum(axis=1).take(ages, axis=1))
                own[:] = Projection(criterion, rows, by_segment=True, after=self.project)(own[None])[0]
        return np.asarray(errors)


def _mix(errors: Array) -> Array:
    """Shares that sum to 1."""
    factor = np.linalg.qr(errors.T, mode="r")
    weight = 1e3 * np.sqrt(energies(errors).min())
    shares = nnls(np.vstack([factor, np.full(len(errors), weight)]), np.eye(len(factor) + 1)[-1] * weight)[0]
    return np.asarray(shares / shares.sum())


def high_order_channels(
    fir: Fir, simple: Mapping[int, Transfer], closed_loop: bool
) -> dict[int, Transfer] | None:
    """None if the `simple` channels are as good. Intervals are left for the caller to give."""
    if fir.gain_over_model < _EVIDENCE or any(channel.integrates for channel in simple.values()):
        return None
    criterion, sources = fir.criterion, fir.sources
    length = min(criterion.data.longest, LONGEST_HORIZON)
    pulse = np.eye(1, length)[0]
    plain = np.array([simple[source].respond(pulse) if source in simple else 0 * pulse for source in sources])
    filtered, raw = (
        _Errors(each, sources, simple) for each in (criterion, replace(criterion, noise=None, drifting=False))
    )
    if energies(raw(plain[None]))[0] < _GOOD_ENOUGH**2 * energies(raw.project.target)[0]:
        return None

    delays = [int(0.8 * simple[s].delay) if s in simple and simple[s].delay > 10 else 0 for s in sources]
    boxes: list[BlackBox] = [*BlackBoxes(criterion, sources, delays, length).each(closed_loop)]
    boxes.append(lambda mask: fir.pulses(~mask[criterion.samples], length))
    folds = np.full(len(criterion.used), -1)
    folds[criterion.samples] = own_folds = (
        np.arange(len(criterion.samples)) * _BLOCKS // len(criterion.samples) % _FOLDS
    )
    fits = [[box(criterion.used & (folds != fold)) for fold in range(_FOLDS + 1)] for box in boxes]
    models = np.array([each for each in fits if all(own is not None for own in each)])

    def held_back(view: _Errors) -> Array:
        errors = np.empty((len(models), len(own_folds)))
        for fold in range(_FOLDS):
            errors[:, own_folds == fold] = view(models[:, fold])[:, own_folds == fold]
        return errors

    view, errors = filtered, held_back(filtered)
    shares = _mix(errors)
    of_simple = energies(filtered(plain[None]))[0]
    wins = np.sum((shares @ errors) ** 2) < _WORTHWHILE * of_simple
    if not closed_loop:  # under feedback, simulation error favours a wrong model
        free = held_back(raw)
        own = _mix(free)
        # A free run is also bettered by following a drift, which the filtered error shows up.
        share = _WORTHWHILE if np.sum((own @ errors) ** 2) < of_simple else _OVERWHELMING
        if simulates_better(own @ free, raw(plain[None])[0], share):
            wins = True
            if simulates_better(own @ free, shares @ free, 1.0):
                view, errors, shares = raw, free, own
    if not wins:
        return None
    tolerance = max(_REDUCTION, _NOISE_TERMS / errors.shape[1] / np.sqrt(len(sources))) * np.sum(
        (shares @ errors) ** 2
    )
    mixed = np.tensordot(shares, models[:, -1], 1)
    reduced = {
        source: _reduced(view, source, own, tolerance) for source, own in zip(sources, mixed, strict=True)
    }
    bands, least = fir.bands(), _UNPROVEN * np.sum((shares @ errors) ** 2)
    return {
        source: channel
        for (source, channel), own in zip(reduced.items(), mixed, strict=True)
        if channel
        and (
            source in simple
            or bands[source].shows_an_effect
            or energies(view.responses(source, own[None]))[0] > least
        )
    }


def _reduced(view: _Errors, source: int, pulses: Array, tolerance: float) -> Transfer | None:
    """Near in what it does with this record's input and, for what that leaves open, in its step response."""
    effect, steps = energies(view.responses(source, pulses[None]))[0], pulses.cumsum()
    if effect < tolerance:
        return None
    weight = np.sqrt(0.3 * effect / (steps @ steps))

    def weigh(rows: Array) -> Array:
        return np.hstack([view.responses(source, np.diff(rows, prepend=0)), weight * rows])

    found = reduce_steps(steps, tolerance, weigh)
    return Transfer(found.num, found.den, found.delay, (float(found.num[-1]),) * 2)
