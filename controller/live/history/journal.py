"""What people have done, kept in a file of its own until the history has it, since that may be locked."""

import math
import threading
from contextlib import suppress
from pathlib import Path

from pydantic import BaseModel, ValidationError

from controller.live.alarms.events import ALARM_HANDLING, Event
from controller.live.storage.files import set_aside, write_durably

FORMAT = 1
FILE_NAME = "audit.json"
_KINDS = ("change", "mode", "reload", *ALARM_HANDLING)
_NOBODY = ("", "operator tag")  # these wait for no answer, and a tag can make a change in every cycle
_ROOM = 10_000


class _Stored(BaseModel):
    format: int
    events: list[tuple[float, Event]]


class Journal:
    """An event is known by its time, which no two here share. Only `admit` is for the event loop."""

    def __init__(self, data_dir: Path) -> None:
        self._path = data_dir / FILE_NAME
        self._pending: dict[float, Event] = {}
        self._writing = threading.Lock()
        self._on_disk = self._overflowed = False
        self._latest = math.nan

    def recover(self) -> list[tuple[float, Event]]:
        """What an earlier run has left. Raises ValueError, and sets the file aside, if it is unusable."""
        try:
            stored = _Stored.model_validate_json(self._path.read_bytes())
        except FileNotFoundError:
            return []
        except ValidationError:
            stored = None
        if stored is None or stored.format != FORMAT:
            raise ValueError(f"it is damaged or of a newer format, and set aside as {set_aside(self._path)}")
        self._pending, self._on_disk = dict(stored.events), True
        return stored.events

    def admit(self, time: float, event: Event) -> float | None:
        """The time under which it is kept, or None if it is not."""
        if event.kind not in _KINDS or event.who in _NOBODY:
            return None
        self._overflowed = len(self._pending) >= _ROOM
        if self._overflowed:
            return None
        if 0 <= self._latest - time < 1e-3:  # a coarse clock has not ticked
            time = math.nextafter(self._latest, math.inf)
        texts = (event.text, event.subject, event.who)
        self._pending[time] = Event(
            event.kind, *(t.encode(errors="backslashreplace").decode() for t in texts)
        )
        self._latest = time
        return time

    def store(self) -> None:
        """Returns once all that the history lacks is on disk. Raises OSError otherwise."""
        with self._writing:
            pending = self._pending.copy()
            stored = _Stored(format=FORMAT, events=list(pending.items()))
            write_durably(self._path, stored.model_dump_json().encode())
            self._on_disk = True
        if self._overflowed and len(pending) >= _ROOM:
            raise OSError(f"{_ROOM} events are waiting for the history")

    def recorded(self, time: float) -> None:
        self._pending.pop(time, None)

    def tidy(self) -> None:
        """Remove the file once the history has all of it. One that stays does no harm."""
        with self._writing, suppress(OSError):
            if self._on_disk and not self._pending:
                self._path.unlink(missing_ok=True)
                self._on_disk = False
