"""The changes that a simulation's events make to the controller's settings."""

import math
from collections.abc import Callable, Iterator

from controller.settings.changes import Settings, changed
from controller.settings.errors import ConfigError, InputError
from controller.settings.messages import dotted
from controller.settings.schema import Config, Simulation


class Schedule:
    """A change acts from the first sample at or after its time. All are checked here, in advance."""

    def __init__(self, config: Config) -> None:
        self._changes: dict[int, list[tuple[str, Settings]]] = {}
        self._configs = {0: config}  # by the sample from which each is in force
        events, problems = (config.simulation or Simulation()).events, []
        for index, event in sorted(enumerate(events), key=lambda pair: pair[1].at):
            sample = math.ceil(event.at / config.sample_time - 1e-6)
            for name, settings in event.change.items():
                try:
                    self._configs[sample] = config = changed(config, name, settings)
                except InputError as error:
                    problems.append(f"{dotted(('simulation', 'events', index, 'change'))}: {error}")
                self._changes.setdefault(sample, []).append((name, settings))
        if problems:
            raise ConfigError(*problems)

    def apply(self, sample: int, change: Callable[[str, Settings], None]) -> None:
        """Make the changes that act from this sample."""
        for name, settings in self._changes.get(sample, ()):
            change(name, settings)

    def limits(self, name: str, samples: int) -> list[tuple[float, float]]:
        """A CV's zone or an MV's limits at each sample."""
        return [(each.cv[name] if name in each.cv else each.mv[name]).limits for each in self._each(samples)]

    def costs(self, samples: int) -> list[dict[str, float]]:
        """At each sample, those of the CVs and MVs that have one."""
        return [
            {name: variable.cost for name, variable in (each.cv | each.mv).items() if variable.cost}
            for each in self._each(samples)
        ]

    def _each(self, samples: int) -> Iterator[Config]:
        config = self._configs[0]
        for sample in range(samples):
            yield (config := self._configs.get(sample, config))
