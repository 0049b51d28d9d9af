"""Runs a step test: on the configured devices, or in this process on the simulated plant."""

import asyncio
from collections.abc import Callable
from contextlib import AbstractContextManager, closing
from functools import partial
from pathlib import Path

from controller.live.cycle.control_cycle import ControlCycle
from controller.live.cycle.offline import OfflineLoop
from controller.live.cycle.records import CycleReport
from controller.live.service.runtime import Runtime
from controller.settings.schedule import Schedule
from controller.settings.schema import Config
from controller.workbench.steptest.control_law import StepTest
from controller.workbench.steptest.grading import Grader
from controller.workbench.steptest.recording import prepare_folder
from controller.workbench.steptest.runner import Runner, StepTestResult
from sim_plant.plant import Trip
from zonempc._plants import make_simulator

MOST_SAMPLES_WAITED = 2000  # for control, in a simulation: nobody will come to mend the fault

# Attends a session while it runs. It gets a function that ends the test at once, and gives one to call
# after each cycle.
Attendant = Callable[[Runner, ControlCycle, Callable[[], None]], AbstractContextManager[Callable[[], None]]]


async def on_devices(
    runtime: Runtime, folder: Path, attend: Attendant, grader: Grader | None = None
) -> StepTestResult:
    """`runtime` is in control mode, with StepTest for its law."""
    async with runtime:
        prepare_folder(folder)
        runner = Runner(runtime.cycle, folder, grader)

        def follow(report: CycleReport) -> None:
            written = {name: write.value for name, write in report.writes.items()}
            runner.follow(
                report.record, written, [name for name in written if report.writes[name].outcome != "ok"]
            )
            if runner.over:
                runtime.stop()

        try:
            with attend(runner, runtime.cycle, runtime.stop) as show:
                runtime.on_cycle += [follow, lambda _: show()]
                await runtime.loop()
        finally:
            outcome = runner.close()
    return outcome


async def on_simulator(
    config: Config,
    base_dir: Path,
    folder: Path,
    attend: Attendant,
    grader: Grader | None = None,
    *,
    scenario: bool,
) -> StepTestResult:
    """The DVs follow the scenario and the events if those are asked for, and are stepped otherwise."""
    plant, schedule = make_simulator(config, base_dir, at_rest=not scenario), Schedule(config)
    # A DV that is calculated, or is an output of the plant, is only read.
    stepped = [] if scenario else [name for name in config.dv if name in plant.inputs]
    disturbances = {name: plant.inputs[name] for name in stepped}
    loop = OfflineLoop(config, partial(StepTest, disturbances=disturbances))
    prepare_folder(folder)
    runner, abandoned, waited = Runner(loop.cycle, folder, grader), asyncio.Event(), 0
    try:
        with closing(plant), attend(runner, loop.cycle, abandoned.set) as show:
            while not (runner.over or abandoned.is_set()):
                if scenario:
                    schedule.apply(loop.cycle.index, loop.change)
                # Before the reading, since a DV in one row acts from that row on.
                plant.set_inputs(runner.test.disturbances)
                record, writes = loop.step(plant.measure(), plant.time)
                runner.follow(record, writes)
                show()
                plant.set_inputs(writes)
                plant.advance(config.sample_time)
                await asyncio.sleep(0)  # lets a signal in
                waited = 0 if runner.test.in_control else waited + 1
                if waited > MOST_SAMPLES_WAITED:
                    runner.test.end(loop.cycle.switch.reason)
                    break
    except Trip as trip:
        runner.test.end(str(trip))
    finally:
        outcome = runner.close()
    return outcome
