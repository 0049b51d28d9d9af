"""One pass over the rows, a batch at a time, that keeps numbers and lets the text go."""

import re
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from itertools import islice

import numpy as np

from controller.core.arrays import Array
from controller.settings.errors import InputError
from controller.workbench.data.headings import as_headings, new_order
from controller.workbench.data.layout import Layout
from controller.workbench.data.messages import which_rows
from controller.workbench.data.names import loosest
from controller.workbench.data.numbers import NumberColumn, is_number, mark_shown_by, means_no_value
from controller.workbench.data.options import ReadOptions
from controller.workbench.data.quality import Labels
from controller.workbench.data.selection import Key
from controller.workbench.data.sheet import Row, cell_at
from controller.workbench.data.stamps import parse_stamp
from controller.workbench.data.time_check import Clock, agreed_time
from controller.workbench.data.time_headings import TimeSource
from controller.workbench.data.times import NumericTimes, WrittenTimes

_BATCH_CELLS = 50_000
_NOT_DATA = re.compile(
    r"(#(?![A-Z#/0]{3})|//|(grand )?total\b|(sum|average|avg|mean|min|minimum|max|maximum|count)\W*$)",
    re.IGNORECASE,
)


class Scan:
    """The columns that the layout uses."""

    def __init__(self, layout: Layout, names: Sequence[str], options: ReadOptions, notes: list[str]) -> None:
        self._layout, self._options, self._notes = layout, options, notes
        self._wanted = set(map(loosest, names))
        self.tags = Labels()
        self.qualities = {each.quality: Labels() for each in layout.variables if each.quality is not None}
        # By name; in the long form, by tag.
        self._values = {name: NumberColumn(name, options.decimal) for name in layout.wide}
        self._times = {
            source: (NumericTimes if source.numeric else WrittenTimes)(source, options)
            for source in (*(each.time for each in layout.variables), *layout.other_times)
            if source
        }
        self._keys = {at: Labels() for at in layout.keys}
        numbers = []
        with closing(layout.sheet.rows()) as every_row:
            rows = self._data_rows(every_row)
            while batch := list(islice(rows, max(100, _BATCH_CELLS // len(layout.headings)))):
                own, cells = zip(*batch, strict=True)
                numbers.append(np.array(own))
                self._add(own, list(zip(*cells, strict=True)))
        if not numbers:
            raise InputError("it has no rows of data below the column names")
        self.rows: Array = np.concatenate(numbers)
        self.tag_codes: Array = self.tags.codes if layout.long else np.zeros(len(self.rows), np.int8)

        shown = {column.mark_shown for column in self._values.values()} - {None}
        head = (
            cell for number, cells in layout.sheet.head[:100] if number >= layout.first_row for cell in cells
        )
        self._mark = shown.pop() if len(shown) == 1 else mark_shown_by(head)

    def values(self, key: str) -> tuple[Array, Array]:
        """The numbers of a column or a tag, and which of its cells were blank."""
        column = self._values.pop(key)
        return column.finish(self._mark, self._layout.sheet.separator, self._notes), column.blank

    @property
    def keys(self) -> list[Key]:
        return [
            Key(self._layout.headings[at], list(each.texts), each.codes) for at, each in self._keys.items()
        ]

    def seconds(self, source: TimeSource) -> Array:
        first, others = self._clock(source), []
        for other in self._layout.other_times:
            with suppress(InputError):
                others += [self._clock(other)] if other in self._times else []
        return agreed_time(first, others, self.rows, self.tag_codes, self._notes)

    def _clock(self, source: TimeSource) -> Clock:
        times = self._times.pop(source)
        if isinstance(times, WrittenTimes):
            return times.clock(self.rows, self.tag_codes, guess=bool(self._layout.other_times))
        # Words among the times are told of with the rows that they cost.
        parts = [column.finish(self._mark, self._layout.sheet.separator, []) for column in times.columns]
        return times.clock(np.sum(parts, axis=0), self.rows, self.tag_codes)

    def _in_one_order(self, rows: Iterator[Row], skipped: list[int]) -> Iterator[Row]:
        """The rows of data without repeated headings, below which the columns may have changed places."""
        layout = self._layout
        marker, used = layout.headings[layout.variables[0].value], layout.used
        same = order = list(range(len(layout.headings)))
        named, moved = bool(marker) and not is_number(marker), False
        for number, cells in rows:
            if number < layout.first_row:
                continue
            if named and marker in cells:
                headings = as_headings([cell.strip() for cell in cells], layout.sheet.separator)
                if found := new_order(layout.headings, used, (number, headings)):
                    order, moved = found, found != same
                    skipped.append(number)
                    continue
            yield number, [cell_at(cells, at) if at >= 0 else "" for at in order] if moved else cells

    def _data_rows(self, rows: Iterator[Row]) -> Iterator[Row]:
        """Each as wide as the headings; without comments, totals, and titles repeated on every page."""
        layout, width = self._layout, len(self._layout.headings)
        above = {_content(cells) for number, cells in layout.sheet.head if number < layout.first_row}
        starts = {cells[0] for number, cells in layout.sheet.head if number < layout.first_row}
        firsts = [cells[0] for number, cells in layout.sheet.head if number >= layout.first_row]
        # Where the first column holds labels, "max" or "#1" may be one of them.
        labelled = not layout.long and 2 * sum(bool(cell) and _is_remark(cell) for cell in firsts) > len(
            firsts
        )
        full = max(len(cells) for number, cells in layout.sheet.head if number == layout.first_row)
        skipped: list[int] = []
        short = []
        for number, cells in self._in_one_order(rows, skipped):
            first = cells[0].strip()
            remark = (" " in first or first[:2] == "//") and not any(cells[1:]) and _is_remark(first)
            if (
                remark
                or (first in starts and _content(cells) in above)
                or (not labelled and _NOT_DATA.match(first) and loosest(first) not in self._wanted)
            ):
                skipped.append(number)
                continue
            if len(cells) > width:
                if any(map(str.strip, cells[width:])) and layout.sheet.separator:
                    raise InputError(
                        f"row {number} has more cells than the {width} column names; "
                        "put quotes round any cell that holds the separator, or name every column"
                    )
                del cells[width:]
            elif len(cells) < width:
                if layout.sheet.separator and len(cells) < full:
                    short.append(number)
                cells += [""] * (width - len(cells))
            yield number, cells
        if skipped:
            self._notes.append(f"skipped as comments, totals or repeated headings: {which_rows(skipped)}")
        if short:
            self._notes.append(f"too few cells, so the last columns are taken as empty: {which_rows(short)}")

    def _add(self, rows: Sequence[int], columns: list[Sequence[str]]) -> None:
        for source, times in list(self._times.items()):
            try:
                times.add([columns[at] for at in source.columns], rows)
            except InputError:
                if source not in self._layout.other_times:
                    raise
                del self._times[source]  # it was not asked for, so it may be as untidy as it likes
        for at, key in list(self._keys.items()):
            key.add(columns[at])
            if len(key.texts) > max(1000, rows[-1] / 2):  # a row's own number or comment
                del self._keys[at]
        for at, quality in self.qualities.items():
            quality.add(columns[at])
        for name, variable in self._layout.wide.items():
            self._values[name].add(columns[variable.value], rows)
        if self._layout.long:
            tag_column, variable = self._layout.long
            codes, cells = self.tags.add(columns[tag_column]), columns[variable.value]
            for tag in {cell.strip() for cell in set(columns[tag_column])}:
                if loosest(tag) in self._wanted:
                    own = np.flatnonzero(codes == self.tags.texts[tag]).tolist()
                    column = self._values.setdefault(tag, NumberColumn(tag, self._options.decimal))
                    column.add([cells[at] for at in own], [rows[at] for at in own])


def _content(cells: list[str]) -> tuple[str, ...]:
    return tuple(filter(None, map(str.strip, cells)))


def _is_remark(cell: str) -> bool:
    """Whether a cell is prose, such as "End of report"."""
    return cell.startswith("#") or not (parse_stamp(cell) or means_no_value(cell) or is_number(cell))
