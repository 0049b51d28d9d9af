"""Reads a history, also while the controller writes it.

Each query has a connection of its own and is short, so a reader never holds up the writer and may be
used from any thread. Every call blocks: from an event loop, use `asyncio.to_thread`.
"""

import json
import math
import os
import sqlite3
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from controller.core.state import unpack
from controller.live.alarms.events import ALARM_HANDLING, Kind
from controller.live.cycle.modes import Mode
from controller.live.cycle.records import CycleReport, Snapshot
from controller.live.history import codec
from controller.live.history.database import FILE_NAME, DamagedError, has_tables, is_damage
from controller.live.history.rows import Run
from controller.settings.errors import InputError
from controller.settings.schema import Config

AUDIT_TRAIL: tuple[Kind, ...] = ("mode", "shed", "change", "reload", "login", "refused", *ALARM_HANDLING)
_PAGE = 200  # rows in one query
_CYCLE = "SELECT id, run, snapshot, time, sample, mode, readings, details FROM cycles"
_EVENT = "SELECT id, time, kind, text, subject, who FROM events"


@dataclass(frozen=True)
class Period:
    """In Unix seconds, both ends included."""

    start: float = -math.inf
    end: float = math.inf

    def __contains__(self, time: float) -> bool:
        return self.start <= time <= self.end


ALWAYS = Period()


@dataclass(frozen=True)
class StoredEvent:
    id: int
    time: float
    kind: Kind
    text: str
    subject: str
    who: str


@dataclass(frozen=True)
class StoredCycle:
    id: int  # rises with each cycle, across restarts
    run_id: int
    run: Run
    snapshot: int | None  # from which it follows with no cycle lost
    time: float
    sample: int  # since the run began, skipped ones included
    mode: Mode
    values: dict[str, float | None]  # of each variable, after validation
    details: bytes = field(repr=False)

    def report(self) -> CycleReport:
        """All that was kept. Its decision has no predictions, plans or sentences."""
        with _decoding(f"cycle {self.id}"):
            return codec.decode_details(self.details, self.time, self.mode, self.values)


@dataclass(frozen=True)
class StoredSnapshot:
    snapshot: Snapshot
    file: Config  # the configuration without the operators' changes


@contextmanager
def _decoding(what: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # zlib, JSON, struct and pydantic each have their own
        raise DamagedError(f"{what} of the history cannot be read: {error}") from error


class History:
    """Raises InputError if the file is absent, damaged or newer, and OSError if it is locked."""

    def __init__(self, data_dir: Path) -> None:
        self.path = data_dir / FILE_NAME

    def latest_events(
        self,
        count: int = 100,
        *,
        kinds: Collection[str] = (),
        subject: str | None = None,
        who: str | None = None,
        period: Period = ALWAYS,
        before: int | None = None,
    ) -> list[StoredEvent]:
        """The newest first. For the next page, pass the last one's id as `before`."""
        given = {"subject = ?": subject, "who = ?": who, "id < ?": before}
        filters = {condition: value for condition, value in given.items() if value is not None}
        conditions = ["time BETWEEN ? AND ?", *filters]
        if kinds:
            conditions.append(f"kind IN ({', '.join('?' * len(kinds))})")
        query = f"{_EVENT} WHERE {' AND '.join(conditions)} ORDER BY id DESC LIMIT ?"
        rows = self._query(query, period.start, period.end, *filters.values(), *kinds, max(count, 0))
        return [StoredEvent(*row) for row in rows]

    def latest_cycles(self, count: int) -> list[StoredCycle]:
        """The oldest first."""
        ((last,),) = self._query("SELECT coalesce(max(id), 0) FROM cycles")
        return list(self.cycles(range(last - count + 1, last + 1)))

    def events(self, period: Period = ALWAYS) -> Iterator[StoredEvent]:
        """In the order in which they happened."""
        ((last,),) = self._query("SELECT coalesce(max(id), 0) FROM events")
        events = (StoredEvent(*row) for row in self._pages(_EVENT, range(last + 1)))
        return (event for event in events if event.time in period)

    def ids(self, period: Period = ALWAYS) -> range:
        """From the first cycle in a period to the last. If the clock has jumped, others lie between."""
        ((first, last),) = self._query(
            "SELECT min(id), max(id) FROM cycles WHERE time BETWEEN ? AND ?", period.start, period.end
        )
        return range(0) if first is None else range(first, last + 1)

    def cycles(self, ids: range) -> Iterator[StoredCycle]:
        runs = self.runs(ids)
        for row_id, run, snapshot, time, sample, mode, readings, details in self._pages(_CYCLE, ids):
            with _decoding(f"cycle {row_id}"):
                values = codec.decode_readings(runs[run].names, readings)
                cycle = StoredCycle(
                    row_id, run, runs[run], snapshot, time, sample, Mode(mode), values, details
                )
            yield cycle

    def runs(self, ids: range) -> dict[int, Run]:
        """Those from the first of these cycles to the last."""
        rows = self._query(
            "SELECT id, variables, sample_time, speed, replayable, build FROM runs WHERE id"
            " BETWEEN (SELECT run FROM cycles WHERE id >= ? ORDER BY id LIMIT 1)"
            " AND (SELECT run FROM cycles WHERE id < ? ORDER BY id DESC LIMIT 1)",
            *(ids.start, ids.stop),
        )
        with _decoding("a run"):
            return {
                run: Run(json.loads(variables), sample_time, speed, bool(replayable), build)
                for run, variables, sample_time, speed, replayable, build in rows
            }

    def stretch_start(self, cycle: int) -> int:
        """The id of the first cycle after the snapshot from which this one follows, or else its own."""
        query = "SELECT first_cycle FROM snapshots WHERE id = (SELECT snapshot FROM cycles WHERE id = ?)"
        return next((first for (first,) in self._query(query, cycle)), cycle)

    def leads_on(self, snapshot: int) -> bool:
        """Whether the cycles before a snapshot lead to it."""
        return bool(self._query("SELECT 1 FROM snapshots WHERE id = ? AND NOT fresh", snapshot))

    def snapshot(self, snapshot: int) -> StoredSnapshot | None:
        """None if retention has deleted it."""
        bodies = (f"(SELECT body FROM documents WHERE hash = {name})" for name in ("file", "config", "model"))
        query = f"SELECT number, time, fresh, state, {', '.join(bodies)} FROM snapshots WHERE id = ?"
        for number, time, fresh, state, *documents in self._query(query, snapshot):
            with _decoding(f"snapshot {snapshot}"):
                model = codec.decode_model(documents.pop())
                file, config = (codec.decode_config(document, model) for document in documents)
                return StoredSnapshot(Snapshot(number, time, config, unpack(state), bool(fresh)), file)
        return None

    def config_key(self, snapshot: int) -> tuple[str, str] | None:
        """Equal for snapshots of the same settings and model. None if retention has deleted it."""
        return next(iter(self._query("SELECT config, model FROM snapshots WHERE id = ?", snapshot)), None)

    def config(self, key: tuple[str, str]) -> Config | None:
        """The settings that a `config_key` stands for. None if retention has deleted them."""
        query = "SELECT a.body, b.body FROM documents a, documents b WHERE a.hash = ? AND b.hash = ?"
        for config, model in self._query(query, *key):
            with _decoding("a configuration"):
                return codec.decode_config(config, codec.decode_model(model))
        return None

    def last_replayable_snapshot(self) -> StoredSnapshot | None:
        query = "SELECT max(id) FROM snapshots WHERE run IN (SELECT id FROM runs WHERE replayable)"
        ((last,),) = self._query(query)
        return None if last is None else self.snapshot(last)

    def _pages(self, select: str, ids: range) -> Iterator[Any]:
        query, first = f"{select} WHERE id >= ? AND id < ? ORDER BY id LIMIT {_PAGE}", ids.start
        while rows := self._query(query, first, ids.stop):
            yield from rows
            first = rows[-1][0] + 1

    def _query(self, query: str, *parameters: Any) -> list[Any]:
        if not self.path.is_file():
            raise InputError(f"there is no history in {self.path.parent}")
        # SQLite wants to create its log even to read, which an archive may not allow.
        archived = not os.access(self.path.parent, os.W_OK) and not Path(f"{self.path}-wal").exists()
        address = f"{self.path.absolute().as_uri()}?{'immutable=1' if archived else 'mode=ro'}"
        try:
            with closing(sqlite3.connect(address, uri=True)) as connection:
                if not has_tables(connection, self.path):
                    raise InputError(f"there is no history in {self.path.parent}")
                return connection.execute(query, parameters).fetchall()
        except sqlite3.Error as error:
            if is_damage(error):
                raise DamagedError(f"{self.path} is damaged: {error}") from error
            raise OSError(f"cannot read {self.path}: {error}") from error
