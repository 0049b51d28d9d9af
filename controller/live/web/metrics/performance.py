"""The counters from which Prometheus derives the figures of the performance report."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import product
from typing import Any

from prometheus_client import Metric

from controller.core.limit import LOW_HIGH
from controller.live.alarms.events import Event
from controller.live.cycle.modes import Mode
from controller.live.cycle.records import CycleRecord
from controller.live.history.measures import (
    HOUR,
    costs_of,
    economic_cost,
    in_zone,
    is_a_persons_change,
    relaxing_earns,
)
from controller.live.web.metrics.families import counter
from controller.settings.schema import Config

_CONTROL, _SIGNS = ("on", "off"), ("plus", "minus")


class PerformanceTotals:
    """A counter must never fall, so a sum that may is kept as two: its plus and its minus terms."""

    def __init__(self) -> None:
        self._sums: defaultdict[tuple[str, Any], float] = defaultdict(float)  # by metric and labels

    def add_event(self, event: Event) -> None:
        if event.kind == "alarm":
            self._sums["alarm_onsets", ()] += 1
        elif is_a_persons_change(event.kind, event.who):
            self._sums["operator_changes", event.kind] += 1

    def add_cycle(self, record: CycleRecord, config: Config) -> None:
        sums, seconds = self._sums, (1 + record.sample.skipped) * config.sample_time
        control = "on" if record.mode is Mode.CONTROL else "off"
        for name in record.moves:
            sums["mv_in_control_seconds", name] += seconds
        for name, cv in config.cv.items():
            if cv.in_service and (value := record.values[name]) is not None:
                offset = value - sum(cv.range) / 2  # or the squares would swamp a small spread
                sums["cv_compared_seconds", (name, control)] += seconds
                sums["cv_compared_in_zone_seconds", (name, control)] += seconds * in_zone(cv, value)
                sums["cv_offset", (name, control, _SIGNS[offset < 0])] += seconds * abs(offset)
                sums["cv_squared_offset", (name, control)] += seconds * offset * offset
        if (cost := economic_cost(costs_of(config), record.values)) is not None:
            sums["costed_seconds", control] += seconds
            sums["accrued_cost", (control, _SIGNS[cost < 0])] += abs(cost) * seconds / HOUR
        if record.decision and record.mode is Mode.CONTROL:
            for limit in record.decision.limits:
                price = record.decision.shadow_prices.get(str(limit), 0.0)
                sums["limit_cost", limit] += relaxing_earns(limit.side, price) * seconds / HOUR

    def counters(self, config: Config) -> Iterator[Metric]:
        sums = self._sums.copy()  # in one step, as a cycle may add to them meanwhile

        def total(name: str, meaning: str, keys: Iterable[Any] = ((),), labels: str = "") -> Metric:
            return counter(name, meaning, {key: sums[name, key] for key in keys}, labels)

        yield total("alarm_onsets", "Times that an alarm was raised")
        yield total("operator_changes", "What people have changed", ("change", "mode", "reload"), "kind")
        yield total("mv_in_control_seconds", "Time in control of the MV", config.mv, "name")
        for name, meaning in (
            ("cv_compared_seconds", "Observed time, with control on or off"),
            ("cv_compared_in_zone_seconds", "Observed time within the zone, with control on or off"),
            ("cv_squared_offset", "Integral of the squared distance from the middle of the range"),
        ):
            yield total(name, meaning, product(config.cv, _CONTROL), "name control")
        offsets = product(config.cv, _CONTROL, _SIGNS)
        yield total("cv_offset", "Integral of the distance from mid-range", offsets, "name control sign")
        yield total("costed_seconds", "Time in which the economic cost is known", _CONTROL, "control")
        yield total("accrued_cost", "Economic cost times hours", product(_CONTROL, _SIGNS), "control sign")
        limits = product([*config.cv, *config.mv, *config.constraints], LOW_HIGH)
        yield total("limit_cost", "What one unit more room would have earned", limits, "name limit")
