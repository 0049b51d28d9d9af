"""The auxiliary measurements that a simulated plant lacks, and the values that stand in for them.

A model knows a calculated variable but not its inputs, while the controller reads only the inputs. So
one input of each such variable is solved for, to make the expression give the plant's value.
"""

import math
from collections import Counter
from collections.abc import Collection

import numpy as np

from controller.core.arrays import Array
from controller.settings.calculated import calculations, sources, with_results
from controller.settings.schema import Config, Simulation
from sim_plant.plant import Values

_STEPS, _HALVINGS = 50, 30
_TOLERANCE = 1e-9  # of a variable's range
_NUDGE = 1e-7


class Auxiliaries:
    """`simulated` are the names of the plant's own inputs and outputs."""

    def __init__(self, config: Config, settings: Simulation, simulated: Collection[str]) -> None:
        self.calculated = calculated = calculations(config)
        lacking = {name: aux for name, aux in config.aux.items() if name not in simulated}
        start = {
            name: settings.initial.get(name, sum(aux.valid) / 2 if aux.valid else 1.0)
            for name, aux in lacking.items()
        }
        free = lacking.keys() - {name for event in settings.events for name in event.set}
        uses = Counter(name for each in calculated.values() for name in each.inputs)
        choices = {
            name: sorted(
                (aux for aux in each.inputs if aux in free),
                key=lambda aux: (aux in settings.initial, uses[aux]),
            )
            for name, each in calculated.items()
            if name in simulated
        }
        self.solved = _paired(choices)  # each input that is solved for, with the variable that it serves
        self.held = {name: value for name, value in start.items() if name not in self.solved}
        self.from_inputs = [name for name in calculated if name not in self.solved.values()]
        self._last = np.array([start[name] for name in self.solved])
        self._spans = np.array([np.ptp((config.cv | config.dv)[name].range) for name in self.solved.values()])
        behind = {name: set(sources(calculated, name)) for name in calculated}
        self._moved_by = {aux: [name for name in calculated if aux in behind[name]] for aux in self.solved}

    def solve(self, values: Values) -> dict[str, float]:
        """The inputs at which the expressions give `values`, by Newton's method. NaN if there are none."""
        if not self.solved:
            return {}
        wanted = np.array([values[name] for name in self.solved.values()])
        scale = self._spans + 1e-4 * abs(wanted)  # rounding must not count as an error

        def errors(results: Values) -> Array:
            return np.asarray((np.array([results[name] for name in self.solved.values()]) - wanted) / scale)

        def results_at(point: Array) -> dict[str, float]:
            return with_results(self.calculated, {**values, **self._named(point)})

        point = self._last
        results = results_at(point)
        for _ in range(_STEPS):
            error = errors(results)
            if abs(error).max() <= _TOLERANCE:
                self._last = point
                return self._named(point)
            columns = []
            for aux, moved in self._moved_by.items():
                nudge = _NUDGE * (abs(results[aux]) + 1e-2)
                nudged = with_results(self.calculated, results | {aux: results[aux] + nudge}, moved)
                columns.append((errors(nudged) - error) / nudge)
            if not np.isfinite(columns).all():
                break
            step = np.linalg.lstsq(np.array(columns).T, error)[0]
            for _ in range(_HALVINGS):
                results = results_at(point - step)
                if abs(errors(results)).sum() < abs(error).sum():
                    break
                step = step / 2
            else:
                break
            point = point - step
        return dict.fromkeys(self.solved, math.nan)

    def _named(self, point: Array) -> dict[str, float]:
        return dict(zip(self.solved, point.tolist(), strict=True))


def _paired(choices: dict[str, list[str]]) -> dict[str, str]:
    """A different input for as many variables as can have one, by augmenting paths."""
    owners: dict[str, str] = {}

    def place(name: str, tried: set[str]) -> bool:
        for aux in sorted(choices[name], key=owners.__contains__):
            if aux not in tried:
                tried.add(aux)
                if aux not in owners or place(owners[aux], tried):
                    owners[aux] = name
                    return True
        return False

    for name in choices:
        place(name, set())
    return owners
