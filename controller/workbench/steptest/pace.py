"""How long the levels are held, when the data are graded, and when a point has had enough."""

import itertools
import math
import statistics
from collections.abc import Iterator, Sequence

import numpy as np

from controller.core.arrays import Array
from controller.workbench.steptest import sequences
from controller.workbench.steptest.first_step import Response
from controller.workbench.steptest.grading import Channel
from controller.workbench.steptest.plan import StepPlan

# Of the settling time. A binary level lasts two holds on average, and some last five.
_HOLD = {"binary": 0.4, "steps": 1.0}
_OF_A_GRADES_HOLD = {"binary": 0.5, "steps": 1.3}
_SHORTEST_HOLD = 3
_QUICK = 4  # a channel so many times quicker than the slowest gets quick steps of its own
_SHORTEST_FOR_A_RAMP = 10  # shorter holds would show its first swing, and not its slope
_TINY = 0.125  # of an amplitude
_RAMPING = 1.7  # a CV that bears so much larger steps when they are half as long
_BETWEEN_GRADINGS = 1.7  # times the length so far
_ROUNDS = 6  # after which more of the same would add little
_LEAST_LIMIT = 1500  # samples; leaves time for a slow channel that the first steps missed


class Pace:
    """For one point. Times are in samples; `elapsed` includes first steps and back-offs."""

    def __init__(self, plan: StepPlan, inputs: int, point: int, hold: int, quick: int | None) -> None:
        self._plan, self._inputs, self._point = plan, inputs, point
        self.hold, self.quick = hold, quick
        self._round = sequences.shortest_length(inputs) if plan.signal == "steps" else max(15, 6 * inputs)
        self.elapsed, self.limit, self.due = 0, plan.longest, plan.longest
        self._longest_hold = plan.longest * 2 // 3 // max(self._round, 1)
        self._rounds = itertools.count(point * _ROUNDS)
        self._levels = self._sequence()

    def set_from(self, responses: Sequence[Response]) -> None:
        times = np.concatenate([each.settling for each in responses])
        if times.size:
            share = _HOLD[self._plan.signal]
            self.hold, self.quick = self._bounded(share * times.max()), max(2, round(share * times.min()))

    def suit_ramps(self, responses: Sequence[Response], together: int) -> Array:
        """Shorten holds that would leave a ramping CV room for tiny steps only. Returns the steps' sizes."""

        def sizes(hold: float) -> Array:
            return np.array([each.bearable_size(3 * hold, together) for each in responses])

        while self.hold >= 2 * _SHORTEST_FOR_A_RAMP:
            now, halved = sizes(self.hold), sizes(self.hold / 2)
            if not ((now < _TINY) & (halved > _RAMPING * now)).any():
                break
            self.shorten()
        return sizes(self.hold)

    def shorten(self) -> bool:
        """Halve the holds for good, if they are the test's to choose."""
        if not self._plan.finds_hold or self.hold < 2 * _SHORTEST_HOLD:
            return False
        self.hold = self._longest_hold = self.hold // 2
        self._levels = self._sequence()
        return True

    def begin(self) -> None:
        self.due = self.elapsed + self._round * self.hold
        if self._plan.open_ended and not self._plan.limit_is_stated:
            self.limit = min(self.limit, self.elapsed + max(_ROUNDS * self._round * self.hold, _LEAST_LIMIT))

    def adapt(self, channels: Sequence[Channel]) -> None:
        """Suit the holds to the channels, which want more data. A poor fit may be far out: go by halves."""
        self.due = math.ceil(_BETWEEN_GRADINGS * self.elapsed)
        if not (channels and self._plan.finds_hold):
            return
        holds = [_OF_A_GRADES_HOLD[self._plan.signal] * each.hold for each in channels]
        hold = self._bounded(min(max(statistics.median_high(holds), self.hold / 2), 2 * self.hold))
        self.quick = max(2, round(min(*holds, self.quick or math.inf)))
        if not 0.75 < hold / self.hold < 1.33:
            self.hold, self._levels = hold, self._sequence()

    def next_levels(self) -> Array:
        return next(self._levels)

    def _bounded(self, hold: float) -> int:
        return max(1, min(max(_SHORTEST_HOLD, round(hold)), self._longest_hold))

    def _sequence(self) -> Iterator[Array]:
        plan = self._plan
        if not (plan.finds_hold or plan.open_ended):
            levels = sequences.levels(plan.signal, self._inputs, plan.holds, self._point)
            yield from _held(np.vstack([np.zeros(self._inputs), levels]), self.hold)
        holds = sequences.whole_length(plan.signal, self._inputs)
        for number in self._rounds:
            if self.quick and _QUICK * self.quick <= self.hold and plan.signal == "binary":
                count = min(holds, 3 * self.hold // self.quick)
                yield from _held(sequences.levels("binary", self._inputs, count, -number), self.quick)
            yield from _held(sequences.levels(plan.signal, self._inputs, holds, number), self.hold)


def _held(levels: Array, hold: int) -> Iterator[Array]:
    for row in levels:
        yield from itertools.repeat(row, hold)
