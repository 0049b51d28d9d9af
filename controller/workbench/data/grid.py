"""Puts every variable's readings on one even grid."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from controller.core.arrays import Array
from controller.settings.errors import InputError
from controller.workbench.data.compression import Compressed, in_interpolated_export, in_raw_export
from controller.workbench.data.lead_in import lead_in, values_before
from controller.workbench.data.messages import duration, which_rows
from controller.workbench.data.options import ReadOptions
from controller.workbench.data.record import Record
from controller.workbench.data.resampling import (
    as_lines,
    as_steps,
    from_stored,
    nearest,
    neighbours,
    redrawn,
    with_steps,
)
from controller.workbench.data.series import Readings, Series
from controller.workbench.data.spacing import (
    Ticks,
    common_tick,
    find_ticks,
    is_periodic,
    reach,
    usual_multiple,
)

_SPARE_SAMPLES = 100_000  # that any file may have beyond its rows
_SHORTENED_GAP = 1000  # samples
_FAR = 100  # steps from every other stamp
_MOST_SCANS = 20_000  # that a few stored points are spread over
_LONGEST_REST = 86400.0  # seconds for which a historian may store nothing of a steady plant


def on_grid(name: str, readings: Readings, options: ReadOptions, notes: list[str]) -> Record:
    series, raw = _as_stored(readings.series, options.held)
    busiest = max(series, key=lambda variable: len(series[variable].times))
    written = series[busiest].times
    if len(written) < 2:
        raise InputError("it has readings at only one time")
    if thinned := bool(raw) and (busiest in raw or not is_periodic(np.diff(written))):
        ticks, step = _scan([series[variable].times for variable in raw])
    else:
        ticks = find_ticks(written)
        step = ticks.step
    step = options.sample_time or step
    series = {name: _snapped(each, ticks) for name, each in series.items()}
    pace = series[busiest].times
    _note_spacing(written - ticks.origin, pace, ticks.step, step, notes)
    others = {name: each for name, each in series.items() if name not in raw}
    compressed = raw | in_interpolated_export(others, options.held)
    inputs = {
        name: with_steps(series[name], min(ticks.step, step)) for name in series if name in options.held
    }

    # An input's last change may lie long before the period that was exported.
    logs = [name for name in inputs if 2 * len(series[name].times) <= len(pace)]
    leading = [each.times for name, each in series.items() if name not in logs]
    rest = options.max_gap or max(_LONGEST_REST, 20 * reach(pace))
    longest = options.max_gap or (rest if thinned else reach(pace))
    stamps = _without_wild(np.unique(np.concatenate(leading)), max(_FAR * ticks.step, longest))
    start = ticks.step * np.ceil(stamps[0] / ticks.step - 0.25)
    instants = start + step * _sample_numbers(stamps - start, step, max(longest, step), len(pace), notes)
    if len(instants) < 2:
        raise InputError(f"it covers {duration(np.ptp(stamps))}, less than a sample time of {duration(step)}")

    heard = np.unique(np.concatenate([stamps, *(each.times for each in series.values())]))
    _, on, span = neighbours(heard, instants, step)
    silent = ~on & (span > longest)
    if silent.any():
        notes.append(
            f"no row for {silent.sum()} of the samples, from {duration(instants[silent][0] - start)} on: "
            "these are gaps, unless --max-gap fills them"
        )
    early = lead_in(inputs, set(logs) - set(raw), instants, step)
    if len(early):
        notes.append(
            f"it starts {duration(start - early[0])} before the first reading, to show an input's step"
        )
    columns, stored = {}, {}
    for variable, own in series.items():
        found = compressed.get(variable)
        if found and variable in raw:
            values, remark = from_stored(own, found.stepwise, instants, min(ticks.step, step), rest), ""
        else:
            resample = as_steps if variable in inputs else as_lines
            values, remark = resample(own, instants, ticks.step, step, options.max_gap)
            values = redrawn(own, found.stored, instants, values) if found and not found.stepwise else values
        values = np.where(silent, np.nan, values)
        if np.isnan(values).all():
            raise InputError(f"{variable!r} has no reading in the time that the other variables cover")
        before = values_before(inputs[variable], early, step) if variable in inputs else early * np.nan
        columns[variable] = np.append(before, values)
        if found:
            mask = np.isin(np.arange(len(values)), nearest(instants, own.times[found.stored], step))
            stored[variable] = np.append(np.zeros(len(early), bool), mask & ~np.isnan(values))
            how = "each is held until the next" if found.stepwise else "lines join them"
            remark = f"a historian stored {stored[variable].sum()} of the {len(values)} samples; {how}"
        if remark:
            notes.append(f"{variable}: {remark}")

    instants = np.append(early, instants)
    start = instants[0]
    row_times = _row_times(readings.row_times, ticks)
    samples = nearest(instants, row_times, step)
    lost = (samples < 0) & ~np.isnan(row_times)
    if (far := lost & (np.abs(row_times - stamps[nearest(stamps, row_times, np.inf)]) > step)).any():
        notes.append(f"far from the other times, so not a sample: {which_rows(readings.rows[far])}")
    # Counted along the record, so that a time and a sample still agree after a gap that was shortened.
    cut_out = instants - start - step * np.arange(len(instants))
    row_times -= start + cut_out[nearest(instants, row_times, np.inf)]
    row_times = np.where(far, np.nan, np.round(row_times, 6))
    return Record(name, step, columns, samples, row_times, tuple(dict.fromkeys(notes)), stored)


def _as_stored(
    series: dict[str, Series], inputs: Collection[str]
) -> tuple[dict[str, Series], dict[str, Compressed]]:
    """In a historian's raw export, an empty cell only means that the row is another variable's."""
    entries = {name: each.without_blanks() for name, each in series.items()}
    raw = in_raw_export(entries, inputs)
    return {
        name: entries[name] if name in raw or (raw and name in inputs) else series[name] for name in series
    }, raw


def _scan(stamps: list[Array]) -> tuple[Ticks, float]:
    """The ticks at which a historian read its tags, and a sample time that keeps the record in bounds."""
    intervals = np.concatenate([np.diff(times) for times in stamps])
    tick, busiest = common_tick(intervals), max(stamps, key=len)
    ticks = Ticks(float(busiest[len(busiest) // 2]), tick)
    span = float(np.minimum(np.diff(busiest), _LONGEST_REST).sum())
    return ticks, usual_multiple(tick, span / max(_MOST_SCANS, 5 * len(busiest)))


def _snapped(series: Series, ticks: Ticks) -> Series:
    times = ticks.snapped(series.times)
    order = np.argsort(times, kind="stable") if np.any(np.diff(times) < 0) else slice(None)
    instant = None if series.instant is None else series.instant[order]
    return replace(series, times=times[order], values=series.values[order], instant=instant, blank=None)


def _row_times(times: Array, ticks: Ticks) -> Array:
    known = ~np.isnan(times)
    distinct, which = np.unique(times[known], return_inverse=True)
    snapped = np.full(len(times), np.nan)
    snapped[known] = ticks.snapped(distinct)[which]
    return snapped


def _note_spacing(written: Array, snapped: Array, native: float, step: float, notes: list[str]) -> None:
    positions = snapped / native
    if np.mean(np.abs(positions - np.round(positions)) < 1e-3) < 0.5:
        notes.append(
            f"the times are uneven, and are resampled to {duration(step)}; --sample-time changes that"
        )
        return
    if (moved := float(np.abs(written - snapped).max())) > 0.01 * native:
        notes.append(
            f"the times are up to {moved:.2g} s off an even {duration(native)}, and are taken as even"
        )
    if not np.isclose(native, step):
        notes.append(f"the rows are {duration(native)} apart, and are resampled to {duration(step)}")


def _without_wild(stamps: Array, far: float) -> Array:
    """Drops the odd stamp that lies far from all the others, such as 1970 from a clock that was reset."""
    groups = np.cumsum(np.diff(stamps, prepend=stamps[0]) > far)
    sizes = np.bincount(groups)
    wild = (sizes <= max(2, 0.001 * len(stamps))) & (5 * sizes < sizes.max())
    return np.asarray(stamps[~wild[groups]])


def _sample_numbers(stamps: Array, step: float, longest: float, rows: int, notes: list[str]) -> Array:
    """Every sample from the first to the last; if gaps would swell the record, without most of each gap."""
    positions = stamps / step
    last = np.floor(positions[-1] + 1e-3)
    if last < 2 * rows + _SPARE_SAMPLES:
        return np.arange(last + 1)
    gaps = np.flatnonzero(np.diff(positions) > max(_SHORTENED_GAP + 1, longest / step))
    starts = np.append(0, np.floor(positions[gaps + 1] + 1e-3))
    ends = np.append(np.floor(positions[gaps] + 1e-3) + _SHORTENED_GAP, last)
    if (count := np.sum(ends - starts + 1)) > 20 * rows + _SPARE_SAMPLES or last > 2**52:
        raise InputError(
            f"its {rows} times would make {count:.3g} samples of {duration(step)}; "
            "give a longer --sample-time, or check --time-unit"
        )
    if len(gaps):
        notes.append(
            f"long gaps ({len(gaps)}, of up to {duration(np.diff(stamps).max())}) "
            f"are shortened to {_SHORTENED_GAP} samples each, and later times are earlier by the rest"
        )
    return np.concatenate([np.arange(first, end + 1) for first, end in zip(starts, ends, strict=True)])
