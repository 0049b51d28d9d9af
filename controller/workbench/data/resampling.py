"""One variable's readings at given instants: held, joined by lines, or left with gaps."""

import numpy as np

from controller.core.arrays import Array
from controller.workbench.data.series import Series
from controller.workbench.data.spacing import is_periodic, reach


def with_steps(series: Series, step: float) -> Series:
    """Where an input steps at a stamp, the old value has the stamp, and the new one follows at once."""
    if series.instant is None:
        return series
    steps = np.flatnonzero(np.abs(series.values - series.instant) > 0)
    times = np.insert(series.times, steps + 1, series.times[steps] + 1e-3 * step)
    return Series(times, np.insert(series.instant, steps + 1, series.values[steps]))


def neighbours(times: Array, instants: Array, step: float) -> tuple[Array, Array, Array]:
    """For each instant: the last reading so far (or -1), whether it is on it, and the time to the next."""
    tolerance = 1e-4 * step
    before = np.searchsorted(times, instants + tolerance, side="right") - 1
    on = (before >= 0) & (instants - times[before] <= tolerance)
    return before, on, np.append(np.diff(times), np.inf)[before]


def as_steps(
    series: Series, instants: Array, native: float, step: float, max_gap: float | None
) -> tuple[Array, str]:
    stepped = with_steps(series, min(native, step))
    before, on, span = neighbours(stepped.times, instants, min(native, step))
    values = np.where(before >= 0, stepped.values[before], np.nan)
    intervals = np.diff(series.times)
    scanned = is_periodic(intervals) and np.median(intervals) < 1.5 * native
    if scanned and np.any(np.diff(series.values) == 0):  # stored even when unchanged, so silence is a fault
        return np.where(on | (span <= (max_gap or reach(series.times))), values, np.nan), ""
    now_and_then = not len(intervals) or intervals.mean() > 1.5 * native
    return values, "each value is held until the next" if now_and_then else ""


def as_lines(
    series: Series, instants: Array, native: float, step: float, max_gap: float | None
) -> tuple[Array, str]:
    times, intervals = series.times, np.diff(series.times)
    slow = is_periodic(intervals) and np.median(intervals) > 1.5 * max(native, step)
    if (slow or series.sparse) and max_gap is None:  # an analyser or a laboratory: nothing is known between
        places = nearest(times, instants, step)
        values = np.where(places >= 0, series.values[places], np.nan)
        return values, f"has a reading for {np.count_nonzero(places >= 0)} of the samples; the rest are gaps"
    before, on, span = neighbours(times, instants, min(native, step))
    between = ~on & (span <= (max_gap or reach(times)))
    values = np.where(on, series.values[before], np.nan)
    values[between] = np.interp(instants[between], times, series.values)
    return values, f"interpolated at {between.sum()} of the samples" if between.any() else ""


def from_stored(series: Series, stepwise: bool, instants: Array, step: float, longest: float) -> Array:
    """From the stored points alone. Silence means that nothing happened, also after the last of them."""
    before, on, _ = neighbours(series.times, instants, step)
    span = np.diff(series.times, append=max(instants[-1], series.times[-1]))[before]
    values = series.values[before]
    if not stepwise:
        values = np.where(on, values, np.interp(instants, series.times, series.values))
    return np.where((before >= 0) & (on | (span <= longest)), values, np.nan)


def redrawn(series: Series, stored: Array, instants: Array, values: Array) -> Array:
    """With lines between the stored points, if the export held each of them instead."""
    if np.count_nonzero(np.abs(np.diff(series.values)) > 0) >= len(stored):
        return values
    lines = np.interp(instants, series.times[stored], series.values[stored])
    return np.where(np.isnan(values), np.nan, lines)


def nearest(known: Array, wanted: Array, step: float) -> Array:
    """The place of the nearest of the rising `known` times, or -1 if none is within half a step."""
    after = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
    before = np.maximum(after - 1, 0)
    places = np.where(wanted - known[before] < known[after] - wanted, before, after)
    return np.where(np.abs(known[places] - wanted) <= 0.5001 * step, places, -1)
