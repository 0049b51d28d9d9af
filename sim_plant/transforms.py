"""Curves in front of a process's inputs and behind its outputs, such as a valve's characteristic."""

import math
from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence

from sim_plant.plant import Process, Trip, Values

Points = Sequence[tuple[float, float]]
Transform = str | Points  # "log", or rising points (value, transformed value)


class TransformedProcess:
    """`build` makes a process that works in transformed units, given its transformed starting values."""

    def __init__(
        self, build: Callable[[Values], Process], start: Values, transforms: Mapping[str, Transform]
    ) -> None:
        self._transforms = transforms
        self._process = build(self._transformed(start))
        self.parameters = self._process.parameters

    def advance(self, seconds: float, inputs: Values) -> None:
        self._process.advance(seconds, self._transformed(inputs))
        self.outputs()  # trips here, if at all

    def outputs(self) -> dict[str, float]:
        return {name: self._back(name, value) for name, value in self._process.outputs().items()}

    def _transformed(self, values: Values) -> Values:
        return {name: self._forward(name, value) for name, value in values.items()}

    def _forward(self, name: str, value: float) -> float:
        if (transform := self._transforms.get(name)) is None:
            return value
        if not isinstance(transform, str):
            return _along(transform, value)
        if value <= 0:
            raise Trip(f"{name} is {value:g}, which has no logarithm")
        return math.log(value)

    def _back(self, name: str, value: float) -> float:
        if (transform := self._transforms.get(name)) is None:
            return value
        if not isinstance(transform, str):
            return _along([(y, x) for x, y in transform], value)
        try:
            return math.exp(value)
        except OverflowError:
            raise Trip(f"{name} has grown without bound") from None


def _along(points: Points, x: float) -> float:
    """The outer segments go on beyond the points."""
    right = bisect_right(points, x, 1, len(points) - 1, key=lambda point: point[0])
    (x0, y0), (x1, y1) = points[right - 1], points[right]
    return y0 + (y1 - y0) * (x - x0) / (x1 - x0)
