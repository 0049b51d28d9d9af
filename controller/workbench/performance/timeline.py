"""How the plant's time was spent: in each mode, in a step test, or with no controller running."""

import math
import time
from typing import Any

import numpy as np

from controller.live.history.export import PlantClock
from controller.live.history.reader import History, Period, StoredCycle

STATES = ("control", "advisory", "off", "step_test", "not_running")
_MOST_SKIPPED = 3  # samples; after more, the controller had stood still rather than overrun
_RECORDING_LAG = 1.0  # seconds by which the history may trail a running controller
_SLICES = 100


def state_of(cycle: StoredCycle) -> str:
    return cycle.mode.value if cycle.run.replayable else "step_test"


class Timeline:
    """Show it each cycle in order. A cycle stands for its own sample and a few skipped before it."""

    def __init__(self) -> None:
        self.seconds = dict.fromkeys(STATES, 0.0)
        self._stretches: list[tuple[str, float]] = []
        self._clock = PlantClock()
        self._before: float | None = None

    def add_cycle(self, cycle: StoredCycle, skipped: int) -> float:
        """Returns the seconds for which it stands."""
        sample_time, before = cycle.run.sample_time, self._before
        self._before = self._clock.seconds(cycle)
        samples = 1 if before is None else max(1, round((self._before - before) / sample_time))
        own = min(samples, 1 + skipped) if skipped <= _MOST_SKIPPED else 1
        self.add("not_running", (samples - own) * sample_time)
        self.add(state_of(cycle), own * sample_time)
        return own * sample_time

    def pass_over(self) -> None:
        """A jump of the clock has put a cycle outside the period."""
        self._before = None

    def add(self, state: str, seconds: float) -> None:
        if seconds > 0:
            self.seconds[state] += seconds
            if self._stretches and self._stretches[-1][0] == state:
                seconds += self._stretches.pop()[1]
            self._stretches.append((state, seconds))

    @property
    def total(self) -> float:
        return sum(self.seconds.values())

    @property
    def running(self) -> float:
        return sum(seconds for state, seconds in self.seconds.items() if state != "not_running")

    def slices(self) -> dict[str, Any]:
        """Each state's share of each of a hundred equal parts of the time."""
        states, lengths = map(np.array, zip(*self._stretches, strict=True))
        ends = np.append(0, np.cumsum(lengths))
        edges = np.linspace(0, ends[-1], _SLICES + 1)
        spent = {state: np.append(0, np.cumsum(lengths * (states == state))) for state in STATES}
        return {
            state: (np.diff(np.interp(edges, ends, so_far)) / edges[1]).round(4).tolist()
            for state, so_far in spent.items()
        }


def stop_before(history: History, first: StoredCycle, period: Period) -> float:
    """Plant seconds of a stop in which the period begins. Before the history begins, nothing is known."""
    before = next(history.cycles(range(first.id - 1, first.id)), None)
    if before is None or _adjacent(before, first):
        return 0.0
    return _whole_samples(first.time - max(period.start, before.time), first)


def stop_after(history: History, last: StoredCycle, period: Period) -> float:
    """Plant seconds of a stop in which the period ends. An open period ends with its last cycle."""
    after = next(history.cycles(range(last.id + 1, last.id + 2)), None)
    if period.end == math.inf or (after and _adjacent(last, after)):
        return 0.0
    return _whole_samples(min(period.end, time.time() - _RECORDING_LAG) - last.time, last)


def _adjacent(first: StoredCycle, second: StoredCycle) -> bool:
    return first.run_id == second.run_id and second.sample - first.sample <= 1 + _MOST_SKIPPED


def _whole_samples(wall_seconds: float, cycle: StoredCycle) -> float:
    run = cycle.run
    return max(0, math.floor(wall_seconds * run.speed / run.sample_time)) * run.sample_time
