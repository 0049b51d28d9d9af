"""From a file to a record."""

import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from controller.identification.files.options import ReadOptions
from controller.identification.record import Record
from controller.settings.errors import InputError


def read_record(path: Path, names: Sequence[str], options: ReadOptions) -> Record:
    with path.open(newline="", encoding="utf-8") as file:
        header, *rows = filter(None, csv.reader(file))
    if missing := [name for name in names if name not in header]:
        raise InputError(f"{path} has no column {missing[0]!r}")
    columns = {name: np.array([float(row[header.index(name)] or "nan") for row in rows]) for name in names}
    step = float(rows[1][0]) - float(rows[0][0]) if header[0].startswith("time") else options.sample_time
    if step is None:
        raise InputError(f"{path} has no time column; give --sample-time")
    return Record(path.name, step, columns, np.arange(len(rows)), step * np.arange(len(rows)))
