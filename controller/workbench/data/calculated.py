"""Records in which a calculated variable that has no column is worked out from those of its inputs."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from controller.core.arrays import Array
from controller.settings.calculated import Calculations, calculate, calculations, sources
from controller.settings.errors import InputError
from controller.settings.schema import Config
from controller.workbench.data.names import MissingError
from controller.workbench.data.options import ReadOptions
from controller.workbench.data.reader import read_record, read_records
from controller.workbench.data.record import Record


def read_variables(
    paths: Sequence[Path], names: Sequence[str], options: ReadOptions, config: Config | None
) -> list[Record]:
    """As `read_records`, with the configuration's expressions for the columns that a file lacks."""
    return read_records(paths, names, options, read=partial(_read, config) if config else read_record)


def _read(config: Config, path: Path, names: Sequence[str], options: ReadOptions) -> Record:
    calculated = calculations(config)
    absent: set[str] = set()
    while True:
        columns = _columns(calculated, names, absent)
        # An MV is a step, and an input of a DV is resampled as that DV would have been.
        held = {*_columns(calculated, list(options.held), absent), *(config.mv.keys() & columns)} - {*names}
        try:
            record = read_record(path, columns, replace(options, held={*options.held, *held}))
        except MissingError as error:
            if more := (calculated.keys() & error.names) - absent:
                absent |= more
                continue
            for name in names:
                if name in absent and error.names[0] in sources(calculated, name):
                    raise InputError(f"{error} (it is needed to calculate {name})") from None
            raise
        return add_calculated(record, names, config)


def _columns(calculated: Calculations, names: Sequence[str], absent: Collection[str]) -> list[str]:
    """`names`, with each absent one replaced by its inputs."""
    found = dict.fromkeys(names)
    for name in reversed(list(calculated)):
        if name in absent and name in found:
            found |= dict.fromkeys(calculated[name].inputs)
    return [name for name in found if name not in absent]


def add_calculated(record: Record, names: Sequence[str], config: Config) -> Record:
    """The record of just `names`. It must hold each of them, or what that one is calculated from."""
    calculated = calculations(config)
    columns, stored, notes = dict(record.columns), dict(record.stored), list(record.notes)
    absent = calculated.keys() - columns.keys()
    if lacking := [name for name in _columns(calculated, names, absent) if name not in columns]:
        raise InputError(f"{record.name}: there is no column {lacking[0]!r}")
    unread = {name: each for name, each in calculated.items() if name in absent}
    needed = {each for name in names for each in (name, *sources(unread, name))}
    for name, expression in unread.items():
        if name not in needed:
            continue
        inputs = expression.inputs
        rows = zip(*(_believed(config, each, columns[each]).tolist() for each in inputs), strict=True)
        results = [calculate(expression, dict(zip(inputs, row, strict=True)), {})[0] for row in rows]
        columns[name] = _believed(config, name, np.array(results, dtype=float))
        if (gaps := int(np.isnan(columns[name]).sum())) == len(results):
            raise InputError(f"{record.name}: the expression of {name} has no valid result in any sample")
        lost = f", with no valid result in {gaps} samples" if gaps else ""
        notes.append(f"{name} is calculated from {', '.join(inputs)}{lost}")
        if all(each in stored for each in inputs):
            stored[name] = np.any([stored[each] for each in inputs], axis=0)
    return replace(
        record,
        columns={name: columns[name] for name in names},
        stored={name: stored[name] for name in names if name in stored},
        notes=tuple(notes),
    )


def _believed(config: Config, name: str, column: Array) -> Array:
    """With gaps where it is outside a stated `valid`."""
    sensor = config.sensors.get(name)
    low, high = (sensor and sensor.valid) or (-math.inf, math.inf)
    return np.where((low <= column) & (column <= high), column, np.nan)
