"""Who is in control: shedding and resuming."""

import math
from dataclasses import dataclass, field
from typing import Literal

from controller.core.state import Stateful, stored
from controller.live.alarms.events import Events
from controller.live.cycle.modes import Mode
from controller.settings.schema import Config
from controller.settings.signals import signal

ShedCause = Literal[
    "cv",
    "dv",
    "mv",
    "permit",
    "plc_heartbeat",
    "heartbeat",
    "switch",
    "solver",
    "operator_tags",
    "supervision",
    "review",
]


@dataclass(frozen=True)
class Fault:
    """A reason not to enter control. With `sheds`, also a reason to leave it."""

    cause: ShedCause
    text: str
    sheds: bool = True
    bars_people: bool = True  # else a person may resume, which clears it
    alarm: str = field(default="", compare=False, kw_only=True)  # its key, unless that is `#cause`

    @property
    def alarm_key(self) -> str:
        return self.alarm or signal("", self.cause)


class ModeSwitch(Stateful):
    STORED = stored(
        mode="_mode", reason="reason", awaited="_awaited", shed="_shed", healthy_for="_healthy_for"
    )

    def __init__(self, mode: Mode, events: Events) -> None:
        self._events = events
        self._mode = (Mode.ADVISORY if mode is Mode.CONTROL else mode).value
        self._awaited = mode is Mode.CONTROL  # takes effect at the first healthy cycle
        self._shed, self._healthy_for = False, 0
        self._fault: Fault | None = None  # only for the alarm list, so it is not stored
        self.reason = "waiting for the first cycle" if self._awaited else "as started"

    @property
    def mode(self) -> Mode:
        return Mode(self._mode)

    @property
    def shed_by(self) -> Fault | None:
        """While the mode is the result of a shed."""
        return self._fault if self._shed else None

    def select(self, mode: Mode, reason: str, who: str = "") -> None:
        self._mode, self.reason, self._awaited, self._shed = mode.value, reason, False, False
        self._events.tell("mode", f"mode {mode}: {reason}", mode, who)

    def shed(self, fault: Fault) -> None:
        if self.mode is Mode.CONTROL:
            self._mode, self.reason, self._shed = Mode.ADVISORY.value, f"shed: {fault.text}", True
            self._fault = fault
            self._healthy_for = 0  # not every reason to shed is among the faults that `follow` sees
            self._events.tell("shed", f"shed to advisory: {fault.text}", fault.cause)

    def follow(self, faults: list[Fault], config: Config) -> None:
        """Once in each cycle."""
        self._healthy_for = 0 if faults else self._healthy_for + 1
        if fault := next((fault for fault in faults if fault.sheds), None):
            self.shed(fault)
        if self._awaited and faults:
            self.reason = f"control is awaited: {faults[0].text}"
        elif self._awaited:
            self.select(Mode.CONTROL, "as started")
        elif self._shed and self._healthy_for > config.samples(config.runtime.resume_after, math.inf):
            self.select(Mode.CONTROL, "resumed after a healthy period")
