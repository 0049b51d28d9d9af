"""A time column as seconds: from numbers, from times of day or from dates."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from controller.core.arrays import Array
from controller.settings.errors import InputError
from controller.workbench.data.daylight import find_zone, steady_time
from controller.workbench.data.messages import quoted
from controller.workbench.data.numbers import NumberColumn
from controller.workbench.data.options import ReadOptions
from controller.workbench.data.order import direction
from controller.workbench.data.quality import Labels
from controller.workbench.data.stamps import DAY, ORDERS, Stamp, day_number, parse_stamp
from controller.workbench.data.time_check import Clock
from controller.workbench.data.time_headings import SECONDS_IN, TimeSource
from controller.workbench.data.time_units import MICRODAY, SPREADSHEET_DAYS, seconds_in_unit

_UNREADABLE = Stamp("", math.nan)


class NumericTimes:
    def __init__(self, source: TimeSource, options: ReadOptions) -> None:
        self._source, self._options = source, options
        self.columns = [NumberColumn(source.name, options.decimal) for _ in source.columns]

    def add(self, cells: Sequence[Sequence[str]], rows: Sequence[int]) -> None:
        for column, own in zip(self.columns, cells, strict=True):
            column.add(own, rows)

    def clock(self, numbers: Array, rows: Array, tags: Array) -> Clock:
        """`numbers` is the sum of the finished columns: a spreadsheet may hold day and time apart."""
        numbers = np.where(np.abs(numbers) < 1e20, numbers, np.nan)
        notes: list[str] = []
        try:
            return Clock(self._source, self._seconds(numbers, rows, tags, notes), numbers, tuple(notes))
        except InputError as error:
            return Clock(self._source, numbers * SECONDS_IN[self._source.unit or "s"], numbers, error=error)

    def _seconds(self, numbers: Array, rows: Array, tags: Array, notes: list[str]) -> Array:
        known = ~np.isnan(numbers)
        if not known.any():
            return numbers
        given = self._options.time_unit
        unit = (
            SECONDS_IN[given] if given else seconds_in_unit(self._source, numbers[known], rows[known], notes)
        )
        seconds = numbers * unit
        if (
            unit in (DAY, MICRODAY)
            and SPREADSHEET_DAYS[0] < np.median(seconds[known]) / DAY < SPREADSHEET_DAYS[1]
        ):
            wall = _rounded(seconds[known] - SPREADSHEET_DAYS[0] * DAY)
            zone = find_zone(self._options.timezone) if self._options.timezone else None
            seconds[known] = steady_time(wall, rows[known], tags[known], zone, notes)
        return seconds


def _rounded(wall: Array) -> Array:
    """Days written to a few decimals miss the second, and 01:59:59.99 is the wrong side of a change."""
    whole = np.round(wall)
    steps = np.diff(np.unique(wall))
    slow = len(steps) and np.median(steps) > 3
    return whole if slow or np.abs(wall - whole).max() < 0.05 else np.round(wall, 3)


class WrittenTimes:
    def __init__(self, source: TimeSource, options: ReadOptions) -> None:
        self._source, self._options = source, options
        self._days = Labels()
        self._parts: list[Array] = []
        self._two_fields: tuple[int, str] | None = None

    def add(self, cells: Sequence[Sequence[str]], rows: Sequence[int]) -> None:
        parsed = {text: parse_stamp(text) or _UNREADABLE for column in cells for text in set(column)}
        stamps = [parsed[text] for text in cells[-1]]
        if len(cells) == 2:
            stamps = [_joined(parsed[day], clock) for day, clock in zip(cells[0], stamps, strict=True)]
        days, seconds, offsets, two_fields = zip(*stamps, strict=True)
        self._days.add(days)
        self._parts.append(np.array([seconds, offsets]))
        if not self._two_fields and True in two_fields:
            self._two_fields = rows[two_fields.index(True)], cells[-1][two_fields.index(True)]

    def clock(self, rows: Array, tags: Array, guess: bool) -> Clock:
        """With `guess`, dates that are in doubt are still read, since they show how fast the time runs."""
        notes: list[str] = []
        try:
            return Clock(self._source, self._seconds(rows, tags, notes), notes=tuple(notes))
        except InputError as error:
            for order in ORDERS if guess else ():
                self._options = replace(self._options, date_order=order, timezone="UTC")
                with suppress(InputError):
                    return Clock(self._source, self._seconds(rows, tags, []), error=error)
            return Clock(self._source, np.full(len(rows), np.nan), error=error)

    def _seconds(self, rows: Array, tags: Array, notes: list[str]) -> Array:
        clock, offsets = np.concatenate(self._parts, axis=1)
        if not any(self._days.texts):
            return self._without_dates(clock, tags, notes)
        outcomes: dict[str, tuple[Array, list[str]]] = {}
        orders = self._orders(rows, notes)
        for order, days in orders.items():
            own: list[str] = []
            wall = DAY * days[self._days.codes] + np.nan_to_num(clock)
            outcomes[order] = self._steady(wall, offsets, rows, tags, own), own
        (times, own), *others = outcomes.values()
        for other, _ in others:
            if np.nanmax(np.abs((times - np.nanmin(times)) - (other - np.nanmin(other)))) > 1e-3:
                text = next(
                    text for text in self._days.texts if len({day_number(text, o) for o in orders}) > 1
                )
                raise InputError(
                    f"row {self._row_of(text, rows)}: the order of day and month in {quoted(text)} is "
                    f"ambiguous; give {' or '.join(f'--date-order {order}' for order in orders)}"
                )
        notes += own
        return times

    def _orders(self, rows: Array, notes: list[str]) -> dict[str, Array]:
        """The day numbers under each order that the column allows, without repeats."""
        texts, given = list(self._days.texts), self._options.date_order
        orders: dict[str, Array] = {}
        misfits: dict[str, str] = {}
        for order in [given] if given else ORDERS:
            days = np.array([day_number(text, order) for text in texts], float)
            if unfit := [text for text, day in zip(texts, days, strict=True) if text and np.isnan(day)]:
                misfits[order] = f"{quoted(unfit[0])} in row {self._row_of(unfit[0], rows)} is not {order}"
            elif not any(np.array_equal(days, other, equal_nan=True) for other in orders.values()):
                orders[order] = days
        if not orders:
            cure = "check --date-order" if given else "write all the dates in one order"
            raise InputError(f"{', and '.join(list(misfits.values())[:2])}; {cure}")
        spans = {order: np.nanmax(days) - np.nanmin(days) for order, days in orders.items()}
        # A leading two-digit year is rare, so it counts only if it brings the dates closer together.
        if "ymd" in orders and any(span <= spans["ymd"] for order, span in spans.items() if order != "ymd"):
            del orders["ymd"]
        if list(orders) == ["dmy", "mdy"] and all(text.count(".") >= 2 for text in texts if text):
            notes.append("dates with dots are read as day.month.year; --date-order changes that")
            del orders["mdy"]
        return orders

    def _row_of(self, day: str, rows: Array) -> int:
        return int(rows[np.argmax(self._days.codes == self._days.texts[day])])

    def _steady(self, wall: Array, offsets: Array, rows: Array, tags: Array, notes: list[str]) -> Array:
        times: Array = wall - offsets
        local = ~np.isnan(wall) & np.isnan(offsets)
        if not local.any():
            return times
        name = self._options.timezone or ("UTC" if self._source.utc else None)
        if not name and not np.isnan(times).all():
            raise InputError(
                f"row {rows[np.argmax(local)]} has no offset but row {rows[np.argmax(~np.isnan(times))]} "
                "has; give --timezone for those without"
            )
        times[local] = steady_time(
            wall[local], rows[local], tags[local], find_zone(name) if name else None, notes
        )
        return times

    def _without_dates(self, clock: Array, tags: Array, notes: list[str]) -> Array:
        period = DAY
        if self._two_fields:
            unit = self._options.time_unit or self._source.unit
            if unit not in ("h", "min"):
                row, cell = self._two_fields
                raise InputError(
                    f"row {row}: {quoted(cell)} may begin with hours or with minutes; "
                    "give --time-unit h or --time-unit min"
                )
            if unit == "min":
                clock = clock / 60
        highest = np.nanmax(clock, initial=0)
        if highest < 3600:
            period = 3600  # minutes and seconds start again every hour
        if not 0.9 * period < highest <= period:
            return clock
        for tag in np.unique(tags):
            own = np.flatnonzero((tags == tag) & ~np.isnan(clock))
            own = own[:: direction(clock[own])]
            unwrapped = np.unwrap(clock[own], period=period)
            if np.any(unwrapped != clock[own]) and np.all(np.diff(unwrapped) > -period / 20):
                clock[own] = unwrapped
                notes.append("the times have no date: where they start again, they are counted on")
        return clock


def _joined(day: Stamp, clock: Stamp) -> Stamp:
    return Stamp(day.day, clock.seconds, clock.offset) if clock.seconds <= DAY else _UNREADABLE
