"""Each recorded cycle with the settings then in force: its snapshot's, and the changes made since."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from controller.live.cycle.records import CycleReport
from controller.live.history.database import DamagedError
from controller.live.history.reader import History, StoredCycle
from controller.live.history.recorded_changes import with_changes
from controller.settings.errors import InputError
from controller.settings.schema import Config


@dataclass(frozen=True)
class Cycle:
    stored: StoredCycle
    report: CycleReport | None  # None if it is damaged
    config: Config | None  # None between a lost record, which may have held a change, and the next snapshot


def cycles_with_settings(history: History, ids: range) -> Iterator[Cycle]:
    snapshots = _SnapshotSettings(history)
    snapshot, config, has_tags = None, None, False
    for stored in history.cycles(range(history.stretch_start(ids.start), ids.stop)):
        if stored.snapshot != snapshot:
            snapshot, config = stored.snapshot, snapshots.config(stored.snapshot)
            variables = (config.cv | config.mv).values() if config else ()
            has_tags = any(each.operator.given() for each in variables)
        report = None
        try:
            report = stored.report()
            if config and (has_tags or report.record.commands):
                config = with_changes(config, report.record)
        except InputError:
            config = None
        if stored.id in ids:
            yield Cycle(stored, report, config)


class _SnapshotSettings:
    """Most snapshots repeat the settings of the one before, and a model is slow to decode."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._key: tuple[str, str] | None = None
        self._config: Config | None = None

    def config(self, snapshot: int | None) -> Config | None:
        if snapshot is None:
            return None
        if (key := self._history.config_key(snapshot)) != self._key:
            self._key, self._config = key, None
            with suppress(DamagedError):
                self._config = self._history.config(key) if key else None
        return self._config
