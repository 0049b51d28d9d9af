"""Which variables a historian has compressed, and which of their points it stored.

A raw export lists the stored points. An interpolated one fills even rows from them, by lines or by steps.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from controller.core.arrays import Array
from controller.workbench.data import signatures
from controller.workbench.data.polyline import corners_of
from controller.workbench.data.series import Series
from controller.workbench.data.spacing import common_tick, is_periodic

_MOST_STORED = 0.8  # of the scans; above it there is little to tell, and little is lost
_FEWEST_STORED = 6
_LONGEST_DELAY = 300  # rows


@dataclass(frozen=True)
class Compressed:
    stored: Array  # the places of the stored points among the variable's readings
    stepwise: bool  # by a deadband, so that it stayed near each point until the next; else near the lines


def in_raw_export(series: Mapping[str, Series], inputs: Collection[str]) -> dict[str, Compressed]:
    first, *rest = series.values()
    if all(np.array_equal(first.times, each.times) for each in rest):  # rows are missing or uneven, no more
        return {}
    places = {name: np.flatnonzero(~np.isnan(each.values)) for name, each in series.items()}
    points = {
        name: (series[name].times[own], series[name].values[own])
        for name, own in places.items()
        if len(own) >= _FEWEST_STORED and series[name].instant is None
    }
    scans = {name: common_tick(np.diff(series[name].times)) for name in points}
    finest = min((scan for name, scan in scans.items() if name not in inputs), default=np.inf)
    scans = {name: min(scan, finest) if name in inputs else scan for name, scan in scans.items()}
    thinned = [name for name in points if _share(series[name].times, scans[name]) < _MOST_STORED]

    none_scanned = all(name in thinned or len(places[name]) < _FEWEST_STORED for name in series)

    def kind_of(name: str, known: bool) -> bool | None:
        (times, values), scan, sparse = points[name], scans[name], series[name].sparse
        if name in inputs:
            return _input_kind(times, values, scan, known)
        # Where the values are too few or too noisy to show a rule, the stamps may.
        likely = _share(times, scan) < 0.4 and scan <= 1.5 * min(scans.values())
        if none_scanned and not sparse:
            # Whole seconds are no sign of a scan, since any stamp has them.
            likely &= known or signatures.spread(times) >= (1.8 if scan > 1 else 5)
        else:
            # It may be a laboratory's, above all as a few cells in a column beside full ones.
            likely &= (none_scanned or not sparse) and signatures.haste(times, values) > -2
            likely &= known or signatures.spread(times) >= (3 if scan > 1 else 5)
        return _output_kind(times, values, likely or signatures.has_pairs(times, scan, fewest=8))

    # What was done to one tag was probably done to the others.
    known = any(
        kind_of(name, False) is not None
        or (name in inputs and signatures.has_pairs(points[name][0], scans[name], fewest=4))
        for name in thinned
    )
    kinds = {name: kind for name in thinned if (kind := kind_of(name, known)) is not None}
    return {name: Compressed(places[name], stepwise) for name, stepwise in kinds.items()}


def in_interpolated_export(series: Mapping[str, Series], inputs: Collection[str]) -> dict[str, Compressed]:
    moved = [each for name, each in series.items() if name in inputs]
    found: dict[str, Compressed] = {}
    held_outputs: list[bool] = []
    for name in sorted(series, key=lambda name: name in inputs):
        own = np.flatnonzero(~np.isnan(series[name].values))
        times, values = series[name].times[own], series[name].values[own]
        if len(own) < 3 * signatures.FEWEST or series[name].sparse or np.any(np.diff(times) <= 0):
            continue
        scan = float(np.median(np.diff(times)))
        if lines := corners_of(times, values):
            corners, ends = lines
            # A noise-free integrator is straight too, but bends only where an input has stepped.
            if name in inputs or not _follows(times[ends], moved, scan):
                found[name] = Compressed(own[corners], stepwise=False)
            continue
        new = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
        if not signatures.FEWEST <= len(new) < _MOST_STORED * len(own):
            continue
        if name not in inputs:
            kind = _output_kind(times[new], values[new], likely=False)
            # A noise-free response that settles changes in runs of rows, and only after a step.
            in_runs = np.mean(np.diff(new) == 1) > 0.5
            if kind is None or (not kind and (in_runs or _follows(times[new], moved, scan))):
                continue
            held_outputs.append(kind)
        else:
            # Alone, a staircase is what an input looks like.
            kind = _input_kind(times[new], values[new], scan, known=True) if held_outputs else None
            if kind is None or (not kind and all(held_outputs)):
                continue
        found[name] = Compressed(own[new], kind)
    return found


def _share(times: Array, scan: float) -> float:
    return float((len(times) - 1) * scan / np.ptp(times))


def _output_kind(times: Array, values: Array, likely: bool) -> bool | None:
    """Whether it was stored by a deadband or by a door; None if by neither."""
    if signatures.is_quantised(values):
        return None
    intervals = np.diff(times)
    if intervals.max() > 3 * intervals.min() and signatures.has_deadband(times, values):
        return True
    marked = likely or (signatures.spread(times) >= 2 and signatures.has_door(times, values))
    return False if marked and not is_periodic(intervals) else None


def _input_kind(times: Array, values: Array, scan: float, known: bool) -> bool | None:
    """As for an output, but the log of an input that steps and rests is exact."""
    intervals, moves = np.diff(times), np.diff(values) != 0
    if len(np.unique(values)) < signatures.FEWEST or signatures.is_quantised(values):
        return None
    if intervals[moves & (intervals > 1.5 * scan)].sum() < 0.2 * intervals.sum():  # steps and lines are alike
        return None
    brisk = np.mean((moves & (intervals < 3.5 * scan))[1:] & moves[:-1]) >= 0.1
    if signatures.has_deadband(times, values):
        return True if brisk else None
    if is_periodic(intervals) or signatures.spread(times) < 2:
        return None
    # The levels of a test signal are drawn afresh; a controller's output goes on from where it was.
    if np.corrcoef(values[:-1], values[1:])[0, 1] > 0.3:
        return False if sum((known, bool(brisk), signatures.has_door(times, values))) >= 2 else None
    return False if brisk and signatures.has_corners(times, values, share=0.15) else None


def _changes(series: Series, scan: float) -> Array:
    """The times of an input's steps; none if it is always on the move."""
    sizes = np.nan_to_num(np.abs(np.diff(series.values)))
    steps = sizes > 0.01 * sizes.max(initial=0)
    adjacent = np.count_nonzero(steps[1:] & steps[:-1] & (np.diff(series.times)[1:] < 1.5 * scan))
    return np.asarray(series.times[1:][steps & (2 * adjacent <= steps.sum())])


def _follows(events: Array, inputs: list[Series], scan: float) -> bool:
    """Whether nearly all the events come a fixed delay after the steps of some input."""
    rows = np.round(events[:500] / scan).astype(np.int64)
    explained = np.zeros(len(rows), bool)
    for series in inputs:
        steps = np.round(_changes(series, scan) / scan).astype(np.int64)
        density = len(steps) / (np.ptp(events) / scan + 1)
        slack = (-1, 0, 1) if density < 0.07 else (0,)
        hits = np.isin(rows - np.arange(-1, _LONGEST_DELAY)[:, None], np.add.outer(steps, slack))
        best = hits[hits.sum(axis=1).argmax()]
        if best.sum() >= max(2, min(0.6 * len(steps), 0.5 * len(rows)), 2 * density * len(slack) * len(rows)):
            explained |= best
    return bool(explained.mean() >= 0.7)
