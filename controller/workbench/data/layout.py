"""Which row has the headings, where the data starts, and what each column is for."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

from controller.settings.errors import InputError
from controller.workbench.data.headings import QUALITY, find_header, headings_at, is_data, wide_table
from controller.workbench.data.messages import quoted, quoted_list
from controller.workbench.data.names import locate, loosest, matches, squeezed
from controller.workbench.data.numbers import is_number, means_no_value, parse_number
from controller.workbench.data.options import ReadOptions
from controller.workbench.data.positions import are_positions, numbered_table, rising_column
from controller.workbench.data.selection import key_columns
from controller.workbench.data.sheet import SAMPLE_ROWS, Row, Sheet, cell_at
from controller.workbench.data.stamps import parse_stamp
from controller.workbench.data.time_headings import TimeSource, find_time, other_times, own_time

_TAG = re.compile(
    r"(tag|point|item|var|variable|signal|channel|sensor|parameter|node|metric|field)(name|id|path|index)?"
    r"|name|messstelle"
)
_VALUE = re.compile(r"(var|tag|num|numeric|float|raw)?(value|val)|reading|wert|messwert|valeur|valor|valore")


@dataclass(frozen=True)
class Variable:
    """The columns of one variable; in the long form, those that all the variables share."""

    value: int
    time: TimeSource | None
    quality: int | None = None


@dataclass(frozen=True)
class Layout:
    sheet: Sheet
    headings: list[str]
    first_row: int  # the number of the first row of data
    wide: dict[str, Variable] = field(default_factory=dict)
    long: tuple[int, Variable] | None = None  # with the column of tags
    untimed: tuple[int, ...] = ()  # rows above the first that hold readings but no time
    other_times: tuple[TimeSource, ...] = ()  # to check the variables' one time against
    keys: tuple[int, ...] = ()  # columns that may tell series apart

    @property
    def variables(self) -> list[Variable]:
        return [self.long[1]] if self.long else list(self.wide.values())

    @property
    def used(self) -> set[int]:
        """The columns that the readings come from."""
        used = {self.long[0]} if self.long else set()
        for each in self.variables:
            used |= {each.value, *(each.time.columns if each.time else ())}
            used |= set() if each.quality is None else {each.quality}
        return used


def find_layout(sheets: Sequence[Sheet], names: Sequence[str], options: ReadOptions) -> Layout:
    """Of the first separator, or the only sheet, that shows the names."""
    if are_positions(names) and (layout := _by_position(sheets, names, options)):
        return layout
    wanted = set(map(loosest, names))
    holding: list[tuple[Sheet, int, int | None]] = []
    nearest: tuple[int, list[str]] | None = None
    are_numbers = all(map(is_number, names))
    for sheet in sheets:
        if not sheet.head:
            continue
        counts = [len(wanted.intersection(map(loosest, cells))) for _, cells in sheet.head]
        header = find_header(sheet.head, counts)
        by_chance = len(wanted) == 1 or (are_numbers and _has_tag_heading(sheet.head))
        if max(counts) == len(wanted) and not (by_chance and _long_form(sheet.head, wanted)):
            holding.append((sheet, header, None))
        elif long := _long_form(sheet.head, wanted):
            holding.append((sheet, *long))
        elif nearest is None or max(counts) > nearest[0]:
            nearest = max(counts), headings_at(sheet, header)
        if holding and sheet.name is None:
            break
    if len(holding) > 1:
        raise _which_sheet([sheet for sheet, *_ in holding])
    if not holding:
        if nearest is None:
            raise InputError("it is empty")
        if all(is_data(cell) for cell in nearest[1] if cell):
            raise InputError(
                "it has no row of column names; add one above the data, or give the columns by position, "
                f"from 1 to {len(nearest[1])}"
            )
        locate(names, nearest[1], "column")
        raise InputError(f"no row holds all of {quoted_list(names)}")
    sheet, header, tag = holding[0]
    if tag is not None:
        return _long(sheet, header, tag, options)
    headings, body = wide_table(sheet, header, names)
    return _wide(sheet, headings, body, locate(names, headings, "column"), options)


def _which_sheet(sheets: list[Sheet]) -> InputError:
    titles = quoted_list(str(sheet.name) for sheet in sheets)
    return InputError(f"the sheets {titles} could each hold the data; choose one with --sheet")


def _by_position(sheets: Sequence[Sheet], names: Sequence[str], options: ReadOptions) -> Layout | None:
    """None if the names, though numbers, are the file's own headings or tags."""
    if any(_has_tag_heading(sheet.head) for sheet in sheets):
        return None
    tables = [(sheet, table) for sheet in sheets if (table := numbered_table(sheet, names))]
    if not tables:
        return None
    if len(tables) > 1 and tables[0][0].name:
        raise _which_sheet([sheet for sheet, _ in tables])
    sheet, (_, headings, body) = max(tables, key=lambda each: each[1][0])
    return _wide(sheet, headings, body, {name: int(name) - 1 for name in names}, options)


def _has_tag_heading(head: list[Row]) -> bool:
    rows = (list(map(loosest, cells)) for _, cells in head[:SAMPLE_ROWS])
    return any(any(map(_TAG.fullmatch, spelt)) and any(map(_VALUE.fullmatch, spelt)) for spelt in rows)


def _long_form(head: list[Row], wanted: set[str]) -> tuple[int, int] | None:
    """The row of headings, -1 if there is none, and the column of tags."""
    for at, (_, cells) in enumerate(head[:SAMPLE_ROWS]):
        spelt = list(map(loosest, cells))
        if sum(map(bool, cells)) > 2 and any(map(_VALUE.fullmatch, spelt)):
            tags = [column for column, text in enumerate(spelt) if _TAG.fullmatch(text)]
            holding = [
                c
                for c in range(len(cells))
                if any(loosest(cell_at(r, c)) in wanted for _, r in head[at + 1 :])
            ]
            if holding or tags:
                return at, ([column for column in holding if column in tags] or holding or tags)[0]
    for at, (_, cells) in enumerate(head):
        for column, cell in enumerate(cells):
            if loosest(cell) in wanted and sum(map(is_data, cells)) >= 2:
                if sum(cell_at(later, column) == cell for _, later in head[at:]) < 3:
                    continue
                while at >= 0 and any(map(is_data, head[at][1])):
                    at -= 1
                return at, column
    return None


def _columns(body: list[Row], width: int) -> list[list[str]]:
    return [[cell_at(cells, at) for _, cells in body[:SAMPLE_ROWS]] for at in range(width)]


def _wide(
    sheet: Sheet, headings: list[str], body: list[Row], places: dict[str, int], options: ReadOptions
) -> Layout:
    below = _columns(body, len(headings))
    shared = find_time(headings, below, places.values(), options)
    if not (shared or options.time_column) and headings == [str(at + 1) for at in range(len(headings))]:
        shared = rising_column(below, places.values(), options)
    spelt = list(map(squeezed, headings))

    def beside(name: str, *words: str) -> int | None:
        found = [at for word in words for join in " .#" for at in matches(name + join + word, headings)]
        return next((at for at in found if at not in places.values()), None)

    variables = {}
    for name, at in places.items():
        time, quality = shared, beside(name, "quality")
        own = beside(name, "time", "timestamp")
        if own is not None and shared and not parse_stamp(below[own][-1]):
            own = None  # a duration, as in "batch time"
        if own is None and shared and len(shared.columns) == 1:
            # Some trend tools repeat the time before every variable.
            own = max((left for left in range(at) if spelt[left] == spelt[shared.columns[0]]), default=None)
            own = None if own == shared.columns[0] else own
        if own is not None and not options.time_column:
            time = own_time(own, headings[own], below[own], options)
        if quality is None and spelt.count("quality") > 1 and cell_at(spelt, at + 1) == "quality":
            quality = at + 1
        if quality is None and re.fullmatch(r"sts\d+", cell_at(spelt, at + 1)):  # FactoryTalk
            quality = at + 1
        variables[name] = Variable(at, time, quality)
    if len({each.time is None for each in variables.values()}) > 1:
        raise InputError("only some of the variables have a time column; give --time-column")
    first = _first_row(body, list(variables.values()))
    layout = Layout(sheet, headings, first, wide=variables, untimed=_untimed(body, first, places.values()))
    return _with_spare_columns(layout, below, options)


def _long(sheet: Sheet, header: int, tag: int, options: ReadOptions) -> Layout:
    body = sheet.head[header + 1 :]
    unnamed = [f"column {at + 1}" for at in range(len(body[0][1]))] if body else []
    headings = headings_at(sheet, header) if header >= 0 else unnamed
    headings = headings if len(headings) > 2 else unnamed  # that was a title
    spelt, below = list(map(loosest, headings)), _columns(body, len(headings))
    quality = next((at for at, text in enumerate(spelt) if QUALITY.fullmatch(text)), None)
    values = [at for at, text in enumerate(spelt) if _VALUE.fullmatch(text)][:1]
    time = find_time(headings, below, [tag, *values], options)
    if time is None:
        raise InputError(
            f"it lists tags and values, but no time; give --time-column, one of {quoted_list(headings)}"
        )
    parts = [each.columns[0] for each in other_times(time, headings, below, [tag, *values], options)]
    others = [at for at in range(len(headings)) if at not in (tag, quality, *time.columns, *parts)]
    values = values or [at for at in others if any(map(is_number, below[at]))]
    if len(values) != 1:
        raise InputError(f"which of {quoted_list(headings)} holds the readings is not clear; head it 'value'")
    variable = Variable(values[0], time, quality)
    first = _first_row(body, [variable])
    layout = Layout(sheet, headings, first, long=(tag, variable), untimed=_untimed(body, first, values))
    return _with_spare_columns(layout, below, options)


def _with_spare_columns(layout: Layout, below: list[list[str]], options: ReadOptions) -> Layout:
    """Columns that were not asked for may still show that the time is wrong, or that series are mixed."""
    time, *own_times = {each.time for each in layout.variables}
    others = other_times(time, layout.headings, below, layout.used, options) if time and not own_times else ()
    used = layout.used | {at for each in others for at in each.columns}
    return replace(
        layout, other_times=others, keys=key_columns(layout.headings, below, used, bool(layout.long))
    )


def _untimed(body: list[Row], first: int, columns: Collection[int]) -> tuple[int, ...]:
    return tuple(
        number
        for number, cells in body
        if number < first and all(is_number(cell_at(cells, at)) for at in columns)
    )


def _first_row(body: list[Row], variables: list[Variable]) -> int:
    """Passes over rows of units and descriptions."""
    times = [each.time for each in variables if each.time]
    for number, cells in body:
        if times:
            found = [(time, cell_at(cells, time.columns[-1])) for time in times]
            if any(is_number(cell) if time.numeric else parse_stamp(cell) for time, cell in found):
                return number
        elif (filled := [cell for each in variables if (cell := cell_at(cells, each.value))]) and all(
            parse_number(cell, "point") or parse_number(cell, "comma") or means_no_value(cell)
            for cell in filled
        ):
            return number
    for number, cells in body:
        if not any(is_number(cell_at(cells, each.value)) for each in variables):
            continue
        if not times:
            return number
        raise InputError(
            f"row {number}: {quoted(cell_at(cells, times[0].columns[-1]))} in {times[0].name} is not a time; "
            "write it as in 2031-05-17 08:30:00, or give --time-column (none counts the rows)"
        )
    raise InputError("it has no rows of data below the column names")
