"""Runs a process through time, with events and measurement noise."""

from collections import deque
from collections.abc import Iterable
from typing import Protocol

import numpy as np

from sim_plant.plant import Values

INSTANT = 1e-6  # seconds; absorbs rounding in sums of sample times


class Process(Protocol):
    parameters: dict[str, float]

    def advance(self, seconds: float, inputs: Values) -> None: ...
    def outputs(self) -> dict[str, float]: ...


class Simulator:
    """Events are (seconds, new values of inputs or parameters)."""

    def __init__(
        self,
        process: Process,
        inputs: Values,
        events: Iterable[tuple[float, Values]],
        noise: Values,
        seed: int = 0,
    ) -> None:
        self.time = 0.0
        self.inputs = dict(inputs)
        self._process, self._noise = process, noise
        self._events = deque(sorted(events, key=lambda event: event[0]))
        self._random = np.random.default_rng(seed)
        self._apply_events()

    def truth(self) -> dict[str, float]:
        return self._process.outputs() | self.inputs

    def measure(self) -> dict[str, float]:
        values = self.truth()
        for name, deviation in self._noise.items():
            values[name] += self._random.normal(0, deviation)
        return values

    def set_inputs(self, values: Values) -> None:
        if unknown := values.keys() - self.inputs.keys():
            raise ValueError(f"the plant has no input {', '.join(sorted(unknown))}")
        self.inputs.update(values)

    def advance(self, seconds: float) -> None:
        end = self.time + seconds
        while end - self.time > INSTANT:
            stop = min(end, self._events[0][0]) if self._events else end
            self._process.advance(stop - self.time, self.inputs)
            self.time = stop
            self._apply_events()

    def _apply_events(self) -> None:
        while self._events and self._events[0][0] <= self.time + INSTANT:
            for name, value in self._events.popleft()[1].items():
                (self.inputs if name in self.inputs else self._process.parameters)[name] = value
