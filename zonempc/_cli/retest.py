"""`zonempc steptest --under-control`."""

import asyncio
import json
from collections.abc import Callable
from pathlib import Path

import typer

from controller.live.alarms.logs import configure_logging, drain_log
from controller.live.cycle.retest import GOOD_ENOUGH, STOPPED, TIME_IS_UP, longest
from controller.live.service.runtime import Runtime
from controller.settings.schema import Config
from controller.workbench.pages.text import time_span
from zonempc import _retest
from zonempc._cli.audit import print_audit
from zonempc._cli.common import stop_on_signal


def print_plan(config: Config, mvs: list[str], folder: Path, *, simulate: bool, to_stderr: bool) -> None:
    settings, most = config.steptest, time_span(longest(config, len(mvs)) * config.sample_time)
    lines = [
        f"Retest of {config.name} under control{', simulated' if simulate else ''}",
        f"The controller runs, and adds test moves of {', '.join(mvs)}, within every zone and limit.",
        f"It lasts {most}."
        if settings.duration
        else f"It lasts until the grades are good, and at most {most}.",
    ]
    if any(each.cost for each in (config.cv | config.mv).values()):
        cost = (
            "what the steps need"
            if settings.max_cost is None
            else f"at most {settings.max_cost:g} on average"
        )
        lines.append(f"Of the economic cost it gives up {cost} (steptest.max_cost).")
    if not simulate:
        lines.append(
            "Then control ends, as when `run` stops. A running controller is tested from its console."
        )
    typer.echo("\n".join([*lines, f"Data go to {folder}"]), err=to_stderr)


def retest(
    path: Path,
    config: Config,
    mvs: list[str],
    folder: Path,
    runtime: Callable[[], Runtime] | None,
    *,
    scenario: bool,
    as_json: bool,
) -> None:
    """With no `runtime`, on the simulated plant."""

    async def test() -> _retest.Session:
        if runtime is None:
            stopped = asyncio.Event()
            with stop_on_signal(stopped.set):
                return await _retest.on_simulator(
                    config, path.parent, mvs, folder, stopped.is_set, scenario=scenario
                )
        running = runtime()
        with stop_on_signal(running.stop):
            return await _retest.on_devices(running, mvs, folder)

    configure_logging()
    try:
        session = asyncio.run(test())
    finally:
        drain_log()
    found, files, ending = session.audit(), session.recording.files, session.ending
    if session.cycle.retest.ending == ending == STOPPED:
        ending = session.cycle.switch.reason
    completed = ending in (GOOD_ENOUGH, TIME_IS_UP)
    failure = None if completed or ending == _retest.INTERRUPTED else ending
    if as_json:
        outcome: dict[str, object] = {
            "completed": completed,
            "failure": failure,
            "ending": ending,
            "files": files,
            "stepped": mvs,
        }
        outcome |= {"samples": session.cycle.retest.samples, "audit": found and found.as_data()}
        typer.echo(json.dumps(outcome, indent=2, default=str))
    else:
        if found:
            print_audit(found)
        typer.echo(
            "\n".join(
                [*(f"Wrote {file}" for file in files), *[f"The test has ended: {ending}."] * (not failure)]
            )
        )
    if failure:
        typer.echo(f"error: the test ended early: {failure}", err=True)
        raise typer.Exit(1)
