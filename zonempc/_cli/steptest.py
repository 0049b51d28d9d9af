"""`zonempc steptest`."""

import asyncio
import itertools
import json
from contextlib import closing
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from controller.settings.errors import InputError
from zonempc._cli.common import AsJson, ConfigPath, Speed
from zonempc._cli.data_options import Names, split_names


def _new_folder(path: Path) -> Path:
    folders = (path.with_name(f"{path.stem}-steptest-{number}") for number in itertools.count(1))
    return next(folder for folder in folders if not folder.exists())


def steptest(
    path: ConfigPath,
    out: Annotated[
        Path | None,
        typer.Option(help="Directory for the CSV files; NAME-steptest-N beside NAME.toml if absent."),
    ] = None,
    yes: Annotated[bool, typer.Option("--yes", help="Move a real plant, as the plan says.")] = False,
    simulate: Annotated[
        bool, typer.Option("--simulate", help="Test the simulated plant, without sockets, at full speed.")
    ] = False,
    scenario: Annotated[
        bool, typer.Option("--scenario", help="With --simulate: run the scenario and events, and step no DV.")
    ] = False,
    under_control: Annotated[
        bool,
        typer.Option("--under-control", help="Keep the controller running, and let it add the test moves."),
    ] = False,
    mvs: Annotated[Names, typer.Option(metavar="A,B", help="With --under-control: test only these.")] = None,
    speed: Speed = 1.0,
    lockstep: Annotated[bool, typer.Option("--lockstep", help="For a plant served with --lockstep.")] = False,
    data_dir: Annotated[
        Path | None,
        typer.Option(help="The controller's data directory; NAME.data beside NAME.toml if absent."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Move the MVs through a test sequence, record the response, and put them back. Needs no model.

    With --under-control, retest a model without leaving control.
    """
    from controller.live.alarms.logs import configure_logging
    from controller.live.cycle.modes import Mode
    from controller.live.cycle.retest import testable
    from controller.live.service.runtime import Runtime
    from controller.live.storage.files import default_data_dir
    from controller.settings.loader import load_config
    from controller.settings.review_mark import awaited_review
    from controller.workbench.steptest.control_law import StepTest
    from controller.workbench.steptest.plan import make_plan
    from zonempc import _steptest, _steptest_grades
    from zonempc._cli import retest
    from zonempc._cli import steptest_terminal as terminal
    from zonempc._cli.child_process import audit_in_a_process
    from zonempc._plants import settable_dvs

    if scenario and not simulate:
        raise InputError("--scenario needs --simulate")
    if mvs and not under_control:
        raise InputError("--mvs needs --under-control; otherwise an amplitude of 0 leaves an MV out")
    if simulate and (speed != 1 or lockstep or data_dir):
        raise InputError("--simulate uses no devices, so it takes no --speed, --lockstep or --data-dir")
    config, folder = load_config(path, need_model=under_control), out or _new_folder(path)
    if not (simulate or config.devices):
        raise InputError(f"{path} has no devices; add --simulate to test the simulated plant")
    if not simulate and (reason := awaited_review(config)):
        raise InputError(f"nothing has been moved: {reason}")
    if under_control:
        tested = testable(config, split_names(mvs))
        retest.print_plan(config, tested, folder, simulate=simulate, to_stderr=as_json)
    else:
        plan = make_plan(config, settable_dvs(config, path.parent) if simulate and not scenario else ())
        terminal.print_plan(config, plan, folder, simulate=simulate, to_stderr=as_json)
    real = [name for name, device in config.devices.items() if not device.simulated]
    if real and not (yes or simulate):
        which = f"{', '.join(real)} {'are' if len(real) > 1 else 'is'}"
        raise InputError(f"nothing has been moved: {which} real equipment. Add --yes to start")
    runtime = partial(
        Runtime,
        config,
        mode=Mode.CONTROL,
        speed=speed,
        lockstep=lockstep,
        data_dir=data_dir or default_data_dir(path),
    )
    if under_control:
        on_devices = None if simulate else partial(runtime, auditor=audit_in_a_process)
        retest.retest(path, config, tested, folder, on_devices, scenario=scenario, as_json=as_json)
        return
    configure_logging()
    apart = _steptest_grades.GraderProcess(config)
    if simulate:
        at_once = partial(_steptest_grades.grade_at_once, config)
        test = _steptest.on_simulator(
            config, path.parent, folder, terminal.attend, at_once, scenario=scenario
        )
    else:
        test = _steptest.on_devices(runtime(make=StepTest), folder, terminal.attend, apart)
    with closing(apart):
        outcome = asyncio.run(test)
    # Nothing may delay the news that MVs are not restored.
    if plan.graded and outcome.completed and outcome.restored:
        outcome = _steptest_grades.with_closing_grades(config, outcome, partial(typer.echo, err=True))
    if as_json:
        typer.echo(json.dumps(asdict(outcome) | {"restored": outcome.restored}, indent=2, default=str))
    terminal.print_outcome(outcome, to_stderr=as_json)
    if outcome.failure or not outcome.restored:
        raise typer.Exit(1)
