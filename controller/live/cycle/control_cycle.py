"""Validate, decide and shed: the deterministic part of a cycle, shared by `run`, `simulate` and `replay`."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

from controller.core.decision import Decision, Finding
from controller.core.laws.interface import ControlLaw
from controller.core.laws.registry import make_law
from controller.core.state import Stateful, capture, restore, stored
from controller.core.tuning.derivation import with_derived
from controller.live.alarms.events import Events, log_event
from controller.live.cycle.actuators import wound_up
from controller.live.cycle.handshake import operator_settings
from controller.live.cycle.mode_switch import Fault, ModeSwitch
from controller.live.cycle.modes import Mode
from controller.live.cycle.records import Command, CycleRecord, LawOutcome, Sample, Snapshot
from controller.live.cycle.retest import STOPPED, RetestSwitch, testable
from controller.live.cycle.validation import SampleValidator, Validation
from controller.settings.changes import ACTIONS, changed, section_of
from controller.settings.errors import InputError
from controller.settings.review_mark import awaited_review
from controller.settings.schema import Config
from controller.settings.signals import signal
from drivers.bugs import Bugs, describe_bug

_FAILURES_TO_SHED = 3
_MOST_WAITING_CHANGES = 10_000  # a law that hangs takes none, while tags go on making them
_TAGS = "operator tag"


@dataclass(frozen=True)
class LawCall:
    """One call of the law, which may be made on another thread."""

    readings: dict[str, float | None]
    options: dict[str, Any]
    skipped: int
    changes: list[tuple[str, dict[str, Any]]]

    def run_on(self, law: ControlLaw, **overrides: Any) -> Decision:
        for name, settings in self.changes:
            law.change(name, **settings)
        law.skip(self.skipped)
        return law.step(self.readings, **self.options | overrides)


class ControlCycle(Stateful):
    """A cycle is `begin`, then the call of the law, then `finish`; `step` does all three.

    Nothing here touches the law between `begin` and `finish`, or while `begin` is told that it is busy.
    `speed` turns the seconds of timestamps into those of the plant.
    """

    STORED = stored(
        law="law",
        switch="switch",
        index="index",
        speed="_speed",
        judge="_validator",
        failures="_failures",
        unmodelled="_unmodelled",
        stale="_stale",
        tags_read="_tags_read",
        obstacles="_obstacles",
        controlled="_controlled",
        retest="retest",
    )
    ADDED = ("controlled", "retest")

    def __init__(
        self,
        config: Config,
        mode: Mode,
        *,
        events: Events | None = None,
        speed: float = 1.0,
        make: Callable[[Config], ControlLaw] = make_law,
    ) -> None:
        self.law, self._speed = make(config), speed
        # What the law has just found must outlive operators' changes, or a copy of it would search again.
        self.config = with_derived(config) if make is make_law else config
        self.events = events or Events(log_event)
        self.switch, self._validator = ModeSwitch(mode, self.events), SampleValidator(config)
        self.retest = RetestSwitch(self.events)
        self._bugs, self._bug_note = Bugs(), ""
        self.index = self._failures = self._unmodelled = 0
        self._controlled = False  # the last cycle ended in control
        self._stale: list[str] = []
        self._tags_read: list[str] = []
        self._obstacles = ["no cycle has run yet"]
        self._commands: list[Command] = []
        self._changes: list[tuple[str, dict[str, Any]]] = []
        # Kept to bring a new law up to date.
        self.recent: deque[LawCall] = deque(maxlen=100 + 2 * self.law.memory)

    @property
    def mode(self) -> Mode:
        return self.switch.mode

    @property
    def settled(self) -> bool:
        """Whether the law has been told of every command, as a snapshot requires."""
        return not (self._commands or self._changes)

    def snapshot(self, time: float, *, fresh: bool = False) -> Snapshot:
        return Snapshot(self.index, time, self.config, capture(self), fresh)

    @classmethod
    def resume(cls, snapshot: Snapshot, events: Events) -> Self:
        cycle = cls(snapshot.config, Mode.OFF, events=events)
        restore(cycle, snapshot.state)
        return cycle

    def with_operator_tags(self, config: Config) -> Config:
        """Another configuration, with what the operators' tags have set in this one."""
        for name, variable in (self.config.cv | self.config.mv).items():
            if keys := variable.operator.given():
                config = changed(config, name, {key: getattr(variable, key) for key in keys})
        return config

    def replace(self, config: Config, law: ControlLaw) -> None:
        """Go on with another model or tuning, of the same variables. Take a fresh snapshot afterwards."""
        for name, settings in self._changes:  # the settings among them are in `config` already
            if config.loops and (actions := {key: settings[key] for key in ACTIONS if key in settings}):
                law.change(name, **actions)
        self.config, self.law, self._commands, self._changes = config, law, [], []
        self.retest.stop("the configuration is reloaded")

    def latch(self, name: str, kind: str, fault: Fault) -> None:
        """Raise a fault that only a person clears: see `Latches`. It sheds at once, if it is to.

        Its alarm, and the dropping of a CV or the holding of an MV, start with the next `begin`.
        """
        self._validator.latches.latch(name, kind, fault)
        if fault.sheds:
            self.switch.shed(replace(fault, alarm=signal(name, kind)))

    def replace_hung(self, law: ControlLaw) -> None:
        """Go on with a law that is as the hung one should have been. Take a fresh snapshot afterwards."""
        for name, settings in self._changes:
            law.change(name, **settings)
        self.law, self._commands, self._changes = law, [], []

    def check(self, command: Command) -> Config:
        """The settings that a command leads to. Raises InputError if it cannot be carried out now."""
        if command.mode is Mode.CONTROL and self.mode is not Mode.CONTROL and self._obstacles:
            raise InputError(f"control cannot start: {'; '.join(self._obstacles)}")
        if command.mode is None and not command.is_a_change:
            self._to_retest(command)
        if not command.is_a_change:
            return self.config
        entry = getattr(self.config, section_of(self.config, command.name))[command.name]
        if hasattr(entry, "operator") and (owned := command.settings.keys() & entry.operator.given()):
            raise InputError(f"{command.name}: {', '.join(sorted(owned))} is set from a tag; change it there")
        return changed(self.config, command.name, command.settings)

    def apply(self, command: Command) -> None:
        """Carry out a command between two cycles."""
        config = self.check(command)
        self._commands.append(command)
        if command.mode is not None:
            self._select(command.mode, command.who, command.note)
        elif command.is_a_change:
            self._change(config, command)
        else:
            self.retest.choose(self.config, self._to_retest(command), command.who, command.note)

    def _to_retest(self, command: Command) -> list[str]:
        if (names := command.settings["retest"]) is None:
            return []
        mvs = testable(self.config, names)
        if self.mode is not Mode.CONTROL:
            raise InputError(f"a retest needs the mode control, and it is {self.mode}")
        return mvs

    def _select(self, mode: Mode, who: str, note: str = "") -> None:
        if mode is not Mode.CONTROL:
            self.retest.stop(STOPPED)
        self.switch.select(mode, f"chosen by {who}{f' ({note})' if note else ''}", who)
        if mode is Mode.CONTROL:
            self._validator.pardon()

    def _change(self, config: Config, command: Command) -> None:
        name, section = command.name, section_of(config, command.name)
        old, new = getattr(self.config, section)[name], getattr(config, section)[name]
        self.config = config
        self._changes.append((name, command.settings))
        if "in_service" in command.settings:
            self._validator.pardon(name)
        text = ", ".join(
            f"{key} = {value}" if key in ACTIONS else f"{key} from {getattr(old, key)} to {getattr(new, key)}"
            for key, value in command.settings.items()
        )
        self.events.tell(
            "change", f"{name}: {text}{f' ({command.note})' if command.note else ''}", name, command.who
        )

    def step(self, sample: Sample, outcome: LawOutcome = "done") -> CycleRecord:
        """A whole cycle on this thread. Replay passes the outcome that was recorded."""
        call = self.begin(sample, busy=outcome == "busy")
        try:
            decision = None if outcome == "busy" else call.run_on(self.law)
        except Exception:
            if outcome == "done":
                raise
            decision = None
        return self.finish(decision if outcome == "done" else None, outcome)

    def ask(self, call: LawCall) -> Decision | None:
        """None if the law raises, which the next `finish` tells, however late it happens. For any thread."""
        with self._bugs.caught("step"):
            return call.run_on(self.law)
        return None

    def begin(self, sample: Sample, *, busy: bool = False) -> LawCall:
        problems = self._follow_operator_tags(sample)
        config = self.config
        in_control = self._controlled and self.mode is Mode.CONTROL
        checked = self._validator.examine(config, sample, self._stale, in_control=in_control)
        for name, notice in checked.notices:
            self.events.tell("warning", notice, name)
        for name, problem in problems.items():
            checked.alarms[signal(name, "operator")] = f"{name} keeps its last settings: {problem}"
            if name not in self._tags_read:
                text = f"the operator's settings of {name} are unknown"
                checked.faults.append(Fault("operator_tags", text, sheds=False))
        if self._failures >= _FAILURES_TO_SHED:
            checked.faults.append(Fault("solver", f"the control law gives no usable answer{self._bug_note}"))
        if reason := awaited_review(config):
            checked.faults.insert(0, Fault("review", reason))
        self.events.set_alarms("signals", checked.alarms)
        self._follow_mode(checked)

        jumped = checked.jumped if self.mode is Mode.CONTROL else []
        options = {
            "optimise": self.mode is not Mode.OFF,
            "frozen": [*checked.unavailable, *jumped, *self._validator.stuck(config)],
            "wound_up": {name: side for name in config.mv if (side := wound_up(name, sample))},
            "dropped": checked.dropped,
            "measured": {
                name: sample.values[key]
                for name in config.mv
                if (key := signal(name, "measured")) in sample.values
            },
            "markers": self._markers(sample),
            "validated": True,
            "now": sample.time * self._speed,
            "retest": self.retest.mvs if self.mode is Mode.CONTROL else [],
        }
        call = LawCall(checked.values, options, self._unmodelled + sample.skipped, self._changes)
        if busy:
            self._unmodelled = call.skipped + 1
        else:
            self._unmodelled, self._changes = 0, []
            self.recent.append(call)
        self._open = checked.sample, call
        return call

    def finish(self, decision: Decision | None, outcome: LawOutcome) -> CycleRecord:
        sample, call = self._open
        failure = {"late": "is late", "busy": "is still busy", "error": "failed"}.get(outcome)
        if decision is not None:
            failure = "failed"
            with self._bugs.caught("answer"):
                failure = None if self._take_in(decision) else "found no sound answer"
        self.events.set_bugs("control law", *(bugs := self._bugs.take()))
        self._bug_note = f" ({describe_bug(bugs[0])})" if bugs else ""
        self.events.set_alarm(
            signal("", "solver"), failure and f"the MVs are held: the control law {failure}{self._bug_note}"
        )
        blind = not failure and self.index == self._failures and self._starts_blind(call)
        self._failures = self._failures + 1 if failure else 0
        if self._failures >= _FAILURES_TO_SHED:
            text = f"the control law {failure}, for the third time in a row{self._bug_note}"
            self.switch.shed(Fault("solver", text))

        self._controlled = self.mode is Mode.CONTROL
        if self._controlled:
            self.retest.follow(decision, self.law.memory)
        else:
            self.retest.stop(STOPPED)
        acting = decision if self._controlled and not (failure or blind) else None
        waiting = acting is not None and acting.status == "waiting"
        self.events.set_alarm(
            signal("", "waiting"), "no MV is moved until every MV has been read" if waiting else ""
        )
        wanted, frozen = acting.setpoints if acting else {}, call.options["frozen"]
        # Whatever the law says, an MV that is not ours is left alone.
        moves = {
            name: wanted[name]
            for name, mv in self.config.mv.items()
            if name in wanted and mv.in_service and name not in frozen
        }
        commands, self._commands = tuple(self._commands), []
        self.index += 1
        return CycleRecord(
            *(self.index - 1, sample, commands, self.mode, call.readings, outcome, decision),
            moves,
            call.options["wound_up"],
        )

    def _starts_blind(self, call: LawCall) -> bool:
        """Only the law's first answer shows that a result, held from before the start, is too old."""
        cvs = self.config.cv
        overdue = [name for name in self._stale if cvs[name].in_service and call.readings[name] is not None]
        for name in overdue:
            if cvs[name].critical:
                self.switch.shed(Fault("cv", f"{name} is bad: its analyser is overdue", alarm=name))
        return bool(overdue)

    def _take_in(self, decision: Decision) -> bool:
        """Returns whether it is sound."""
        if decision.failure is None:
            self._bugs.clear("solver")
        else:
            self._bugs.note("solver", decision.failure)
        self._stale = self.law.stale()
        for notice in decision.notices:
            self.events.tell("warning", notice)
        if self.mode is Mode.CONTROL:
            for finding in decision.findings:
                if finding.new:
                    self._stop_harm(finding)
        return decision.status != "held" and all(map(math.isfinite, decision.setpoints.values()))

    def _stop_harm(self, finding: Finding) -> None:
        """Take the smallest part out of control that ends the harm. If that part is critical, shed."""
        cv, mv = finding.cv, finding.mv
        parts = [mv] if finding.mv_at_fault else [cv, mv] if finding.kind == "oscillation" else [cv]
        spare = [name for name in parts if not (self.config.cv | self.config.mv)[name].critical]
        name = (spare or parts)[0]
        action = "control is stopped" if not spare else f"{cv} is dropped" if name == cv else f"{mv} is held"
        self.latch(name, "supervision", Fault("supervision", f"{action}: {finding.text}", sheds=not spare))

    def _markers(self, sample: Sample) -> dict[str, float | None]:
        markers = {}
        for name, cv in self.config.cv.items():
            if cv.analyser and (key := signal(name, "marker")) in sample.values:
                marker = sample.values[key]
                markers[name] = marker and marker * (self._speed if cv.analyser.new == "timestamp" else 1)
        return markers

    def _follow_operator_tags(self, sample: Sample) -> dict[str, str]:
        """Take over what the operators' tags say. Returns why not, for the variables where it failed."""
        problems = {}
        for name, found in operator_settings(self.config, sample):
            variable = self.config.cv.get(name) or self.config.mv[name]
            if unread := [key for key, value in found.items() if value is None]:
                bug_note = sample.bug_note(*(signal(name, key) for key in unread))
                problems[name] = f"{', '.join(unread)} cannot be read{bug_note}"
            new = {key: value for key, value in found.items() if value not in (None, getattr(variable, key))}
            # On its own, so that a mistake in the limits cannot keep an operator from switching off.
            on_off = {"in_service": new.pop("in_service")} if "in_service" in new else {}
            try:
                for settings in filter(None, (on_off, new)):
                    if len(self._changes) >= _MOST_WAITING_CHANGES:
                        raise InputError("the control law takes no changes")
                    self._change(changed(self.config, name, settings), Command(_TAGS, None, name, settings))
            except InputError as error:
                problems[name] = str(error)
            if name not in problems and name not in self._tags_read:
                self._tags_read.append(name)
        return problems

    def _follow_mode(self, checked: Validation) -> None:
        request = checked.request
        self._obstacles = [fault.text for fault in checked.faults if fault.bars_people]
        if request is Mode.CONTROL and self._obstacles:
            self.events.tell("warning", f"control cannot start: {'; '.join(self._obstacles)}", who=_TAGS)
        elif request is Mode.CONTROL or (request and self.mode is not Mode.OFF):
            self._select(request, _TAGS)
            if request is Mode.CONTROL:  # which has cleared the latched ones
                checked.faults.clear()

        was_in_control = self.mode is Mode.CONTROL
        self.switch.follow(checked.faults, self.config)
        if self.mode is Mode.CONTROL and not was_in_control:
            self._validator.retry(self.config.mv)
        for fault in self._validator.stuck(self.config).values():
            if fault.sheds:
                self.switch.shed(fault)
