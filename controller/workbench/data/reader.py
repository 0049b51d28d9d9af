"""From files, or from arrays, to records."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from controller.settings.errors import InputError
from controller.workbench.data.daylight import find_zone
from controller.workbench.data.grid import on_grid
from controller.workbench.data.layout import find_layout
from controller.workbench.data.options import ReadOptions
from controller.workbench.data.record import Record
from controller.workbench.data.series import collect, from_arrays
from controller.workbench.data.sheet import Sheet, check_size
from controller.workbench.data.text import text_sheets
from controller.workbench.data.workbook import workbook_sheets


def read_record(path: Path, names: Sequence[str], options: ReadOptions) -> Record:
    """The named columns or tags on an even time grid.

    What was repaired or assumed is in the record's notes. What could be read in two ways raises an
    InputError with the row, the cause and the flag that settles it.
    """
    names = list(dict.fromkeys(names))
    if options.timezone:
        find_zone(options.timezone)
    try:
        with open_sheets(path, names, options) as sheets:
            layout = find_layout(sheets, names, options)
            notes = list(layout.sheet.notes)
            if layout.sheet.name and len(sheets) > 1:
                notes.append(f"read from the sheet {layout.sheet.name!r}")
            readings = collect(layout, names, options, notes)
        return on_grid(path.name, readings, options, notes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None


def read_records(
    paths: Sequence[Path], names: Sequence[str], options: ReadOptions, *, one_sample_time: bool = True
) -> list[Record]:
    """One record for each file, brought to the longest of their sample times unless that is not wanted.

    Files of the same name are called by their paths. The same readings twice raise an InputError.
    """
    records: list[Record] = []
    for path in paths:
        record = read_record(path, names, options)
        for earlier, other in zip(paths, records, strict=False):
            if all(
                np.array_equal(record.columns[name], other.columns[name], equal_nan=True) for name in names
            ):
                how = "" if path == earlier else f" (it has the same readings as {earlier})"
                raise InputError(
                    f"{path} is given twice{how}, which would make the estimates look more certain"
                )
        records.append(record)
    longest = max((record.sample_time for record in records), default=0.0)
    for at, path in enumerate(paths):
        if one_sample_time and records[at].sample_time <= longest * (1 - 1e-4):
            records[at] = read_record(path, names, replace(options, sample_time=longest))
        if sum(other.name == path.name for other in paths) > 1:
            records[at] = replace(records[at], name=str(path))
    return records


def record_from_arrays(
    name: str, times: ArrayLike | None, columns: Mapping[str, ArrayLike], options: ReadOptions
) -> Record:
    """Readings in memory, treated as a file's are once it is parsed. The arrays are not changed.

    `times` are in seconds; without them, the rows are `options.sample_time` apart. NaN is an empty cell.
    """
    try:
        seconds = None if times is None else np.array(times, dtype=float)
        values = {variable: np.array(each, dtype=float) for variable, each in columns.items()}
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: the times and the variables must be numbers ({error})") from None
    if np.asarray(times).dtype.kind in "mM":  # as floats, these would count in their own unit
        raise InputError(f"{name}: give the times in seconds, not as dates or durations")
    notes: list[str] = []
    try:
        return on_grid(name, from_arrays(seconds, values, options, notes), options, notes)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


@contextmanager
def open_sheets(path: Path, names: Sequence[str], options: ReadOptions) -> Iterator[list[Sheet]]:
    """The content tells what kind of file it is; extensions often lie."""
    if not path.exists():
        raise InputError("there is no such file")
    if not path.is_file():
        raise InputError(
            "this is a directory; name its files" if path.is_dir() else "save it to a file first"
        )
    check_size(path.stat().st_size, "it")
    with path.open("rb") as file:
        start = file.read(8)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old .xls workbook, or has a password; save it as plain xlsx or as CSV")
    if start.startswith((b"\x1f\x8b", b"\xfd7zXZ", b"7z\xbc\xaf", b"\x28\xb5\x2f\xfd")):
        raise InputError("this file is compressed; unpack it first")
    if start.startswith(b"PK\x03\x04"):
        with workbook_sheets(path, options.sheet) as sheets:
            yield sheets
    else:
        yield text_sheets(path, names, options.encoding)
