"""Runs the controller for the length of one retest: on the configured devices, or on the simulated plant."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from controller.live.cycle.control_cycle import ControlCycle
from controller.live.cycle.modes import Mode
from controller.live.cycle.offline import OfflineLoop
from controller.live.cycle.records import Command, CycleRecord
from controller.live.cycle.retest import RetestPacer
from controller.live.service.runtime import Runtime
from controller.settings.errors import InputError
from controller.settings.schedule import Schedule
from controller.settings.schema import Config
from controller.workbench.audit.verdicts import Audit, audit
from controller.workbench.steptest.recording import AnalyserResults, Recording, prepare_folder
from sim_plant.plant import Trip
from zonempc._plants import make_simulator
from zonempc._steptest import MOST_SAMPLES_WAITED
from zonempc._steptest_grades import read_recording

WHO, INTERRUPTED = "zonempc steptest", "it was interrupted"


class Session:
    """Call `follow` after each cycle, until `ending` says why it is over."""

    def __init__(self, cycle: ControlCycle, mvs: list[str], folder: Path) -> None:
        prepare_folder(folder)
        self.cycle, self._mvs, self.recording = cycle, mvs, Recording(cycle.config, folder)
        self._results, self._sample = AnalyserResults(cycle.config), -1
        self.started, self.ending = False, ""

    def follow(self, record: CycleRecord) -> None:
        cycle, skipped = self.cycle, record.sample.skipped
        if self.ending:
            return
        self._sample += 1 + skipped
        self._results.skip(skipped)
        options = cycle.recent[-1].options if cycle.recent else {"markers": {}, "now": None}
        self._results.follow(record.values, options["markers"], options["now"])
        if self.started:
            try:
                self.recording.add(self._sample, 1, record.values, self._results.new)
            except OSError as error:
                self.end(f"the data cannot be recorded: {error}")
            self.ending = self.ending or cycle.retest.ending
        elif cycle.mode is Mode.CONTROL:
            cycle.apply(Command.to_retest(WHO, self._mvs))
            self.started, self._sample = True, -1

    def end(self, why: str) -> None:
        self.cycle.retest.stop(why)
        self.ending = self.ending or why

    def audit(self) -> Audit | None:
        """Of what has been recorded; None if that is too little."""
        with suppress(InputError, IndexError):
            return audit(self.cycle.config, [read_recording(self.cycle.config, self.recording.files[0])])
        return None


async def on_devices(runtime: Runtime, mvs: list[str], folder: Path) -> Session:
    """`runtime` is in control mode, with an auditor."""
    async with runtime:
        session = Session(runtime.cycle, mvs, folder)
        runtime.on_cycle += [
            lambda report: session.follow(report.record),
            lambda _: runtime.stop() if session.ending else None,
        ]
        try:
            await runtime.loop()
        finally:
            session.end(INTERRUPTED)
            session.recording.close()
    return session


async def on_simulator(
    config: Config,
    base_dir: Path,
    mvs: list[str],
    folder: Path,
    stopped: Callable[[], bool],
    *,
    scenario: bool,
) -> Session:
    plant, schedule, loop = (
        make_simulator(config, base_dir, at_rest=not scenario),
        Schedule(config),
        OfflineLoop(config),
    )
    cycle, pacer = loop.cycle, None
    session = Session(cycle, mvs, folder)
    try:
        while not (session.ending or stopped()):
            if scenario:
                schedule.apply(cycle.index, loop.change)
            record, writes = loop.step(plant.measure(), plant.time)
            session.follow(record)
            plant.set_inputs(writes)
            plant.advance(config.sample_time)
            await asyncio.sleep(0)  # lets a signal in
            if session.started:
                pacer = pacer or RetestPacer(cycle.retest, config, cycle.law.memory)
            elif cycle.index > MOST_SAMPLES_WAITED:
                session.end(cycle.switch.reason)
            if pacer and pacer.is_due():
                found = session.audit()
                if command := pacer.answer(found.unsettled if found else mvs):
                    cycle.apply(command)
    except Trip as trip:
        session.end(str(trip))
    finally:
        session.end(INTERRUPTED)
        session.recording.close()
    return session
