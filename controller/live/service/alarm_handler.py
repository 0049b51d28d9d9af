"""Keeps the operator's alarm list current, and audits and stores what people do with it."""

import asyncio
import time
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path

from controller.live.alarms.alarm_list import AlarmList, Listed, Mark, Shelf
from controller.live.alarms.catalogue import Catalogue
from controller.live.alarms.events import Event, Kind
from controller.live.alarms.kinds import SHED
from controller.live.cycle.control_cycle import ControlCycle
from controller.live.service.worker import Worker
from controller.live.storage.alarm_marks import FILE_NAME, read_marks, write_marks
from drivers.bugs import describe_bug

_DISK_PATIENCE, _SECONDS_TO_RETRY = 2.0, 10.0
_PART = "alarm store"


class AlarmHandler:
    """For the event loop, but `listed` is for any thread. It never takes a turn from the cycle.

    What people do is in force even if the disk fails: the alarm of a full disk must be acknowledged too.
    """

    def __init__(self, cycle: ControlCycle, data_dir: Path | None) -> None:
        self._cycle, self._events = cycle, cycle.events
        self._path = data_dir / FILE_NAME if data_dir else None
        self._catalogue, self._stored = Catalogue(cycle.config), self._read()
        self._list = AlarmList(self._catalogue, self._stored)
        self._raised: dict[str, str] = {}
        self._worker: Worker | None = None
        self._saving: asyncio.Task[None] | None = None
        self._problem, self._retry_at = "", 0.0
        self._events.listeners.append(self._hear)

    @property
    def listed(self) -> tuple[Listed, ...]:
        return self._list.listed

    def refresh(self) -> None:
        """Call after each cycle, and before showing the list: samples may be minutes apart."""
        now, switch, standing = time.time(), self._cycle.switch, self._events.alarms
        raised, self._raised = self._raised, {}
        if fault := switch.shed_by:
            standing[SHED] = f"shed to advisory: {fault.text}"
        self._list.update(now, self._cycle.index, standing, raised, fault.alarm_key if fault else "")
        for key in self._list.overdue(now):
            self._list.unshelve(key)
            self._audit("unshelved", "its time on the shelf is over", key)
        if time.monotonic() >= self._retry_at:
            self._save()

    def acknowledge(self, keys: Iterable[str], who: str, note: str = "") -> int:
        """Returns how many needed it. Raises InputError, as the next two do, if nothing is done."""
        self.refresh()
        fresh = self._list.acknowledge(keys, who)
        for alarm in fresh:
            self._audit("acknowledged", "acknowledged", alarm.key, who, note)
        return len(fresh)

    def shelve(self, key: str, seconds: float, who: str, note: str = "") -> None:
        self.refresh()
        now = time.time()
        self._list.shelve(key, Shelf(who, now, now + seconds))
        self._audit("shelved", f"shelved for {seconds / 60:.4g} min", key, who, note)

    def unshelve(self, key: str, who: str, note: str = "") -> None:
        self.refresh()
        self._list.unshelve(key)
        self._audit("unshelved", "taken off the shelf", key, who, note)

    async def secure(self) -> None:
        """Returns once all that people have done is on disk. Raises OSError otherwise."""
        self._save()
        if self._saving:
            await asyncio.shield(self._saving)
        if self._problem:
            raise OSError(self._problem)

    async def close(self) -> None:
        with suppress(OSError):  # a warning has said so
            await self.secure()
        if self._worker:
            self._worker.close()

    def _hear(self, event: Event) -> None:
        if event.kind in ("alarm", "shed"):
            self._raised[SHED if event.kind == "shed" else event.subject] = event.text

    def _audit(self, kind: Kind, what: str, key: str, who: str = "", note: str = "") -> None:
        self._events.tell(
            kind, f"{self._catalogue[key].text}: {what}{f' ({note})' if note else ''}", key, who
        )

    def _read(self) -> dict[str, Mark]:
        try:
            return read_marks(self._path) if self._path else {}
        except Exception as error:  # the worst that follows is an alarm to acknowledge again
            cause = error if isinstance(error, OSError | ValueError) else describe_bug(error)
            self._events.tell("warning", f"acknowledgements and shelved alarms are forgotten: {cause}")
            return {}

    def _save(self) -> None:
        idle = self._saving is None or self._saving.done()
        if self._path and idle and (self._problem or self._list.marks != self._stored):
            self._saving = asyncio.create_task(self._store(self._path))

    async def _store(self, path: Path) -> None:
        # On a thread of its own, as a stop would wait for one of the pool's that hangs on the disk.
        self._worker = self._worker or Worker("alarms")
        try:
            if self._worker.busy:
                raise TimeoutError
            while True:
                marks = self._list.marks
                await self._worker.run(partial(write_marks, path, marks), _DISK_PATIENCE)
                self._stored = marks
                if self._list.marks == marks:
                    break
        except OSError as error:
            self._fail(str(error) or "the disk does not answer")
        except Exception as error:
            self._events.set_bugs(_PART, error)
            self._fail(describe_bug(error))
        else:
            self._problem, self._retry_at = "", 0.0
            self._events.set_bugs(_PART)

    def _fail(self, problem: str) -> None:
        if not self._problem:
            self._events.tell("warning", f"acknowledgements and shelved alarms cannot be stored: {problem}")
        self._problem, self._retry_at = problem, time.monotonic() + _SECONDS_TO_RETRY
