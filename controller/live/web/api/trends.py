"""The recent past of every variable, and what is expected next."""

import math
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from controller.core.arrays import Array
from controller.core.decision import Decision
from controller.live.cycle.records import CycleReport
from controller.live.history.reader import History
from controller.live.service.runtime import Runtime
from controller.live.web.api import shapes
from controller.live.web.api.earlier_limits import Limits, limits_of, with_limits
from controller.live.web.api.rules import KINDS
from controller.live.web.api.short_plans import short_of_target
from controller.live.web.api.state import NO_DECISION
from controller.settings.errors import InputError
from controller.settings.messages import suggest
from controller.settings.schema import Config

MOST_SAMPLES = 2000


@dataclass(frozen=True)
class _Row:
    time: float  # plant seconds from this run's first sample
    values: Array  # of the variables, in the configuration's order
    limits: Mapping[str, tuple[float, float]]  # shared with the rows before, until a change
    weights: Mapping[str, float]


def future(
    config: Config, decision: Decision, name: str, lead: Sequence[float] = (), start: int = 0
) -> shapes.Future | None:
    """`lead` has the values before the decision's own, which is made `start + len(lead)` samples from now."""
    path = (decision.predictions if name in config.cv else decision.plans).get(name)
    if path is None or not len(path):
        return None
    values = [*lead, *path.tolist()]
    first = start + (name in config.cv)  # a prediction begins at the next sample
    return shapes.Future(
        times=[(first + step) * config.sample_time for step in range(len(values))], values=values
    )


class TrendBuffer:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime, self._config = runtime, runtime.cycle.config
        variables = self._config.cv | self._config.mv | self._config.dv
        self._columns = {name: column for column, name in enumerate(variables)}
        self._limits = limits_of(self._config)
        self._rows: deque[_Row] = deque(maxlen=MOST_SAMPLES)
        self._earlier: list[tuple[float, Array, Limits]] = []  # from the history, by Unix time
        self._samples, self._began = -1, time.time()
        runtime.on_cycle.append(self._add)

    def _array(self, values: Mapping[str, float | None]) -> Array:
        return np.array([values.get(name) for name in self._columns], dtype=float)

    def _add(self, report: CycleReport) -> None:
        record, config = report.record, self._runtime.cycle.config
        if config is not self._config:
            self._config, self._limits = config, limits_of(config)
        if self._rows:
            self._samples += 1 + record.sample.skipped
        else:
            self._samples, self._began = 0, record.sample.time
        weights = (record.decision or NO_DECISION).weights
        self._rows.append(
            _Row(self._samples * config.sample_time, self._array(record.values), self._limits, weights)
        )

    def recall(self) -> None:
        """Take the readings and limits of earlier runs from the history. Blocks."""
        if self._runtime.data_dir is None:
            return
        history = History(self._runtime.data_dir)
        try:
            cycles = list(with_limits(history, history.latest_cycles(MOST_SAMPLES)))
        except (OSError, InputError):  # the recorder has an alarm for that
            return
        self._earlier = [(cycle.time, self._array(cycle.values), limits) for cycle, limits in cycles]

    def _earlier_rows(self) -> list[_Row]:
        """With an empty row for each time that the controller was not running."""
        step, speed = self._config.sample_time, self._runtime.schedule.speed
        timed = (
            _Row((when - self._began) * speed, values, limits, {}) for when, values, limits in self._earlier
        )
        kept = sorted((row for row in timed if row.time < 0), key=lambda row: row.time)
        rows, nothing = [], self._array({})
        for row, following in pairwise([*kept, _Row(0, nothing, {}, {})]):
            rows.append(row)
            if following.time - row.time > 2 * step:
                rows.append(_Row(row.time + step, nothing, row.limits, {}))
        return rows

    def prepare(self, names: Sequence[str], samples: int) -> Callable[[], shapes.Trends]:
        """Call on the event loop. What it returns may be called on any thread."""
        config, last, live = self._runtime.cycle.config, self._runtime.last, list(self._rows)[-samples:]
        sections = {name: section for section in KINDS for name in getattr(config, section)}
        for name in names:
            if name not in sections:
                raise InputError(
                    f"{name[:100]!r} is not a variable or a constraint{suggest(name[:100], sections)}"
                )
        decision = (last and last.record.decision) or NO_DECISION

        def trend(name: str, rows: list[_Row]) -> shapes.Trend:
            limits = [row.limits.get(name, (math.nan, math.nan)) for row in rows]
            return shapes.Trend(
                name=name,
                kind=KINDS[sections[name]],
                unit=getattr(getattr(config, sections[name])[name], "unit", ""),
                values=self._series(config, name, rows),
                low=[low for low, _ in limits],
                high=[high for _, high in limits],
                target=decision.targets.get(name),
                future=future(config, decision, name),
                short_of_target=short_of_target(config, decision, name),
            )

        def build() -> shapes.Trends:
            now = live[-1].time if live else 0.0
            rows = [*self._earlier_rows(), *live][-samples:] if 0 < len(live) < samples else live
            rows = [row for row in rows if now - row.time < samples * config.sample_time]
            submodels = dict.fromkeys(name for row in rows for name in row.weights)
            return shapes.Trends(
                cycle=last.record.index if last else None,
                time=last.record.sample.time if last else None,
                times=[row.time - now for row in rows],
                trends=[trend(name, rows) for name in names],
                weights={name: [row.weights.get(name) for row in rows] for name in submodels},
            )

        return build

    def _series(self, config: Config, name: str, rows: list[_Row]) -> shapes.Series:
        terms = config.constraints[name].terms if name in config.constraints else {name: 1.0}
        columns = (
            factor * np.array([row.values[self._columns[term]] for row in rows])
            for term, factor in terms.items()
        )
        return list(np.sum(list(columns), axis=0).tolist())
