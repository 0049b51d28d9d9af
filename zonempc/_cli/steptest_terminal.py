"""What the person who runs a step test sees, and how they stop it."""

import asyncio
import math
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO, cast

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from controller.live.alarms.events import Event, log_event
from controller.live.alarms.logs import log_outlet
from controller.live.alarms.outlet import Outlet
from controller.live.cycle.control_cycle import ControlCycle
from controller.settings.schema import Config
from controller.workbench.steptest.cv_limits import NEAR, cv_limits
from controller.workbench.steptest.grading import wanting
from controller.workbench.steptest.plan import FURTHEST_SHIFT, StepPlan, limits_of
from controller.workbench.steptest.runner import Runner, StepTestResult, can_resume
from zonempc._cli.common import stop_on_signal
from zonempc._cli.terminal import make_table

_ECHO = 1.0  # seconds; a shell and a wrapper may each pass on the same Ctrl-C
_LINES_IN_A_STAGE = 4  # where there is no terminal to draw a bar on


def _course(plan: StepPlan) -> list[str]:
    how = (
        "Binary sequences on all inputs at once" if plan.signal == "binary" else "Steps, one input at a time"
    )
    longest, inputs = plan.lasting(plan.longest), len(plan.amplitudes)
    if plan.finds_hold:
        lines = [f"A first step of each input finds how long to hold a level. Then: {how.lower()}."]
    else:
        lines = [f"{how}, with levels held for {plan.lasting(plan.hold)} or more."]
    if not plan.open_ended:
        lines.append(f"{longest} at each point.")
    else:
        lines.append(f"Each point lasts until its grades are good, and at most {longest} (max_duration).")
        if plan.finds_hold:
            lines.append(
                f"Expect about {4 + 4 * inputs} settling times on a quiet plant, and longer with drift. "
                "Figures follow the first steps."
            )
    if len(plan.points) > 1 or plan.points[0]:
        known = plan.stated_settle is not None or not plan.finds_hold
        wait = f" for {plan.lasting(plan.settle(plan.hold))}" if known else ""
        lines.append(f"A move to a point goes at one step per hold, and then settles{wait}.")
    return lines


def print_plan(config: Config, plan: StepPlan, folder: Path, *, simulate: bool, to_stderr: bool) -> None:
    inputs = [["Input", "Limits", "Step", *(f"Point {n + 1}" for n in range(len(plan.points)))]]
    for name, variable in (config.mv | config.dv).items():
        step = f"+/-{plan.amplitudes[name]:g} {variable.unit}" if name in plan.amplitudes else "none"
        if plan.largest.get(name, 0) > plan.amplitudes.get(name, 0):
            step = f"{step.rstrip()}, up to {plan.largest[name]:g}"
        places = (f"{point[name]:g}" if name in point else "as found" for point in plan.points)
        inputs.append(
            [
                f"{name}\n{variable.description}".rstrip(),
                "{:g} to {:g}".format(*limits_of(config, name)),
                step,
                *places,
            ]
        )
    outputs = [["CV", "Limits in the test"]]
    for name, cv in config.cv.items():
        low, high = cv_limits(config, name)
        limits = f"{low:g} to {high:g} {cv.unit}"
        title = f"{name}\n{cv.description}".rstrip()
        outputs.append([title, limits if cv.in_service else "not watched: out of service"])
    lines = [
        *_course(plan),
        f"The test backs off when a CV has gone {NEAR:.0%} of the way from its start to a limit.",
        f"It may then shift an input's centre against drift, by up to {FURTHEST_SHIFT:g} steps.",
        "At the end, or on Ctrl-C, the MVs return to where they were found.",
    ]
    if not simulate:
        effect = "pauses the test until control resumes" if can_resume(config) else "ends the test"
        lines.append(f"A shed {effect}, with the MVs where they are.")
    for name, mv in config.mv.items():
        if mv.shutdown is not None and not simulate:
            lines.append(f"Last of all, {name} goes to its shutdown value, {mv.shutdown:g}.")
        if not plan.finds_hold and 2 * plan.amplitudes.get(name, 0) > plan.hold * min(config.max_moves(name)):
            lines.append(f"{name} is too slow to finish a step within one hold; consider a longer hold.")
    console = Console(stderr=to_stderr, markup=False, highlight=False)
    console.print(f"Step test of {config.name}{', simulated' if simulate else ''}")
    console.print(make_table(inputs), make_table(outputs))
    console.print("\n".join([*lines, f"Data go to {folder}"]), soft_wrap=True)


def _verdict(outcome: StepTestResult) -> list[str]:
    lines = []
    for point, channels in outcome.grades.items():
        where, poor = f" at point {point}" if len(outcome.files) > 1 else "", wanting(channels)
        if poor:
            lines.append(f"{len(poor)} of {len(channels)} channels need more data{where}:")
        for each in poor:
            lines.append(
                f"  {each.input} -> {each.output}: {each.grade}; {each.reason}. Next: {each.next_test}."
            )
    all_good = len(outcome.grades) == len(outcome.files) > 0 and not lines
    if outcome.small_steps:
        shares = ", ".join(f"{name} {share:.0%}" for name, share in outcome.small_steps.items())
        advice = "" if all_good else " Wider steptest.limits would allow larger ones."
        lines.append(
            f"The CVs' limits kept the steps small for most of the test: {shares} of the plan.{advice}"
        )
    if all_good:
        return [
            "The test is complete: every channel is graded good, or has no effect worth modelling.",
            *lines,
        ]
    return (
        ["The test has run its course, but the data may not be enough.", *lines]
        if lines
        else ["The test is complete."]
    )


def print_outcome(outcome: StepTestResult, *, to_stderr: bool) -> None:
    lines = [f"Wrote {path}" for path in outcome.files]
    if not outcome.failure:
        lines += _verdict(outcome) if outcome.completed else ["The test was interrupted."]
    if outcome.back_offs:
        lines.append(f"Back-offs: {outcome.back_offs}.")
    if outcome.restored:
        values = ", ".join(f"{name} to {position.left:.7g}" for name, position in outcome.positions.items())
        lines.append(f"Restored {values}." if values else "The test has moved no MV.")
    typer.echo("\n".join(lines), err=to_stderr)
    if outcome.failure:
        typer.echo(f"error: the test ended early: {outcome.failure}", err=True)
    if not outcome.restored:
        lines = ["error: THE MVS ARE NOT RESTORED. Tell the operator:"]
        for name, position in outcome.positions.items():
            if not position.restored:
                left = "an unknown value" if position.left is None else f"{position.left:.7g}"
                lines.append(f"  {name} was found at {position.found:.7g} and the test left it at {left}")
        typer.secho("\n".join(lines), err=True, fg="red", bold=True)


@contextmanager
def attend(runner: Runner, cycle: ControlCycle, stop: Callable[[], None]) -> Iterator[Callable[[], None]]:
    """Show events and progress on standard error, and listen for signals."""
    # A pipe that is full or closed must not stop the test with the MVs wherever they are.
    outlet = log_outlet() or Outlet(sys.stderr)
    console = Console(file=cast(TextIO, outlet), markup=False, highlight=False, soft_wrap=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    bar = Progress(
        *columns, TimeRemainingColumn(), console=console, transient=True, disable=not console.is_terminal
    )
    task, shown, interrupted_at = bar.add_task("", total=1), ("", 0), math.inf

    def say(text: str) -> None:
        console.print(f"{time.strftime('%H:%M:%S')} {text}")

    def show_event(event: Event) -> None:
        say(f"{event.kind}: {event.text}" if event.kind in ("warning", "alarm") else event.text)

    def show_progress() -> None:
        nonlocal shown
        stage, share = runner.progress
        part = 0 if console.is_terminal else int(share * _LINES_IN_A_STAGE)
        if stage != shown[0]:
            bar.reset(task, description=stage)
            cycle.events.tell("info", stage)
        elif part > shown[1]:
            say(f"{stage}, {part / _LINES_IN_A_STAGE:.0%}")
        bar.update(task, completed=share)
        shown = stage, part

    def interrupt() -> None:
        nonlocal interrupted_at
        runner.interrupt()
        if runner.over or time.monotonic() > interrupted_at + _ECHO:
            stop()
        elif interrupted_at == math.inf:
            interrupted_at = time.monotonic()
            cycle.events.tell(
                "info", "interrupted; the MVs go back from the next sample. Ctrl-C again abandons them"
            )

    listeners = cycle.events.listeners
    listeners[listeners.index(log_event)] = show_event
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, runner.interrupt)  # a lost terminal
    try:
        with stop_on_signal(interrupt), bar:
            yield show_progress
    finally:
        outlet.drain()
