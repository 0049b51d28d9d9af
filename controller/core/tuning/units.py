"""The parts of a plant that are tuned apart: MVs and CVs that no channel ties to the others."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from controller.core.arrays import Array
from controller.core.model.submodels import Trend
from controller.core.tuning.dynamics import Dynamics, horizon_and_moves, shape_of
from controller.settings.schema import Config
from controller.settings.schema.variables import CV

_WEAK = 0.02  # of the strongest channel of both its CV and its MV: it ties nothing together
_MOST_MVS, _MOST_CVS, _PART = 10, 16, 4  # in a unit that is studied whole; MVs in each part of a larger one


@dataclass(frozen=True)
class Place:
    cvs: Array
    mvs: Array
    whole: bool = True  # or a part of a larger unit, whose other loops it does not see


def is_aimed(cv: CV) -> bool:
    return bool(np.isfinite(cv.limits).any()) or cv.ideal is not None


def find_units(reach: Array, mvs: int) -> Iterator[Place]:
    """`reach` is (CV, input)."""
    sizes = reach[:, :mvs]
    shares = sizes / np.maximum(sizes.max(axis=1, keepdims=True), 1e-300)
    ties = (shares > _WEAK) | (shares > _WEAK * shares.max(axis=0)) & (shares.max(axis=0) <= _WEAK)
    graph = csr_array(ties * 1)
    labels = connected_components(graph.T @ graph, directed=False)[1]
    for label in np.unique(labels[ties.any(axis=0)]):
        own = np.flatnonzero(labels == label)
        cvs = np.flatnonzero(ties[:, own].any(axis=1))
        if len(own) <= _MOST_MVS and len(cvs) <= _MOST_CVS:
            yield Place(cvs, own)
            continue
        likeness, left = shares.T @ shares, own.tolist()
        while left:
            part = np.sort(sorted(left, key=lambda mv: (mv != left[0], -likeness[left[0], mv]))[:_PART])
            left = [mv for mv in left if mv not in part]
            nearest = np.argsort(-shares[:, part] / shares[:, part].max(axis=0), axis=0, kind="stable")[:2]
            yield Place(np.unique(nearest[ties[nearest, part]]), part, whole=False)


@dataclass(frozen=True)
class Unit:
    """One sub-model of one such part, as if it were the whole plant. Scaled, with time in samples."""

    steps: Array  # (sample, CV, MV)
    gains: Trend
    system: tuple[Array, Array, Array]  # of the disturbances, from all of the plant's inputs
    integrating: Array
    horizon: int
    span: int  # the horizon, or the time that the open loop takes to settle if that is longer
    moves: tuple[int, ...]
    targeted: bool
    crowded: bool  # it has no set point, and more zones than its MVs can hold
    weights: Array
    noise: Array
    noise_is_stated: Array
    reading_period: Array
    reading_delay: Array

    @classmethod
    def of(
        cls, config: Config, dynamics: Dynamics, index: int, place: Place, weights: Array, noise: Array
    ) -> "Unit":
        cvs, mvs, responses = place.cvs, place.mvs, dynamics.responses[index]
        own = responses.among(cvs, mvs)
        whole, ramps = dynamics.gains[index], dynamics.ramps[index][np.ix_(cvs, mvs)]
        gains = Trend(whole.offset[np.ix_(cvs, mvs)], whole.slope[np.ix_(cvs, mvs)] * ramps)
        shape = shape_of(own, ramps, len(mvs), config.tuning.horizon)
        horizon, moves = horizon_and_moves(config, shape, ramps.any(axis=1))
        if horizon > dynamics.horizon:  # another sub-model is slow enough to have cut it
            horizon, moves = dynamics.horizon, dynamics.moves
        span = max(horizon, int(shape.settling.max()))
        own_cvs = [list(config.cv.values())[cv] for cv in cvs]
        settings = [each.analyser for each in own_cvs]
        # An analyser's `max_age` usually allows for a result or two to go missing.
        period = np.array(
            [max((each.max_age - each.delay) / 3 / config.sample_time, 1) if each else 1 for each in settings]
        )
        delay = np.array([each.delay / config.sample_time if each else 0 for each in settings])
        inputs = np.arange(responses.shape[1])
        disturbed = np.isin(inputs, mvs) | (inputs >= len(config.mv))  # the search knows no other MV's noise
        return cls(
            own.spread(own.steps[: 3 * span]),
            gains,
            dynamics.disturbances[index].system(cvs, disturbed * 1.0),
            ramps.any(axis=1),
            horizon,
            span,
            moves,
            config.tuning.target,
            sum(map(is_aimed, own_cvs)) > len(mvs) and all(each.setpoint is None for each in own_cvs),
            weights[cvs],
            noise[cvs],
            np.array([bool(each.noise) for each in own_cvs]),
            period,
            delay + (period - 1) / 2,
        )

    @cached_property
    def onsets(self) -> Array:
        """(CV, MV): the dead time, to the nearest sample or so."""
        return np.asarray((self.steps != 0).argmax(axis=0))

    @cached_property
    def _tangents(self) -> tuple[Array, Array]:
        """(CV, MV): the steepest slope towards the end of each response, and where that line starts."""
        steps = self.steps[: self.horizon]
        sign = np.sign(np.where(self.gains.slope != 0, self.gains.slope, steps[-1]))
        slopes = np.diff(steps, axis=0, prepend=0) * sign
        when = (slopes >= 0.95 * slopes.max(axis=0)).argmax(axis=0)[None]
        slope, level = (np.take_along_axis(each, when, axis=0)[0] for each in (slopes, steps * sign))
        slope = np.maximum(slope, 1e-3 * np.abs(steps).max(axis=0) / self.horizon + 1e-100)
        return slope, np.clip(when[0] + 1 - level / slope, 0, self.horizon / 2) + 0.5

    @cached_property
    def speed(self) -> Array:
        """(CV, MV): what a step does in a few apparent dead times, which is all that feedback can use."""
        slope, start = self._tangents
        sizes = np.abs(self.steps[: self.horizon]).max(axis=0)
        return np.asarray(np.minimum(slope * 3 * np.maximum(start, 1), sizes))

    @cached_property
    def main(self) -> Array:
        """For each MV, the CV on which it has most to say."""
        slope, start = self._tangents
        # A ramp that starts late outgrows any quick channel, so rivals get no more time than the channel.
        rivals = np.minimum(self.speed[:, None], slope[:, None] * 3 * np.maximum(start, 1)[:, :, None])
        rivals = np.where(self.gains.slope[:, None] != 0, rivals, self.speed[:, None]).max(axis=2)
        return np.asarray((self.speed / (rivals + 1e-300) / (start + 2) ** 0.25).argmax(axis=0))

    @cached_property
    def timing(self) -> Array:
        """For each MV, the apparent dead time of that channel, and of its reading."""
        own = self._tangents[1][self.main, np.arange(len(self.main))]
        return np.asarray(np.maximum(own + self.reading_delay[self.main], 1))

    @cached_property
    def reach(self) -> Array:
        """For each MV, its largest effect within the span."""
        return np.asarray(np.abs(self.steps[: self.span]).max(axis=(0, 1)) + 1e-100)

    @cached_property
    def pi_travel(self) -> Array:
        """For each MV, the size of the moves that noise would cause in a PI loop tuned by the SIMC rule."""
        slope = self._tangents[0][self.main, np.arange(len(self.main))]
        return np.asarray(np.sqrt(2) * self.noise[self.main] / (2 * slope * self.timing))
