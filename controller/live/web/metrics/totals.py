"""The counters. Each series exists from the start, since one that starts at 1 shows no increase."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, get_args

from prometheus_client import Metric

from controller.core.limit import LOW_HIGH, Limit, Side
from controller.core.optimisation.qp.solver import SOLVERS
from controller.live.alarms.events import Event
from controller.live.cycle.mode_switch import ShedCause
from controller.live.cycle.modes import Mode
from controller.live.cycle.records import CycleRecord, CycleReport
from controller.live.history.measures import in_zone
from controller.live.service.devices import Devices
from controller.live.web.metrics.families import counter
from controller.settings.schema import Config

_STATUSES = ("ok", "fallback", "held", "waiting", "idle", "late", "busy", "error")


class Totals:
    """Times are the plant's: each cycle stands for its own sample and for those skipped before it."""

    def __init__(self) -> None:
        self._sums: defaultdict[tuple[str, Any], float] = defaultdict(float)  # by metric and labels
        self._last_values: dict[str, float | None] = {}

    def add_event(self, event: Event) -> None:
        if event.kind == "shed":
            self._sums["sheds", event.subject] += 1

    def add_cycle(self, report: CycleReport, config: Config) -> None:
        record, decision, sums = report.record, report.record.decision, self._sums
        skipped = record.sample.skipped
        seconds = (1 + skipped) * config.sample_time
        sums["skipped_cycles", ()] += skipped
        sums["overruns", ()] += skipped > 0
        sums["failed_writes", ()] += sum(write.outcome != "ok" for write in report.writes.values())
        sums["decisions", decision.status if decision else record.outcome] += 1
        sums["mode_seconds", record.mode.value] += seconds
        self._add_variables(record, config, seconds)
        if decision is None:
            return
        sums["solver_fallbacks", ()] += decision.status == "fallback"
        sums["solves", decision.solver] += 1
        for name, error in decision.errors.items():
            sums["cv_predictions", name] += 1
            sums["cv_squared_error", name] += error * error
        if record.mode is Mode.CONTROL:
            for limit in decision.limits:
                sums["at_limit_seconds", limit] += seconds

    def _add_variables(self, record: CycleRecord, config: Config, seconds: float) -> None:
        for name, cv in config.cv.items():
            if cv.in_service and (value := record.values[name]) is not None:
                self._sums["cv_observed_seconds", name] += seconds
                self._sums["cv_in_zone_seconds", name] += seconds * in_zone(cv, value)
        for name in record.sample.written:  # by the read-backs, since a write may not have arrived
            before, after = self._last_values.get(name), record.values.get(name)
            if before is not None and after is not None:
                self._sums["mv_travel", name] += abs(after - before)
        self._last_values = record.values

    def counters(self, config: Config, devices: Devices) -> Iterator[Metric]:
        sums = self._sums.copy()  # in one step, as a cycle may add to them meanwhile

        def total(name: str, meaning: str, keys: Iterable[Any] = ((),), labels: str = "") -> Metric:
            return counter(name, meaning, {key: sums[name, key] for key in keys}, labels)

        yield total("skipped_cycles", "Cycles lost to overruns")
        yield total("overruns", "Times that one or more cycles were lost")
        yield total("failed_writes", "Writes refused or unconfirmed")
        yield total("solver_fallbacks", "Cycles that the second solver answered")
        yield total("solves", "Cycles, by the solver that answered", SOLVERS, "solver")
        yield total("decisions", "Cycles, by how the control law fared", _STATUSES, "status")
        yield total("sheds", "Falls from control to advisory", get_args(ShedCause), "reason")
        yield total("mode_seconds", "Time in each mode", [mode.value for mode in Mode], "mode")
        yield total("cv_observed_seconds", "Time in service with a good reading", config.cv, "name")
        yield total("cv_in_zone_seconds", "Observed time within the zone", config.cv, "name")
        yield total("cv_predictions", "Readings compared with their predictions", config.cv, "name")
        yield total("cv_squared_error", "Sum of the squared prediction errors", config.cv, "name")
        yield total("mv_travel", "Distance that our writes have moved the set-point", config.mv, "name")
        limited = [*config.cv, *config.mv, *config.constraints]
        limits = [Limit(name, side) for name in limited for side in LOW_HIGH]
        limits += [Limit(name, Side.RATE) for name in config.mv]
        yield total("at_limit_seconds", "Time in control with the limit active", limits, "name limit")
        requests = [(name, operation) for name in devices.drivers for operation in ("read", "write")]
        errors = {request: devices.errors[request] for request in requests}
        yield counter("device_errors", "Failed reads, and failed writes of a tag", errors, "name operation")
