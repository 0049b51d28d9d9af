"""Whether a retest under control is on: who asked, of which MVs, and until when."""

from collections.abc import Sequence

from controller.core.decision import Decision, RetestState
from controller.core.state import Stateful, stored
from controller.live.alarms.events import Events
from controller.live.cycle.records import Command
from controller.settings.errors import InputError
from controller.settings.messages import suggest
from controller.settings.schema import Config
from controller.settings.signals import signal

SUBJECT, STARTED = signal("", "retest"), "a retest under control starts"
_SAMPLES_FOR_EACH_MV, _LONGEST_UNSTATED = 1500, 30_000
GOOD_ENOUGH, TIME_IS_UP, STOPPED = "the grades are good", "its time is up", "control has stopped"
_FIRST_AUDIT = 300  # samples, at least
_LEAST_PATIENCE = 50  # samples with no room


def testable(config: Config, names: Sequence[str] = ()) -> list[str]:
    """The MVs of a retest: those named, or all that can be tested. Raises InputError if there can be none."""
    if config.loops:
        raise InputError("adaptive loops learn by themselves; only zone MPC can be retested under control")
    if not config.tuning.target:
        raise InputError("a retest under control needs the steady-state target; remove tuning.target = false")
    able = [
        name for name, mv in config.mv.items() if mv.in_service and config.steptest.amplitude.get(name, 1)
    ]
    for name in names:
        if name not in config.mv:
            raise InputError(f"{name!r} is not an MV{suggest(name, list(config.mv))}")
        if name not in able:
            raise InputError(f"{name} cannot be tested: it is out of service, or its amplitude is 0")
    if not able:
        raise InputError("nothing to test: every MV is out of service or has an amplitude of 0")
    return [name for name in able if name in names or not names]


def longest(config: Config, mvs: int) -> int:
    """In samples."""
    settings, unstated = config.steptest, min(_SAMPLES_FOR_EACH_MV * (mvs + 1), _LONGEST_UNSTATED)
    return max(round(config.samples(settings.duration or settings.max_duration, unstated)), 1)


def first_audit(memory: int) -> int:
    """The samples that an audit needs, if a move goes on acting for `memory`."""
    return max(_FIRST_AUDIT, 4 * memory)


class RetestSwitch(Stateful):
    """It is not in the checkpoint, so no restart goes on with a test. `mvs` is empty while there is none."""

    STORED = stored(
        mvs="mvs",
        who="who",
        samples="samples",
        longest="longest",
        state="state",
        cramped="_cramped",
        ending="ending",
    )

    def __init__(self, events: Events) -> None:
        self._events, self.mvs, self.who = events, list[str](), ""
        self.samples = self.longest = self._cramped = 0
        self.state: RetestState | None = None
        self.ending = ""  # why the last one ended

    def choose(self, config: Config, mvs: list[str], who: str, note: str) -> None:
        """Start, go on with other MVs, or with none, stop."""
        if not mvs:
            self.stop(note or f"{who} has stopped it", who)
            return
        text = "the retest goes on" if self.mvs else STARTED
        if not self.mvs:
            self.who, self.samples, self._cramped, self.longest = who, 0, 0, longest(config, len(mvs))
        self.mvs, self.ending = mvs, ""
        self._tell(f"{text}, of {', '.join(mvs)}{f' ({note})' if note else ''}", who)

    def stop(self, why: str, who: str = "") -> None:
        if self.mvs:
            self.mvs, self.state, self.ending = [], None, why
            self._tell(f"the retest ends after {self.samples} samples: {why}", who)

    def follow(self, decision: Decision | None, memory: int) -> None:
        """After each cycle in control."""
        if not self.mvs:
            return
        self.samples, self.state = self.samples + 1, decision.retest if decision else None
        self._cramped = 0 if self.state == "moving" else self._cramped + (self.state == "no room")
        if self.samples >= self.longest:
            self.stop(TIME_IS_UP)
        elif self._cramped > max(_LEAST_PATIENCE, 2 * memory):
            self.stop(
                "there is no room for test moves; give set points a zone, widen the limits, "
                "or raise steptest.max_cost"
            )

    def _tell(self, text: str, who: str) -> None:
        self._events.tell("change" if who else "info", text, SUBJECT, who)


class RetestPacer:
    """Says when the data of the present test should be audited, and what follows from the result."""

    def __init__(self, switch: RetestSwitch, config: Config, memory: int) -> None:
        self._switch, self._asked, self._fixed = (
            switch,
            list(switch.mvs),
            config.steptest.duration is not None,
        )
        self._due = first_audit(memory)

    def is_due(self) -> bool:
        return bool(self._switch.mvs) and not self._fixed and self._switch.samples >= self._due

    def answer(self, unsettled: Sequence[str]) -> Command | None:
        """The test goes on with the MVs of which least is known."""
        self._due = self._switch.samples + max(self._switch.samples // 4, _FIRST_AUDIT // 2)
        mvs = [name for name in self._asked if name in unsettled]
        if not self._switch.mvs or mvs == self._switch.mvs:
            return None
        return Command.to_retest("", mvs or None, "the others are known well enough" if mvs else GOOD_ENOUGH)
