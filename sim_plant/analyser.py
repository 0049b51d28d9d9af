"""An analyser: takes a sample now and then, reports it late, and holds the result until the next."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

_COUNTER_WRAP = 2**15  # fits any register


@dataclass(frozen=True)
class AnalyserSettings:
    """Times are in seconds. `marker` is "counter", "flag" or "timestamp", and goes by `marker_name`."""

    period: float
    delay: float = 0.0
    lost: float = 0.0
    outage: tuple[float, float] | None = None
    marker: str | None = None
    marker_name: str = ""
    stamp_delay: float = 0.0  # from sampling to the time that the timestamp gives


class Analyser:
    """Starts out holding a result of `value`, stamped 0. Call `update` at every `next_time`."""

    def __init__(
        self, settings: AnalyserSettings, value: float, noise: float, random: np.random.Generator
    ) -> None:
        self.settings, self._noise, self._random = settings, noise, random
        self.result = value + random.normal(0, noise)
        self._under_way: deque[tuple[float, float]] = deque()  # the time of sampling, and the result
        self._samples = self._results = 0
        self._stamp, self._arrived = 0.0, -math.inf

    @property
    def next_time(self) -> float:
        return min(self._next_sampling, self._next_arrival)

    @property
    def _next_sampling(self) -> float:
        return (self._samples + 1) * self.settings.period

    @property
    def _next_arrival(self) -> float:
        return self._under_way[0][0] + self.settings.delay if self._under_way else math.inf

    def update(self, time: float, value: float) -> None:
        """Do what is due by `time`; `value` is the true one."""
        settings = self.settings
        if (sampled := self._next_sampling) <= time:
            self._samples += 1
            result, chance = value + self._random.normal(0, self._noise), self._random.random()
            start, end = settings.outage or (0.0, 0.0)
            if chance >= settings.lost and not start <= round(sampled, 6) < end:
                self._under_way.append((sampled, result))
        while (arrival := self._next_arrival) <= time:
            sampled, self.result = self._under_way.popleft()
            self._stamp, self._arrived = sampled + settings.stamp_delay, arrival
            self._results += 1

    def readings(self, name: str, time: float) -> dict[str, float]:
        """The result under `name`, and the marker if there is one."""
        if self.settings.marker is None:
            return {name: self.result}
        markers = {
            "counter": self._results % _COUNTER_WRAP,
            "flag": time < self._arrived + self.settings.period / 2,
            "timestamp": self._stamp,
        }
        return {name: self.result, self.settings.marker_name: float(markers[self.settings.marker])}
