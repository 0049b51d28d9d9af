"""What Prometheus and the health check see."""

import math
import time
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, disable_created_metrics

from controller.runtime.events import Event
from controller.runtime.loop import Runtime
from controller.runtime.modes import Mode
from controller.runtime.records import CycleReport
from controller.runtime.switch import ShedCause


class Metrics:
    def __init__(self, runtime: Runtime) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        registry = self.registry = CollectorRegistry()
        buckets = [0.001 * 2**power for power in range(14)]
        self._seconds = Histogram(
            "zonempc_cycle_seconds", "From due to written", buckets=buckets, registry=registry
        )
        self._cv = Gauge("zonempc_cv_value", "CV reading; NaN when bad", ["name"], registry=registry)
        self._mv = Gauge("zonempc_mv_setpoint", "Set-point read back", ["name"], registry=registry)
        self._mode = Gauge("zonempc_mode", "1 for the mode in force", ["mode"], registry=registry)
        self._up = Gauge("zonempc_device_up", "1 while connected", ["name"], registry=registry)
        self._expiry = Gauge(
            "zonempc_certificate_expiry_timestamp_seconds", "Of our certificate", ["name"], registry=registry
        )
        self._skipped = Counter("zonempc_skipped_cycles", "Cycles lost to overruns", registry=registry)
        self._failed_writes = Counter(
            "zonempc_failed_writes", "Writes refused or unconfirmed", registry=registry
        )
        self._sheds = Counter(
            "zonempc_sheds", "Falls from control to advisory", ["reason"], registry=registry
        )
        for cause in get_args(ShedCause):  # a series that starts at 1 shows no increase
            self._sheds.labels(cause)
        self._fallbacks = Counter(
            "zonempc_solver_fallbacks", "Cycles that the second solver answered", registry=registry
        )
        self._runtime, self._completed = runtime, -math.inf
        runtime.on_cycle.append(self._record)
        runtime.events.listeners.append(self._count)

    @property
    def cycling(self) -> bool:
        return time.monotonic() - self._completed < 3 * self._runtime.pace.period + 1

    def _count(self, event: Event) -> None:
        if event.kind == "shed":
            self._sheds.labels(event.subject).inc()

    def _record(self, report: CycleReport) -> None:
        record, config, devices = report.record, self._runtime.cycle.config, self._runtime.devices
        if record.outcome == "done":
            self._completed = time.monotonic()
        self._seconds.observe(sum(vars(report.timing).values()))
        self._skipped.inc(record.sample.skipped)
        self._failed_writes.inc(sum(write.outcome != "ok" for write in report.writes.values()))
        self._fallbacks.inc(record.decision is not None and record.decision.status == "fallback")
        for mode in Mode:
            self._mode.labels(mode.value).set(mode is record.mode)
        for name, driver in devices.drivers.items():
            self._up.labels(name).set(not devices.health[name].suspect)
            if driver.certificate_expiry is not None:
                self._expiry.labels(name).set(driver.certificate_expiry)
        for gauge, names in ((self._cv, config.cv), (self._mv, config.mv)):
            for name in names:
                gauge.labels(name).set(math.nan if (value := record.values[name]) is None else value)
