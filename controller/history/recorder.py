"""Takes records from the event loop without ever making it wait."""

from pathlib import Path

from controller.runtime.events import Event
from controller.runtime.records import CycleReport, Snapshot
from controller.settings.schema import HistorySettings


class Recorder:
    def __init__(self, data_dir: Path, settings: HistorySettings) -> None:
        self.problem: str | None = None  # why history is not being written
        self.needs_snapshot = False  # cycles were lost, so replay needs a new starting point

    def snapshot(self, snapshot: Snapshot) -> None: ...
    def cycle(self, report: CycleReport) -> None: ...
    def event(self, time: float, event: Event) -> None: ...
    def close(self) -> None: ...
