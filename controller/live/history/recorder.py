"""Takes records from the event loop without ever making it wait."""

import sqlite3
import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from controller.live.alarms.events import Event
from controller.live.cycle.records import CycleReport, Snapshot
from controller.live.history.database import FILE_NAME, DamagedError, is_damage
from controller.live.history.journal import Journal
from controller.live.history.rows import Encoder, Row, Run, this_build, variables_of
from controller.live.history.writer import Writer
from controller.settings.errors import InputError
from controller.settings.schema import Config
from drivers.bugs import Bugs

# How much may wait for the disk. Each kind has its own room, so that cycles cannot crowd out the audit trail.
_WAITING_VALUES, _WAITING_SNAPSHOTS, _WAITING_EVENTS = 100_000, 10, 10_000
_PAUSE = 0.2  # seconds between writes, so that fast cycles share one
_LAST_CHANCE = 10.0  # seconds for which a stop waits for the disk


def _is_expected(error: Exception) -> bool:
    misuse = isinstance(error, sqlite3.ProgrammingError | sqlite3.InterfaceError)
    return isinstance(error, sqlite3.Error | OSError | InputError) and not misuse


@dataclass
class _Waiting:
    table: str
    row: Row | Callable[[], Row]  # encoded on the recorder's thread
    journalled: float | None = None  # its time in the journal


class Recorder:
    """Raises InputError if the file is of a newer format. No other trouble with it is ever raised.

    `replayable` says that the law is the one that the configuration chooses.
    """

    def __init__(
        self, data_dir: Path, config: Config, *, speed: float = 1.0, replayable: bool = True
    ) -> None:
        run = Run(variables_of(config), config.sample_time, speed, replayable, this_build())
        self._writer, self._encoder = Writer(data_dir / FILE_NAME, run, config.history), Encoder(run)
        cycles = _WAITING_VALUES // (len(run.names) + 25)
        self._room = {"cycles": cycles, "snapshots": _WAITING_SNAPSHOTS, "events": _WAITING_EVENTS}
        self._queue: deque[_Waiting] = deque()
        # Each counter is changed by one thread alone.
        self._queued, self._done = Counter[str](), Counter[str]()
        self._lost = Counter[str]()
        self._warnings: deque[str] = deque(maxlen=100)
        self._failure: str | None = None
        self._samples, self._broken = -1, True
        self._closing, self._cycle_ended = threading.Event(), threading.Event()
        self._period = config.sample_time / speed
        self.bugs = Bugs()
        try:
            self._writer.open()
        except Exception as error:  # the thread meets it again, and deals with it
            if isinstance(error, InputError) and not isinstance(error, DamagedError):
                raise
        self.journal = Journal(data_dir)
        self._recover()
        self._thread = threading.Thread(target=self._serve, name="history", daemon=True)
        self._thread.start()

    def _recover(self) -> None:
        try:
            for when, event in self.journal.recover():
                row = replace(self._encoder.event(when, event), maybe_there=True)
                self._enqueue(_Waiting("events", row, when))
        except (OSError, ValueError) as error:
            self._warnings.append(f"the last run's audit journal cannot be read: {error}")

    @property
    def problem(self) -> str | None:
        """Why history is not being written."""
        if cause := self._failure or (self._lost and "the disk does not keep up"):
            return f"history is not being written to {self._writer.path}: {cause}"
        if self._writer.retention.too_small:
            return "history.max_megabytes is too small for this model, so no cycles are kept"
        return None

    @property
    def needs_snapshot(self) -> bool:
        """Replay needs a new starting point: cycles were lost, or retention is to delete the last one."""
        if self._waiting("snapshots") or self._waiting("cycles") >= self._room["cycles"] / 2:
            return False
        return self._broken or self._writer.wants_snapshot

    def take_warnings(self) -> list[str]:
        """What has happened to the history since the last call, to be told once."""
        if self._lost and all(self._waiting(table) < room / 2 for table, room in self._room.items()):
            lost, self._lost = self._lost, Counter()
            self._warnings.append(f"the history lacks {lost['cycles']} cycles and {lost['events']} events")
        return [self._warnings.popleft() for _ in range(len(self._warnings))]

    def snapshot(self, snapshot: Snapshot, file: Config) -> None:
        """`file` is the configuration without the operators' changes."""
        snapshot = replace(snapshot, fresh=snapshot.fresh or self._broken)
        if self._offer("snapshots", partial(self._encoder.snapshot, snapshot, file)):
            self._broken = False
        elif snapshot.fresh:
            self._broken = True

    def cycle(self, report: CycleReport) -> None:
        self._samples += 1 + report.record.sample.skipped
        if decision := report.record.decision:  # the arrays would fill the memory while the disk is away
            slim = decision.amended(
                predictions={}, plans={}, reasons={}, holding_back=(), modelled={}, by_dvs={}, failure=None
            )
            report = replace(report, record=replace(report.record, decision=slim))
        if not self._offer("cycles", partial(self._encoder.cycle, report, self._samples, not self._broken)):
            self._broken = True
        self._cycle_ended.set()

    def event(self, time: float, event: Event) -> None:
        if (kept := self.journal.admit(time, event)) is None:
            self._offer("events", partial(self._encoder.event, time, event))
        else:  # the journal has its own bound, so that alarms cannot crowd these out
            self._enqueue(_Waiting("events", partial(self._encoder.event, kept, event), kept))

    def close(self) -> int:
        """Blocks while what waits is written. Returns the number of cycles and events that never were."""
        self._closing.set()
        self._thread.join(_LAST_CHANCE)
        return sum(self._waiting(table) + self._lost[table] for table in ("cycles", "events"))

    def _waiting(self, table: str) -> int:
        return self._queued[table] - self._done[table]

    def _offer(self, table: str, encode: Callable[[], Row]) -> bool:
        if self._waiting(table) >= self._room[table]:
            self._lost[table] += 1
            return False
        self._enqueue(_Waiting(table, encode))
        return True

    def _enqueue(self, waiting: _Waiting) -> None:
        self._queued[waiting.table] += 1
        self._queue.append(waiting)

    def _serve(self) -> None:
        while not self._closing.wait(_PAUSE):
            if self._period < _PAUSE:  # work between two cycles, not while one wants the interpreter
                self._cycle_ended.clear()
                self._cycle_ended.wait(self._period)
            self._drain()
        self._drain()
        self._close_file()

    def _close_file(self) -> None:
        try:
            self._writer.close()
        except Exception as error:
            self._cause(error)

    def _cause(self, error: Exception) -> str:
        return (str(error) or repr(error)) if _is_expected(error) else self.bugs.note("write", error)

    def _drain(self) -> None:
        """Write what waits. After a failure it goes on waiting."""
        try:
            try:
                self._write_all()
            except (sqlite3.Error, DamagedError) as error:
                if not is_damage(error):
                    raise
                kept = self._writer.set_aside()
                self._warnings.append(f"the history is damaged, and set aside as {kept}: {error}")
                self._write_all()
        except Exception as error:  # a thread that ended would be a silent failure
            self._failure = self._cause(error)
            self._close_file()
        if self._failure is None:
            self.bugs.clear("write")
            self.journal.tidy()

    def _write_all(self) -> None:
        if self._failure and not self._queue:  # all is written, and only the tidying failed
            self._writer.tidy()
            self._failure = None
        while self._queue:
            rows = self._next_batch()
            self._writer.write(rows)
            for _ in rows:
                written = self._queue.popleft()
                self._done[written.table] += 1
                if written.journalled is not None:
                    self.journal.recorded(written.journalled)
            self._writer.tidy()
            self._failure = None
            if (
                sum(row.size for row in rows) < self._writer.retention.step_bytes
                and not self._closing.is_set()
            ):
                return  # what has come meanwhile can wait for company

    def _next_batch(self) -> list[Row]:
        """The head of the queue, as far as it fits into one transaction."""
        rows: list[Row] = []
        size = 0
        while len(rows) < len(self._queue) and size < self._writer.retention.step_bytes:
            waiting = self._queue[len(rows)]
            if not isinstance(waiting.row, Row):
                waiting.row = self._encoded(waiting.table, waiting.row)
            rows.append(waiting.row)
            size += waiting.row.size
        return rows

    def _encoded(self, table: str, encode: Callable[[], Row]) -> Row:
        try:
            row = encode()
        except Exception as error:  # one such record must not block all that follow
            text = f"one of the history's {table} cannot be stored: {self.bugs.note(table, error)}"
            self._warnings.append(text)
            return self._encoder.event(time.time(), Event("info", f"one of the {table} is missing here"))
        self.bugs.clear(table)
        return row
