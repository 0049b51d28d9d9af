"""Faults that stand until a person clears them, and the count of things that go on happening."""

from collections.abc import Iterator
from typing import Any

from controller.core.state import Stateful, stored
from controller.live.cycle.mode_switch import Fault
from controller.settings.signals import signal

_TIMES, _WITHIN_SAMPLES = 3, 30


class Latches(Stateful):
    """Each raises the alarm `name#kind`, and drops its CV or holds its MV. The name "" is the whole unit.

    One whose fault `sheds` also ends control, and keeps it from resuming by itself.
    """

    STORED = stored(standing="_standing")

    def __init__(self) -> None:
        self._standing: list[list[Any]] = []

    def latch(self, name: str, kind: str, fault: Fault) -> None:
        """Does nothing if that one stands already."""
        if not self.stands(name, kind):
            self._standing.append([name, kind, fault.cause, fault.text, fault.sheds])

    def stands(self, name: str, kind: str) -> bool:
        return any(each[:2] == [name, kind] for each in self._standing)

    def clear(self, name: str | None = None) -> None:
        """Only for what a person has done. With no name, all of them."""
        self._standing = [each for each in self._standing if name not in (None, each[0])]

    def __iter__(self) -> Iterator[tuple[str, str, Fault]]:
        """The name, the alarm's key and the fault of each."""
        for name, kind, cause, text, sheds in self._standing:
            key = signal(name, kind)
            yield name, key, Fault(cause, text, sheds, bars_people=False, alarm=key)


class Recurrence(Stateful):
    """Tells something that goes on from something that has happened."""

    STORED = stored(ages="ages")

    def __init__(self) -> None:
        self.ages: list[int] = []  # in cycles, of the recent times

    def follow(self, happened: bool) -> bool:
        """Call once in each cycle. Returns whether it has happened now, and too often of late."""
        self.ages = [age + 1 for age in self.ages if age < _WITHIN_SAMPLES] + [0] * happened
        return happened and len(self.ages) >= _TIMES
