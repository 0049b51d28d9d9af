"""How far apart time stamps are meant to be."""

import math
from dataclasses import dataclass

import numpy as np

from controller.core.arrays import Array

_USUAL_STEPS = (
    *(digit * 10.0**power for power in range(-4, 1) for digit in (1, 2, 5)),
    *(unit * count for unit in (1.0, 60.0) for count in (10, 15, 20, 30, 60, 120, 300)),
    *(3600.0 * hours for hours in (4, 6, 8, 12, 24)),
)


@dataclass(frozen=True)
class Ticks:
    """The even instants origin + k step."""

    origin: float
    step: float

    def snapped(self, times: Array) -> Array:
        """The times from the origin; if they only wander round the ticks, the ticks themselves."""
        positions = (times - self.origin) / self.step
        phase = _phase(positions)
        nearest = np.round(positions - phase)
        if abs(phase) > 0.25 or not _fit(positions - phase):
            return times - self.origin
        # Of several stamps round one tick, the nearest takes it.
        order = np.lexsort((np.abs(positions - nearest), nearest))
        winners = order[np.diff(nearest[order], prepend=-np.inf) > 0]
        positions[winners] = nearest[winners]
        return positions * self.step


def find_ticks(times: Array) -> Ticks:
    """For at least two rising times."""
    intervals = np.diff(times)
    middle = float(np.quantile(intervals, 0.5, method="lower"))
    usual = float(intervals[np.abs(intervals / middle - 1) < 0.5].mean())
    start = float(times[len(times) // 2])  # the first may be wild
    # An archive that leaves out unchanged values keeps to the ticks of its scan.
    shortest = float(np.quantile(intervals, 0.05, method="lower"))
    multiples = intervals / shortest
    if 1.5 < middle / shortest <= 20 and np.mean(np.abs(multiples - np.round(multiples)) < 0.05) > 0.98:
        usual = float(intervals[np.round(multiples) == 1].mean())

    exact = np.mean(np.abs(intervals - usual) < 1e-6 * usual + 1e-6) > 0.5
    candidates = [step for step in _roundings(usual) if abs(step - usual) <= (1e-6 if exact else 0.1 * usual)]
    for step in candidates:
        positions = (times - start) / step
        phase = _phase(positions)
        if _fit(positions - phase):
            return Ticks(start + step * _offset(positions, phase), step)
    if is_periodic(intervals):
        step = next(step for step in [*candidates, usual] if abs(step / usual - 1) < 0.02)
    else:
        mean = float(intervals[intervals < 5 * middle].mean())
        step = min(_USUAL_STEPS, key=lambda step: abs(math.log(step / mean))) if mean < 1e5 else mean
    return Ticks(float(times[np.argmax(intervals < 5 * middle)]), step)


def common_tick(intervals: Array) -> float:
    """The longest step of which nearly all the intervals are multiples, or else one that resolves them."""
    intervals = intervals[:: len(intervals) // 2000 + 1]
    shortest = float(np.quantile(intervals, 0.05, method="lower"))

    def longest(steps: Array) -> float:
        steps = steps[(steps < 1.15 * shortest) & (steps > shortest / 121)]
        multiples = intervals / steps[:, None]
        fit = np.mean(np.abs(multiples - np.round(multiples)) < 0.12, axis=1) >= 0.95
        return float(steps[fit].max(initial=0))

    usual = longest(np.array([*_USUAL_STEPS, 0.25, 3, 4, 6, 12, 180, 240, 360]))
    other = longest(np.round(shortest / np.arange(1, 31), 6))
    return other if other > 1.3 * usual else usual or usual_below(shortest)


def usual_below(step: float) -> float:
    return max((each for each in _USUAL_STEPS if each <= step), default=step)


def usual_multiple(tick: float, at_least: float) -> float:
    """The tick itself if it is long enough; else a round number of them."""
    counts = (each / tick for each in sorted(_USUAL_STEPS) if each >= max(tick, at_least))
    whole = (round(count) for count in counts if abs(count - round(count)) < 1e-6)
    return tick if tick >= at_least else tick * next(whole, math.ceil(at_least / tick))


def is_usual(step: float) -> bool:
    """Whether somebody would set a logger to this many seconds."""
    return any(abs(step / each - 1) < 0.02 for each in (*_USUAL_STEPS, 0.25, 3, 4))


def is_periodic(intervals: Array) -> bool:
    return len(intervals) > 0 and bool(np.mean(np.abs(intervals / np.median(intervals) - 1) <= 0.25) >= 0.8)


def reach(times: Array) -> float:
    """The longest interval that is not a gap: one scan if they are regular, else well beyond the usual."""
    intervals = np.diff(times)
    if not len(intervals):
        return 0.0
    middle = float(np.median(intervals))
    if is_periodic(intervals):
        return 1.75 * middle
    return max(10 * middle, 5 * float(np.quantile(intervals, 0.95, method="lower")))


def _roundings(step: float) -> list[float]:
    """From the roundest to the closest."""
    usual = min(_USUAL_STEPS, key=lambda each: abs(each - step))
    minutes = [60.0 * round(step / 60)] if step > 60 else []
    return [usual, *minutes, *(float(f"{step:.{digits}g}") for digits in range(2, 10))]


def _phase(positions: Array) -> float:
    """The mean distance from a whole number, taken round the circle."""
    return float(np.angle(np.exp(2j * np.pi * (positions % 1)).sum()) / (2 * np.pi))


def _offset(positions: Array, phase: float) -> float:
    """The phase, or exactly that of most stamps if they agree: a few strays must not move the ticks."""
    return phase + float(np.median(positions - phase - np.round(positions - phase)))


def _fit(positions: Array) -> bool:
    nearest = np.round(positions)
    if np.mean(np.abs(positions - nearest) < 0.3) >= 0.9:
        return True
    one_each = len(nearest) > 1 and np.mean(np.diff(nearest) == 1) >= 0.98
    return bool(one_each and _is_steady(positions))


def _is_steady(positions: Array) -> bool:
    """Whether the stamps stay round their ticks, and do not drift through them."""
    miss = positions - np.round(positions)
    return all(abs(part.mean()) < 0.15 for part in np.array_split(miss, min(8, len(miss))))
