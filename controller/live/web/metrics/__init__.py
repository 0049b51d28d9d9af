"""What Prometheus and the health check see.

A cycle only adds to the totals and keeps its report. The gauges are read from that report at a scrape.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import replace

from prometheus_client import CollectorRegistry, Metric, disable_created_metrics
from prometheus_client.registry import Collector

from controller.live.cycle.records import CycleReport
from controller.live.service.runtime import Runtime
from controller.live.web.metrics.alarms import alarm_gauges
from controller.live.web.metrics.gauges import Scrape, gauges
from controller.live.web.metrics.histograms import Histograms
from controller.live.web.metrics.performance import PerformanceTotals
from controller.live.web.metrics.totals import Totals


class Metrics(Collector):
    """For a runtime that has been entered. `registry` may be read on any thread."""

    def __init__(self, runtime: Runtime) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._runtime, self._completed = runtime, -math.inf
        self.registry = CollectorRegistry()
        self._histograms, self._totals = Histograms(self.registry), Totals()
        self._performance = PerformanceTotals()
        self._moment = Scrape.of(runtime, None)
        self.registry.register(self)
        runtime.on_cycle.append(self._record)
        runtime.events.listeners.append(self._totals.add_event)
        runtime.events.listeners.append(self._performance.add_event)

    @property
    def cycling(self) -> bool:
        return time.monotonic() - self._completed < 3 * self._runtime.schedule.period + 1

    def _record(self, report: CycleReport) -> None:
        if report.record.outcome == "done":
            self._completed = time.monotonic()
        self._histograms.add(report)
        self._totals.add_cycle(report, self._runtime.cycle.config)
        self._performance.add_cycle(report.record, self._runtime.cycle.config)
        self._moment = Scrape.of(self._runtime, report.record)

    def collect(self) -> Iterator[Metric]:
        # With long samples, a person's change must not wait for the next cycle to show.
        cycle = self._runtime.cycle
        scrape = replace(self._moment, config=cycle.config, mode=cycle.mode)
        yield from gauges(scrape, self._runtime, self.cycling)
        yield from alarm_gauges(self._runtime.alarms.listed)
        yield from self._totals.counters(scrape.config, self._runtime.devices)
        yield from self._performance.counters(scrape.config)
