"""How far the plant's gains and dead times may be from the model before the loop is unstable."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from controller.core.arrays import Array
from controller.core.tuning.closed_loop import later
from controller.workbench.review.design import Effort, MpcDesign, Skipped
from controller.workbench.review.frequency_response import LoopResponse, close_loop, edge, no_zero_outside
from controller.workbench.review.gains import Gains
from controller.workbench.review.input_gains import InputGains, input_gains
from controller.workbench.review.performance import Performance, find_performance
from controller.workbench.review.square_system import choose_case, other_sets

LEAST_FACTOR, GREATEST_FACTOR = 0.05, 10.0
_LOWER = np.geomspace(1, LEAST_FACTOR, 25)
_HIGHER = np.geomspace(1, GREATEST_FACTOR, 25)


@dataclass(frozen=True)
class Factors:
    """Plant over model, at the edges of stability. None: stable as far as the search went."""

    low: float | None
    high: float | None

    @property
    def tolerance(self) -> float:
        """The smaller of the two relative errors."""
        return min(1 - (self.low or 0.0), (self.high or GREATEST_FACTOR) - 1)


@dataclass(frozen=True)
class Tolerated:
    all_gains: Factors
    one_gain: Factors  # of the channel that tolerates least
    channel: tuple[str, str]  # its CV and MV
    dead_times: Factors | None  # None if the case has none
    added_delay: float | None  # to every channel, in the model's time unit; None if more than a horizon


@dataclass(frozen=True)
class HeldSet:
    cvs: list[str]
    mvs: list[str]
    input_gains: InputGains | None  # None if the loop is unstable even with a perfect model


@dataclass(frozen=True)
class Margins:
    """All but the last two fields are for the main case."""

    cvs: list[str]
    mvs: list[str]
    complete: bool  # or the MVs could hold more CVs than were studied
    tolerated: Tolerated | None  # None if the loop is unstable even with a perfect model
    performance: Performance | None  # likewise
    sets: list[HeldSet]  # the main case first
    sets_left_out: int

    @property
    def weakest(self) -> HeldSet:
        def size(each: HeldSet) -> tuple[float, float]:
            found = each.input_gains
            return (found.breaks_at or 1.0, found.tolerance) if found else (0.0, 0.0)

        return min(self.sets, key=size)


def _edge(characteristic: Callable[[float], Array], errors: Array) -> float | None:
    found = edge(lambda error: no_zero_outside(characteristic(error)), errors)
    return found and found[0]


def _factors(characteristic: Callable[[float], Array]) -> Factors:
    return Factors(_edge(characteristic, _LOWER), _edge(characteristic, _HIGHER))


def _weakest_channel(loop: LoopResponse) -> tuple[Factors, tuple[str, str]]:
    def alone(through: Array) -> Factors:
        return _factors(lambda factor: 1 - (factor - 1) * through)

    # By the small-gain theorem a channel tolerates at least 1 / peak, which spares most of the searches.
    through = loop.model * loop.feedback.swapaxes(1, 2)
    peaks = np.abs(through).max(axis=0)
    found: list[tuple[Factors, tuple[str, str]]] = []
    for cv, mv in sorted(np.ndindex(peaks.shape), key=lambda place: -peaks[place]):
        if any(factors.tolerance * peaks[cv, mv] <= 1 for factors, _ in found):
            break
        found.append((alone(through[:, cv, mv]), (loop.cvs[cv], loop.mvs[mv])))
    return min(found, key=lambda each: each[0].tolerance)


def _tolerated(design: MpcDesign, index: int, loop: LoopResponse) -> Tolerated:
    loci = np.linalg.eigvals(loop.feedback @ loop.model)

    def every_channel_times(factor: Array | float) -> Array:
        return np.asarray((1 - (factor - 1) * loci).prod(axis=1))

    response = design.config.model.submodels[index].response
    rows = [response.get(cv, {}) for cv in loop.cvs]
    delays = (
        np.array([[row[mv].delay if mv in row else 0.0 for mv in loop.mvs] for row in rows]) / design.period
    )

    distinct, places = np.unique(delays, return_inverse=True)

    def dead_times_times(factor: float) -> Array:
        error = loop.model * (later(loop.z, (factor - 1) * distinct) - 1)[:, places.reshape(delays.shape)]
        return np.asarray(np.linalg.det(np.eye(len(loop.mvs)) - loop.feedback @ error))

    added = _edge(
        lambda samples: every_channel_times(later(loop.z, np.array([samples]))),
        np.append(0, np.geomspace(0.25, design.tuning.horizon, 60)),
    )
    return Tolerated(
        _factors(every_channel_times),
        *_weakest_channel(loop),
        _factors(dead_times_times) if delays.any() else None,
        None if added is None else added * design.period,
    )


def _held_set(loop: LoopResponse) -> HeldSet:
    return HeldSet(
        [loop.cvs[place] for place in loop.held], loop.mvs, input_gains(loop) if loop.stable else None
    )


def find_margins(design: MpcDesign, index: int, gains: Gains, effort: Effort) -> Margins:
    main = choose_case(design, gains, effort)
    loop = close_loop(design, index, main, effort)
    sets, seen, left_out = [_held_set(loop)], [main.cvs], 0
    most = effort.sets // (len(design.config.cv) * len(design.config.mv))
    for asked in other_sets(design, index):
        try:
            case = choose_case(design, gains, effort, asked)
        except Skipped:  # the MVs have no room to hold them
            continue
        if case.cvs in seen:
            continue
        seen.append(case.cvs)
        if len(sets) > most:
            left_out += 1
            continue
        try:
            sets.append(_held_set(close_loop(design, index, case, effort)))
        except Skipped:
            left_out += 1
    tolerated = _tolerated(design, index, loop) if loop.stable else None
    performance = find_performance(design, loop) if loop.stable else None
    return Margins(sets[0].cvs, loop.mvs, main.complete, tolerated, performance, sets, left_out)
