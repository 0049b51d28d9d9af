"""What Prometheus and the health check see."""

import math
import time
from collections.abc import Mapping

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from controller.runtime.cycle import CycleRecord
from controller.runtime.modes import Mode


class Metrics:
    def __init__(self, period: float) -> None:
        registry = self.registry = CollectorRegistry()
        buckets = [0.001 * 2**power for power in range(14)]
        self._seconds = Histogram(
            "zonempc_cycle_seconds", "From due to written", buckets=buckets, registry=registry
        )
        self._cv = Gauge("zonempc_cv_value", "CV reading; NaN when bad", ["name"], registry=registry)
        self._mv = Gauge("zonempc_mv_setpoint", "Set-point read back", ["name"], registry=registry)
        self._mode = Gauge("zonempc_mode", "1 for the mode in force", ["mode"], registry=registry)
        self._up = Gauge("zonempc_device_up", "1 while connected", ["name"], registry=registry)
        self.skipped = Counter("zonempc_skipped_cycles", "Cycles lost to overruns", registry=registry)
        self.failed_writes = Counter(
            "zonempc_failed_writes", "Writes refused or unconfirmed", registry=registry
        )
        self._period, self._completed = period, -math.inf
        self.state: dict[str, str] = {}

    @property
    def cycling(self) -> bool:
        return time.monotonic() - self._completed < 3 * self._period + 1

    def record(
        self, record: CycleRecord, seconds: float, connected: Mapping[str, bool], shed_reason: str
    ) -> None:
        self._completed = time.monotonic()
        self.state = {"mode": record.mode, "shed_reason": shed_reason}
        self._seconds.observe(seconds)
        for mode in Mode:
            self._mode.labels(mode.value).set(mode is record.mode)
        for name, up in connected.items():
            self._up.labels(name).set(up)
        if record.decision is not None:
            for name in record.decision.targets:
                gauge, value = (
                    self._cv if name in record.decision.estimates else self._mv,
                    record.values[name],
                )
                gauge.labels(name).set(math.nan if value is None else value)
