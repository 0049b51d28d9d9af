"""Delimited text: its encoding, its separator and its rows."""

import codecs
import csv
import re
from collections.abc import Generator, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from controller.settings.errors import InputError
from controller.workbench.data.names import folded
from controller.workbench.data.sheet import Row, Sheet

_BLOCK = 1 << 20
_LONGEST_LINE = 1 << 22
_MARKS = (  # UTF-32 first: its little-endian mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = (
    *(f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 874, 932, 936, 949, 950)),
    *("cp850", "cp866", "mac-roman", "utf-8"),
)
_SEPARATORS = "\t;|, "  # a comma may be a decimal mark and a space part of a date, so these come last


def text_sheets(path: Path, names: Sequence[str], encoding: str | None) -> list[Sheet]:
    """The file split at each separator that it may have, the likeliest first."""
    encoding = encoding or _encoding(path, names)
    try:
        with path.open(encoding=encoding, errors="replace") as file:
            start = file.read(1 << 16).lstrip("\ufeff").rstrip("\0")
    except (LookupError, UnicodeError):
        raise InputError(f"cannot read it with --encoding {encoding}; try utf-8, utf-16 or cp1252") from None
    if len(re.findall(r"[\0-\x08\x0e-\x19]", start)) > len(start) / 50:
        raise InputError("this is a binary file; export the data as CSV, TSV or xlsx")
    if re.match(r"\s*(<\?xml|<!doctype|<html|<table|\{\s*\"|\[\s*[{\[])", start, re.IGNORECASE):
        raise InputError("this is HTML, XML or JSON; export the data as CSV, TSV or xlsx")

    lines = [re.sub(r'"[^"]*"', "x", line) for line in start.splitlines() if line.strip()]
    if declared := re.match(r'"?sep=(.)', start, re.IGNORECASE):
        separators = [declared[1]]
    else:
        separators = sorted(
            _SEPARATORS, key=lambda mark: 2 * sum(mark in line for line in lines) < len(lines)
        )
    notes = (f"not UTF-8: read as {encoding}",) if encoding in _CODE_PAGES[:-1] else ()
    return [Sheet(partial(_rows, path, encoding, mark), separator=mark, notes=notes) for mark in separators]


def _encoding(path: Path, names: Sequence[str]) -> str:
    with path.open("rb") as file:
        start = file.read(4096)
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    with suppress(UnicodeDecodeError):
        for _ in _blocks(path, "utf-8", "strict"):
            pass
        return "utf-8"
    # Numbers are the same in every code page, so the right one is one that spells the names.
    telling = {folded(name) for name in names if not name.isascii()}
    for page in _CODE_PAGES:
        missing = telling
        for block in map(folded, _blocks(path, page, "replace")):
            if not (missing := {name for name in missing if name not in block}):
                return page
    return _CODE_PAGES[0]


def _blocks(path: Path, encoding: str, errors: str) -> Iterator[str]:
    with path.open(encoding=encoding, errors=errors) as file:
        while block := file.read(_BLOCK):
            yield block + file.readline(_BLOCK)


def _rows(path: Path, encoding: str, separator: str) -> Generator[Row, None, None]:
    ended = False

    def lines() -> Iterator[str]:
        nonlocal ended
        while line := file.readline(_LONGEST_LINE):
            if len(line) == _LONGEST_LINE:
                raise csv.Error("the line has no end")
            # Left by joined files, by a power cut and by DOS.
            line = line.replace("\ufeff", "").replace("\0", "").replace("\x1a", "")
            yield line.replace("\t", " ").strip() if separator == " " else line
        ended = True

    with path.open(encoding=encoding, errors="replace") as file:
        reader = csv.reader(lines(), delimiter=separator, skipinitialspace=True)
        number = 1
        try:
            for cells in reader:
                if ended:
                    raise csv.Error("it runs to the end of the file")
                if any(map(str.strip, cells)):
                    yield number, cells
                number = reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"row {number} cannot be split ({error}); is a quote left open?") from None
