"""What a sample is worth: which readings to believe, which MVs may move, and what stands against control."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

from controller.core.plausibility import mv_problem
from controller.core.state import Stateful, stored
from controller.live.cycle.actuators import ActuatorWatch, read_back, unread_signals
from controller.live.cycle.handshake import HandshakeWatch
from controller.live.cycle.latches import Latches
from controller.live.cycle.mode_switch import Fault
from controller.live.cycle.modes import Mode
from controller.live.cycle.records import Sample
from controller.live.cycle.sensors import SensorWatch
from controller.settings.calculated import calculate, calculations
from controller.settings.schema import DV, Config
from controller.settings.signals import signal

_BAD_SAMPLES_TO_LOSE = 10
_RIVAL = "somebody else writes our heartbeat; look for a second controller"


@dataclass
class Validation:
    request: Mode | None  # from the operator's switch
    sample: Sample  # with the results of the expressions
    problems: dict[str, str] = field(default_factory=dict)  # why each bad reading is bad
    values: dict[str, float | None] = field(default_factory=dict)  # of each variable; None if bad
    alarms: dict[str, str] = field(default_factory=dict)
    faults: list[Fault] = field(default_factory=list)  # the likeliest root cause first
    dropped: list[str] = field(default_factory=list)  # CVs that have been bad for too long
    unavailable: list[str] = field(default_factory=list)  # MVs, apart from those that are stuck
    jumped: list[str] = field(default_factory=list)  # MVs whose read-backs must be read again before a write
    notices: list[tuple[str, str]] = field(default_factory=list)  # a variable, and what befell it


class SampleValidator(Stateful):
    STORED = stored(sensors="_sensors", actuators="_actuators", handshake="_handshake", latches="latches")
    ADDED = ("latches",)

    def __init__(self, config: Config) -> None:
        self._sensors = {name: SensorWatch(name) for name in config.sensors}
        self._calculated = calculations(config)  # a reload cannot change them
        self._actuators = {name: ActuatorWatch(name) for name in config.mv}
        self._handshake, self.latches = HandshakeWatch(), Latches()

    def examine(
        self, config: Config, sample: Sample, overdue: Collection[str], *, in_control: bool = False
    ) -> Validation:
        """Call once in each cycle. `overdue` names the CVs whose analysers have no recent result.

        `in_control` says that the set-points have been ours since the last cycle.
        """
        checked = Validation(self._handshake.request(sample), sample)
        for fault in self._handshake.faults(config, sample):
            checked.faults.append(fault)
            if fault.sheds:
                checked.alarms[signal("", fault.cause)] = fault.text
        self._check_heartbeat(sample, checked, in_control)
        for name, variable in (config.cv | config.dv).items():
            if name not in self._calculated:
                self._check_sensor(config, name, variable, overdue, checked)
        self._check_actuators(config, sample, checked, in_control)
        if self._calculated:
            self._check_calculated(config, overdue, checked)
        self._add_latched(config, checked)
        return checked

    def stuck(self, config: Config) -> dict[str, Fault]:
        """The MVs that do not follow. Missed writes bar no resume, as only a write can show a change."""
        return {
            name: Fault(
                "mv",
                f"{name} does not follow its writes{watch.bug_note}",
                sheds=mv.critical,
                alarm=signal(name, "stuck"),
            )
            for name, mv in config.mv.items()
            if mv.in_service and (watch := self._actuators[name]).stuck
        }

    def retry(self, names: Collection[str]) -> None:
        for name in self._actuators.keys() & names:
            self._actuators[name].retry()

    def pardon(self, name: str | None = None) -> None:
        """A person has put a variable in or out of service or, with no name, has resumed control."""
        self.latches.clear(name)
        if name is None:
            self._handshake.rival.ages.clear()
        for each, watch in self._actuators.items():
            if name in (None, each):
                watch.pardon()

    def _add_latched(self, config: Config, checked: Validation) -> None:
        for name, key, fault in self.latches:
            if (variable := config.cv.get(name) or config.mv.get(name)) and not variable.in_service:
                continue
            checked.alarms[key] = fault.text
            if fault.sheds:
                checked.faults.append(fault)
            if variable and name not in (
                out := checked.dropped if name in config.cv else checked.unavailable
            ):
                out.append(name)

    def _check_heartbeat(self, sample: Sample, checked: Validation, in_control: bool) -> None:
        if self._handshake.is_contested(sample):
            checked.faults.append(fault := Fault("heartbeat", _RIVAL))
            if in_control:
                self.latches.latch("", "heartbeat", fault)
        if self._handshake.rival.ages:
            checked.alarms[signal("", "heartbeat")] = _RIVAL

    def _check_sensor(
        self, config: Config, name: str, variable: DV, overdue: Collection[str], checked: Validation
    ) -> None:
        watch, is_cv = self._sensors[name], name in config.cv
        problem = watch.problem(config, variable, checked.sample)
        checked.values[name] = None if problem else checked.sample.values[name]
        if not (problem := problem or ("its analyser is overdue" if name in overdue else None)):
            return
        checked.problems[name] = problem
        if is_cv and not config.cv[name].in_service:
            return
        patience = config.samples(config.runtime.bad_cv_timeout, _BAD_SAMPLES_TO_LOSE)
        lost = watch.bad_for > patience or name in overdue
        text = checked.alarms[name] = f"{name} is bad: {problem}"
        if lost and is_cv:
            checked.dropped.append(name)
        if variable.critical:
            checked.faults.append(Fault("cv" if is_cv else "dv", text, sheds=lost, alarm=name))

    def _check_calculated(self, config: Config, overdue: Collection[str], checked: Validation) -> None:
        """After the inputs have had their checks. A result then stands in the sample as a reading would."""
        values, causes, problems = dict(checked.sample.values), dict(checked.sample.causes), checked.problems
        sample = checked.sample = replace(checked.sample, values=values, causes=causes)
        for name, aux in config.aux.items():
            if problem := self._sensors[name].problem(config, aux, sample):
                problems[name] = problem
        for name, mv in config.mv.items():
            if checked.values[name] is None:
                problems[name] = causes.get(name, "its read-back is in doubt")
            elif problem := mv_problem(mv, checked.values[name]):
                problems[name] = problem
        for name, expression in self._calculated.items():
            causes.pop(name, None)  # a replayed sample holds the recorded result
            values[name], problem = calculate(expression, values, problems)
            if problem:
                causes[name] = problem
            self._check_sensor(config, name, config.cv.get(name) or config.dv[name], overdue, checked)

    def _check_actuators(self, config: Config, sample: Sample, checked: Validation, in_control: bool) -> None:
        for name, mv in config.mv.items():
            watch = self._actuators[name]
            if problem := watch.problem(config, sample, in_control=in_control):
                checked.unavailable.append(name)
            elif watch.doubted_for:
                checked.jumped.append(name)
            # Out of control people move the MV, and the model should know at once.
            doubted = watch.doubted_for and in_control and mv.in_service
            checked.values[name] = None if doubted else read_back(mv, sample.values.get(name))
            if not mv.in_service:
                continue
            if problem:
                text = checked.alarms[name] = f"{name} cannot be moved: {problem}"
                if mv.critical:
                    checked.faults.append(Fault("mv", text, alarm=name))
            elif unread := unread_signals(name, sample):
                bug_note = sample.bug_note(*(signal(name, role) for role in unread))
                checked.alarms[signal(name, "status")] = (
                    f"{name}: {', '.join(unread)} cannot be read{bug_note}"
                )
            self._check_writers(name, mv.critical, checked)
        for name, fault in self.stuck(config).items():
            checked.alarms[signal(name, "stuck")] = fault.text
            if self._actuators[name].strays and fault.sheds:
                checked.faults.append(fault)
            if self._actuators[name].out_of_chances:
                text = f"{fault.text}, time after time; it is not moved until a person resumes control"
                self.latches.latch(name, "stuck", Fault("mv", text, fault.sheds))

    def _check_writers(self, name: str, critical: bool, checked: Validation) -> None:
        watch = self._actuators[name]
        if watch.moved_from is None or self.latches.stands(name, "contested"):
            return
        change = f"from {watch.moved_from:g} to {checked.values[name]:g}"
        checked.notices.append((name, f"{name}: its set-point changed {change} without our write"))
        if watch.contested:
            text = (
                f"{name} is not moved: its set-point keeps changing without our write; "
                "find out who else writes it, then resume control"
            )
            self.latches.latch(name, "contested", Fault("mv", text, critical))
