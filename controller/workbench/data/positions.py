"""Tables whose columns are asked for by position, as they must be where no row names them."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from controller.settings.errors import InputError
from controller.workbench.data.headings import as_headings, is_data
from controller.workbench.data.numbers import mark_shown_by, means_no_value, parse_number
from controller.workbench.data.options import ReadOptions
from controller.workbench.data.sheet import SAMPLE_ROWS, Row, Sheet
from controller.workbench.data.spacing import is_periodic
from controller.workbench.data.time_headings import TimeSource


def are_positions(names: Sequence[str]) -> bool:
    return all(re.fullmatch(r"[1-9][0-9]{0,3}", name) for name in names)


def numbered_table(sheet: Sheet, names: Sequence[str]) -> tuple[float, list[str], list[Row]] | None:
    """The share of the cells that are data, the headings, and the rows below; None if the names are headings.

    Columns that the file does not name are headed by their positions.
    """
    last = max(map(int, names))
    first = next((at for at, (_, cells) in enumerate(sheet.head) if _is_readings(cells, last)), None)
    if first is None or _counts_columns(sheet.head[first][1]):
        return None
    above = [as_headings(cells, sheet.separator) for _, cells in sheet.head[:first]]
    body = sheet.head[first:]
    width = max(len(as_headings(cells, None)) for _, cells in body[:SAMPLE_ROWS] if _is_readings(cells, last))
    if any(set(names) <= set(cells) and len(cells) >= width for cells in above):
        return None
    filled = [cell for _, cells in body[:SAMPLE_ROWS] for cell in cells if cell]
    # Split at its commas, "44,7 180,1" has "7 180" in the middle.
    torn = sum(bool(re.fullmatch(r"\d+ \d+", cell)) for cell in filled) if sheet.separator == "," else 0
    share = (sum(map(is_data, filled)) - torn) / len(filled)
    titles = len(above) if sheet.separator != " " else 0
    for at, cells in enumerate(above):
        if len(cells) == width and (titles or at == len(above) - 1):
            return share, cells, sheet.head[at + 1 :]
    return share, [str(at + 1) for at in range(width)], body


def _is_readings(cells: list[str], last: int) -> bool:
    filled = [cell for cell in cells if cell]
    if len(cells) < last or cells[0].startswith(("#", "%", "//")) or not is_data(cells[last - 1]):
        return False
    if not (is_data(filled[0]) or means_no_value(filled[0])):
        return False
    return 2 * sum(map(is_data, filled)) > len(filled)


def _counts_columns(cells: list[str]) -> bool:
    """Whether this is the 0, 1, 2 with which a data frame heads columns that have no names."""
    filled = [cell for cell in cells if cell]
    return any(filled == [str(start + at) for at in range(len(filled))] for start in (0, 1))


def rising_column(
    below: Sequence[Sequence[str]], taken: Collection[int], options: ReadOptions
) -> TimeSource | None:
    """With no heading to say so, the time is the one column of numbers that moves on evenly."""
    steps = {
        at: step for at, cells in enumerate(below) if at not in taken and (step := _step(cells, options))
    }
    steps = {at: step for at, step in steps.items() if step != 1} or steps  # the others count rows
    if not steps:
        return None
    (at, step), *others = steps.items()
    if others:
        raise InputError(
            f"column {at + 1} and column {others[0][0] + 1} could each be the time; give --time-column"
        )
    if options.sample_time and not options.time_unit and not np.isclose(step, options.sample_time):
        if step == 1:
            return None
        raise InputError(
            f"column {at + 1} rises by {step:g} a row, which is not the --sample-time; give "
            f"--time-column {at + 1} to resample, or --time-column none to count the rows"
        )
    return TimeSource((at,), f"column {at + 1}", numeric=True)


def _step(cells: Sequence[str], options: ReadOptions) -> float:
    mark = options.decimal or mark_shown_by(cells) or ("comma" if "," in "".join(cells) else "point")
    steps = np.diff([number[0] for cell in cells if (number := parse_number(cell, mark))])
    if len(steps) < 2 or not np.median(steps) or not is_periodic(steps):
        return 0.0
    return abs(float(np.median(steps)))
