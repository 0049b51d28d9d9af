"""Finds the time column, by its heading and by what it holds."""

import math
import re
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from controller.settings.errors import InputError
from controller.workbench.data.messages import quoted
from controller.workbench.data.names import folded, locate, matches, split_unit
from controller.workbench.data.numbers import is_number
from controller.workbench.data.options import ReadOptions
from controller.workbench.data.stamps import parse_stamp

SECONDS_IN = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}

_UNITS = {
    "ns": "ns|nsecs?|nanos|nanosecs?|nanoseconds?",
    "us": "us|\u03bcs|usecs?|micros|microseconds?",
    "ms": "ms|msecs?|msek|millis?|millitm|millisecs?|milliseconds?|millisekunden?",
    "s": "s|secs?|seconds?|sek|sekunden",
    "min": "m|mins?|minutes?|minuten|mm?:ss",
    "h": "h|hrs?|hours?|std|stunden|hh?:mm",
    "d": "d|days?|tage",
}
_DATE = "date|datum|fecha|data"
_TIME = "time|timestamp|datetime|elapsed|epoch|zeit|uhrzeit|zeitstempel|temps|heure|tiempo|hora|tempo|tijd"
_QUALIFIER = (
    "in|of|and|day|stamp|string|local|utc|gmt|unix|sim|simulation|run|sample|plant|event|source|rel|relative"
)


@dataclass(frozen=True)
class TimeSource:
    columns: tuple[int, ...]  # one, or the date's and the time's
    name: str
    numeric: bool
    unit: str | None = None  # as the heading or a row of units gives it
    dated: bool = False  # the heading says "date"
    utc: bool = False
    axis: bool = True  # it may be the time by itself
    fraction: bool = False  # it may be the part of a second that another column leaves out


@dataclass(frozen=True)
class _Column:
    at: int
    name: str
    holds: str  # number, date, clock, stamp (both), or text
    words: tuple[str, ...]  # of the heading
    units: tuple[str, ...]  # in its brackets, or in the rows below it

    def says(self, pattern: str) -> bool:
        return any(re.fullmatch(pattern, word) for word in self.words)

    @property
    def unit(self) -> str | None:
        texts = (*self.units, *self.words, *(word for text in self.units for word in text.split()))
        return next((unit for text in texts for unit in _UNITS if re.fullmatch(_UNITS[unit], text)), None)

    def is_fraction(self, beside: bool) -> bool:
        """Whether the heading allows parts of a second. A bare "MS" may be anything, unless by the time."""
        if self.holds != "number" or self.unit not in ("ms", "us", "ns"):
            return False
        plain = all(
            re.fullmatch("|".join((_TIME, _QUALIFIER, *_UNITS.values())), word) for word in self.words
        )
        return plain and (beside or len(self.name) > 2)

    @property
    def named(self) -> bool:
        """Whether the heading is that of a time axis, unlike "residence time"."""
        rest = [word for word in self.words if not re.fullmatch(_QUALIFIER, word)]
        if not all(re.fullmatch("|".join((_DATE, _TIME, "t", *_UNITS.values())), word) for word in rest):
            return False
        if self.says(_TIME) or self.says("date|datum"):
            return True
        if self.says("t"):  # as often a temperature
            return self.unit is not None or (self.at == 0 and self.name == "t" and not self.units)
        return self.at == 0 and any(len(word) > 2 for word in rest) and self.unit is not None


def find_time(
    headings: Sequence[str], below: Sequence[Sequence[str]], taken: Collection[int], options: ReadOptions
) -> TimeSource | None:
    """`below` holds the first cells of each column; `taken` are the columns that have another job."""
    if given := options.time_column:
        if folded(given) == "none" and not matches(given, headings):
            return None
        return _source(_given(given, headings, below)[0], options)

    columns = [_describe(at, heading, below[at]) for at, heading in enumerate(headings)]
    free = [column for column in columns if column.at not in taken or column.says(_TIME)]

    def first(holds: str, named: bool = False) -> list[_Column]:
        found = [each for each in free if each.holds == holds and (each.named or not named)]
        return sorted(found, key=lambda each: not each.named)[:1]

    numbers = [each for each in free if each.holds == "number" and each.named]
    days = [each for each in numbers if each.says(_DATE) and not each.says(_TIME)][:1]
    others = [each for each in numbers if each not in days][:1]
    date_and_clock = (first("date") or first("stamp")) + first("clock")
    # A spreadsheet's date cell has a time, midnight; so a clock beside it is looked for first.
    for chosen in (
        date_and_clock if len(date_and_clock) == 2 and _are_a_pair(*date_and_clock) else [],
        sorted(first("stamp", named=True) + days + others, key=lambda each: each.at)[:1]
        if not (days and others and not others[0].unit)
        else days + others,
        first("stamp"),
        first("clock"),
        first("date"),
        [each for each in free if each.named and each.says(_TIME)][:1],
    ):
        if chosen:
            return _source(chosen, options)
    return None


def other_times(
    chosen: TimeSource,
    headings: Sequence[str],
    below: Sequence[Sequence[str]],
    taken: Collection[int],
    options: ReadOptions,
) -> tuple[TimeSource, ...]:
    """The other columns that may hold the time of a row, or a part of it."""
    if options.time_column and (part := _given(options.time_column, headings, below)[1]):
        return (TimeSource((part.at,), part.name, True, part.unit, axis=False, fraction=True),)
    stems = [re.sub(r"[\W\d_]", "", folded(heading)) for heading in headings]
    variables = {folded(heading) for heading in headings if heading and not speaks_of_time(heading)}
    found = []
    for at, heading in enumerate(headings):
        if at in taken or at in chosen.columns or "#" in heading:
            continue
        # Each variable may have its own time, which has nothing to do with the rest of the row.
        repeated = stems[at] == stems[chosen.columns[0]] and not heading.isdigit()
        owner = re.fullmatch(r"(.+?)[ ._]?time(stamp)?", folded(heading))
        if repeated or (owner and owner[1] in variables):
            continue
        column = _describe(at, heading, below[at])
        axis = column.holds in ("stamp", "clock") or (column.holds == "number" and column.named)
        axis = axis and not (options.time_column or options.time_unit)
        fraction = column.is_fraction(beside=at - 1 in chosen.columns)
        if axis or fraction:
            with suppress(InputError):
                found.append(replace(_source([column], options), axis=axis, fraction=fraction))
    return tuple(found)


def speaks_of_time(heading: str) -> bool:
    return _describe(0, heading, ()).says(f"{_DATE}|{_TIME}")


def _given(
    given: str, headings: Sequence[str], below: Sequence[Sequence[str]]
) -> tuple[list[_Column], _Column | None]:
    """The columns that --time-column names, and apart from them the one with parts of a second."""
    names = [given] if matches(given, headings) else [part.strip() for part in given.split(",", 2)]
    numbered = [str(at + 1) for at in range(len(headings))]
    by_position = all(name in numbered and not matches(name, headings) for name in names)
    places = locate(names, numbered if by_position else headings, "column").values()
    *first, last = [_describe(at, headings[at], below[at]) for at in places]
    if len(first) == 2 or (first and first[0].holds in ("stamp", "clock") and last.holds == "number"):
        return first, last
    return [*first, last], None


def own_time(at: int, heading: str, below: Sequence[str], options: ReadOptions) -> TimeSource:
    """The time column of a single variable."""
    return _source([_describe(at, heading, below)], options)


def _are_a_pair(date: _Column, clock: _Column) -> bool:
    return date.holds == "date" or (date.says(_DATE) and not date.says(_TIME) and clock.named)


def _describe(at: int, heading: str, below: Sequence[str]) -> _Column:
    kinds = [_kind(cell) for cell in below]
    data = next((row for row, kind in enumerate(kinds) if kind not in ("text", "")), len(kinds))
    counts = Counter(kind for kind in kinds[data:] if kind)
    if counts["stamp"]:  # midnight is often written as the date alone
        counts["stamp"] += counts.pop("date", 0)
    labels = [cell for cell in below[: min(data, 5)] if cell]
    # Under a row of tags, the time's heading may stand among the units.
    if labels and (not heading or re.match(f"({_TIME})\\b", folded(labels[0]))):
        heading = labels.pop(0)
    name, unit = split_unit(heading)
    words = re.findall(r"[^\W_]+", folded(re.sub("(?<=[a-z])(?=[A-Z])", " ", name)))
    if heading.startswith("#"):  # the details of an exported cycle
        words.append("#")
    units = tuple(folded(text).strip("[]()") for text in (unit, *labels) if text)
    holds = counts.most_common(1)[0][0] if counts else "text"
    unnamed = not heading or heading == str(at + 1)
    return _Column(at, f"column {at + 1}" if unnamed else heading, holds, tuple(words), units)


def _kind(cell: str) -> str:
    if stamp := parse_stamp(cell):
        return "clock" if not stamp.day else "date" if math.isnan(stamp.seconds) else "stamp"
    return "number" if is_number(cell) else "text" if cell else ""


def _source(columns: list[_Column], options: ReadOptions) -> TimeSource:
    last = columns[-1]
    numeric = all(column.holds == "number" for column in columns)
    utc = any(column.says("utc|gmt") or "utc" in column.units for column in columns)
    if numeric and not (last.unit or options.time_unit):
        unknown = [
            unit for unit in last.units if re.match("week|month|year|tick|sample|scan|step|cycle", unit)
        ]
        if unknown:
            raise InputError(
                f"{quoted(last.name)} is in {quoted(unknown[0])}; "
                "give --time-unit, or --time-column none and --sample-time"
            )
    return TimeSource(
        tuple(column.at for column in columns),
        " and ".join(column.name for column in columns),
        numeric,
        last.unit,
        dated=columns[0].says(_DATE + "|datetime"),
        utc=utc,
        fraction=len(columns) == 1 and last.is_fraction(beside=False),
    )
