"""A simulated plant with calculated variables and auxiliary measurements."""

import math
from collections.abc import Callable
from typing import Any

from controller.settings.calculated import calculate, with_results
from controller.settings.errors import ConfigError
from sim_plant.plant import Process, Values
from sim_plant.simulator import Simulator
from zonempc._auxiliaries import Auxiliaries


class CalculatingProcess:
    """Gives a process those of its inputs that are calculated. `start` builds it, at rest at given inputs."""

    def __init__(self, start: Callable[[Values], Process], inputs: Values, auxiliaries: Auxiliaries) -> None:
        self.auxiliaries, self._takes = auxiliaries, list(inputs)
        self._process = start(inputs)
        # What events and the controller can set.
        self.inputs = {name: value for name, value in inputs.items() if name not in auxiliaries.from_inputs}
        self.inputs |= auxiliaries.held
        self._good: dict[str, float] = {}
        first = self.completed(self.outputs() | self.inputs)
        self._refuse_gaps(first)
        if (actual := {name: first[name] for name in inputs}) != inputs:
            self._process = start(actual)  # or the run would begin with a step
        self.parameters = self._process.parameters

    def outputs(self) -> dict[str, float]:
        return self._process.outputs()

    def advance(self, seconds: float, inputs: Values) -> None:
        values = self.completed(self.outputs() | dict(inputs))
        self._process.advance(seconds, {name: values[name] for name in self._takes})

    def completed(self, values: dict[str, float]) -> dict[str, float]:
        """With all that is calculated or solved for. What has no result now keeps its last one."""
        auxiliaries = self.auxiliaries
        found = with_results(
            auxiliaries.calculated, values | auxiliaries.solve(values), auxiliaries.from_inputs
        )
        self._good |= {name: value for name, value in found.items() if math.isfinite(value)}
        return found | {name: self._good[name] for name in self._good.keys() & self._derived}

    @property
    def _derived(self) -> list[str]:
        return [*self.auxiliaries.solved, *self.auxiliaries.from_inputs]

    def _refuse_gaps(self, values: Values) -> None:
        auxiliaries = self.auxiliaries
        if any(math.isnan(values[aux]) for aux in auxiliaries.solved):
            wanted = ", ".join(f"{name} = {values[name]:g}" for name in auxiliaries.solved.values())
            raise ConfigError(
                f"simulation.initial: no values of {', '.join(auxiliaries.solved)} were found that give "
                f"{wanted}; give the auxiliary measurements starting values near the true ones"
            )
        for name in auxiliaries.from_inputs:
            if problem := calculate(auxiliaries.calculated[name], values, {})[1]:
                raise ConfigError(f"simulation.initial: {name} cannot be calculated at the start: {problem}")


class CalculatingSimulator(Simulator):
    def __init__(self, process: CalculatingProcess, *arguments: Any) -> None:
        """`arguments` are those of a Simulator, from its events on."""
        self._calculating = process
        super().__init__(process, process.inputs, *arguments)

    def truth(self) -> dict[str, float]:
        return self._calculating.completed(super().truth())

    def measure(self) -> dict[str, float]:
        """Each calculated value is that of the readings, as the controller will find it."""
        auxiliaries, truth, values = self._calculating.auxiliaries, self.truth(), super().measure()
        # The noise and the analyser of a calculated variable reach the controller through its input.
        seen = truth | {name: values[name] for name in auxiliaries.solved.values()}
        for aux, value in auxiliaries.solve(seen).items():
            values[aux] += value - truth[aux]
        return with_results(auxiliaries.calculated, values)
