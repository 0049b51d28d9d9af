"""Whether an MV is the controller's to move, and which way."""

import math

from controller.core.state import Stateful, stored
from controller.live.cycle.latches import Recurrence
from controller.live.cycle.other_writers import SetpointTrail
from controller.live.cycle.records import Sample
from controller.settings.schema import MV, Config, first
from controller.settings.signals import signal

_FLOAT32 = 2.0**-23
_SMALLEST = 1e-12  # of the range
_CHANCES = 3  # that an MV gets to take a write, before a person must look


def is_garbled(mv: MV, value: float) -> bool:
    """Nobody sets so small a value, but bytes in the wrong order often give one. A write would be huge."""
    return 0 < abs(value) < _SMALLEST * (mv.range[1] - mv.range[0])


def read_back(mv: MV, value: float | None) -> float | None:
    """A 32-bit register cannot hold most edges of a range exactly; that is no excursion."""
    if value is None or not math.isfinite(value) or is_garbled(mv, value):
        return None
    edge = min(max(value, mv.range[0]), mv.range[1])
    return edge if abs(value - edge) <= _FLOAT32 * abs(edge) else value


def in_remote(name: str, sample: Sample) -> bool:
    return bool(sample.values.get(signal(name, "remote"), True))


def wound_up(name: str, sample: Sample) -> str | None:
    """A flag that cannot be read counts as set."""
    low, high = (sample.values.get(signal(name, f"wound_up_{side}"), 0) != 0 for side in ("low", "high"))
    return "both" if low and high else "low" if low else "high" if high else None


def unread_signals(name: str, sample: Sample) -> list[str]:
    """The bad tags that an MV can be moved without."""
    roles = ("measured", "wound_up_low", "wound_up_high")
    return [role for role in roles if sample.values.get(signal(name, role), 0) is None]


def _follow_tolerance(mv: MV) -> float:
    return first(mv.follow_tolerance, (mv.range[1] - mv.range[0]) / 200)


def _tolerance(mv: MV, held: float) -> float:
    """Within which two set-points are the same."""
    step = max((tag.step(mv.range) for tag in (mv.read, mv.write) if tag), default=0.0)
    return max(_follow_tolerance(mv), step) + _FLOAT32 * abs(held)


class ActuatorWatch(Stateful):
    STORED = stored(
        held="_held",
        misses="_misses",
        missing="_missing",
        ignores_writes="_ignores_writes",
        astray_for="_astray_for",
        stuck="stuck",
        chances="_chances",
        trail="_trail",
        moved="_moved",
        believed="_believed",
        doubted_for="doubted_for",
    )
    ADDED = ("chances", "trail", "moved", "believed", "doubted_for")

    def __init__(self, name: str) -> None:
        self._name = name
        self._held: float | None = None
        self._believed: float | None = None
        self.doubted_for = 0  # cycles in a row in which the read-back has jumped
        self._trail, self._astray_for = SetpointTrail(), 0
        self.strays = False  # its measured value has been away from its set-point for too long
        self.moved_from: float | None = None  # in this cycle, by somebody else
        self.contested = False  # and that goes on
        self.pardon()

    def retry(self) -> None:
        """An MV that ignored writes gets none, so it cannot show by itself that it takes them again.

        One that strays can. Each further chance would only take its set-point further away.
        """
        self._misses, self._missing, self._ignores_writes = 0, 0.0, False
        self.stuck = self.strays
        self.bug_note = ""  # if a bug of ours has spoilt the writes that it missed

    def pardon(self) -> None:
        """A person has looked."""
        self._chances, self._moved = 0, Recurrence()
        self.retry()

    @property
    def out_of_chances(self) -> bool:
        return self._chances >= _CHANCES

    def problem(self, config: Config, sample: Sample, *, in_control: bool) -> str | None:
        """Call once in each cycle. `stuck` is a further problem. `in_control` is since the last cycle."""
        name, mv = self._name, config.mv[self._name]
        before, held = self._held, read_back(mv, sample.values.get(name))
        self._held, self.moved_from, problem = held, None, None
        patience = config.samples(mv.follow_timeout, 3)
        self._trail.note(sample.written.get(name))
        if not (in_control and mv.in_service):
            self._trail.forget()
        doubted_for, self.doubted_for = self.doubted_for, 0
        if is_garbled(mv, raw := sample.values.get(name) or 0.0):
            problem = f"its set-point reads {raw:g}; check the tag's type and byte order"
        elif held is None:
            problem = sample.causes.get(name, "its set-point cannot be read")
        elif not mv.range[0] <= held <= mv.range[1]:
            problem = f"its set-point {held:g} is outside the engineering range"
        elif not in_remote(name, sample):
            self.retry()
            self._trail.forget()
            self._follow_measured(mv, sample, held)
            self._believed = held
            problem = f"it is not in remote{sample.bug_note(signal(name, 'remote'))}"
        elif self._has_jumped(config, held, before):
            self.doubted_for = doubted_for + 1 if in_control else 1
            if self.doubted_for > patience:
                problem = "its read-back jumps about"
        else:
            self._believed = held
            self._follow_writes(mv, sample, before, held, patience)
            self._follow_measured(mv, sample, held)
        self.contested = self._moved.follow(self.moved_from is not None)
        self.strays = self._astray_for >= patience
        self.stuck = self._ignores_writes or self.strays
        return problem

    def _has_jumped(self, config: Config, held: float, before: float | None) -> bool:
        """Further than we could have moved it, and not yet read twice. It may be another tag's reply."""
        if self._believed is None:
            return False
        tolerance = _tolerance(config.mv[self._name], held)
        near = abs(held - self._believed) <= max(*config.max_moves(self._name), tolerance) * (1 + 1e-6)
        again = before is not None and abs(held - before) <= tolerance
        return not (near or again or self._trail.was_written(held, tolerance))

    def _follow_writes(
        self, mv: MV, sample: Sample, before: float | None, held: float, patience: float
    ) -> None:
        self.moved_from = self._trail.moved_from(held, _tolerance(mv, held))
        written = sample.written.get(self._name)
        if before is None or self.moved_from is not None:
            return
        # A read-back that trails our writes by a poll or two is following them.
        trails = held != before and self._trail.was_written(held, abs(held - before) / 2)
        if written is None and not trails:
            return
        if written is not None and abs(written - held) > abs(written - before) / 2 and not trails:
            self._misses, self._missing = self._misses + 1, self._missing + abs(written - held)
            self.bug_note = sample.bug_note(signal(self._name, "write")) or self.bug_note
        else:
            self._misses, self._missing, self._chances, self.bug_note = 0, 0.0, 0, ""
        if self._misses >= patience and self._missing > _follow_tolerance(mv) and not self._ignores_writes:
            self._ignores_writes, self._chances = True, self._chances + 1

    def _follow_measured(self, mv: MV, sample: Sample, held: float) -> None:
        measured = sample.values.get(signal(self._name, "measured"), held)
        if mv.measured_tolerance is None:
            self._astray_for = 0
        elif measured is not None:  # a value that cannot be read is no agreement
            self._astray_for = self._astray_for + 1 if abs(measured - held) > mv.measured_tolerance else 0
