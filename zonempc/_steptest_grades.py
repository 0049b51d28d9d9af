"""Hands the step test the identification's grades: at once in a simulation, else from another process."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np

from controller.settings.schema import Config
from controller.workbench.data.record import Record
from controller.workbench.steptest.grading import Channel
from controller.workbench.steptest.runner import StepTestResult


def read_recording(config: Config, path: Path) -> Record:
    """The file may be growing, so what follows its last line end is left out."""
    lines = path.read_text("utf-8").split("\n")[1:-1]
    rows = np.array([[float(cell or "nan") for cell in line.split(",")] for line in lines])
    times = rows[:, 0] - rows[0, 0]
    samples = np.round(times / config.sample_time).astype(int)
    table = np.full((samples[-1] + 1, rows.shape[1] - 1), np.nan)
    table[samples] = rows[:, 1:]
    columns = dict(zip([*config.cv, *config.mv, *config.dv], table.T, strict=True))
    return Record(path.name, config.sample_time, columns, samples, times)


def grade(config: Config, path: Path, stepped: Sequence[str]) -> list[Channel]:
    return grade_record(config, read_recording(config, path), stepped)


def grade_record(config: Config, record: Record, stepped: Sequence[str]) -> list[Channel]:
    """Other inputs that have moved are fitted too. The test cannot improve them, so they get no grade."""
    from controller.workbench.identification.dataset import choose_signals
    from controller.workbench.identification.procedure import grade_records

    seen = {name: np.unique(values[np.isfinite(values)]).size for name, values in record.columns.items()}
    inputs = [name for name in config.mv | config.dv if seen[name] > (0 if name in stepped else 1)]
    outputs = [name for name, cv in config.cv.items() if cv.in_service and seen[name]]
    return [
        Channel(each.output, each.input, str(own.level), own.reason, own.next_test, own.hold)
        for each in grade_records([record], choose_signals(inputs, outputs, config))
        for own in [each.grade]
        if each.input in stepped
    ]


def grade_at_once(config: Config, path: Path, stepped: Sequence[str]) -> Future[list[Channel]]:
    answer = Future[list[Channel]]()
    answer.set_result(grade(config, path, stepped))
    return answer


def with_closing_grades(config: Config, result: StepTestResult, say: Callable[[str], None]) -> StepTestResult:
    """For the points that ran out of time, once the plant has been let go."""
    grades = dict(result.grades)
    try:
        for point, path in enumerate(result.files, 1):
            if point not in grades:
                say(f"The MVs are restored. Grading {path.name}; Ctrl-C skips this.")
                grades[point] = grade(config, path, result.stepped)
    except (Exception, KeyboardInterrupt) as error:
        say(f"warning: the data were not graded: {str(error) or 'interrupted'}")
    return replace(result, grades=dict(sorted(grades.items())))


class GraderProcess:
    """Starts a process for each grading. A thread attends it, since even starting one takes a while."""

    def __init__(self, config: Config) -> None:
        self._config, self._closed = config, threading.Event()
        self._thread: threading.Thread | None = None

    def __call__(self, path: Path, stepped: Sequence[str]) -> Future[list[Channel]]:
        answer = Future[list[Channel]]()
        self._thread = threading.Thread(target=self._attend, args=(path, stepped, answer), daemon=True)
        self._thread.start()
        return answer

    def close(self) -> None:
        self._closed.set()
        if self._thread:
            self._thread.join()

    def _attend(self, path: Path, stepped: Sequence[str], answer: Future[list[Channel]]) -> None:
        context = multiprocessing.get_context("spawn")  # a fork would share the devices' sockets
        try:
            ours, theirs = context.Pipe(duplex=False)
            process = context.Process(target=_work, args=(self._config, path, stepped, theirs), daemon=True)
            with ours:
                with theirs:
                    process.start()
                try:
                    while not ours.poll(0.1):
                        if self._closed.is_set():
                            return
                    result = ours.recv()
                finally:
                    process.kill()
                    process.join()
        except Exception as error:
            result = str(error) or "its process ended without an answer"
        if isinstance(result, str):
            answer.set_exception(RuntimeError(result))
        else:
            answer.set_result(result)


def _work(config: Config, path: Path, stepped: Sequence[str], parent: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the test
    if hasattr(os, "nice"):
        os.nice(10)
    try:
        parent.send(grade(config, path, stepped))
    except Exception as error:
        parent.send(str(error) or type(error).__name__)
