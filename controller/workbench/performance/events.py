"""The sheds, people's changes and alarms of a period."""

from collections import Counter, deque
from collections.abc import Iterable
from typing import Any

from controller.live.history.export import timestamp
from controller.live.history.measures import HOUR, is_a_persons_change
from controller.live.history.reader import StoredEvent

_LATEST_CHANGES, _COMMONEST_ALARMS = 100, 10
_TEN_MINUTES, _FLOOD = 600.0, 10  # more alarms than this in ten minutes are a flood


def event_figures(events: Iterable[StoredEvent], running: float, speed: float) -> dict[str, Any]:
    """`running` is in the plant's seconds, of which `speed` pass in one of the wall clock's."""
    sheds, changes, alarms = _Tally(), _Changes(), _Alarms(speed)
    for event in events:
        if event.kind == "shed":
            sheds.add(event)
        elif event.kind == "alarm":
            alarms.add(event)
        elif is_a_persons_change(event.kind, event.who):
            changes.add(event)
    return {"sheds": sheds.commonest(), "changes": changes.figures(), "alarms": alarms.figures(running)}


class _Tally:
    def __init__(self) -> None:
        self.counts = Counter[str]()
        self._last: dict[str, StoredEvent] = {}

    def add(self, event: StoredEvent) -> None:
        self.counts[event.subject] += 1
        self._last[event.subject] = event

    def commonest(self, most: int | None = None) -> dict[str, Any]:
        return {
            key: {"count": count, "last": timestamp(self._last[key].time), "text": self._last[key].text}
            for key, count in self.counts.most_common(most)
        }


class _Changes:
    def __init__(self) -> None:
        self._by_person, self._by_variable = Counter[str](), Counter[str]()
        self._latest: deque[StoredEvent] = deque(maxlen=_LATEST_CHANGES)

    def add(self, event: StoredEvent) -> None:
        self._by_person[event.who] += 1
        if event.kind == "change" and event.subject:
            self._by_variable[event.subject] += 1
        self._latest.appendleft(event)

    def figures(self) -> dict[str, Any]:
        return {
            "count": self._by_person.total(),
            "by_person": dict(self._by_person.most_common()),
            "by_variable": dict(self._by_variable.most_common()),
            "latest": [
                {"time": timestamp(each.time), "kind": each.kind, "who": each.who, "text": each.text}
                for each in self._latest
            ],
        }


class _Alarms:
    def __init__(self, speed: float) -> None:
        self._window, self._tally = _TEN_MINUTES / speed, _Tally()
        self._recent: deque[float] = deque()
        self._peak, self._floods, self._flooded = 0, 0, False

    def add(self, event: StoredEvent) -> None:
        self._tally.add(event)
        while self._recent and abs(event.time - self._recent[0]) >= self._window:  # the clock may go back
            self._recent.popleft()
        self._recent.append(event.time)
        self._peak = max(self._peak, len(self._recent))
        if len(self._recent) > _FLOOD and not self._flooded:
            self._floods, self._flooded = self._floods + 1, True
        elif len(self._recent) < _FLOOD / 2:  # or a rate that hovers would count as many floods
            self._flooded = False

    def figures(self, running: float) -> dict[str, Any]:
        count = self._tally.counts.total()
        return {
            "count": count,
            "per_hour": count * HOUR / running,
            "most_in_ten_minutes": self._peak,
            "floods": self._floods,
            "commonest": self._tally.commonest(_COMMONEST_ALARMS),
        }
