"""The unit of a time column that holds numbers, from their size and their step."""

import numpy as np

from controller.core.arrays import Array
from controller.settings.errors import InputError
from controller.workbench.data.messages import quoted
from controller.workbench.data.spacing import is_usual
from controller.workbench.data.time_headings import SECONDS_IN, TimeSource

SPREADSHEET_DAYS = (25569, 73051)  # 1970 to 2100
UNIX_SECONDS = (3e8, 4.2e9)  # 1979 to 2103
MICRODAY = 0.0864  # seconds; WinCC's Time_ms is a spreadsheet's date times a million


def seconds_in_unit(source: TimeSource, numbers: Array, rows: Array, notes: list[str]) -> float:
    middle, steps = float(np.median(numbers)), np.diff(np.unique(numbers))
    step = float(np.median(steps)) if len(steps) else 1.0
    unix = next((unit for unit in ("s", "ms", "us", "ns") if _is_unix(middle * SECONDS_IN[unit])), None)
    if source.unit is None and not unix:
        return SECONDS_IN[_unnamed(source, numbers, step, rows, notes)]
    claimed = SECONDS_IN[source.unit] if source.unit else None
    if unix and (claimed is None or middle * claimed > UNIX_SECONDS[1]):
        notes.append(f"{source.name} is read as Unix time in {unix}; --time-unit changes that")
        return SECONDS_IN[unix]
    assert claimed is not None

    # A heading is doubted only where the numbers are the size of a date, and their step is odd in its unit.
    if is_usual(step * claimed) and step * claimed > 0.009:
        return claimed
    where = f"row {rows[0]}: {quoted(source.name)} is {numbers[0]:.12g} and steps by {step:.6g}"
    if source.unit == "ms" and _is_date(middle / 1e6):
        # Tags that are logged together differ by a few milliseconds.
        apart = steps[steps > 0.5]
        if len(apart) and is_usual(float(np.median(apart)) * MICRODAY):
            notes.append(f"{source.name} is read as days times a million, as WinCC writes it")
            return MICRODAY
        if not is_usual(step * claimed) and np.any(numbers % 1):
            raise InputError(
                f"{where}, which may be WinCC's days times a million; "
                "give --time-column for a column of dates, or --time-unit ms"
            )
    dated = "d" if _is_date(middle) else unix
    if dated and dated != source.unit and step * claimed < 0.1 and is_usual(step * SECONDS_IN[dated]):
        raise InputError(
            f"{where}, like a date in {dated}; give --time-unit {dated} or --time-unit {source.unit}"
        )
    return claimed


def _is_unix(seconds: float) -> bool:
    return UNIX_SECONDS[0] < seconds < UNIX_SECONDS[1]


def _is_date(days: float) -> bool:
    return SPREADSHEET_DAYS[0] < days < SPREADSHEET_DAYS[1]


def _unnamed(source: TimeSource, numbers: Array, step: float, rows: Array, notes: list[str]) -> str:
    name, middle = source.name, np.median(numbers)
    if SPREADSHEET_DAYS[0] < numbers.min(initial=middle, where=numbers > 0) and middle < SPREADSHEET_DAYS[1]:
        minutes = step * 1440
        odd_as_seconds = abs(step - round(step, 3)) > 2e-5 and abs(minutes - round(minutes)) < 0.05
        if source.dated or step < 0.009 or odd_as_seconds:
            notes.append(f"{name} is read as spreadsheet dates; --time-unit changes that")
            return "d"
        if step < 0.9:
            raise InputError(
                f"row {rows[0]}: the time {numbers[0]:.10g} may be seconds or a spreadsheet's date; "
                "give --time-unit s or --time-unit d"
            )
    elif step < 0.009 or middle > UNIX_SECONDS[1] or source.dated:
        raise InputError(
            f"row {rows[0]}: {quoted(name)} is {numbers[0]:.10g} and steps by {step:.3g}, "
            "which may not be seconds; give --time-unit"
        )
    if name != "time":
        notes.append(f"{name} names no unit and is read as seconds; --time-unit changes that")
    return "s"
