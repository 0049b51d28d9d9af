"""Everything that a run stores, written off the event loop. A failure is an alarm, never a stop."""

import asyncio
import time
from pathlib import Path

from controller.history.recorder import Recorder
from controller.runtime.cycle import ControlCycle
from controller.runtime.events import Events
from controller.runtime.records import CycleReport
from controller.settings.schema import Config
from controller.settings.signals import signal
from controller.storage.checkpoint import Checkpoint

_CYCLES_BETWEEN_SNAPSHOTS = 500
_SECONDS_BETWEEN_CHECKPOINTS = 1.0
_CHECKPOINT_ALARM = signal("", "checkpoint")


class Keeper:
    def __init__(self, data_dir: Path, config: Config, events: Events) -> None:
        self._events = events
        self._recorder = Recorder(data_dir, config.history)
        self._checkpoint = Checkpoint(data_dir, events)
        self._saving: asyncio.Task[None] | None = None
        self._saved_at, self._snapshot_at = 0.0, 0
        events.listeners.append(lambda event: self._recorder.event(time.time(), event))

    def start(self, cycle: ControlCycle, period: float) -> None:
        self._checkpoint.belongs_to(cycle.config)
        try:
            self._checkpoint.restore(cycle.law, time.time(), period)
            self._checkpoint.compare_tuning(cycle.config, cycle.law)
        except OSError as error:
            self._events.set_alarm(_CHECKPOINT_ALARM, f"the data directory cannot be used: {error}")
        self.start_afresh(cycle)

    def start_afresh(self, cycle: ControlCycle) -> None:
        self._checkpoint.belongs_to(cycle.config)
        self._snapshot(cycle, fresh=True)

    def _snapshot(self, cycle: ControlCycle, *, fresh: bool) -> None:
        self._recorder.snapshot(cycle.snapshot(time.time(), fresh=fresh))
        self._snapshot_at = cycle.index

    def record(self, cycle: ControlCycle, report: CycleReport) -> None:
        self._recorder.cycle(report)
        self._events.set_alarm(signal("", "history"), self._recorder.problem)
        if report.record.outcome != "done" or not cycle.settled:
            return  # the law may still be at work
        if self._recorder.needs_snapshot or cycle.index - self._snapshot_at >= _CYCLES_BETWEEN_SNAPSHOTS:
            self._snapshot(cycle, fresh=False)
        idle = self._saving is None or self._saving.done()
        if idle and time.monotonic() - self._saved_at >= _SECONDS_BETWEEN_CHECKPOINTS:
            self._save(cycle, report.record.sample.time)

    def _save(self, cycle: ControlCycle, when: float) -> None:
        contents = self._checkpoint.contents(cycle.law, when)

        async def store() -> None:
            try:
                await asyncio.to_thread(self._checkpoint.store, contents)
            except OSError as error:
                self._events.set_alarm(_CHECKPOINT_ALARM, f"the checkpoint cannot be written: {error}")
            else:
                self._events.set_alarm(_CHECKPOINT_ALARM, None)

        self._saving, self._saved_at = asyncio.create_task(store()), time.monotonic()

    async def close(self, cycle: ControlCycle | None, last: CycleReport | None) -> None:
        if self._saving:
            await self._saving
        if cycle and last and last.record.outcome == "done":
            self._save(cycle, last.record.sample.time)
            await asyncio.gather(*filter(None, [self._saving]))
        await asyncio.to_thread(self._recorder.close)
