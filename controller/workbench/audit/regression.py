"""Fits each channel's error by the prediction-error method, which feedback does not bias.

    reading = sum_j ratio_j * (channel_j, later_j, stretch_j) input_j + disturbance

The disturbance's next change is foretold from its own past, and from the past of the other CVs'
disturbances: a load may reach one CV first, and the moves then answer it before it reaches another. What
cannot be foretold is independent of every earlier move, so only a true model error can explain it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from controller.core.arrays import Array
from controller.workbench.audit.effects import Response, Stretch

RATIO, LATER, STRETCH = range(3)
_FEWEST_READINGS = 60
_LAGS, _MEMORIES = 3, (3, 8, 20, 50, 150)  # readings: of a disturbance's past, as it is and averaged
_MOST_OTHERS = 6
_STEPS = 6
_NUDGES = 0.5, 0.05  # of the dead time and of the stretch
_JUMP = 40.0  # chi-square that another dead time must gain
_BLOCKS = 24
_FINEST = 1e-4  # of its range: no reading is better than this
_TAILS = 5.0  # Student's degrees of freedom: a load that steps is one large error


@dataclass(frozen=True)
class Candidate:
    """A channel to be fitted. One that the model lacks borrows a response, and starts at a ratio of 0."""

    response: Response
    like: int | None = None  # the input whose response it has borrowed
    free: tuple[int, ...] = (RATIO, LATER, STRETCH)

    @property
    def missing(self) -> bool:
        return self.like is not None

    @property
    def start(self) -> Array:
        return np.array([float(not self.missing), 0.0, 0.0])

    @property
    def spreads(self) -> Array:
        """Before any data. That of a ratio is so wide that it only keeps the equations solvable."""
        spreads = [0.2, 0, 0] if self.missing else [5.0, 1 + 0.2 * self.response.time, 0.25]
        return np.asarray(np.maximum(np.isin(range(3), self.free) * spreads, 1e-3))


@dataclass(frozen=True)
class ChannelFit:
    values: Array  # by RATIO, LATER and STRETCH
    errors: Array  # standard


class _Row:
    """One CV."""

    def __init__(self, cv: int, channels: Mapping[int, Candidate], stretches: Sequence[Stretch]) -> None:
        self.channels, self._stretches = channels, stretches
        self.values = np.array([each.start for each in channels.values()]).reshape(-1, 3)
        self.errors = np.full(self.values.shape, np.inf)
        self.readings = np.concatenate([each.outputs[:, cv] for each in stretches])
        # With no noise at all, a filter could foretell the errors, and the model's response with them.
        self.readings += np.random.default_rng(cv).normal(0, _FINEST, len(self.readings))
        ages = np.concatenate([np.arange(len(each.inputs)) for each in stretches])
        read = np.flatnonzero(np.isfinite(self.readings))
        joined = np.diff(read) == np.diff(ages[read])
        self._before, self.times = read[:-1][joined], read[1:][joined]
        # Moves from before a stretch still act in it.
        slowest = max((each.response.time for each in channels.values()), default=0)
        self.scored = ages[self.times] > min(2 * slowest, ages.max() / 5) + _LAGS
        self.memory = max(2 * slowest, 20)

    def effects(self, values: Array) -> Array:
        """(channel, 3, sample): the derivatives of the modelled CV by each value."""
        parts = []
        for (source, each), (ratio, later, stretch) in zip(
            self.channels.items(), values.tolist(), strict=True
        ):
            altered, (by_later, by_stretch) = each.response.altered, _NUDGES
            steps = altered(later, stretch)
            shifted = (altered(later + by_later, stretch) - altered(later - by_later, stretch)) / (
                2 * by_later
            )
            stretched = (altered(later, stretch + by_stretch) - steps) / by_stretch
            all_three = np.array([steps, ratio * shifted, ratio * stretched])
            parts.append(np.hstack([own.effect(source, all_three) for own in self._stretches]))
        return np.array(parts).reshape(len(values), 3, len(self.readings))

    def changes(self, paths: Array) -> Array:
        return np.asarray(paths[..., self.times] - paths[..., self._before])

    def disturbance(self) -> Array:
        """Its changes, at every sample."""
        changes = np.zeros(len(self.readings))
        changes[self.times] = self.changes(
            self.readings - self.values[:, RATIO] @ self.effects(self.values)[:, RATIO]
        )
        return changes

    def fit(self, others: Array, *, robust: bool) -> None:
        """`others` is the past of other disturbances, (signal, reading).

        The fit may be `robust` only once it is near, or the model's own errors would pass for outliers.
        """
        if self.scored.sum() < _FEWEST_READINGS + 2 * len(others) + self.values.size:
            return
        starts = np.array([each.start for each in self.channels.values()])
        priors = np.array([each.spreads for each in self.channels.values()]).ravel() ** -2.0
        weights, earliest = (
            self.scored * 1.0,
            [-each.response.dead_times.min() for each in self.channels.values()],
        )
        for turn in range(_STEPS):
            slopes = self.changes(self.effects(self.values))
            unexplained = self.changes(self.readings) - self.values[:, RATIO] @ slopes[:, RATIO]
            past = np.vstack([_past(unexplained), others, np.ones(len(unexplained))])
            for _ in range(2):
                factors = _solve((past * weights) @ past.T, (past * weights) @ unexplained)
                errors = unexplained - factors @ past
                weights = (
                    _weights(errors, self.scored)
                    if robust
                    else self.scored / np.mean(errors[self.scored] ** 2)
                )
            own = factors[: _LAGS + len(_MEMORIES)]
            slopes = slopes.reshape(len(priors), -1)
            rows = np.vstack([slopes - np.tensordot(own, _past(slopes), 1), past])
            if not turn and self._jump_in_time(rows[: len(priors) : 3], errors, weights):
                continue
            information = (rows * weights) @ rows.T + np.diag(np.pad(priors, (0, len(past))))
            pull = np.pad(priors * (self.values - starts).ravel(), (0, len(past)))
            gradient, pinned = (rows * weights) @ errors - pull, np.zeros(len(rows))
            # A dead time that is 0 cannot fall, and the other values must not count on its doing so.
            falling = _solve(information, gradient)[LATER : len(priors) : 3] < 0
            pinned[LATER : len(priors) : 3] = 1e6 * (falling & (self.values[:, LATER] <= earliest))
            step = _solve(information + np.diag(pinned * information.diagonal()), gradient)[: len(priors)]
            step /= max((np.abs(step) * np.sqrt(priors)).max(), 1.0)  # the time errors are far from linear
            self.values += step.reshape(-1, 3)
            self.values[:, LATER] = np.maximum(self.values[:, LATER], earliest)
            self.values[:, STRETCH] = np.clip(self.values[:, STRETCH], -1.5, 1.5)
        self.errors = _standard_errors(information, rows * weights * errors, len(priors)).reshape(-1, 3)

    def _jump_in_time(self, effects: Array, errors: Array, weights: Array) -> bool:
        """Small steps cannot find a dead time that is wrong by more than a lag. All are whitened."""
        jumped = False
        for values, each, effect in zip(self.values, self.channels.values(), effects, strict=True):
            if each.missing or LATER not in each.free or len(self.times) < 0.9 * len(self.readings):
                continue
            target, earliest = (
                errors + values[RATIO] * effect,
                int(each.response.dead_times.min() + values[LATER]),
            )
            shifts = np.arange(-earliest, min(int(2 * each.response.time) + 10, len(effect) // 4))
            moved = np.array([np.roll(effect, shift) for shift in shifts.tolist()])
            ratios = moved @ (weights * target) / (sizes := moved**2 @ weights + 1e-300)
            explained = ratios**2 * sizes
            best = int(np.where(ratios > 0, explained, 0).argmax())
            if abs(shifts[best]) > 1 and explained[best] > 1.2 * explained[earliest] + _JUMP:
                values[LATER], jumped = values[LATER] + shifts[best], True
        return jumped


def _solve(matrix: Array, right: Array) -> Array:
    return np.asarray(np.linalg.solve(matrix + np.diag(1e-10 * matrix.diagonal() + 1e-30), right))


def _past(changes: Array, lags: int = _LAGS) -> Array:
    """Along a new first axis. None of them holds the present change."""
    shifted = [lfilter(np.eye(lag + 1)[-1], [1.0], changes) for lag in range(1, lags + 1)]
    return np.array([*shifted, *(lfilter([0, 1 / each], [1, 1 / each - 1], changes) for each in _MEMORIES)])


def _weights(errors: Array, scored: Array) -> Array:
    """One over the variance, which is larger for a while after a large error."""
    usual = max(float(np.median(np.abs(errors[scored]))) / 0.6745, _FINEST) ** 2
    lately = lfilter([0, 0.1], [1, -0.9], errors**2)
    variances = np.maximum(usual, (usual + lately) / 2)
    return np.asarray(scored * (_TAILS + 1) / (_TAILS * variances + errors**2))


def _standard_errors(information: Array, scores: Array, count: int) -> Array:
    """The larger of what the fit says, and of what the disagreement between parts of the record says."""
    inverse = _solve(information, np.eye(len(information))[:, :count])
    parts = np.array([each.sum(axis=1) for each in np.array_split(inverse.T @ scores, _BLOCKS, axis=1)])
    return np.asarray(1.15 * np.sqrt(np.maximum(inverse.diagonal(), (parts**2).sum(axis=0))))


def fit_channels(
    candidates: Mapping[tuple[int, int], Candidate],
    stretches: Sequence[Stretch],
) -> dict[tuple[int, int], ChannelFit]:
    """By CV and input."""
    cvs = sorted({cv for cv, _ in candidates})
    rows = {
        cv: _Row(cv, {source: each for (own, source), each in candidates.items() if own == cv}, stretches)
        for cv in cvs
    }
    disturbances = {cv: row.disturbance() for cv, row in rows.items()}
    for robust in (False, True):
        for cv, row in rows.items():
            others = [_past(disturbances[other], 1)[:, row.times] for other in _most_alike(cv, disturbances)]
            row.fit(np.vstack([np.zeros((0, len(row.times))), *others]), robust=robust)
            disturbances[cv] = row.disturbance()
    return {
        (cv, source): ChannelFit(values, errors)
        for cv, row in rows.items()
        for source, values, errors in zip(row.channels, row.values, row.errors, strict=True)
    }


def _most_alike(cv: int, disturbances: Mapping[int, Array]) -> list[int]:
    others = [other for other in disturbances if other != cv]
    if len(others) <= _MOST_OTHERS:
        return others
    slow = lfilter([0.1], [1, -0.9], [disturbances[each] for each in (cv, *others)])
    likeness = np.abs(slow[1:] @ slow[0]) / (np.linalg.norm(slow[1:], axis=1) + 1e-300)
    return [others[index] for index in np.argsort(-likeness)[:_MOST_OTHERS].tolist()]
