"""One pass over a period of the history, giving every figure of the report as plain data."""

import math
from collections.abc import Iterator
from typing import Any

from controller.live.history.export import cycle_ids, timestamp, variables_in
from controller.live.history.measures import costs_of, economic_cost
from controller.live.history.reader import ALWAYS, History, Period, StoredCycle
from controller.settings.schema import Config
from controller.workbench.pages.text import time_span
from controller.workbench.performance.benefit import Benefit
from controller.workbench.performance.events import event_figures
from controller.workbench.performance.in_force import Cycle, cycles_with_settings
from controller.workbench.performance.timeline import Timeline, state_of, stop_after, stop_before
from controller.workbench.performance.variables import VariableSums, share

Figures = dict[str, Any]  # as in the JSON


def performance(history: History, period: Period = ALWAYS) -> Figures:
    """Raises InputError if the period has no cycles."""
    ids = cycle_ids(history, period)
    first, last = (next(history.cycles(end)) for end in (ids[:1], ids[-1:]))
    config = _last_settings(history, ids)
    sums = _Sums(config)
    timeline, variables = sums.timeline, sums.variables
    timeline.add("not_running", before := stop_before(history, first, period))
    for cycle in cycles_with_settings(history, ids):
        if cycle.stored.time in period:
            sums.add(cycle)
        else:
            timeline.pass_over()
    timeline.add("not_running", after := stop_after(history, last, period))

    def described(name: str) -> dict[str, str]:
        variable = config and (config.cv.get(name) or config.mv.get(name))
        return {key: getattr(variable, key, "") for key in ("unit", "description")}

    cvs, in_control = variables_in(history, ids, "cv"), timeline.seconds["control"]
    events = history.events(_period_of_events(history, first, period))
    return {
        "name": config.name if config else "",
        "from": timestamp(first.time - before / first.run.speed),
        "to": timestamp(last.time + after / last.run.speed),
        "seconds": timeline.total,
        "service_factor": in_control / timeline.total,
        "service_factor_while_running": in_control / timeline.running,
        "mode_seconds": timeline.seconds,
        "notes": list(sums.notes(period)),
        "benefit": sums.benefit_figures(),
        "mvs": {
            name: described(name) | {"service_factor": share(variables.mv_seconds[name], timeline.total)}
            for name in variables_in(history, ids, "mv")
        },
        "cvs": {
            name: described(name)
            | {"on": variables.spreads[name, True].figures(), "off": variables.spreads[name, False].figures()}
            for name in cvs
        },
        "limits": variables.limits(config, in_control),
        **event_figures(events, timeline.running, last.run.speed),
        "model_health": {name: variables.health[name].figures() for name in cvs},
        "timeline": timeline.slices(),
    }


def _last_settings(history: History, ids: range) -> Config | None:
    """The last that are known in the period."""
    last, step = ids[-1], 1
    while last in ids:
        start = history.stretch_start(last)
        cycles = cycles_with_settings(history, range(start, last + 1))
        if known := [cycle.config for cycle in cycles if cycle.config]:
            return known[-1]
        last, step = start - step, 2 * step  # in growing steps, as thousands may have no snapshot
    return None


def _period_of_events(history: History, first: StoredCycle, period: Period) -> Period:
    """Events outlive the cycles that retention deletes, and would swell the rates."""
    deleted = first.id > 1 and next(history.cycles(range(first.id - 1, first.id)), None) is None
    return Period(first.time, period.end) if deleted else period


class _Sums:
    def __init__(self, last_settings: Config | None) -> None:
        self.timeline, self.variables, self._benefit = Timeline(), VariableSums(), Benefit()
        # One set of prices throughout, or a change of price would pass for a benefit.
        self._costs = costs_of(last_settings) if last_settings else None
        self._settings: Config | None = None
        self._repriced = self._has_ideals = False
        self._damaged = self._unknown_settings = self._unpriced = 0.0  # seconds

    def add(self, cycle: Cycle) -> None:
        stored, report, config = cycle.stored, cycle.report, cycle.config
        seconds = self.timeline.add_cycle(stored, report.record.sample.skipped if report else 0)
        if (state := state_of(stored)) == "step_test":
            return
        if report is None:
            self._damaged += seconds
            return
        self._unknown_settings += seconds * (config is None)
        self._unpriced += seconds * (report.health is None)
        if config is not self._settings:
            self._configure(config)
        self.variables.add(report, stored.run.variables["cv"], seconds)
        if self._costs and (cost := economic_cost(self._costs, stored.values)) is not None:
            self._benefit.add(cost, seconds, on=state == "control")

    def _configure(self, config: Config | None) -> None:
        self._settings = config
        self.variables.configure(config)
        if config:
            self._repriced |= costs_of(config) != self._costs
            self._has_ideals |= any(each.ideal is not None for each in (config.cv | config.mv).values())

    def benefit_figures(self) -> Figures:
        if self._costs is None:
            return self._benefit.figures("the costs then in force are lost")
        return self._benefit.figures(None if self._costs else "no variable has a cost")

    def notes(self, period: Period) -> Iterator[str]:
        """What a reader must know to trust the figures."""
        stopped = self.timeline.seconds["not_running"]
        yield (
            "Time in which the controller was not running, or not recording, counts against the service"
            f" factor: {time_span(stopped) if stopped else 'there was none'}."
            + (" The period ends at the last recorded cycle." if period.end == math.inf else "")
        )
        if self._unpriced:
            yield (
                f"An earlier version recorded {time_span(self._unpriced)} of this, without shadow prices or"
                " model health. For that time the history cannot tell what the limits cost, or the scores."
            )
        if self._unknown_settings:
            yield (
                f"For {time_span(self._unknown_settings)}, the history cannot tell which limits were in"
                " force, as records are lost. That time is left out of the time in zone."
            )
        if self._damaged:
            yield f"The records of {time_span(self._damaged)} are damaged. Only their mode is counted."
        if self._repriced:
            yield "Costs were changed in this period. The benefit values all of it at the last ones."
        if self._has_ideals:
            yield "Shadow prices include the pull of ideal values, so the costs of limits are not only money."
