"""Puts rows in the order of time, and deals with stamps that come more than once."""

import numpy as np

from controller.core.arrays import Array
from controller.settings.errors import InputError
from controller.workbench.data.messages import duration, which_rows


def direction(times: Array) -> int:
    """1 if the rows run from old to new, -1 if from new to old."""
    return 1 if np.nansum(np.sign(np.diff(times))) >= 0 else -1


def in_order(
    times: Array, rows: Array, columns: list[Array], inputs: list[Array], subject: str, notes: list[str]
) -> Array:
    """The places of the rows to use, by rising time. `inputs` are those of the columns that are held."""
    forward = direction(times)
    places = np.flatnonzero(~np.isnan(times))[::forward]
    if forward < 0:
        notes.append("the rows run from new to old, and are turned round")
    if np.all(np.diff(times[places]) > 0):
        return places

    falls = np.flatnonzero(np.diff(times[places]) < 0) + 1
    ranks = np.argsort(times[places], kind="stable")
    ordered = places[ranks]
    repeat = np.diff(times[ordered]) == 0
    conflict = repeat & _differ(columns, ordered)

    # Rows that are merely out of order interleave little. Two runs over the same times do so throughout.
    runs = np.searchsorted(falls, ranks, side="right")
    distinct = np.append(True, ~repeat | conflict)
    if np.count_nonzero(np.diff(runs[distinct])) > 4 * len(falls) + 10:
        back = falls[np.argmin(times[places[falls]] - times[places[falls - 1]])]
        raise InputError(
            f"row {rows[places[back]]}: {subject}time goes back by "
            f"{duration(times[places[back - 1]] - times[places[back]])} and repeats with other values; "
            "give --timezone if the clock was put back, or put each run in a file of its own"
        )
    if len(falls):
        notes.append(f"{subject}out of order, and sorted by time: {which_rows(rows[places[falls]])}")
    if len(same := rows[ordered[1:][repeat & ~conflict]]):
        notes.append(f"{subject}repeated, and used once: {which_rows(same)}")
    stepping = [values for values in inputs if opens_with_step(times[ordered], values[ordered])]
    if len(steps := rows[ordered[1:][repeat & _differ(stepping, ordered)]]):
        notes.append(
            f"{subject}two rows of one time give an input before and after a step: {which_rows(steps)}"
        )
    if len(other := rows[ordered[1:][conflict & ~_differ(stepping, ordered)]]):
        notes.append(
            f"{subject}the same time with other values, of which the last is used: {which_rows(other)}"
        )
    return ordered


def opens_with_step(times: Array, values: Array) -> bool:
    """For sorted times: whether the first of them comes with two values."""
    opening = values[times == times[:1]]
    opening = opening[~np.isnan(opening)]
    return len(opening) > 1 and bool(opening[0] != opening[-1])


def first_of_each(times: Array, values: Array) -> Array:
    return last_of_each(-times[::-1], values[::-1])[1][::-1]


def last_of_each(times: Array, values: Array) -> tuple[Array, Array]:
    """For sorted times: one reading each, the last that is not a gap."""
    starts = np.flatnonzero(np.diff(times, prepend=-np.inf) > 0)
    if len(starts) == len(times):
        return times, values
    last = np.maximum.reduceat(np.where(np.isnan(values), -1, np.arange(len(values))), starts)
    return times[starts], np.where(last < 0, np.nan, values[last])


def refined(times: Array, rows: Array, columns: list[Array], notes: list[str]) -> Array:
    """Restores what a coarse format cut off, as when a spreadsheet saves stamps without their seconds."""
    places = np.flatnonzero(~np.isnan(times))[:: direction(times)]
    steps = np.diff(times[places])
    starts = np.flatnonzero(np.append(True, steps != 0))
    if len(starts) > 0.6 * len(places):
        return times
    conflict = (steps == 0) & _differ(columns, places)
    if np.count_nonzero(conflict) < 0.1 * len(starts):
        return times
    counts, ticks = np.diff(starts, append=len(places)), np.diff(times[places[starts]])
    each = counts.max()
    if len(starts) < 3 or np.any(counts[1:-1] != each) or ticks.min() <= 0 or np.ptp(ticks) > 1e-3:
        raise InputError(
            f"row {rows[places[np.argmax(conflict) + 1]]}: most stamps come several times with different "
            "values; export finer ones, or give --time-column none and --sample-time to count the rows"
        )
    within = np.arange(len(places)) - np.repeat(starts, counts)
    within[: counts[0]] += each - counts[0]
    finer = times.copy()
    finer[places] += within * ticks[0] / each
    notes.append(f"every time stamp comes {each} times; its rows are spread evenly up to the next")
    return finer


def _differ(columns: list[Array], places: Array) -> Array:
    """Whether each row contradicts the one before it; a gap contradicts nothing."""
    differ = np.zeros(max(0, len(places) - 1), bool)
    for values in columns:
        differ |= np.abs(np.diff(values[places])) > 0
    return differ
