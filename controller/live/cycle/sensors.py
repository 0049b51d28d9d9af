"""Whether the reading of a CV, a DV or an auxiliary measurement can be believed."""

import math

from controller.core.plausibility import RangeCheck
from controller.core.state import Stateful, stored
from controller.live.cycle.records import Sample
from controller.settings.schema import DV, Auxiliary, Config
from controller.settings.signals import signal

_READINGS_TO_CONFIRM_A_JUMP = 3


class Stillness(Stateful):
    """For how many samples a value has not been seen to change."""

    STORED = stored(last="_last", samples="samples", has_changed="has_changed")

    def __init__(self) -> None:
        self._last: float | None = None
        self.samples, self.has_changed = -1, False

    def follow(self, value: float | None, elapsed: int) -> None:
        self.samples += elapsed
        if value is not None and value != self._last:
            self.has_changed = self._last is not None
            self._last, self.samples = value, 0


class SensorWatch(Stateful):
    STORED = stored(
        value="_value",
        stamp="_stamp",
        believed="_believed",
        previous="_previous",
        agreeing="_agreeing",
        bad_for="bad_for",
        range="_range",
    )
    ADDED = ("range",)

    def __init__(self, name: str) -> None:
        self._name, self._value, self._stamp = name, Stillness(), Stillness()
        self._believed: float | None = None
        self._previous, self._agreeing = 0.0, 0
        self.bad_for, self._range = 0, RangeCheck()

    def problem(self, config: Config, variable: DV | Auxiliary, sample: Sample) -> str | None:
        """Call once in each cycle."""
        problem = self._problem(config, variable, sample)
        self.bad_for = self.bad_for + 1 + sample.skipped if problem else 0
        return problem

    def _problem(self, config: Config, variable: DV | Auxiliary, sample: Sample) -> str | None:
        value, quality = sample.values.get(self._name), signal(self._name, "quality")
        self._value.follow(value, 1 + sample.skipped)
        self._stamp.follow(sample.values.get(signal(self._name, "stamp")), 1 + sample.skipped)
        vouched = sample.values.get(quality, True)
        implausible = self._range.problem(variable, value if vouched else None)
        if value is None or math.isnan(value):
            return sample.causes.get(self._name, "no reading")
        if not vouched:
            return f"its quality tag does not read true{sample.bug_note(quality)}"
        if implausible:
            return implausible
        if variable.frozen_after and self._value.samples > config.samples(variable.frozen_after, 0):
            return f"frozen at {value:g}"
        stamped = signal(self._name, "stamp") in sample.values
        if variable.max_age and stamped and self._stamp.samples > config.samples(variable.max_age, 0):
            return "its timestamp stands still"
        if variable.max_step and self._is_spike(value, variable.max_step):
            return f"it jumped from {self._believed:g} to {value:g}"
        self._believed, self._agreeing = value, 0
        return None

    def _is_spike(self, value: float, max_step: float) -> bool:
        if self._believed is None or abs(value - self._believed) <= max_step:
            return False
        self._agreeing = self._agreeing + 1 if abs(value - self._previous) <= max_step else 1
        self._previous = value
        return self._agreeing < _READINGS_TO_CONFIRM_A_JUMP
