"""The row of column names: where it is, and what it means when it comes more than once."""

import re
from collections.abc import Collection
from itertools import pairwise

from controller.settings.errors import InputError
from controller.workbench.data.names import loosest
from controller.workbench.data.numbers import is_number
from controller.workbench.data.sheet import SAMPLE_ROWS, Row, Sheet, cell_at
from controller.workbench.data.stamps import parse_stamp
from controller.workbench.data.time_headings import speaks_of_time

QUALITY = re.compile(r"(opc|data)?(quality|qualität|status|validity)(code|flag|text)?")
_MOST_PROPERTIES = 8  # rows such as "Span, 100, 250" between two rows of names


def is_data(cell: str) -> bool:
    return is_number(cell) or parse_stamp(cell) is not None


def find_header(head: list[Row], counts: list[int]) -> int:
    """The last row with most of the names that is not a repeat among the data; a title may list them too."""
    if not (most := max(counts)):
        widths = [sum(map(bool, cells)) for _, cells in head[:SAMPLE_ROWS]]
        return next(at for at, width in enumerate(widths) if 2 * width > max(widths))
    best = [at for at, count in enumerate(counts) if count == most]
    for at, following in pairwise(best):
        between = [cells for _, cells in head[at + 1 : following] if sum(map(is_data, cells)) >= most]
        labels = {cells[0] for cells in between if cells[0] and not is_data(cells[0])}
        if len(between) > min(len(labels), _MOST_PROPERTIES):
            return at
    return best[-1]


def as_headings(cells: list[str], separator: str | None) -> list[str]:
    """Without the comment sign that NumPy and others put before them."""
    if separator == " " and cells[0] in ("#", "%"):
        cells = cells[1:]
    headings = [
        re.sub(r"^[#%]\s*", "", cell) if at == 0 and cell != "#" else cell for at, cell in enumerate(cells)
    ]
    while headings and not headings[-1]:
        headings.pop()
    return headings


def headings_at(sheet: Sheet, header: int) -> list[str]:
    return as_headings(sheet.head[header][1], sheet.separator)


def wide_table(sheet: Sheet, header: int, names: Collection[str]) -> tuple[list[str], list[Row]]:
    """The headings and the rows below them. Rows that repeat the names each give what the others lack."""
    headings, body = headings_at(sheet, header), sheet.head[header + 1 :]
    wanted = set(map(loosest, names))
    named = {at: loosest(text) for at, text in enumerate(headings) if loosest(text) in wanted}
    top = header
    for above in reversed(range(header)):
        other = headings_at(sheet, above)
        if named and all(loosest(cell_at(other, at)) == text for at, text in named.items()):
            top = above
            headings = [
                headings[at] if at in named else _fuller(cell_at(headings, at), cell_at(other, at))
                for at in range(max(len(headings), len(other)))
            ]
    units = [
        (number, cells)
        for number, cells in sheet.head[top + 1 : header]
        if not any(is_data(cell) or loosest(cell) in wanted for cell in cells)
    ]
    return _with_qualities(headings, body[0][1] if body else []), units + body


def _fuller(lower: str, upper: str) -> str:
    if speaks_of_time(upper) and not (speaks_of_time(lower) and len(lower) >= len(upper)):
        return upper
    return upper if not lower or QUALITY.fullmatch(loosest(upper)) else lower


def _with_qualities(headings: list[str], below: list[str]) -> list[str]:
    """One name may stand over two columns, which the next row calls value and quality."""
    headings = list(headings)
    for at, cell in enumerate(below[1 : len(headings) + 1], 1):
        name = headings[at - 1]
        if name and cell_at(headings, at) in ("", name) and loosest(cell) == "quality":
            headings[at : at + 1] = [f"{name} quality"]
    return headings


def new_order(headings: list[str], used: Collection[int], row: Row) -> list[int] | None:
    """Where each column stands below this row, if it is a row of headings; -1 for one that is gone.

    Exports that were joined into one file need not list their columns in one order.
    """
    number, cells = row
    needed = {at: headings[at] for at in used if headings[at]}
    if not set(needed.values()) <= set(cells):
        return None
    if all(cell_at(cells, at) == text for at, text in needed.items()) and len(cells) == len(headings):
        return list(range(len(headings)))
    if any(cells.count(text) > 1 and cell_at(cells, at) != text for at, text in needed.items()) or (
        len(set(needed.values())) < len(needed) and any(cell_at(cells, at) != needed[at] for at in needed)
    ):
        raise InputError(f"row {number} names the columns in another order; put each part in its own file")
    return [
        at if cell_at(cells, at) == text or not text else cells.index(text) if text in cells else -1
        for at, text in enumerate(headings)
    ]
