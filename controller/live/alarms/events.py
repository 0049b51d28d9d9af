"""Things that happen once, and alarms that are told once when raised and once when cleared."""

import logging
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

from controller.live.alarms.logs import describe_loss, log, log_outlet
from controller.settings.signals import signal
from drivers.bugs import describe_bug

Kind = Literal[
    "info",
    "warning",
    "alarm",
    "cleared",
    "mode",
    "shed",
    "change",
    "reload",
    "login",
    "refused",
    "acknowledged",
    "shelved",
    "unshelved",
]
ALARM_HANDLING: tuple[Kind, ...] = ("acknowledged", "shelved", "unshelved")
_LEVELS = {
    "warning": logging.WARNING,
    "alarm": logging.WARNING,
    "refused": logging.WARNING,
    "shed": logging.ERROR,
}


@dataclass(frozen=True)
class Event:
    kind: Kind
    text: str
    subject: str = ""  # the variable changed, the alarm's key, or the kind of reason for a shed
    who: str = ""


def log_event(event: Event) -> None:
    log.log(_LEVELS.get(event.kind, logging.INFO), "%s", event.text, extra={"happening": event})


class Events:
    def __init__(self, *listeners: Callable[[Event], None]) -> None:
        self.listeners = list(listeners)
        self._alarms: dict[str, dict[str, str]] = {}
        self._logged: set[tuple[type, str, int]] = set()  # the sites whose tracebacks are in the log
        self._blaming_listeners = False

    def tell(self, kind: Kind, text: str, subject: str = "", who: str = "") -> None:
        bugs = []
        for listener in self.listeners:
            try:  # watching must never stop control, nor keep the event from the others
                listener(Event(kind, text, subject, who))
            except OSError as error:  # such as a terminal that has gone
                self._log_once("an event could not be passed on", error)
            except Exception as error:
                self._log_once(f"event listener: {describe_bug(error)}", error)
                bugs.append(error)
        if not self._blaming_listeners:  # their alarm is an event too, which they may fail on
            self._blaming_listeners = True
            try:
                self.set_bugs("event listener", *bugs)
            finally:
                self._blaming_listeners = False

    @property
    def alarms(self) -> dict[str, str]:
        """The text of each standing alarm, by key."""
        return {key: text for group in self._alarms.values() for key, text in group.items()}

    def set_alarms(self, group: str, standing: Mapping[str, str]) -> None:
        """Replace the alarms of one source."""
        before, self._alarms[group] = self._alarms.get(group, {}), dict(standing)
        for key, text in standing.items():
            if key not in before:
                self.tell("alarm", text, key)
        for key, text in before.items():
            if key not in standing:
                self.tell("cleared", f"cleared: {text}", key)

    def set_alarm(self, key: str, text: str | None) -> None:
        if text or self._alarms.get(key) != {}:  # nearly always it is clear already
            self.set_alarms(key, {key: text} if text else {})

    def set_bugs(self, part: str, *errors: Exception) -> None:
        """Raise the internal-error alarm of a device's driver or another part. With no errors, clear it."""
        texts = [f"{part}: {describe_bug(error)}" for error in errors]
        for text, error in zip(texts, errors, strict=True):
            self._log_once(text, error)
        self.set_alarm(signal(part, "internal"), texts[0] if texts else None)

    def watch_log(self) -> None:
        """Alarm while lines of the log are being lost, and say how many once it is read again."""
        if outlet := log_outlet():
            if lost := outlet.take_lost():
                self.tell("warning", describe_loss(lost))
            text = "lines of the log are being lost: standard error is not being read"
            self.set_alarm(signal("", "log"), text if outlet.losing else None)

    def _log_once(self, text: str, error: Exception) -> None:
        calls = [(frame.f_code.co_filename, line) for frame, line in traceback.walk_tb(error.__traceback__)]
        file, line = calls[-1] if calls else ("", 0)
        if (site := (type(error), file, line)) not in self._logged:
            self._logged.add(site)
            log.error("%s", text, exc_info=error)
