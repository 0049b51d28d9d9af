"""The operator's alarm list, after ISA-18.2. It only watches: nothing in a cycle depends on it.

It has no clock and no I/O. Times are Unix seconds, passed in.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal

from controller.live.alarms.catalogue import Catalogue
from controller.live.alarms.kinds import PRIORITIES, SHED, Priority
from controller.settings.errors import InputError

State = Literal["unacknowledged", "acknowledged", "returned", "shelved"]
QUIET_CYCLES = 12  # an alarm that comes back within so many is the same one, chattering
_CLOCK_SLACK = 60.0  # seconds


class NotListedError(InputError):
    """There is no such alarm, or not any more."""


@dataclass(frozen=True)
class Shelf:
    who: str
    start: float
    end: float

    def is_over(self, now: float) -> bool:
        """A clock that is set back must not keep an alarm hidden for longer."""
        return not self.start - _CLOCK_SLACK <= now < self.end


@dataclass(frozen=True)
class Mark:
    """What people have done with an alarm, which outlives a restart."""

    since: float
    acknowledged_by: str | None
    shelf: Shelf | None


@dataclass(frozen=True)
class Listed:
    key: str
    name: str
    kind: str
    priority: Priority
    state: State
    active: bool
    since: float
    acknowledged: bool
    acknowledged_by: str | None
    shelved_until: float | None
    count: int
    text: str
    action: str
    detail: str
    caused_by: str | None


@dataclass
class _Entry:
    since: float
    detail: str = ""
    count: int = 0  # 0 while it is only remembered from before a restart
    raised_at: int = 0  # in cycles
    cleared_at: int | None = 0
    acknowledged_by: str | None = None
    shelf: Shelf | None = None
    cause: str | None = None  # at the root


class AlarmList:
    """`listed` and `marks` are replaced whole, so any thread may read them."""

    def __init__(self, catalogue: Catalogue, marks: Mapping[str, Mark]) -> None:
        self._catalogue = catalogue
        self._entries = {
            key: _Entry(mark.since, acknowledged_by=mark.acknowledged_by, shelf=mark.shelf)
            for key, mark in marks.items()
        }
        self._standing: Mapping[str, str] = {}
        self._cycle = self._last_cleared = 0
        self._shed_by = ""
        self.listed: tuple[Listed, ...] = ()
        self.marks = dict(marks)

    def update(
        self,
        now: float,
        cycle: int,
        standing: Mapping[str, str],
        raised: Mapping[str, str],
        shed_by: str = "",
    ) -> None:
        """`raised` has all that were raised since the last call, even if they have cleared again.

        Both give each alarm's detail by its key. `shed_by` is the key of the alarm behind a shed.
        """
        ageing = cycle != self._cycle and self._cycle <= self._last_cleared + QUIET_CYCLES
        if not (raised or ageing or standing != self._standing):
            self._cycle = cycle
            return  # a flood that stands still costs a cycle next to nothing
        self._cycle, self._standing, self._shed_by = cycle, standing, shed_by
        for key, detail in {**raised, **standing}.items():
            entry = self._entries.get(key)
            if entry is None or entry.cleared_at is not None or key in raised:
                entry = self._raise(key, now)
            entry.detail = detail
        for key, entry in self._entries.items():
            if key not in standing and entry.cleared_at is None:
                entry.cleared_at = self._last_cleared = cycle
        self._settle()

    def acknowledge(self, keys: Iterable[str], who: str) -> list[Listed]:
        """Each with its consequences. Returns those that needed it."""
        fresh = [each for each in self._find(keys) if not each.acknowledged]
        self._acknowledge({each.key for each in fresh}, who)
        self._settle()
        return fresh

    def shelve(self, key: str, shelf: Shelf) -> Listed:
        (alarm,) = self._find([key])
        if key == SHED:
            raise InputError("a shed cannot be shelved; resume control, or choose advisory")
        self._acknowledge({key}, shelf.who)
        self._entries[key].shelf = shelf
        self._settle()
        return alarm

    def unshelve(self, key: str) -> None:
        """If it still stands, it must be acknowledged anew."""
        entry = self._entries.get(key)
        if entry is None or entry.shelf is None:
            raise NotListedError(f"the alarm {key} is not shelved")
        entry.shelf = None
        if self._is_active(entry):
            entry.acknowledged_by = None
        else:
            del self._entries[key]  # or it could come back as acknowledged
        self._settle()

    def overdue(self, now: float) -> list[str]:
        """The alarms whose time on the shelf is over."""
        return [key for key, mark in self.marks.items() if mark.shelf and mark.shelf.is_over(now)]

    def _find(self, keys: Iterable[str]) -> list[Listed]:
        by_key, wanted = {each.key: each for each in self.listed}, dict.fromkeys(keys)
        if missing := [key for key in wanted if key not in by_key]:
            raise NotListedError(f"there is no alarm {missing[0]}")
        return [by_key[key] for key in wanted]

    def _acknowledge(self, keys: set[str], who: str) -> None:
        for key, entry in self._entries.items():
            if key in keys or entry.cause in keys:
                entry.acknowledged_by = entry.acknowledged_by or who

    def _raise(self, key: str, now: float) -> _Entry:
        entry = self._entries.get(key)
        if entry is None or key == SHED or not self._is_recent(entry):  # every shed is news
            shelf = entry.shelf if entry else None
            entry = _Entry(
                now, raised_at=self._cycle, shelf=shelf, acknowledged_by=shelf.who if shelf else None
            )
            self._entries[key] = entry
        entry.count, entry.cleared_at = entry.count + 1, None
        return entry

    def _is_recent(self, entry: _Entry, cycles: int = QUIET_CYCLES) -> bool:
        return entry.cleared_at is None or self._cycle - entry.cleared_at < cycles

    def _is_active(self, entry: _Entry) -> bool:
        """One that chatters is held until it has been quiet for a while."""
        return entry.cleared_at is None or (entry.count > 1 and self._is_recent(entry))

    def _is_shown(self, entry: _Entry) -> bool:
        unseen = entry.count > 0 and not entry.acknowledged_by
        return unseen or entry.shelf is not None or self._is_active(entry)

    def _settle(self) -> None:
        needed = {entry.cause for entry in self._entries.values() if self._is_active(entry)}
        self._entries = {
            key: entry
            for key, entry in self._entries.items()
            if key in needed or self._is_recent(entry) or self._is_shown(entry)
        }
        self._fold()
        self._share_acknowledgements()
        self.listed = self._list()
        self.marks = {
            key: Mark(entry.since, entry.acknowledged_by, entry.shelf)
            for key, entry in self._entries.items()
            if key != SHED
            and (entry.shelf or (entry.acknowledged_by and (self._is_active(entry) or not entry.count)))
        }

    def _fold(self) -> None:
        entries = self._entries
        direct = {key: self._cause_of(key, entry) for key, entry in entries.items()}
        for key, entry in entries.items():
            chain = [key]
            while (cause := direct[chain[-1]]) and cause not in chain:
                chain.append(cause)
            root = None if cause or len(chain) == 1 else chain[-1]
            if key == SHED and any(entries[each].shelf for each in chain):
                entry.cause = None  # no shelf may hide it
                continue
            if entry.cause and not root and entry.cleared_at is None and not entry.shelf:
                entry.acknowledged_by = None  # it has outlived its cause, so it is news
            entry.cause = root

    def _cause_of(self, key: str, entry: _Entry) -> str | None:
        definition, entries = self._catalogue[key], self._entries
        before = entry.cause if entry.cause in entries else None
        if entry.cleared_at is not None:
            return before
        candidates = [self._shed_by] if key == SHED else list(definition.causes)
        candidates += [
            other
            for kind in definition.rules.follows
            for other, each in entries.items()
            if self._catalogue[other].kind == kind and each.raised_at <= entry.raised_at + 1
        ]
        for cause in candidates:
            if cause in entries and entries[cause].cleared_at is None:
                return cause
        if before and (
            self._is_active(last := entries[before]) or self._is_recent(last, definition.rules.lingers)
        ):
            return before
        return None

    def _share_acknowledgements(self) -> None:
        """Consequences need none of their own, but a new shed calls the operator back to its cause."""
        if (shed := self._entries.get(SHED)) and shed.cause and not shed.acknowledged_by:
            cause = self._entries[shed.cause]
            cause.acknowledged_by = cause.shelf.who if cause.shelf else None
        for entry in self._entries.values():
            if entry.cause and not entry.acknowledged_by:
                entry.acknowledged_by = self._entries[entry.cause].acknowledged_by

    def _list(self) -> tuple[Listed, ...]:
        shown = {key: entry for key, entry in self._entries.items() if self._is_shown(entry)}
        shown |= {entry.cause: self._entries[entry.cause] for entry in shown.values() if entry.cause}
        ranks = {key: PRIORITIES.index(self._catalogue[key].rules.priority) for key in shown}
        for key, entry in shown.items():
            if entry.cause and self._is_active(entry):  # a cause is as urgent as what it has led to
                ranks[entry.cause] = min(ranks[entry.cause], ranks[key])
        listed = (self._describe(key, entry, PRIORITIES[ranks[key]]) for key, entry in shown.items())
        return tuple(sorted(listed, key=_order))

    def _describe(self, key: str, entry: _Entry, priority: Priority) -> Listed:
        definition, active = self._catalogue[key], self._is_active(entry)
        shelf = entry.shelf or (self._entries[entry.cause].shelf if entry.cause else None)
        state: State = "acknowledged" if entry.acknowledged_by else "unacknowledged"
        return Listed(
            key=key,
            name=definition.name,
            kind=definition.kind,
            priority=priority,
            state="shelved" if shelf else state if active else "returned",
            active=active,
            since=entry.since,
            acknowledged=entry.acknowledged_by is not None,
            acknowledged_by=entry.acknowledged_by,
            shelved_until=shelf.end if shelf else None,
            count=entry.count,
            text=definition.text,
            action=definition.action,
            detail=entry.detail,
            caused_by=entry.cause,
        )


def _order(alarm: Listed) -> tuple[float, ...]:
    standing = (alarm.caused_by is not None, alarm.state == "shelved", not alarm.active)
    return (*standing, PRIORITIES.index(alarm.priority), alarm.acknowledged, alarm.key != SHED, -alarm.since)
