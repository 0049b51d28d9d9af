"""Validate, decide and shed: the deterministic part of a cycle, shared by `run`, `simulate` and `replay`."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

from controller.decision import Decision
from controller.law import Law
from controller.laws import make_law
from controller.runtime.actuators import ActuatorWatch, read_back, wound_up
from controller.runtime.events import Events, log_event
from controller.runtime.handshake import HandshakeWatch, operator_settings
from controller.runtime.modes import Mode
from controller.runtime.records import Command, CycleRecord, Outcome, Sample, Snapshot
from controller.runtime.sensors import SensorWatch
from controller.runtime.switch import Fault, ModeSwitch
from controller.settings.changes import changed, section_of
from controller.settings.errors import InputError
from controller.settings.schema import Config
from controller.settings.signals import signal
from controller.state import Stateful, capture, restore

_FAILURES_TO_SHED = 3
_TAGS = "operator tag"


@dataclass(frozen=True)
class Question:
    """One call of the law, which may be made on another thread."""

    readings: dict[str, float | None]
    options: dict[str, Any]
    skipped: int
    changes: list[tuple[str, dict[str, Any]]]

    def put_to(self, law: Law, **overrides: Any) -> Decision:
        for name, settings in self.changes:
            law.change(name, **settings)
        law.skip(self.skipped)
        return law.step(self.readings, **self.options | overrides)


class ControlCycle(Stateful):
    """A cycle is `begin`, then the question put to the law, then `finish`; `step` does all three.

    Nothing here touches the law between `begin` and `finish`, or while `begin` is told that it is busy.
    `speed` turns the seconds of timestamps into those of the plant.
    """

    _STATE = (
        *("law", "switch", "index", "_speed", "_sensors", "_actuators", "_handshake"),
        *("_failures", "_unmodelled", "_stale", "_tags_read", "_obstacles"),
    )

    def __init__(
        self,
        config: Config,
        mode: Mode,
        *,
        events: Events | None = None,
        speed: float = 1.0,
        make: Callable[[Config], Law] = make_law,
    ) -> None:
        self.config, self.law, self._speed = config, make(config), speed
        self.events = events or Events(log_event)
        self.switch, self._handshake = ModeSwitch(mode, self.events), HandshakeWatch()
        self._sensors = {name: SensorWatch(name) for name in config.cv | config.dv}
        self._actuators = {name: ActuatorWatch(name) for name in config.mv}
        self.index = self._failures = self._unmodelled = 0
        self._stale: list[str] = []
        self._tags_read: list[str] = []
        self._obstacles = ["no cycle has run yet"]
        self._commands: list[Command] = []
        self._changes: list[tuple[str, dict[str, Any]]] = []
        self.recent: deque[Question] = deque(
            maxlen=100 + 2 * self.law.memory
        )  # to bring a new law up to date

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

    def replace(self, config: Config, law: Law) -> None:
        """Go on with another model or tuning, of the same variables. Take a fresh snapshot afterwards."""
        self.config, self.law, self._commands, self._changes = config, law, [], []

    def check(self, command: Command) -> Config:
        """The settings that a command leads to. Raises InputError if it cannot be carried out now."""
        if command.mode is Mode.CONTROL and self.mode is not Mode.CONTROL and self._obstacles:
            raise InputError(f"control cannot start: {'; '.join(self._obstacles)}")
        if command.mode is not None:
            return self.config
        entry = getattr(self.config, section_of(self.config, command.name))[command.name]
        if hasattr(entry, "operator") and (owned := command.settings.keys() & entry.operator.given()):
            raise InputError(f"{command.name}: {', '.join(sorted(owned))} is set from a tag; change it there")
        return changed(self.config, command.name, command.settings)

    def apply(self, command: Command) -> None:
        """Carry out a command between two cycles."""
        config = self.check(command)
        self._commands.append(command)
        if command.mode is None:
            self._change(config, command)
        else:
            self._select(command.mode, command.who, command.note)

    def _select(self, mode: Mode, who: str, note: str = "") -> None:
        self.switch.select(mode, f"chosen by {who}{f' ({note})' if note else ''}", who)
        if mode is Mode.CONTROL:
            self._forgive()

    def _forgive(self) -> None:
        for watch in self._actuators.values():
            watch.forgive()

    def _change(self, config: Config, command: Command) -> None:
        name, section = command.name, section_of(config, command.name)
        old, new = getattr(self.config, section)[name], getattr(config, section)[name]
        self.config = config
        self._changes.append((name, command.settings))
        if "in_service" in command.settings and name in self._actuators:
            self._actuators[name].forgive()
        text = ", ".join(f"{key} from {getattr(old, key)} to {getattr(new, key)}" for key in command.settings)
        self.events.tell(
            "change", f"{name}: {text}{f' ({command.note})' if command.note else ''}", name, command.who
        )

    def step(self, sample: Sample, outcome: Outcome = "done") -> CycleRecord:
        """A whole cycle on this thread. Replay passes the outcome that was recorded."""
        question = self.begin(sample, busy=outcome == "busy")
        try:
            decision = None if outcome == "busy" else question.put_to(self.law)
        except Exception:
            if outcome == "done":
                raise
            decision = None
        return self.finish(decision if outcome == "done" else None, outcome)

    def begin(self, sample: Sample, *, busy: bool = False) -> Question:
        alarms: dict[str, str] = {}
        faults = self._follow_operator_tags(sample, alarms)
        values, dropped = self._check_sensors(sample, alarms, faults)
        unavailable = self._check_actuators(sample, alarms, faults)
        for fault in self._handshake.faults(self.config, sample):
            faults.insert(0, fault)
            if fault.sheds:
                alarms[signal("", fault.cause)] = fault.text
        if self._failures >= _FAILURES_TO_SHED:
            faults.append(Fault("solver", "the control law gives no usable answer"))
        self._follow_mode(sample, faults, alarms)
        self.events.set_alarms("signals", alarms)

        config = self.config
        values |= {name: read_back(mv, sample.values.get(name)) for name, mv in config.mv.items()}
        options = {
            "optimise": self.mode is not Mode.OFF,
            "frozen": unavailable + [name for name, watch in self._actuators.items() if watch.stuck],
            "wound_up": {name: side for name in config.mv if (side := wound_up(name, sample))},
            "dropped": dropped,
            "measured": {
                name: sample.values[key]
                for name in config.mv
                if (key := signal(name, "measured")) in sample.values
            },
            "markers": self._markers(sample),
            "now": sample.time * self._speed,
        }
        question = Question(values, options, self._unmodelled + sample.skipped, self._changes)
        if busy:
            self._unmodelled = question.skipped + 1
        else:
            self._unmodelled, self._changes = 0, []
            self.recent.append(question)
        self._open = sample, question
        return question

    def finish(self, decision: Decision | None, outcome: Outcome) -> CycleRecord:
        sample, question = self._open
        failure = {"late": "is late", "busy": "is still busy", "error": "failed"}.get(outcome)
        if decision is not None:
            self._stale = self.law.stale()
            failure = "found no sound answer" if decision.status == "held" else None
            for notice in decision.notices:
                self.events.tell("warning", notice)
        self.events.set_alarm(
            signal("", "solver"), failure and f"the MVs are held: the control law {failure}"
        )
        self._failures = self._failures + 1 if failure else 0
        if self._failures >= _FAILURES_TO_SHED:
            self.switch.shed(Fault("solver", f"the control law {failure}, for the third time in a row"))

        moves = decision.setpoints if decision and not failure and self.mode is Mode.CONTROL else {}
        commands, self._commands = tuple(self._commands), []
        self.index += 1
        return CycleRecord(
            *(self.index - 1, sample, commands, self.mode, question.readings, outcome, decision),
            {name: value for name, value in moves.items() if name not in question.options["frozen"]},
            question.options["wound_up"],
        )

    def _markers(self, sample: Sample) -> dict[str, float | None]:
        markers = {}
        for name, cv in self.config.cv.items():
            if cv.analyser and (key := signal(name, "marker")) in sample.values:
                marker = sample.values[key]
                markers[name] = marker and marker * (self._speed if cv.analyser.new == "timestamp" else 1)
        return markers

    def _follow_operator_tags(self, sample: Sample, alarms: dict[str, str]) -> list[Fault]:
        faults = []
        for name, found in operator_settings(self.config, sample):
            variable = self.config.cv.get(name) or self.config.mv[name]
            problem = ", ".join(key for key, value in found.items() if value is None)
            problem = problem and f"{problem} cannot be read"
            new = {key: value for key, value in found.items() if value not in (None, getattr(variable, key))}
            try:
                if new:
                    self._change(changed(self.config, name, new), Command(_TAGS, name=name, settings=new))
            except InputError as error:
                problem = str(error)
            if problem:
                alarms[signal(name, "operator")] = f"{name} keeps its last settings: {problem}"
                if name not in self._tags_read:
                    faults.append(
                        Fault("operator_tags", f"the operator's settings of {name} are unknown", False)
                    )
            elif name not in self._tags_read:
                self._tags_read.append(name)
        return faults

    def _check_sensors(
        self, sample: Sample, alarms: dict[str, str], faults: list[Fault]
    ) -> tuple[dict[str, float | None], list[str]]:
        config, values, dropped = self.config, {}, []
        patience = config.samples(config.runtime.bad_cv_timeout, 10)
        for name, variable in (config.cv | config.dv).items():
            watch, is_cv = self._sensors[name], name in config.cv
            problem = watch.problem(config, variable, sample)
            values[name] = None if problem else sample.values[name]
            problem = problem or ("its analyser is overdue" if name in self._stale else None)
            if not problem:
                continue
            lost = watch.bad_for > patience or (name in self._stale and not watch.bad_for)
            alarms[name] = f"{name} is bad: {problem}"
            if lost and is_cv:
                dropped.append(name)
            if variable.critical and (not is_cv or config.cv[name].in_service):
                faults.append(Fault("cv" if is_cv else "dv", alarms[name], sheds=lost))
        return values, dropped

    def _check_actuators(self, sample: Sample, alarms: dict[str, str], faults: list[Fault]) -> list[str]:
        unavailable = []
        for name, mv in self.config.mv.items():
            if problem := self._actuators[name].problem(self.config, sample):
                unavailable.append(name)
                if mv.in_service:
                    alarms[name] = f"{name} cannot be moved: {problem}"
                    faults += [Fault("mv", alarms[name])] * mv.critical
        return unavailable

    def _follow_mode(self, sample: Sample, faults: list[Fault], alarms: dict[str, str]) -> None:
        self._obstacles = [fault.text for fault in faults]
        request = self._handshake.request(sample)
        if request is Mode.CONTROL and faults:
            self.events.tell("warning", f"control cannot start: {'; '.join(self._obstacles)}", who=_TAGS)
        elif request is Mode.CONTROL or (request and self.mode is not Mode.OFF):
            self._select(request, _TAGS)

        was_in_control = self.mode is Mode.CONTROL
        self.switch.follow(faults, self.config)
        if self.mode is Mode.CONTROL and not was_in_control:
            self._forgive()
        for name, mv in self.config.mv.items():
            if self._actuators[name].stuck and mv.in_service:
                text = alarms[signal(name, "stuck")] = f"{name} does not follow its writes"
                if mv.critical:
                    self.switch.shed(Fault("mv", text))
