"""The cycle and the guard with no devices and no clock, for a plant simulated in the same process."""

from collections.abc import Callable, Mapping

from controller.core.laws.interface import ControlLaw
from controller.core.laws.registry import make_law
from controller.live.cycle.control_cycle import ControlCycle
from controller.live.cycle.modes import Mode
from controller.live.cycle.outputs import Outputs
from controller.live.cycle.records import Command, CycleRecord, Sample, Write
from controller.settings.changes import Settings
from controller.settings.review_mark import with_marks
from controller.settings.schema import Config


class OfflineLoop:
    def __init__(self, config: Config, make: Callable[[Config], ControlLaw] = make_law) -> None:
        # Guessed limits can harm no simulated plant.
        self.cycle = ControlCycle(with_marks(config, ()), Mode.CONTROL, make=make)
        self._outputs = Outputs(self.cycle.events)
        self._written: dict[str, float] = {}

    def change(self, name: str, settings: Settings) -> None:
        self.cycle.apply(Command("the simulation", name=name, settings=dict(settings)))

    def step(
        self, values: Mapping[str, float | None], time: float = 0.0
    ) -> tuple[CycleRecord, dict[str, float]]:
        """Take one sample's values, by signal name. Returns the record and the set-points to apply."""
        record = self.cycle.step(Sample(dict(values), time, written=self._written))
        self._written = self._outputs.writes(self.cycle.config, record)
        self._outputs.note({name: Write(value, "ok") for name, value in self._written.items()})
        return record, self._written
