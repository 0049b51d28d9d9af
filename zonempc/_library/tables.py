"""Data frames and mappings of arrays. They go through a file, so that they are read just as files are."""

import csv
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from controller.settings.errors import InputError


def sources_of(data: Any) -> list[Any]:
    sources = list(data) if isinstance(data, list | tuple) else [data]
    if not sources:
        raise InputError("no data are given")
    return sources


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def columns_of(table: Any) -> dict[str, Any]:
    """An index of times, or one with a name, comes first as a column."""
    if isinstance(table, Mapping):
        return {str(name): values for name, values in table.items()}
    if not (hasattr(table, "columns") and hasattr(table, "index")):
        raise TypeError(f"data are paths, pandas frames or mappings of arrays, not a {type(table).__name__}")
    if twice := [name for name in table.columns if list(table.columns).count(name) > 1]:
        raise InputError(f"the frame has more than one column called {twice[0]!r}")
    columns, index = {str(name): table[name] for name in table.columns}, table.index
    if index.name is not None or index.dtype.kind in "mM":
        return {str(index.name or "time"): index} | columns
    return columns


def _cells(name: str, values: Any) -> tuple[str, list[Any]]:
    array = np.asarray(values)
    if array.ndim != 1:
        raise InputError(f"{name} must have one value for each row, but has the shape {array.shape}")
    if array.dtype.kind == "m":
        name, array = "time_s", array / np.timedelta64(1, "s")
    if array.dtype.kind == "M":
        return name, ["" if each == "NaT" else each for each in np.datetime_as_string(array, "us")]
    if array.dtype.kind == "b":
        array = array.astype(int)
    return name, ["" if str(each) in ("nan", "None", "NaT", "<NA>") else each for each in array.tolist()]


@contextmanager
def as_files(sources: list[Any]) -> Iterator[list[Path]]:
    """A refusal then names the table and not its file."""
    with TemporaryDirectory() as folder:
        paths = []
        for number, source in enumerate(sources, 1):
            paths.append(Path(source) if is_path(source) else Path(folder, f"table {number}"))
            if not is_path(source):
                _write(paths[-1], dict(_cells(*each) for each in columns_of(source).items()))
        try:
            yield paths
        except InputError as error:
            raise InputError(str(error).replace(folder + os.sep, "")) from None


def _write(path: Path, columns: Mapping[str, list[Any]]) -> None:
    if len({len(each) for each in columns.values()}) > 1:
        lengths = ", ".join(f"{name} {len(each)}" for name, each in columns.items())
        raise InputError(f"the columns differ in length: {lengths}")
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([columns, *zip(*columns.values(), strict=True)])


def as_keywords(text: str) -> str:
    """A message's flags as a function's arguments: --sample-time becomes sample_time=."""
    return re.sub(r"(?<![\w-])--([a-z]+(?:-[a-z]+)*)", lambda flag: flag[1].replace("-", "_") + "=", text)
