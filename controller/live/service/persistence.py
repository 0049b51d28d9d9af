"""Everything that a run stores, written off the event loop. A failure is an alarm, never a stop."""

import asyncio
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from controller.core.laws.registry import make_law
from controller.core.state import capture, restore
from controller.live.alarms.events import Events
from controller.live.cycle.control_cycle import ControlCycle
from controller.live.cycle.records import CycleReport
from controller.live.history.recorder import Recorder
from controller.live.service.worker import Worker
from controller.live.storage.checkpoint import Checkpoint, UnusableError, model_name
from controller.live.storage.derived_tuning import HOW_TO_ACCEPT, compare_tuning, offer_tuning
from controller.settings.schema import Config
from controller.settings.signals import signal
from drivers.bugs import Bugs

_CYCLES_BETWEEN_SNAPSHOTS = 500
_SECONDS_BETWEEN_CHECKPOINTS = 1.0
_CHECKPOINT_SHARE = 0.05  # of the time, at most; a large model's checkpoints come less often


class Persistence:
    """`own_law` is false if the law is not the one that the configuration chooses, as in a step test.

    Such a run is recorded, but cannot be replayed, and leaves the checkpoint and the tuning alone.
    """

    def __init__(self, data_dir: Path, file: Config, events: Events, *, speed: float, own_law: bool) -> None:
        self._data_dir, self._file, self._events, self._own_law = data_dir, file, events, own_law
        self._period = file.sample_time / speed
        self._recorder = Recorder(data_dir, file, speed=speed, replayable=own_law)
        self._checkpoint = Checkpoint(data_dir, file)
        self._saving: asyncio.Task[None] | None = None
        self._comparing: asyncio.Task[None] | None = None
        self._save_at, self._snapshot_at = 0.0, 0
        self._bugs = Bugs()  # of the checkpoint
        self._auditor: Worker | None = None
        events.listeners.append(lambda event: self._recorder.event(time.time(), event))

    def start(self, cycle: ControlCycle, file: Config) -> None:
        """`file` now has its default tuning."""
        if self._own_law:
            self._checkpoint = Checkpoint(self._data_dir, file)
            self._restore(cycle)
        self.start_afresh(cycle, file)

    def _restore(self, cycle: ControlCycle) -> None:
        untouched = capture(cycle.law)
        try:
            if self._checkpoint.restore(cycle.law, time.time(), self._period):
                self._events.tell("info", "the estimate is restored from the checkpoint")
        except UnusableError as error:
            self._events.tell("warning", str(error))
        except OSError as error:
            self._events.tell("warning", f"the checkpoint cannot be read: {error}")
        except Exception as error:
            self._events.tell(
                "warning", f"the checkpoint is not used: {self._bugs.note('checkpoint', error)}"
            )
            self._tell_bugs()
            restore(cycle.law, untouched)  # half of a state would be worse than none

    def start_afresh(self, cycle: ControlCycle, file: Config) -> None:
        """The cycle has a new law. `file` is its configuration without the operators' changes."""
        self._file, self._checkpoint = file, Checkpoint(self._data_dir, file)
        self.snapshot(cycle, fresh=True)
        if self._own_law:
            self._events.tell("info", f"model in force: {model_name(file)}", signal("", "model"))
            with self._bugs.caught("tuning"):
                tuning = cycle.law.tuning_toml() if cycle.config is file else None
                # That of the file alone, or any operator's change would hide what an upgrade has done.
                self._in_turn(
                    lambda: compare_tuning(self._data_dir, file, tuning or make_law(file).tuning_toml())
                )

    def offer_tuning(self) -> None:
        """Its search runs beside the cycles, so that the checkpoint does not grow old meanwhile."""
        self._events.tell("info", f"the default tuning is kept, though there is a newer one. {HOW_TO_ACCEPT}")
        self._in_turn(partial(offer_tuning, self._data_dir, self._file))

    async def tuning_stored(self) -> None:
        """Returns once the tuning in force is on disk, or a warning has said why not."""
        if self._comparing:
            await asyncio.shield(self._comparing)

    def _in_turn(self, work: Callable[[], str | None]) -> None:
        self._comparing = asyncio.create_task(self._work_on_tuning(work, self._comparing))

    async def _work_on_tuning(
        self, work: Callable[[], str | None], earlier: asyncio.Task[None] | None
    ) -> None:
        if earlier:
            await earlier
        try:
            notice = await asyncio.to_thread(work)
        except (OSError, ValueError) as error:
            notice = f"the derived tuning cannot be stored: {error}"
        except Exception as error:
            notice = f"the derived tuning cannot be stored: {self._bugs.note('tuning', error)}"
        if notice:
            self._events.tell("warning", notice)

    def snapshot(self, cycle: ControlCycle, *, fresh: bool) -> None:
        with self._recorder.bugs.caught("capture"):
            self._recorder.snapshot(cycle.snapshot(time.time(), fresh=fresh), self._file)
        self._snapshot_at = cycle.index

    def record(self, cycle: ControlCycle, report: CycleReport) -> None:
        self._recorder.cycle(report)
        self._tell_bugs()
        self._tell_warnings()
        self._events.set_alarm(signal("", "history"), self._recorder.problem)
        if report.record.outcome in ("late", "busy") or not cycle.settled:
            return  # the law may still be at work
        if self._recorder.needs_snapshot or cycle.index - self._snapshot_at >= _CYCLES_BETWEEN_SNAPSHOTS:
            self.snapshot(cycle, fresh=False)
        if (self._saving is None or self._saving.done()) and time.monotonic() >= self._save_at:
            self._save(cycle, report)

    async def secure_audit(self, timeout: float) -> None:
        # On a thread of its own: the history's may be waiting for a lock, and a stop waits for the pool's.
        self._auditor = self._auditor or Worker("audit")
        try:
            await self._auditor.run(self._recorder.journal.store, timeout)
        except TimeoutError:
            raise OSError("the disk does not answer") from None

    def _tell_bugs(self) -> None:
        self._events.set_bugs("history store", *self._recorder.bugs.take())
        self._events.set_bugs("checkpoint store", *self._bugs.take())

    def _tell_warnings(self) -> None:
        for warning in self._recorder.take_warnings():
            self._events.tell("warning", warning)

    def _save(self, cycle: ControlCycle, report: CycleReport) -> None:
        if self._own_law and report.record.outcome == "done":
            with self._bugs.caught("capture"):
                store = self._store(self._checkpoint, capture(cycle.law), report.record.sample.time)
                self._saving = asyncio.create_task(store)

    async def _store(self, checkpoint: Checkpoint, state: Any, when: float) -> None:
        started, problem = time.monotonic(), None
        try:
            await asyncio.to_thread(checkpoint.store, state, when)
            self._bugs.clear("checkpoint")
        except Exception as error:
            cause = error if isinstance(error, OSError) else self._bugs.note("checkpoint", error)
            problem = f"the checkpoint cannot be written: {cause}"
        self._events.set_alarm(signal("", "checkpoint"), problem)
        spent = time.monotonic() - started
        self._save_at = started + max(_SECONDS_BETWEEN_CHECKPOINTS, spent / _CHECKPOINT_SHARE)

    async def close(self, cycle: ControlCycle | None, last: CycleReport | None) -> None:
        try:
            await asyncio.gather(*filter(None, [self._saving, self._comparing]))
            if cycle and last:
                self._save(cycle, last)
            if self._saving:
                await self._saving
        finally:
            if self._auditor:
                self._auditor.close()
            self._tell_warnings()
            lost = await asyncio.to_thread(self._recorder.close)
        self._tell_bugs()
        self._tell_warnings()
        if lost:
            cause = self._recorder.problem or "the disk does not answer"
            self._events.tell("warning", f"the last {lost} cycles and events are not recorded: {cause}")
