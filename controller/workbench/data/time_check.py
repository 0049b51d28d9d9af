"""Holds a table's time columns against each other, since a heading may claim a unit that is not true."""

import math
from dataclasses import dataclass, replace

import numpy as np

from controller.core.arrays import Array
from controller.settings.errors import InputError
from controller.workbench.data.messages import duration, quoted
from controller.workbench.data.order import direction
from controller.workbench.data.time_headings import SECONDS_IN, TimeSource
from controller.workbench.data.time_units import MICRODAY, UNIX_SECONDS

_UNITS = (*SECONDS_IN.values(), 1e-7, MICRODAY)  # Windows counts in 100 ns
_SAME_RATE = 0.1
_HOUR = 3600.0


@dataclass(frozen=True)
class Clock:
    """One time column, as it reads by itself."""

    source: TimeSource
    seconds: Array
    numbers: Array | None = None  # as written, if it holds numbers
    notes: tuple[str, ...] = ()
    error: InputError | None = None  # why it cannot be used alone; `seconds` is then a guess

    @property
    def weight(self) -> int:
        """Written times say most, then numbers that are dates, then a unit in the heading."""
        if self.numbers is None:
            return 3
        if not self.error and UNIX_SECONDS[0] < np.nanmedian(self.seconds) < UNIX_SECONDS[1]:
            return 2
        return int(self.source.unit is not None)


def agreed_time(first: Clock, others: list[Clock], rows: Array, tags: Array, notes: list[str]) -> Array:
    """The seconds of each row. `first` is the column that its heading and its place speak for."""
    clocks = [first, *(each for each in others if not np.isnan(each.seconds).all())]
    chosen, *rest = _with_fractions(clocks)
    for other in rest:
        chosen = _better(chosen, other, rows, tags)
    if chosen.error:
        raise chosen.error
    notes += chosen.notes
    return chosen.seconds


def _with_fractions(clocks: list[Clock]) -> list[Clock]:
    """A column of milliseconds that never reach a second completes the stamps that stop at seconds."""
    for part in clocks:
        if part.numbers is None or not part.source.fraction:
            continue
        numbers = np.nan_to_num(part.numbers)
        fraction = numbers * SECONDS_IN[part.source.unit or "ms"]
        rest = [each for each in clocks if each is not part]
        counts_on = part.source.axis and np.ptp(numbers) > 0 and not _falls(part)
        if rest and not counts_on and fraction.min() >= 0 and fraction.max() < 1 and not np.any(numbers % 1):
            return [
                each if np.any(each.seconds % 1 > 0) else replace(each, seconds=each.seconds + fraction)
                for each in rest
            ]
    return clocks[:1] + [each for each in clocks[1:] if each.source.axis]


def _better(first: Clock, other: Clock, rows: Array, tags: Array) -> Clock:
    if np.isnan(first.seconds).all():
        return first
    rate = _rate(first.seconds, other.seconds)
    if rate is None:  # one of them is no time axis: a constant, a duration, the date of the export
        return other if _count(first, tags) <= len(np.unique(tags)) < _count(other, tags) else first
    weak, strong = sorted((other, first), key=lambda each: each.weight)
    if abs(math.log(rate)) > _SAME_RATE:
        unit = _unit_that_fits(weak, strong)
        if weak.weight == strong.weight or (weak.weight and not unit):
            raise InputError(
                f"{quoted(first.source.name)} and {quoted(other.source.name)} disagree: an hour "
                f"in the second is {duration(_HOUR * rate)} in the first; choose one with --time-column"
            )
        told = f"the time is taken from {quoted(strong.source.name)}, not from {quoted(weak.source.name)}"
        if unit and weak.numbers is not None:
            told = f"{quoted(strong.source.name)} shows that {quoted(weak.source.name)}"
            told += f" counts in units of {duration(unit)}"
            mended = Clock(weak.source, weak.numbers * unit, weak.numbers, (told,))
            if _count(mended, tags) > 1.1 * _count(strong, tags):
                return mended
        return replace(strong, notes=(*strong.notes, told))

    if (place := _parting(first.seconds, other.seconds)) is None:
        finer = _count(other, tags) > 1.1 * _count(first, tags)
        return other if not other.error and (first.error or finer) else first
    if other.error:
        return first
    if _falls(first) != _falls(other):  # a counter that starts again, or a clock that was put back
        return min(first, other, key=_falls)
    if weak.weight == strong.weight or strong.weight < 2:
        raise InputError(
            f"row {rows[place]}: from about here {quoted(first.source.name)} and {quoted(other.source.name)} "
            "disagree on the time that has passed; choose one with --time-column"
        )
    told = f"the time is taken from {quoted(strong.source.name)}; {quoted(weak.source.name)} differs"
    return replace(strong, notes=(*strong.notes, f"{told} from about row {rows[place]}"))


def _unit_that_fits(weak: Clock, strong: Clock) -> float | None:
    rate = None if weak.numbers is None else _rate(strong.seconds, weak.numbers)
    return next((unit for unit in _UNITS if rate and abs(rate / unit - 1) < 0.03), None)


def _marks(one: Array, other: Array) -> Array:
    """The rows at which the coarser column takes a new value: there, its rounding does not matter."""
    both = np.flatnonzero(~np.isnan(one) & ~np.isnan(other))
    coarse, fine = sorted((one[both], other[both]), key=lambda times: len(np.unique(times)))
    order = np.lexsort((fine, coarse))
    return np.asarray(both[order[1:][np.diff(coarse[order]) > 0]])


def _rate(one: Array, other: Array) -> float | None:
    """How far one moves for each unit of the other; None if they do not move together."""
    marks = _marks(one, other)
    if len(marks) < 3:
        return None
    lag = int(np.clip(len(marks) // 4, 1, 16))
    with np.errstate(divide="ignore", invalid="ignore"):
        rates = (one[marks[lag:]] - one[marks[:-lag]]) / (other[marks[lag:]] - other[marks[:-lag]])
    rate = float(np.median(rates))
    steady = 0 < rate < math.inf and np.mean(np.abs(rates / rate - 1) < _SAME_RATE) >= 0.6
    return rate if steady else None


def _parting(one: Array, other: Array) -> int | None:
    """Where two columns of one rate drift or jump apart, other than by a clock change or a stray stamp."""
    marks = _marks(one, other)
    if len(marks) < 6:
        return None
    step = float(np.median(np.abs(np.diff(one[marks]))))
    offsets = np.median(np.lib.stride_tricks.sliding_window_view((one - other)[marks], 5), axis=1)
    jumps = np.diff(offsets)
    jumps[np.abs(np.abs(jumps) - _HOUR) < min(step, 60)] = 0
    apart = np.abs(np.cumsum(jumps)) > 3 * step + 0.02 * step * len(marks)
    return int(marks[np.argmax(apart) + 3]) if apart.any() else None


def _count(clock: Clock, tags: Array) -> int:
    """How many readings it tells apart."""
    known = ~np.isnan(clock.seconds)
    return len(np.unique(clock.seconds[known] + 1j * tags[known]))


def _falls(clock: Clock) -> int:
    return int(np.count_nonzero(direction(clock.seconds) * np.diff(clock.seconds) < 0))
