"""A linear plant, solved exactly for held inputs and any dead time."""

import heapq
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import expm

from sim_plant.plant import Values


class Block:
    """dx/dt = a x + b u(t - delay), y = c x + d u(t - delay), in deviations from rest."""

    def __init__(
        self,
        inputs: Sequence[str],
        outputs: Sequence[str],
        ab: ArrayLike,
        cd: ArrayLike,
        delay: float = 0.0,
        period: float | None = None,
    ) -> None:
        self.inputs, self.outputs, self._delay, self._period = inputs, outputs, delay, period
        self._cd = np.array(cd, dtype=float)
        size = self._cd.shape[1]
        self._order = order = size - len(inputs)
        # Held inputs ride along as constant states.
        self._system = np.eye(size) if period else np.zeros((size, size))
        self._system[:order] = np.reshape(ab, (order, size))
        self._state = np.zeros(size)
        self._time = 0.0
        self._last = [0.0] * len(inputs)
        self._pending: list[tuple[float, list[float]]] = []
        self._transition = lru_cache(maxsize=32)(self._exponential)

    def _exponential(self, span: float) -> NDArray[np.float64]:
        return np.asarray(expm(self._system * span))

    def _run_to(self, time: float) -> None:
        if self._period:
            steps = int(time / self._period + 1e-6) - int(self._time / self._period + 1e-6)
            self._state = np.linalg.matrix_power(self._system, steps) @ self._state
        elif time > self._time:
            self._state = self._transition(float(f"{time - self._time:.10g}")) @ self._state
        self._time = time

    def advance(self, span: float, inputs: list[float]) -> None:
        end = self._time + span
        if inputs != self._last:
            heapq.heappush(self._pending, (self._time + self._delay, inputs))
            self._last = inputs
        # A change that arrives at the instant of a reading is seen by the next one.
        while self._pending and self._pending[0][0] < end - 1e-9 * span:
            arrival, values = heapq.heappop(self._pending)
            self._run_to(arrival)
            self._state[self._order :] = values
        self._run_to(end)

    def read(self) -> list[float]:
        return [float(value) for value in self._cd @ self._state]


def transfer_block(
    source: str, output: str, num: Sequence[float], den: Sequence[float], delay: float
) -> Block:
    """Controllable canonical form; coefficients are in descending powers of s."""
    order = len(den) - 1
    poles = np.array(den[1:]) / den[0]
    zeros = np.pad(np.array(num) / den[0], (order + 1 - len(num), 0))
    ab = np.eye(order, order + 1, -1)
    ab[:1] = np.append(-poles, 1.0)
    cd = np.append(zeros[1:] - zeros[0] * poles, zeros[0])
    return Block([source], [output], ab, [cd], delay)


class LinearProcess:
    """A sum of blocks, at rest at `start`; `unit` is their time unit in seconds."""

    def __init__(self, blocks: Sequence[Block], start: Values, outputs: Sequence[str], unit: float) -> None:
        self.parameters: dict[str, float] = {}
        self._blocks, self._start, self._outputs, self._unit = blocks, start, outputs, unit

    def advance(self, seconds: float, inputs: Values) -> None:
        for block in self._blocks:
            block.advance(seconds / self._unit, [inputs[n] - self._start[n] for n in block.inputs])

    def outputs(self) -> dict[str, float]:
        values = {name: self._start[name] for name in self._outputs}
        for block in self._blocks:
            for name, change in zip(block.outputs, block.read(), strict=True):
                values[name] += change
        return values
