"""How fast the model settles and how far it reaches, from which the default tuning follows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from controller.core.arrays import Array
from controller.core.model.disturbances import Disturbances
from controller.core.model.responses import Responses
from controller.core.model.submodels import SubModel, Trend
from controller.core.tuning.footprint import Footprint
from controller.settings.limits import LONGEST_HORIZON, MOST_MOVES
from controller.settings.schema import Config

_AFFORDABLE = 250  # samples: a horizon up to this long waits for the open loop to settle
_FEW_CHANNELS = 400
_CLOSED_LOOP, _DEAD_TIMES = 60, 6  # what a longer one is cut to: so many samples, or dead times


@dataclass(frozen=True)
class Dynamics:
    """What tuning needs to know of the model. Times are in samples."""

    horizon: int
    moves: tuple[int, ...]
    settling: int
    dead_time: int
    response_time: float  # that the default tuning aims at
    reach: Array  # (CV, input): the largest response within the horizon, in any sub-model
    early_reach: Array  # (sub-model, CV, input): the largest response while the loop responds
    integrating: Array  # of each CV
    responses: Sequence[Responses]  # of each sub-model, as are the next two
    gains: Sequence[Trend]
    ramps: Sequence[Array]  # (CV, input)
    pace: Array  # (sub-model, CV, MV): the largest response in the first samples after its own dead time
    footprint: Footprint

    @cached_property
    def disturbances(self) -> list[Disturbances]:
        parts = zip(self.responses, self.gains, self.ramps, strict=True)
        return [Disturbances.of(responses, gains.slope * ramps) for responses, gains, ramps in parts]


class Shape(NamedTuple):
    """For each CV, the samples that its slowest MV channel takes."""

    settling: Array  # to within 5 %
    dead_time: Array  # to start in the right direction, among the strong channels
    delay: Array  # to start at all, among the weak ones too


def shape_of(responses: Responses, ramps: Array, mvs: int, horizon: int | None) -> Shape:
    moved = responses.inputs < mvs
    level, outputs = responses.steps[:, moved], responses.outputs[moved]
    largest = np.zeros(len(ramps))
    ramps = ramps[outputs, responses.inputs[moved]]
    steps = np.where(ramps, np.diff(level, axis=0, prepend=0), level)  # an integrator settles in rate
    peak = np.abs(steps).max(axis=0)
    np.maximum.at(largest, outputs, peak)
    matters = (peak > 1e-3 * largest[outputs]) | ramps
    unsettled = (np.abs(steps - steps[-1]) > 0.05 * peak) * np.arange(len(steps))[:, None]
    strong = (peak > 0.1 * largest[outputs]) | ramps  # a weak channel's late start does little harm
    seen = steps[:horizon][-1]  # a change of sign beyond the horizon is no inverse response to the plan
    final, final_largest = np.where(seen != 0, seen, steps[-1]), np.zeros(len(largest))
    np.maximum.at(final_largest, outputs, np.abs(final))
    # One that fades to a little of the other sign is used for its start. Other MVs look after the end.
    fades = (np.abs(final) < 0.5 * peak) & (np.abs(final) < 0.25 * final_largest[outputs]) & ~ramps
    direction = np.sign(np.where(fades, steps[np.abs(steps).argmax(axis=0), np.arange(len(peak))], final))

    def slowest(samples: Array, counted: Array) -> Array:
        times = np.zeros(len(largest), dtype=int)
        np.maximum.at(times, outputs[counted], samples[counted])
        return times

    return Shape(
        slowest(unsettled.max(axis=0), matters) + 1,
        slowest((level * direction > 0.02 * peak).argmax(axis=0), strong),
        slowest((level != 0).argmax(axis=0), matters),
    )


def _blocked_moves(horizon: int, settling: int, mvs: int) -> tuple[int, ...]:
    """Doubling intervals, early enough for the last move to settle within the horizon."""
    last = max(horizon - settling, horizon // 5)
    return (0, *(2**power for power in range(last.bit_length()) if 2**power < horizon))[: MOST_MOVES // mvs]


def _ramps(model: SubModel) -> Array:
    """The channels that integrate; a slope at the level of rounding is none."""
    return np.asarray(np.abs(model.gains.slope) > 1e-9 * np.maximum(1e-3, np.abs(model.gains.offset)))


def _open_loop_horizon(
    settling: Array, dead_time: Array, integrates: Array | np.bool_, last_move: int
) -> Array:
    # An integrator needs time after the dynamics have died away, to move its level and then balance.
    extra = np.where(integrates, np.maximum(np.maximum(settling, 30), 3 * dead_time), settling // 3)
    return np.asarray(np.maximum(20, settling + np.maximum(extra, last_move)))


def horizon_and_moves(config: Config, shape: Shape, integrating: Array) -> tuple[int, tuple[int, ...]]:
    given, settling = config.tuning, shape.settling.max()
    stated = tuple(range(given.moves)) if isinstance(given.moves, int) else tuple(given.moves or ())
    last_move = max(stated, default=0)
    needed = _open_loop_horizon(settling, shape.dead_time.max(), integrating.any(), last_move)
    end_is_known = settling < 0.9 * LONGEST_HORIZON  # else it may yet turn round
    if needed > _AFFORDABLE and end_is_known and given.target and given.method != "rules":
        # Control settles a slow CV in a few dead times, and the target looks after the rest of its tail.
        own = _open_loop_horizon(shape.settling, shape.dead_time, integrating, last_move)
        cut = np.maximum(np.maximum(_DEAD_TIMES * shape.dead_time, shape.delay + _CLOSED_LOOP), 5 * last_move)
        needed = np.where(own > _AFFORDABLE, np.minimum(own, cut), own).max()
    horizon = given.horizon or min(int(needed), LONGEST_HORIZON)
    moves = tuple(move for move in stated if move < horizon) or _blocked_moves(
        horizon, int(settling), len(config.mv)
    )
    return horizon, moves


def _length_to_study(config: Config, submodels: Sequence[SubModel]) -> int:
    """A large model cannot afford to be followed for long after it has settled."""
    given = config.tuning
    if max(model.extent.pairs for model in submodels) <= _FEW_CHANNELS:
        return LONGEST_HORIZON
    last_move = given.moves if isinstance(given.moves, int) else max(given.moves or [0])
    stated = max(given.horizon or 0, given.derived.horizon if given.derived else 0)
    needed = max(model.lasts() for model in submodels) + last_move + _CLOSED_LOOP
    return int(min(max(needed, stated), LONGEST_HORIZON))


def study_dynamics(config: Config, submodels: Sequence[SubModel]) -> Dynamics:
    given, mvs = config.tuning, len(config.mv)
    length = _length_to_study(config, submodels)
    Footprint.of(config, submodels, length, given.horizon or 1, 1).check()
    responses = [model.responses(length) for model in submodels]
    shapes = [
        shape_of(own, _ramps(model), mvs, given.horizon)
        for own, model in zip(responses, submodels, strict=True)
    ]
    shape = Shape(*np.max(shapes, axis=0))
    settling, dead_time = int(shape.settling.max()), int(shape.dead_time.max())
    integrating = np.any([_ramps(model).any(axis=1) for model in submodels], axis=0)

    horizon, moves = horizon_and_moves(config, shape, integrating)
    if (kept := given.derived) and given.method != "rules":
        horizon, moves = kept.horizon, tuple(kept.moves)
    footprint = Footprint.of(config, submodels, length, horizon, len(moves))
    footprint.check()
    response_time = max(1.0, min(horizon / 30, 2.0), dead_time / 2)

    def reached_within(samples: int) -> Array:
        sizes = np.zeros((len(submodels), *submodels[0].gains.offset.shape))
        for size, own in zip(sizes, responses, strict=True):
            size[own.outputs, own.inputs] = np.abs(own.steps[:samples]).max(axis=0)
        return sizes

    # A ramp or a long lag has more to give than it does while the loop responds, but that is of no use.
    ramped, ramps = reached_within(dead_time + round(4 * response_time)), integrating[:, None]
    early = np.where(ramps, ramped, reached_within(dead_time + round(10 * response_time)))
    reach = np.where(ramps, ramped, reached_within(horizon)).max(axis=0)
    pace = np.zeros((len(submodels), len(config.cv), len(config.mv) + len(config.dv)))
    for sizes, own in zip(pace, responses, strict=True):
        start = (own.steps != 0).argmax(axis=0)
        soon = np.arange(len(own.steps))[:, None] < 4 * start + 20
        sizes[own.outputs, own.inputs] = np.abs(own.steps, where=soon, out=np.zeros(soon.shape)).max(axis=0)
    parts = responses, [model.gains for model in submodels], list(map(_ramps, submodels)), pace[:, :, :mvs]
    return Dynamics(
        horizon, moves, settling, dead_time, response_time, reach, early, integrating, *parts, footprint
    )
