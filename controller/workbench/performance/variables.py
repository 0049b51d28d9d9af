"""Running sums for each CV, MV and limit, so that a long history takes no more memory than a short one."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from controller.core.limit import LOW_HIGH, Side
from controller.live.cycle.records import CycleRecord, CycleReport
from controller.live.history.measures import HOUR, relaxing_earns, widened_zone
from controller.settings.schema import Config

Zone = tuple[float, float, float, float]  # low and high, and the same widened


def share(part: float, whole: float) -> float | None:
    return part / whole if whole else None


@dataclass(slots=True)
class Spread:
    """A CV's good readings while in service, weighted by time."""

    seconds: float = 0.0
    mean: float = 0.0
    squares: float = 0.0  # about the mean, by Welford's update
    lowest: float = math.inf
    highest: float = -math.inf
    zoned: float = 0.0  # seconds in which it is known to have had a zone
    inside: float = 0.0
    outside_by: float = 0.0

    def add(self, value: float, seconds: float, zone: Zone | None) -> None:
        self.seconds += seconds
        step = value - self.mean
        self.mean += step * (seconds / self.seconds)
        self.squares += seconds * step * (value - self.mean)
        if not self.lowest <= value <= self.highest:
            self.lowest, self.highest = min(self.lowest, value), max(self.highest, value)
        if zone:
            low, high, wide_low, wide_high = zone
            self.zoned += seconds
            self.inside += seconds * (wide_low <= value <= wide_high)
            if not low <= value <= high:
                self.outside_by += seconds * max(low - value, value - high)

    def figures(self) -> dict[str, float | None]:
        deviation = math.sqrt(max(self.squares, 0.0) / (self.seconds or 1.0))
        spread = {"mean": self.mean, "std": deviation, "min": self.lowest, "max": self.highest}
        return {
            "seconds": self.seconds,
            "in_zone": share(self.inside, self.zoned),
            "mean_violation": share(self.outside_by, self.zoned),
            **(spread if self.seconds else dict.fromkeys(spread)),
        }


@dataclass(slots=True)
class Health:
    predictions: int = 0
    squared_error: float = 0.0
    latest: tuple[float, float] | None = None  # score and gain ratio
    worst: float | None = None
    judged: float = 0.0
    wrong: float = 0.0

    def add_score(self, score: float, ratio: float, seconds: float) -> None:
        self.latest, self.worst = (score, ratio), max(score, self.worst or 0.0)
        self.judged += seconds
        self.wrong += seconds * (score > 1)

    def figures(self) -> dict[str, float | None]:
        score, ratio = self.latest or (None, None)
        return {
            "rms_error": math.sqrt(self.squared_error / self.predictions) if self.predictions else None,
            "score": score,
            "gain_ratio": ratio,
            "worst_score": self.worst,
            "judged_seconds": self.judged,
            "wrong_seconds": self.wrong,
        }


@dataclass(slots=True)
class AtLimit:
    seconds: float = 0.0
    priced: float = 0.0  # of those seconds, the ones whose shadow price was recorded
    cost: float = 0.0


class VariableSums:
    def __init__(self) -> None:
        self.spreads: defaultdict[tuple[str, bool], Spread] = defaultdict(Spread)  # by name and control
        self.health: defaultdict[str, Health] = defaultdict(Health)
        self.mv_seconds: defaultdict[str, float] = defaultdict(float)
        self._limits: defaultdict[str, AtLimit] = defaultdict(AtLimit)
        self._zones: dict[str, Zone] = {}
        self._out_of_service: set[str] = set()

    def configure(self, config: Config | None) -> None:
        """For the cycles that follow. None if their settings are unknown."""
        cvs = config.cv.items() if config else ()
        self._out_of_service = {name for name, cv in cvs if not cv.in_service}
        self._zones = {
            name: (*cv.limits, *widened_zone(cv)) for name, cv in cvs if any(map(math.isfinite, cv.limits))
        }

    def add(self, report: CycleReport, cvs: list[str], seconds: float) -> None:
        record, on = report.record, report.record.mode == "control"
        for name in cvs:
            if (value := record.values[name]) is not None and name not in self._out_of_service:
                self.spreads[name, on].add(value, seconds, self._zones.get(name))
        for name in record.moves:
            self.mv_seconds[name] += seconds
        for name, (score, ratio) in (report.health or {}).items():
            self.health[name].add_score(score, ratio, seconds)
        for name, error in record.decision.errors.items() if record.decision else ():
            self.health[name].predictions += 1
            self.health[name].squared_error += error * error
        if on:
            self._add_limits(record, seconds, priced=report.health is not None)

    def _add_limits(self, record: CycleRecord, seconds: float, *, priced: bool) -> None:
        if (decision := record.decision) is None:
            return
        for limit in decision.active_limits:
            side = limit.rpartition(".")[2]
            if side not in (*LOW_HIGH, Side.RATE):  # set points and equalities always bind
                continue
            sums = self._limits[limit]
            sums.seconds += seconds
            if priced and side != Side.RATE:
                sums.priced += seconds
                sums.cost += relaxing_earns(side, decision.shadow_prices.get(limit, 0.0)) * seconds / HOUR

    def limits(self, config: Config | None, in_control: float) -> list[dict[str, Any]]:
        """The dearest first, for a like part of each range, since their units differ."""
        variables = config.cv | config.mv if config else {}
        found: list[dict[str, Any]] = []
        for limit, sums in self._limits.items():
            name, _, side = limit.rpartition(".")
            span = variables[name].range[1] - variables[name].range[0] if name in variables else None
            found.append(
                {
                    "name": name,
                    "limit": side,
                    "seconds": sums.seconds,
                    "share": share(sums.seconds, in_control),
                    "mean_price": share(sums.cost * HOUR, sums.priced),
                    "cost_per_unit": sums.cost if sums.priced else None,
                    "cost_per_percent": sums.cost * span / 100 if sums.priced and span else None,
                }
            )
        return sorted(found, key=lambda each: (-(each["cost_per_percent"] or 0), -each["seconds"]))
