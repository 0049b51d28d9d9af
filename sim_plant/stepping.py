"""Runs a SteppingPlant, and checks what it returns."""

import weakref
from collections.abc import Callable
from contextlib import suppress

from sim_plant.errors import numbers_from, result_of
from sim_plant.plant import PlantError, SteppingPlant, Trip, Values


class SteppedProcess:
    """`plant` has not been started before. `unit` is its time unit in seconds."""

    def __init__(self, plant: SteppingPlant, inputs: Values, parameters: Values, unit: float) -> None:
        self.parameters, self._plant, self._unit = {**plant.parameters, **parameters}, plant, unit
        # Runs once: when asked, or else when the process is dropped or the program ends.
        self._close = weakref.finalize(self, result_of, plant.close)
        self._run(plant.start, inputs)

    def advance(self, seconds: float, inputs: Values) -> None:
        self._run(self._plant.step, inputs, seconds / self._unit)

    def outputs(self) -> dict[str, float]:
        return dict(self._outputs)

    def close(self) -> None:
        self._close()

    def _run(self, method: Callable[..., object], inputs: Values, *span: float) -> None:
        names = self._plant.outputs
        try:
            values = numbers_from(method, names, dict(inputs), dict(self.parameters), *span)
        except BaseException:
            with suppress(PlantError, Trip):  # the first failure is the one to report
                self.close()
            raise
        self._outputs: Values = dict(zip(names, values, strict=True))
