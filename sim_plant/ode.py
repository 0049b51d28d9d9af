"""Integrates a Plant's differential equations."""

from collections.abc import Iterable

import numpy as np
from scipy.integrate import solve_ivp

from sim_plant.plant import Plant, Values


class OdeProcess:
    def __init__(self, plant: Plant, inputs: Values, parameters: Values, unit: float) -> None:
        self.parameters = {**plant.parameters, **parameters}
        self._plant, self._unit, self._inputs = plant, unit, dict(inputs)
        self._state = plant.initial_state(inputs, self.parameters)

    def advance(self, seconds: float, inputs: Values) -> None:
        names = self._plant.states
        self._inputs = dict(inputs)

        def slope(_: float, x: Iterable[float]) -> list[float]:
            state = dict(zip(names, map(float, x), strict=True))
            rates = self._plant.derivatives(state, inputs, self.parameters)
            values = [rates[name] for name in names]
            if not np.isfinite(values).all():
                raise ValueError(f"the plant's derivatives are not finite at {state}")
            return values

        start = [self._state[name] for name in names]
        span = (0, seconds / self._unit)
        result = solve_ivp(slope, span, start, method="LSODA", rtol=1e-8, atol=1e-10)
        if not result.success:
            raise ValueError(f"the plant's equations cannot be integrated: {result.message}")
        self._state = dict(zip(names, result.y[:, -1].tolist(), strict=True))

    def outputs(self) -> dict[str, float]:
        return dict(self._plant.output(self._state, self._inputs, self.parameters))
