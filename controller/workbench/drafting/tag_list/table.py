"""The rows of a tag list, with cells that know their place and gather their mistakes."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from controller.settings.errors import InputError
from controller.workbench.data import ReadOptions
from controller.workbench.data.messages import quoted, quoted_list
from controller.workbench.data.numbers import mark_shown_by, parse_number
from controller.workbench.data.reader import open_sheets
from controller.workbench.data.sheet import Sheet, cell_at
from controller.workbench.drafting.tag_list.spellings import ROLES, column_of, plain

_MOST_ROWS = 100_000
_SPANS = ("range", "limits")
_NUMBERS = ("range_low", "range_high", "low", "high", "setpoint", "max_move", "scale", "offset")
_NOTHING = ("", "-", "\u2013", "\u2014", "n/a", "N/A")


@dataclass
class Table:
    headings: list[str]
    columns: dict[str, int]  # by meaning
    is_workbook: bool
    rows: list["Row"] = field(default_factory=list)
    mark: str | None = None  # the decimal mark, if it is stated or the cells show it
    notes: list[str] = field(default_factory=list)
    mistakes: list[tuple[int, str]] = field(default_factory=list)  # with the number of the row

    def label(self, column: str) -> str:
        if (index := self.columns.get(column)) is None:
            return f"column {quoted(column.replace('_', ' ').capitalize())} (missing)"
        letters = (chr(64 + index // 26) if index >= 26 else "") + chr(65 + index % 26)
        return f"column {letters} {quoted(self.headings[index])}"


@dataclass
class Row:
    table: Table
    number: int
    cells: list[str]
    is_sound: bool = True

    def complain(self, column: str, text: str) -> None:
        self.is_sound = False
        self.table.mistakes.append((self.number, f"row {self.number}, {self.table.label(column)}: {text}"))

    def raw(self, column: str) -> str:
        index = self.table.columns.get(column)
        cell = "" if index is None else cell_at(self.cells, index).strip()
        return "" if cell in _NOTHING else cell

    def text(self, column: str) -> str:
        cell = self.raw(column)
        # The workbook reader spells 101.5 as 1015e-1.
        is_number = self.table.is_workbook and re.fullmatch(r"-?\d+e-\d+", cell)
        return f"{float(cell):.15g}" if is_number else " ".join(cell.splitlines())

    def choice(self, column: str, meanings: Mapping[str, str]) -> str | None:
        if (cell := self.raw(column)) and plain(cell) not in meanings:
            self.complain(column, f"{quoted(cell)} is none of {', '.join(dict.fromkeys(meanings.values()))}")
        return meanings.get(plain(cell)) if cell else None

    def value(self, column: str, cell: str | None = None) -> float | None:
        if not (cell := self.raw(column) if cell is None else cell):
            return None
        parsed = (
            parse_number(cell, mark)
            for mark in ([self.table.mark] if self.table.mark else ["point", "comma"])
        )
        values = {each[0] for each in parsed if each and each[1] in ("", self.raw("unit"))}
        if len(values) > 1:
            either = " or ".join(f"{value:g}" for value in sorted(values))
            self.complain(column, f"{quoted(cell)} could be {either}; give --tags-decimal point or comma")
        elif not (values and re.search(r"\d", cell) and math.isfinite(*values)):
            how = f" with a decimal {self.table.mark}" if self.table.mark else ""
            self.complain(column, f"{quoted(cell)} is not a number{how}")
        else:
            return values.pop()
        return None

    def integer(self, column: str) -> int | None:
        if (value := self.value(column)) is not None and not value.is_integer():
            self.complain(column, f"{quoted(self.text(column))} is not a whole number")
            return None
        return None if value is None else int(value)

    def span(self, both: str, low: str, high: str) -> tuple[float | None, float | None]:
        """From one cell such as "0 to 100", or from a cell for each end."""
        if not (cell := self.raw(both)):
            return self.value(low), self.value(high)
        if self.raw(low) or self.raw(high):
            self.complain(both, "is also given in the columns for its two ends; keep one of them")
        elif ends := _ends(cell):
            return self.value(both, ends[0]), self.value(both, ends[1])
        else:
            self.complain(both, f"{quoted(cell)} is not two numbers; write as in 0 to 100")
        return None, None


def _ends(cell: str) -> tuple[str, ...]:
    between = r"\.{2,3}|\u2026|to|bis|\u00e0|;|~|,\s|(?<![eE])[-\u2013\u2014]"
    match = len(cell) < 100 and re.fullmatch(rf"\[?(.*?\d)\s*(?:{between})\s*(.+?)\]?", cell)
    return match.groups() if match else ()


def read_table(path: Path, options: ReadOptions) -> Table:
    try:
        with open_sheets(path, (), options) as sheets:
            sheet, start, headings = _find_headings(sheets)
            table = Table(headings, {}, sheet.name is not None)
            for number, cells in sheet.rows():
                if number > _MOST_ROWS:
                    raise InputError(f"it has more than the limit of {_MOST_ROWS} rows; is it a tag list?")
                # Headings come again where lists have been joined.
                if number > start and [cell.strip() for cell in cells] != headings:
                    table.rows.append(Row(table, number, cells))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None
    if sheet.notes and not options.encoding:
        _check_code_page(table)
        table.notes += [f"{note}; if letters look wrong, give --tags-encoding" for note in sheet.notes]
    _name_columns(table, start)
    cells = [row.raw(column) for row in table.rows for column in _NUMBERS]
    cells += [end for row in table.rows for column in _SPANS for end in _ends(row.raw(column))]
    table.mark = options.decimal or mark_shown_by(cells)
    for row in table.rows:
        if sheet.separator and any(map(str.strip, row.cells[len(headings) :])):
            text = f"has more cells than there are headings; put quotes around any {quoted(sheet.separator)}"
            table.mistakes.append((row.number, f"row {row.number}: {text}"))
    return table


def _check_code_page(table: Table) -> None:
    """Windows-1252 was assumed. Other scripts, read as that, give runs of accented letters and signs."""
    for row in table.rows:
        if cell := next(
            (cell for cell in row.cells if re.search(r"[^\0-\x7f]{4}|\ufffd|[\xc2\xc3][\xa1-\xbf]", cell)),
            None,
        ):
            text = f"{quoted(cell)} is neither UTF-8 nor Western text; give --tags-encoding, as in cp1251"
            table.mistakes.append((row.number, f"row {row.number}: {text}"))
            return


def _find_headings(sheets: Sequence[Sheet]) -> tuple[Sheet, int, list[str]]:
    """The row that names the most columns, under any separator and on any sheet."""
    found, failure = [], None
    for sheet in sheets:
        try:
            rows = [({*map(column_of, cells)} - {None}, number, cells) for number, cells in sheet.head[:50]]
        except InputError as error:  # which may come of a wrong separator
            failure = failure or error
            continue
        if rows := [row for row in rows if "name" in row[0] and len(row[0]) > 1]:
            found.append((sheet, *max(rows, key=lambda row: len(row[0]))))
    if not found:
        raise failure or InputError("no row has the headings of a tag list, such as Name, Role and Range")
    if len(names := [each[0].name for each in found if each[0].name and "role" in each[1]]) > 1:
        raise InputError(f"the sheets {quoted_list(names)} all hold tags; choose one with --tags-sheet")
    sheet, _, number, cells = max(found, key=lambda each: len(each[1]))
    return sheet, number, cells


def _name_columns(table: Table, number: int) -> None:
    meanings = [column_of(heading) for heading in table.headings]
    for index, meaning in enumerate(meanings):
        cells = {plain(cell_at(row.cells, index)) for row in table.rows}
        if meaning == "type" and "role" not in meanings and cells <= ROLES.keys():
            meaning = "role"
        if meaning and table.columns.setdefault(meaning, index) != index:
            text = f"{quoted(table.headings[index])} means the same; rename the one that is not to be used"
            Row(table, number, []).complain(meaning, text)
    if "role" not in table.columns:
        Row(table, number, []).complain("role", "add it, with CV, MV or DV for each tag that is to be used")
    if "offset" in table.columns and "scale" not in table.columns:
        text = "could be part of the address or of the value; add a Scale column, or rename it"
        Row(table, number, []).complain("offset", text)
    if unused := [
        heading for heading, meaning in zip(table.headings, meanings, strict=True) if heading and not meaning
    ]:
        table.notes.append(f"columns that are not used: {quoted_list(unused)}")
