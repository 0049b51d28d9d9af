"""Which samples of a record a model may be fitted to, and how the gaps in an input are filled."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from controller.core.arrays import Array
from controller.settings.errors import InputError
from controller.settings.schema.fields import seconds
from controller.workbench.data.record import Record

SHORTEST = 20  # samples in a stretch that is worth its own offset and initial state
LONGEST_HOLD = 5  # samples for which a missing input is taken to have stood still
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Slice:
    """Data that the user leaves out."""

    file: int
    start: float  # seconds from the file's first sample
    end: float


def parse_slice(text: str, paths: Sequence[Path]) -> Slice:
    """[FILE@]FROM:TO, where either end may be left open."""
    name, _, times = text.rpartition("@")
    files = [index for index, path in enumerate(paths) if not name or Path(name) in (path, Path(path.name))]
    if len(files) != 1:
        raise InputError(
            f"--exclude {text}: say which one of the data files is meant, as in {paths[0]}@{times}"
        )
    try:
        first, last = times.split(":")
        start, end = _time(first, 0.0), _time(last, math.inf)
    except ValueError:
        raise InputError(
            f"--exclude {text}: write FROM:TO in time since the file's start, as in 600:900 or 2h:2.5h"
        ) from None
    if not 0 <= start <= end:
        raise InputError(f"--exclude {text}: FROM must lie between 0 and TO")
    return Slice(files[0], start, end)


def _time(text: str, if_open: float) -> float:
    if not (text := text.strip()):
        return if_open
    return float(str(seconds(text))) if text[-1].isalpha() else float(text)


def split_of(record: Record, holdout: float) -> int:
    """Cut between rows, so that no training sample is interpolated towards a held-out row."""
    count = len(next(iter(record.columns.values())))
    if not holdout:
        return count
    times = np.sort(record.row_times[np.isfinite(record.row_times)])
    rows = math.floor(len(times) * (1 - holdout) + _ROUNDING)
    return min(count, math.floor(times[rows - 1] / record.sample_time + _ROUNDING) + 1) if rows else 0


def kept_of(record: Record, file: int, excluded: Sequence[Slice]) -> Array:
    samples = np.arange(len(next(iter(record.columns.values()))))
    kept = np.ones(len(samples), dtype=bool)
    for cut in (cut for cut in excluded if cut.file == file):
        first, last = cut.start / record.sample_time - _ROUNDING, cut.end / record.sample_time + _ROUNDING
        if first > samples[-1]:
            end = samples[-1] * record.sample_time
            raise InputError(f"--exclude begins at {cut.start:g} s, but {record.name} ends after {end:g} s")
        kept &= (samples < first) | (samples > last)
    return kept


def a_sample_later(dv: Array) -> Array:
    """A DV acts from its own row on, so it first shows in the next."""
    return np.append(dv[0], dv[:-1])


def held(values: Array) -> Array:
    """Fill each gap with the value before it, or at the start with the one after."""
    known = np.isfinite(values)
    latest = np.maximum.accumulate(np.where(known, np.arange(len(values)), known.argmax()))
    return np.asarray(values[latest])


def unknown_input(values: Array, split: int) -> Array:
    """The long gaps of an input, except those that it leaves as it entered them."""
    unknown = np.zeros(len(values), dtype=bool)
    for start, end in true_runs(np.isnan(values)):
        closed = start > 0 and end < (split if start < split else len(values))
        unknown[start:end] = end - start > LONGEST_HOLD and not (closed and values[start - 1] == values[end])
    return unknown


def true_runs(mask: Array) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
