"""How far the CVs strayed and how much the MVs moved."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from controller.settings.schema import Config

Rows = Sequence[Mapping[str, float]]


@dataclass(frozen=True)
class Violation:
    """Distance outside the zone. `integral` is in the CV's unit times the model's time unit."""

    integral: float
    worst: float
    percent_of_time: float


@dataclass(frozen=True)
class Summary:
    violations: dict[str, Violation]
    travel: dict[str, float]


def summarise(config: Config, rows: Rows) -> Summary:
    step = config.sample_time / config.model.seconds_per_unit
    violations = {}
    for name, cv in config.cv.items():
        values = np.array([row[name] for row in rows])
        low, high = cv.zone
        excess = np.maximum(0.0, np.maximum(low - values, values - high))
        violations[name] = Violation(
            float(excess.sum() * step), float(excess.max()), float(100 * np.mean(excess > 0))
        )
    travel = {name: float(np.abs(np.diff([row[name] for row in rows])).sum()) for name in config.mv}
    return Summary(violations, travel)


def comparison(config: Config, controlled: Summary, uncontrolled: Summary) -> list[list[str]]:
    """A table in plain text, headings first, for the terminal and the page alike."""
    table = [["Variable", "Measure", "Controlled", "No control"]]
    for name, cv in config.cv.items():
        on, off = controlled.violations[name], uncontrolled.violations[name]
        for measure, ours, theirs in (
            (f"Total violation ({cv.unit} {config.model.time_unit})", on.integral, off.integral),
            (f"Worst violation ({cv.unit})", on.worst, off.worst),
            ("Time outside the zone (%)", on.percent_of_time, off.percent_of_time),
        ):
            table.append([name, measure, f"{ours:.5g}", f"{theirs:.5g}"])
    for name, mv in config.mv.items():
        travel = [f"{summary.travel[name]:.5g}" for summary in (controlled, uncontrolled)]
        table.append([name, f"Travel ({mv.unit})", *travel])
    return table
