"""From scanned columns to each variable's own readings, in the order of time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from controller.core.arrays import Array
from controller.settings.errors import InputError
from controller.workbench.data.layout import Layout, Variable
from controller.workbench.data.messages import quoted, quoted_list, which_rows
from controller.workbench.data.names import folded, locate, loosest
from controller.workbench.data.numbers import placeholders
from controller.workbench.data.options import ReadOptions
from controller.workbench.data.order import first_of_each, in_order, last_of_each, opens_with_step, refined
from controller.workbench.data.quality import good_rows
from controller.workbench.data.scan import Scan
from controller.workbench.data.selection import Selection


@dataclass(frozen=True)
class Series:
    times: Array  # seconds, rising
    values: Array  # NaN where the file says that there was no good reading
    sparse: bool = False  # from a column that is filled only now and then
    instant: Array | None = None  # an input's values at the times themselves, if it steps just after them
    blank: Array | None = None  # which gaps are empty cells

    def without_blanks(self) -> "Series":
        """As it reads if an empty cell means that nothing was stored."""
        if self.blank is None or not self.blank.any():
            return self
        instant = None if self.instant is None else self.instant[~self.blank]
        return Series(self.times[~self.blank], self.values[~self.blank], True, instant)


@dataclass(frozen=True)
class Readings:
    series: dict[str, Series]
    rows: Array  # the number of each data row
    row_times: Array


def collect(layout: Layout, names: Sequence[str], options: ReadOptions, notes: list[str]) -> Readings:
    if layout.variables[0].time is None and options.sample_time is None:
        raise InputError(
            "it has no time column; give --sample-time, the time between rows, "
            f"or --time-column, one of {quoted_list(filter(None, layout.headings))}"
        )
    if layout.untimed:
        notes.append(f"left out, with no usable time: {which_rows(list(layout.untimed))}")
    scan = Scan(layout, names, options, notes)
    selection = Selection(scan.keys, options.series, names, notes)
    if layout.long:
        return _by_tag(scan, layout.long[1], names, selection, options, notes)
    return _by_column(scan, layout, selection, options, notes)


def from_arrays(
    times: Array | None, columns: Mapping[str, Array], options: ReadOptions, notes: list[str]
) -> Readings:
    """As from a wide table whose rows count from 1, and in which NaN is an empty cell."""
    if times is None and options.sample_time is None:
        raise InputError("give the times, or the sample time")
    shapes = {each.shape for each in (*columns.values(), *(() if times is None else (times,)))}
    if not columns or len(shapes) > 1 or len(shape := shapes.pop()) != 1 or not shape[0]:
        raise InputError("the times and the variables must be lists of numbers, all of one length")
    rows = np.arange(1, shape[0] + 1)
    blank = {name: np.isnan(each) for name, each in columns.items()}
    values = {name: _screened(name, each, rows, rows > 0, notes) for name, each in columns.items()}
    times = _counted(rows, options, notes) if times is None else np.where(np.isfinite(times), times, np.nan)
    if np.isnan(times).all():
        raise InputError("none of the times is a number")
    if len(lost := rows[np.isnan(times)]):
        notes.append(f"left out, with no usable time: {which_rows(lost)}")
    times, series = _on_one_time(times, rows, values, blank, options, notes)
    return Readings(series, rows, times)


def _by_column(
    scan: Scan, layout: Layout, selection: Selection, options: ReadOptions, notes: list[str]
) -> Readings:
    values, blank = {}, {}
    series: dict[str, Series] = {}
    for name, variable in layout.wide.items():
        numbers, blank[name] = scan.values(name)
        values[name] = _screened(name, numbers, scan.rows, _good(scan, variable, options), notes)
        _note_spelling(name, layout.headings[variable.value], notes)

    all_times, filled = [], np.zeros(len(scan.rows), bool)
    for source in dict.fromkeys(variable.time for variable in layout.variables):
        own = {name: values.pop(name) for name, variable in layout.wide.items() if variable.time == source}
        times = np.arange(len(scan.rows), dtype=float) if source is None else scan.seconds(source)
        ours = _of_one_series(times, own, blank, selection)
        has_value = np.any([~np.isnan(each) for each in own.values()], axis=0)
        filled |= has_value
        times[~ours] = np.nan
        if source is None:
            times[ours] = _counted(scan.rows, options, notes)[: ours.sum()]
        else:
            _check_times(times, scan.rows, has_value, source.name, notes)
        times, found = _on_one_time(times, scan.rows, own, blank, options, notes)
        all_times.append(times)
        series |= found

    row_times = np.fmin.reduce(all_times)
    is_data = (filled | ~np.isnan(row_times)) & (scan.rows <= scan.rows[~np.isnan(row_times)][-1])
    return Readings({name: series[name] for name in layout.wide}, scan.rows[is_data], row_times[is_data])


def _of_one_series(
    times: Array, values: dict[str, Array], blank: dict[str, Array], selection: Selection
) -> Array:
    """Empties the cells of other series, and returns which rows are not theirs alone."""
    ours, theirs = np.zeros((2, len(times)), bool)
    for name, column in values.items():
        own = np.flatnonzero(~blank[name])
        kept = selection.kept(name, own, times[own], column[own])
        column[own[~kept]], blank[name][own[~kept]] = np.nan, True
        ours[own[kept]] = theirs[own[~kept]] = True
    return np.asarray(ours | ~theirs)


def _on_one_time(
    times: Array,
    rows: Array,
    values: dict[str, Array],
    blank: Mapping[str, Array],
    options: ReadOptions,
    notes: list[str],
) -> tuple[Array, dict[str, Series]]:
    """The time of each row, and the series of the columns that share it."""
    columns, inputs = list(values.values()), [each for name, each in values.items() if name in options.held]
    times = refined(times, rows, columns, notes)
    places = in_order(times, rows, columns, inputs, "", notes)
    ordered = times[places]
    return times, {
        name: _of_column(ordered, each[places], blank[name][places], name in options.held)
        for name, each in values.items()
    }


def _of_column(times: Array, values: Array, blank: Array, held: bool) -> Series:
    """Where most entries stand alone among blanks, a blank means "nothing new", not "bad"."""
    sparse = bool(2 * np.count_nonzero(~blank[:-1] & blank[1:]) >= np.count_nonzero(~blank[:-1]) > 0)
    if sparse:
        return replace(_series(times[~blank], values[~blank], held), sparse=True)
    series = _series(times, values, held)
    return replace(series, blank=~np.isin(series.times, times[~blank])) if blank.any() else series


def _series(times: Array, values: Array, held: bool) -> Series:
    """An input with two values at its first time steps at that instant, and so at any other such time."""
    instant = first_of_each(times, values) if held and opens_with_step(times, values) else None
    return Series(*last_of_each(times, values), instant=instant)


def _counted(rows: Array, options: ReadOptions, notes: list[str]) -> Array:
    assert options.sample_time is not None
    if len(after := rows[1:][np.diff(rows) > 1]):
        notes.append(
            f"with no time column, a blank row is not a sample; there is one above {which_rows(after)}"
        )
    return options.sample_time * np.arange(len(rows), dtype=float)


def _by_tag(
    scan: Scan,
    variable: Variable,
    names: Sequence[str],
    selection: Selection,
    options: ReadOptions,
    notes: list[str],
) -> Readings:
    assert variable.time is not None
    times, good = scan.seconds(variable.time), _good(scan, variable, options)
    tags, spellings = list(scan.tags.texts), _spellings(scan, names, times)
    wanted = np.isin(scan.tag_codes, np.concatenate(list(spellings.values())))
    _check_times(times[wanted], scan.rows[wanted], wanted[wanted], variable.time.name, notes)
    if others := [tags[code] for code in np.unique(scan.tag_codes[~wanted])]:
        notes.append(f"other tags, not used: {quoted_list(others, most=5)}")
    series = {}
    for name, codes in spellings.items():
        own = np.flatnonzero(np.isin(scan.tag_codes, codes))
        values = np.empty(len(own))
        for code in codes:
            values[scan.tag_codes[own] == code] = scan.values(tags[code])[0]
            _note_spelling(name, tags[code], notes)
        kept = selection.kept(name, own, times[own], values)
        times[own[~kept]], wanted[own[~kept]] = np.nan, False
        own, rows = own[kept], scan.rows[own[kept]]
        values = _screened(name, values[kept], rows, good[own], notes)
        # An input may be stored twice at each step, with the old value and the new.
        if name not in options.held or len(own) > 0.5 * np.bincount(scan.tag_codes[wanted]).max():
            times[own] = refined(times[own], rows, [values], notes)
        places = in_order(times[own], rows, [values], [values] * (name in options.held), f"{name}: ", notes)
        if not len(places):
            raise InputError(f"row {rows[0]}: {quoted(name)} has no readable time")
        series[name] = _series(times[own][places], values[places], name in options.held)
    is_data = wanted | ~np.isnan(times)
    return Readings(series, scan.rows[is_data], times[is_data])


def _spellings(scan: Scan, names: Sequence[str], times: Array) -> dict[str, list[int]]:
    """The tags of each name. Those that differ only in case are one, unless they share a time."""
    tags = list(scan.tags.texts)
    if not any(tags):
        raise InputError("its column of tags is empty")
    wanted = set(map(loosest, names))
    alike: dict[str, list[int]] = {}
    for code in sorted(range(len(tags)), key=lambda code: tags[code] not in names):
        if loosest(tags[code]) in wanted:
            alike.setdefault(folded(tags[code]), []).append(code)
    merged = {}
    for codes in alike.values():
        if len(codes) > 1 and tags[codes[1]] not in names:
            stamps = np.concatenate([np.unique(times[scan.tag_codes == code]) for code in codes])
            if len(np.unique(stamps)) == len(stamps):
                merged[codes[0]] = codes
                for code in codes[1:]:
                    tags[code] = ""
    return {name: merged.get(code, [code]) for name, code in locate(names, tags, "tag").items()}


def _good(scan: Scan, variable: Variable, options: ReadOptions) -> Array:
    if variable.quality is None:
        return np.ones(len(scan.rows), bool)
    return good_rows(scan.qualities[variable.quality], scan.rows, options.good_quality)


def _screened(name: str, values: Array, rows: Array, good: Array, notes: list[str]) -> Array:
    if np.isnan(values).all():
        raise InputError(f"{quoted(name)} holds no numbers, from row {rows[0]} on")
    if len(bad := rows[~good]):
        values[~good] = np.nan
        notes.append(f"{name}: the quality is not good in {which_rows(bad)}")
    if (stand_in := placeholders(values)).any():
        notes.append(
            f"{name}: {values[stand_in][0]:g} is taken for no reading in {which_rows(rows[stand_in])}"
        )
        values[stand_in] = np.nan
    if np.isnan(values).all():
        cure = "; --good-quality says which qualities are good" if len(bad) else ""
        raise InputError(f"{quoted(name)} has no good reading{cure}")
    return values


def _note_spelling(name: str, heading: str, notes: list[str]) -> None:
    if heading and heading.lstrip("'") != name.lstrip("'"):
        notes.append(f"{name} is read from {quoted(heading)}")


def _check_times(times: Array, rows: Array, filled: Array, name: str, notes: list[str]) -> None:
    lost = rows[filled & np.isnan(times)]
    if len(lost) > max(3, 0.5 * np.count_nonzero(filled)) or np.isnan(times).all():
        raise InputError(
            f"row {lost[0] if len(lost) else rows[0]}: {quoted(name)} holds no time here, nor in most "
            "rows; write it as in 2031-05-17 08:30:00, or give --time-column (none counts the rows)"
        )
    if len(lost):
        notes.append(f"left out, with no usable time in {quoted(name)}: {which_rows(lost)}")
