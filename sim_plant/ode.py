"""Integrates a Plant's differential equations."""

import warnings
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import ODEintWarning, odeint

from sim_plant.errors import mistake_in, numbers_from, result_of
from sim_plant.plant import Plant, PlantError, Trip, Values

_MOST_STEPS = 100_000  # in one advance; ends the crawl of equations that chatter or blow up


class OdeProcess:
    """`unit` is the plant's time unit in seconds. `state` replaces the plant's own initial state.

    With `steps`, each advance is so many Runge-Kutta steps. The result is then a smooth function of the
    parameters, and its accuracy is the caller's concern.
    """

    def __init__(
        self,
        plant: Plant,
        inputs: Values,
        parameters: Values,
        unit: float,
        state: Values | None = None,
        steps: int | None = None,
    ) -> None:
        self.parameters, self.inputs = {**plant.parameters, **parameters}, dict(inputs)
        self._plant, self._unit, self._steps = plant, unit, steps
        if state is None:
            start = self._numbers(plant.initial_state, plant.states)
            state = dict(zip(plant.states, start, strict=True))
        self.state = dict(state)
        self._check_trip(self.state)

    def advance(self, seconds: float, inputs: Values) -> None:
        self.inputs, span = dict(inputs), seconds / self._unit
        end = self._in_steps(span, self._steps) if self._steps else self._adaptively(span)
        self.state = dict(zip(self._plant.states, end, strict=True))
        self._check_trip(self.state)

    def _in_steps(self, span: float, steps: int) -> list[float]:
        names, h = self._plant.states, span / steps
        x = [self.state[name] for name in names]

        def slope(ahead: float, along: list[float]) -> list[float]:
            state = {name: value + ahead * rate for name, value, rate in zip(names, x, along, strict=True)}
            return self._numbers(self._plant.derivatives, names, state)

        for _ in range(steps):
            first = slope(0, x)
            second = slope(h / 2, first)
            third = slope(h / 2, second)
            slopes = zip(x, first, second, third, slope(h, third), strict=True)
            x = [value + h / 6 * (a + 2 * (b + c) + d) for value, a, b, c, d in slopes]
        return x

    def _adaptively(self, span: float) -> list[float]:
        plant, names, tried = self._plant, self._plant.states, self.state

        def slope(x: NDArray[np.float64], _: float) -> list[float]:
            nonlocal tried
            tried = dict(zip(names, x.tolist(), strict=True))
            return self._numbers(plant.derivatives, names, tried)

        # LSODA copes with stiff plants. Through solve_ivp it is slower, and leaks memory on every call.
        start = [self.state[name] for name in names]
        try:
            with warnings.catch_warnings(action="error", category=ODEintWarning):
                path = odeint(
                    slope, start, [0, span], rtol=1e-8, atol=1e-10, tcrit=[span], mxstep=_MOST_STEPS
                )
        except (PlantError, ODEintWarning) as error:
            self._check_trip(tried)  # equations may well fail outside their valid region
            if isinstance(error, PlantError):
                raise
            near = ", ".join(f"{name} = {value:.4g}" for name, value in tried.items())
            text = f"cannot be integrated beyond {near}; do the equations blow up or switch there?"
            raise mistake_in(plant.derivatives, text) from error
        return list(path[-1].tolist())

    def rates(self) -> list[float]:
        """Of the states, per second."""
        rates = self._numbers(self._plant.derivatives, self._plant.states, self.state)
        return [rate / self._unit for rate in rates]

    def outputs(self) -> dict[str, float]:
        names = self._plant.outputs
        return dict(zip(names, self._numbers(self._plant.output, names, self.state), strict=True))

    def _check_trip(self, state: Values) -> None:
        if reason := result_of(self._plant.trip, state, self.inputs, self.parameters):
            raise Trip(reason)

    def _numbers(self, method: Callable[..., object], names: Sequence[str], *state: Values) -> list[float]:
        return numbers_from(method, names, *state, self.inputs, self.parameters)


def settle(plant: Plant, guess: Values, u: Values, p: Values, wait: float) -> Values:
    """The state that a stable plant reaches from `guess` in `wait` time units: its steady state."""
    process = OdeProcess(plant, u, p, 1.0, guess)
    process.advance(wait, u)
    return process.state
