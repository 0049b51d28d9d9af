"""How near the CVs are to their limits, found without a model."""

import math
import statistics
from collections import deque

import numpy as np

from controller.core.arrays import Array
from controller.core.decision import Readings
from controller.settings.schema import Config, first
from controller.settings.schema.steptest import StepTestLimits

NEAR = 0.75  # of the way from where a CV started to its limit
_AROUND_A_SETPOINT = 0.10  # of the range
_FURTHER_OUTSIDE = 0.05  # of the range, for a CV that starts outside its zone
_ON_THE_EDGE = 2.0  # times the stated noise
BASELINE = 5  # readings, whose median is where a CV started
_MISSING_TO_BE_UNREAD = 3
_NO_ROOM = 1e-12  # stands for none, where it divides


def cv_limits(config: Config, name: str, start: float | None = None) -> tuple[float, float]:
    """How far a CV may go. Limits given for the test stand as they are; others make room for `start`."""
    cv, given = config.cv[name], config.steptest.limits.get(name, StepTestLimits())
    span = cv.range[1] - cv.range[0]
    low, high = first(cv.low, cv.valid_range[0]), first(cv.high, cv.valid_range[1])
    if cv.setpoint is not None:
        ends = cv.setpoint, first(start, cv.setpoint)
        low, high = min(ends) - _AROUND_A_SETPOINT * span, max(ends) + _AROUND_A_SETPOINT * span
    if start is not None:
        # A controller parks a CV on an edge, and noise alone then puts it on either side.
        blur = _ON_THE_EDGE * first(cv.noise, 0.0) if cv.setpoint is None else 0.0
        low = low if low < start - blur else start - _FURTHER_OUTSIDE * span
        high = high if high > start + blur else start + _FURTHER_OUTSIDE * span
    return first(given.low, low), first(given.high, high)


class CvMonitor:
    """`used` is the largest share, over the CVs, of the way from the start to a limit."""

    def __init__(self, config: Config) -> None:
        self._recent = {name: deque[float](maxlen=BASELINE) for name in config.cv}
        self._missing = dict.fromkeys(config.cv, 0)
        self._starts: dict[str, float] = {}
        self.used, self.near = 0.0, False
        self.nearest = ""  # such as "level is at 78, near its limit of 80"
        self.unread: list[str] = []  # CVs that have had no reading for a while
        # For each CV: how far it is from its start, and the room below and above that; endless if unwatched.
        self.offsets, self.rooms = np.zeros(len(config.cv)), np.full((2, len(config.cv)), math.inf)
        self.dvs: dict[str, float] = {}  # the last reading of each, over its range
        self.worst = 0, 1  # the index of the nearest CV, and its side

    def shares(self, offsets: Array) -> Array:
        return np.asarray(np.maximum(-offsets / self.rooms[0], offsets / self.rooms[1]))

    def begin(self, config: Config) -> list[str]:
        """Take the present as the start. Returns what the user should know of the limits."""
        self._starts = {name: statistics.median(values) for name, values in self._recent.items() if values}
        self._check_all(config)
        notices = []
        for name, start in self._starts.items():
            cv, (low, high) = config.cv[name], cv_limits(config, name, start)
            if cv.in_service and cv.setpoint is None and (low, high) != cv_limits(config, name):
                notices.append(
                    f"{name} starts outside its zone or on its edge; its limits are {low:.5g} and {high:.5g}"
                )
        return notices

    def follow(self, config: Config, readings: Readings) -> None:
        """Call once in each sample."""
        for name, recent in self._recent.items():
            if (value := readings.get(name)) is not None:
                recent.append(value)
            self._missing[name] = 0 if value is not None else self._missing[name] + 1
        for name, dv in config.dv.items():
            if (value := readings.get(name)) is not None:
                self.dvs[name] = value / (dv.range[1] - dv.range[0])
        self._check_all(config)

    def _check_all(self, config: Config) -> None:
        self.used, self.near, self.unread = 0.0, False, []
        self.offsets, self.rooms = self.offsets.copy(), np.full_like(self.rooms, math.inf)
        for index, (name, recent) in enumerate(self._recent.items()):
            if not config.cv[name].in_service:
                continue
            if not recent or self._missing[name] >= _MISSING_TO_BE_UNREAD:
                self.unread.append(name)
            else:
                self._check(config, index, name, list(recent)[-2:])

    def _check(self, config: Config, index: int, name: str, values: list[float]) -> None:
        start = self._starts.setdefault(name, values[-1])
        self.offsets[index] = values[-1] - start
        for side, limit in zip((-1, 1), cv_limits(config, name, start), strict=True):
            room = side * (limit - start)
            self.rooms[int(side > 0), index] = max(room, _NO_ROOM)
            shares = [side * (value - start) / room if room > 0 else math.inf for value in values]
            # One reading near the limit may be noise; one beyond it is not waited on.
            self.near |= min(shares) > NEAR or shares[-1] > 1
            if shares[-1] > self.used:
                self.used, where = shares[-1], "beyond" if shares[-1] > 1 else "near"
                self.worst = index, side
                self.nearest = f"{name} is at {values[-1]:.5g}, {where} its limit of {limit:.5g}"
