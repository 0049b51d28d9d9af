"""Runs a process through time, with events, measurement noise and analysers."""

import math
from collections.abc import Callable, Mapping
from types import MappingProxyType

import numpy as np

from sim_plant.analyser import Analyser, AnalyserSettings
from sim_plant.plant import Changes, Limits, Process, Trip, Values

INSTANT = 1e-6  # seconds; absorbs rounding in sums of sample times
_NO_EVENT: tuple[float, Values] = (math.inf, {})


class Simulator:
    """Events are (seconds, new values of inputs or parameters), in order of time, and may never end.

    `limits` are the real limits of the outputs. They are carried for reports and restrain nothing.
    `close` releases what the process holds.
    """

    def __init__(
        self,
        process: Process,
        inputs: Values,
        events: Changes,
        noise: Values,
        seed: int = 0,
        limits: Limits = MappingProxyType({}),
        analysers: Mapping[str, AnalyserSettings] = MappingProxyType({}),
        close: Callable[[], None] = lambda: None,
    ) -> None:
        self.time = 0.0
        self.inputs = dict(inputs)
        self.limits, self.close = limits, close
        self._process, self._noise = process, noise
        self._events = iter(events)
        self._next_event = next(self._events, _NO_EVENT)
        self._random = np.random.default_rng(seed)
        self._apply_events()
        # Each draws from its own stream, so that its results do not depend on how often it is read.
        start, streams = self.truth(), self._random.spawn(len(analysers))
        self._analysers = {
            name: Analyser(settings, start[name], noise.get(name, 0.0), stream)
            for (name, settings), stream in zip(analysers.items(), streams, strict=True)
        }

    def truth(self) -> dict[str, float]:
        return self._process.outputs() | self.inputs

    def measure(self) -> dict[str, float]:
        """What the instruments show, with the analysers' markers."""
        values = self.truth()
        for name, deviation in self._noise.items():
            values[name] += self._random.normal(0, deviation)
        for name, analyser in self._analysers.items():
            values |= analyser.readings(name, self.time + INSTANT)
        return values

    def set_inputs(self, values: Values) -> None:
        if unknown := values.keys() - self.inputs.keys():
            raise ValueError(f"the plant has no input {', '.join(sorted(unknown))}")
        self.inputs.update(values)

    def advance(self, seconds: float) -> None:
        """Raises Trip if the plant leaves its valid region."""
        end = self.time + seconds
        while end - self.time > INSTANT:
            stop = min(end, self._next_event[0], *(each.next_time for each in self._analysers.values()))
            try:
                self._process.advance(stop - self.time, self.inputs)
            except Trip as trip:
                raise Trip(f"the plant tripped after {stop:.10g} s: {trip}") from trip
            self.time = stop
            self._apply_events()
            self._run_analysers()

    def _run_analysers(self) -> None:
        for name, analyser in self._analysers.items():
            while analyser.next_time <= self.time + INSTANT:
                analyser.update(self.time + INSTANT, self.truth()[name])

    def _apply_events(self) -> None:
        while self._next_event[0] <= self.time + INSTANT:
            for name, value in self._next_event[1].items():
                (self.inputs if name in self.inputs else self._process.parameters)[name] = value
            self._next_event = next(self._events, _NO_EVENT)
