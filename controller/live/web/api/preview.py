"""What a change would do, found on two copies of the law: one without the change and one with it."""

import asyncio
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from controller.core.decision import Decision
from controller.core.laws.registry import make_law
from controller.core.state import capture, restore
from controller.live.cycle.control_cycle import LawCall
from controller.live.cycle.modes import Mode
from controller.live.cycle.records import Command, CycleReport
from controller.live.service.runtime import Runtime
from controller.live.web.api import shapes
from controller.live.web.api.rules import current_settings
from controller.live.web.api.state import given_up, reasons
from controller.live.web.api.trends import future
from controller.live.web.background import BackgroundWork
from controller.settings.schema import Config

_MOST_STEPS, _MOST_SECONDS = 30, 2.0  # spent following ramps; what is left of them then arrives at once
_WITH_FUTURES = 24
_MOST_WAITING = 10


class UnavailableError(Exception):
    """No preview can be had just now."""


class _Rehearsal:
    """A copy of the law that controls its own model from the next sample on. DVs and faults stand still."""

    decision: Decision

    def __init__(self, config: Config, state: Any, call: LawCall, report: CycleReport) -> None:
        self.config, self.law, self._call = config, restore(make_law(config), state), call
        written = {name: write.value for name, write in report.writes.items() if write.outcome == "ok"}
        self._readings = call.readings | {name: written[name] for name in config.mv if name in written}
        if decision := report.record.decision:  # what the law can predict, it is left to predict
            self._readings |= dict.fromkeys(decision.predictions)
        self.taken: list[Decision] = []  # the decisions before the last

    def step(self) -> None:
        options, first = self._call.options, self._call.readings
        if hasattr(self, "decision"):
            self.taken.append(self.decision)
            self._readings |= self.decision.setpoints
        measured = {  # each keeps its distance from its set-point
            name: value + (self._readings[name] or 0) - (first[name] or 0)
            for name, value in options["measured"].items()
            if value is not None
        }
        now = options["now"] + (1 + len(self.taken)) * self.config.sample_time
        # A retest's moves would hide what the change itself does.
        self.decision = self.law.step(
            self._readings, **options | {"optimise": True, "measured": measured, "now": now, "retest": []}
        )

    def future(self, name: str) -> shapes.Future | None:
        if name in self.config.cv:  # its estimates run from the next sample to that of the last decision
            lead = [each.estimates.get(name, np.nan) for each in (*self.taken, self.decision)]
            return future(self.config, self.decision, name, lead)
        lead = [each.plans[name][0] for each in self.taken if name in each.plans]
        return future(self.config, self.decision, name, lead, start=1)

    def outlooks(self) -> dict[str, shapes.Outlook]:
        why = reasons(self.config, self.decision)
        return {
            name: shapes.Outlook(
                target=self.decision.targets.get(name),
                low=variable.limits[0],
                high=variable.limits[1],
                future=self.future(name),
                reason=why.get(name, ""),
            )
            for name, variable in (self.config.cv | self.config.mv).items()
        }


class Previewer:
    def __init__(self, runtime: Runtime, background: BackgroundWork) -> None:
        self._runtime, self._background, self._one_at_a_time, self._waiting = (
            runtime,
            background,
            asyncio.Lock(),
            0,
        )

    async def preview(self, command: Command) -> shapes.Preview:
        """Raises InputError if the change would be refused, and UnavailableError."""
        if self._waiting >= _MOST_WAITING:
            raise UnavailableError("too many previews are waiting")
        self._waiting += 1
        try:
            async with self._one_at_a_time:
                return await self._preview(command)
        finally:
            self._waiting -= 1

    async def _preview(self, command: Command) -> shapes.Preview:
        runtime, cycle = self._runtime, self._runtime.cycle
        async with runtime.turn:  # the law is at rest, and all that is done here is to copy its arrays
            report, config, kind, mode = runtime.last, cycle.config, type(cycle.law), cycle.mode
            if report is None or report.record.outcome != "done" or not cycle.recent:
                raise UnavailableError("the control law has not answered in the last cycle")
            copy = partial(_Rehearsal, config, capture(cycle.law), cycle.recent[-1], report)
        changed = await self._background.run(partial(cycle.check, command))
        before = await self._copy(copy, kind)
        after = await self._copy(copy, kind)
        await self._background.run(partial(after.law.change, command.name, **command.settings))
        after.config = changed
        hurried = await self._rehearse(before, after)
        warnings = _warnings(command, mode, report, after, hurried)
        return await self._background.run(partial(_compare, command, report, before, after, warnings))

    async def _copy(self, copy: Callable[[], _Rehearsal], kind: type) -> _Rehearsal:
        try:
            rehearsal = await self._background.run(copy)
        except (KeyError, ValueError) as error:
            raise UnavailableError("the law that is running cannot be copied") from error
        if type(rehearsal.law) is not kind:
            raise UnavailableError("the law that is running is not the configured one")
        return rehearsal

    async def _rehearse(self, *both: _Rehearsal) -> bool:
        """Step until the ramps have arrived. Returns whether they had to be cut short."""
        until, hurried = time.monotonic() + _MOST_SECONDS, False
        while True:
            for each in both:
                await self._background.run(each.step)
            if hurried or not any(each.law.ramping for each in both):
                return hurried
            if hurried := len(both[0].taken) >= _MOST_STEPS or time.monotonic() > until:
                for each in both:
                    each.law.finish_ramps()


def _warnings(
    command: Command, mode: Mode, report: CycleReport, after: _Rehearsal, hurried: bool
) -> list[str]:
    name, status = command.name, after.decision.status
    unread = command.settings.get("in_service") and report.record.values.get(name, 0) is None
    found = {
        f"The controller is in {mode} mode, so nothing moves until it is in control.": mode
        is not Mode.CONTROL,
        "A retest is on, and its test moves are not shown.": bool(
            report.record.decision and report.record.decision.retest
        ),
        "With the change, no solver finds a sound answer: the MVs would be held.": status == "held",
        "No MV moves until every MV has been read.": status == "waiting",
        f"{name} has no good reading. If it is critical, putting it in service sheds control.": unread,
        f"A limit is still on its ramp after {len(after.taken)} samples. From there it is shown as arrived, "
        "so the real approach is slower.": hurried,
    }
    return [text for text, applies in found.items() if applies]


def _distance(before: shapes.Outlook, after: shapes.Outlook) -> float:
    paths = [[each.target, *(each.future.values if each.future else ())] for each in (before, after)]
    shared = min(map(len, paths))
    gaps = np.abs(np.subtract(*(np.array(path[:shared], dtype=float) for path in paths)))
    return float(gaps[np.isfinite(gaps)].max(initial=0))


def _compare(
    command: Command, report: CycleReport, before: _Rehearsal, after: _Rehearsal, warnings: list[str]
) -> shapes.Preview:
    config, old, new = before.config, before.outlooks(), after.outlooks()
    effects = [
        shapes.Effect(
            name=name,
            kind="cv" if name in config.cv else "mv",
            unit=variable.unit,
            value=report.record.values.get(name),
            effect=_distance(old[name], new[name]) / (variable.range[1] - variable.range[0]),
            before=old[name],
            after=new[name],
        )
        for name, variable in (config.cv | config.mv).items()
    ]
    effects.sort(key=lambda each: (each.name != command.name, -each.effect))
    for effect in effects[_WITH_FUTURES:]:
        effect.before.future = effect.after.future = None
    now = current_settings(config, command.name)
    return shapes.Preview(
        cycle=report.record.index,
        current={key: now[key] for key in command.settings},
        variables=effects,
        given_up_before=given_up(before.decision),
        given_up_after=given_up(after.decision),
        warnings=warnings,
    )
