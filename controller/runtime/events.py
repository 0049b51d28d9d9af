"""Things that happen once, and alarms that are told once when raised and once when cleared."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

from controller.runtime.logs import log

Kind = Literal["info", "warning", "alarm", "cleared", "mode", "shed", "change", "reload", "login", "refused"]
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

    def tell(self, kind: Kind, text: str, subject: str = "", who: str = "") -> None:
        for listener in self.listeners:
            try:
                listener(Event(kind, text, subject, who))
            except Exception:  # watching must never stop control, nor keep the event from the others
                log.exception("an event could not be passed on")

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
        self.set_alarms(key, {key: text} if text else {})
