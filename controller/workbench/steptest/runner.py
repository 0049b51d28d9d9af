"""One step test from start to end, whatever runs its cycles: it records, and says when to stop."""

from collections.abc import Collection, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from pathlib import Path

from controller.live.cycle.control_cycle import ControlCycle
from controller.live.cycle.records import CycleRecord
from controller.settings.schema import Config
from controller.workbench.steptest.control_law import StepTest
from controller.workbench.steptest.grading import Channel, Grader
from controller.workbench.steptest.positions import Position
from controller.workbench.steptest.recording import Recording


@dataclass(frozen=True)
class StepTestResult:
    completed: bool
    failure: str | None  # None if it was completed or interrupted
    files: list[Path]
    back_offs: int
    positions: dict[str, Position]  # of the MVs that were moved
    stepped: list[str] = field(default_factory=list)
    small_steps: dict[str, float] = field(default_factory=dict)  # mean shares of amplitudes mostly under half
    grades: dict[int, list[Channel]] = field(default_factory=dict)  # by point, of those that were graded

    @property
    def restored(self) -> bool:
        return all(position.restored for position in self.positions.values())


def can_resume(config: Config) -> bool:
    return bool(config.runtime.resume_after or config.handshake.switch)


class Runner:
    """Call `follow` after each cycle, until `over`."""

    def __init__(self, cycle: ControlCycle, folder: Path, grader: Grader | None = None) -> None:
        assert isinstance(cycle.law, StepTest)
        self._cycle, self.test, self._recording = cycle, cycle.law, Recording(cycle.config, folder)
        self._sample, self._started, self._interrupted = -1, False, False
        self._point: int | None = None
        self._seen: dict[str, set[float | None]] = {}  # at this point: up to two values of each input
        self._values: dict[str, float | None] = {}
        self._grader = grader
        self._grading: tuple[int, Future[list[Channel]]] | None = None
        self.over = False

    @property
    def progress(self) -> tuple[str, float]:
        """What is going on, and the share of it that is done."""
        test, schedule = self.test, self.test.schedule
        share = schedule.share if schedule else 0.0
        if not test.in_control:
            return f"{'paused' if self._started else 'waiting'}: {self._cycle.switch.reason}", share
        if test.restoring:
            return "restoring the MVs", 0.0
        return (schedule.stage, share) if schedule and schedule.stage else ("taking the starting values", 0.0)

    def interrupt(self) -> None:
        self._interrupted = True
        self.test.end()
        self.over |= not self.test.in_control or self.test.schedule is None

    def follow(
        self, record: CycleRecord, written: Mapping[str, float], doubtful: Collection[str] = ()
    ) -> None:
        """`written` are the set-points that were sent, and `doubtful` those that were not confirmed."""
        test, config = self.test, self._cycle.config
        test.note(record, written)
        self._values = {**record.values, **written, **dict.fromkeys(doubtful)}
        self._started |= test.in_control
        if record.outcome == "error":
            test.end("the test's own calculation failed")
        shed = self._started and not test.in_control
        if shed and not can_resume(config):
            test.end(self._cycle.switch.reason)
        self.over |= test.finished or (shed and (self._interrupted or not can_resume(config)))
        self._record(record)
        self._grade()
        while test.schedule and test.schedule.news:
            self._cycle.events.tell("info", test.schedule.news.popleft())

    def _grade(self) -> None:
        """Never waits for the grader, and goes on without it if it fails."""
        schedule, files = self.test.schedule, self._recording.files
        if not (schedule and self._grader) or self.test.restoring:
            return
        try:
            if schedule.wants_grades and not self._grading and len(files) == schedule.point:
                schedule.wants_grades = False
                self._grading = schedule.point, self._grader(files[-1], schedule.steering.stepped)
            if self._grading and self._grading[1].done():
                (point, answer), self._grading = self._grading, None
                schedule.take_grades(point, answer.result())
        except Exception as error:
            self._cycle.events.tell("warning", f"the data could not be graded, and the test goes on: {error}")
            schedule.take_grades(schedule.point, [])

    def _record(self, record: CycleRecord) -> None:
        test, schedule = self.test, self.test.schedule
        self._sample += 1 + record.sample.skipped
        # A row shows the moves of the cycle before, so it belongs to the point at which they were made.
        point = self._point
        self._point = schedule.point if schedule and schedule.stepping and not test.restoring else None
        try:
            results = test.results.new if record.outcome == "done" else {}
            self._recording.add(self._sample, point, record.values, results)
        except OSError as error:
            test.end(f"the data cannot be recorded: {error}")
        if point is not None:
            self._check_movement(point, record)

    def _check_movement(self, point: int, record: CycleRecord) -> None:
        for name in self.test.plan.amplitudes:
            if len(seen := self._seen.setdefault(name, set())) < 2 and record.values[name] is not None:
                seen.add(record.values[name])
        if point != self._point:
            still, self._seen = [name for name, seen in self._seen.items() if len(seen) < 2], {}
            if still and (self.test.completed or not self.test.restoring):
                self._cycle.events.tell("warning", f"{', '.join(still)} did not move at point {point}")

    def close(self) -> StepTestResult:
        test = self.test
        try:
            self._recording.close()
        except OSError as error:
            test.end(f"the data cannot be recorded: {error}")
        back_offs, positions = test.schedule.back_offs if test.schedule else 0, test.positions(self._values)
        for name, position in positions.items():
            if not position.restored:
                self._cycle.events.tell("alarm", f"{name} is not restored to {position.found:g}", name)
        result = StepTestResult(test.completed, test.failure, self._recording.files, back_offs, positions)
        if not (schedule := test.schedule):
            return result
        grades = {point: list(channels) for point, channels in schedule.good.items()}
        return replace(
            result, stepped=schedule.steering.stepped, small_steps=schedule.small_steps(), grades=grades
        )
