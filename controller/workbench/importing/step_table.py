"""Where a table keeps the step-response coefficients of each channel."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product

from controller.workbench.importing.cells import Cell, Line, check_headed, column_of, role_of, with_units
from controller.workbench.importing.options import ImportOptions

_ARROW = re.compile(r"(?P<input>.+?) ?(?:->|=>|\u2192| to ) ?(?P<output>.+)")
_RATIO = re.compile(r"(?P<output>[^:/]+?) ?(?::|/| vs\.? ) ?(?P<input>[^:/]+)")
_NUMBERED = re.compile(r"[^\W\d]* ?(\d+)")
_TOP_ROWS = 50  # in which the headings are looked for


@dataclass
class Coefficients:
    clock: Cell | None  # the heading of the times or sample numbers
    values: list[Cell] = field(default_factory=list)
    times: list[Cell] = field(default_factory=list)


Responses = dict[tuple[str, str], Coefficients]  # by output and input


def find_responses(lines: Sequence[Line], options: ImportOptions) -> Responses | None:
    for at, header in enumerate(lines[:_TOP_ROWS]):
        roles, body = [role_of(cell.text) for cell in header], lines[at + 1 :]
        if not body:
            break
        if "output" in roles and "input" in roles:
            return _long(header, body) if "value" in roles else _in_rows(header, body)
        if {roles[0], role_of(body[0][0].text)} == {"output", "input"}:
            return _under_two_headings(header, body)
        if {"time", "sample"} & {*roles} and len(body) > 1 and _is_units(body[0], body[1]):
            header, body = with_units(header, body[0]), body[1:]
        if any(cell.is_number for cell in body[0]) and (found := _in_columns(header, body, options)):
            return found
    return None


def _is_units(line: Line, below: Line) -> bool:
    is_text = not any(cell.is_number or role_of(cell.text) == "sample" for cell in line)
    is_heading = any(
        role_of(cell.text) == "time" and not re.fullmatch("seconds|minutes|hours", cell.text) for cell in line
    )
    return is_text and not is_heading and any(cell.is_number for cell in below)


def _clock(header: Line) -> int | None:
    time = column_of(header, "time")
    return column_of(header, "sample") if time is None else time


def _add(found: Responses, key: tuple[str, str], series: Coefficients, cell: Cell) -> None:
    if found.setdefault(key, series) is not series:
        raise cell.fault(f"{key[1]} to {key[0]} is given twice; remove one")


def _long(header: Line, body: Sequence[Line]) -> Responses:
    check_headed(header, body)
    to, of, value = (column_of(header, role) or 0 for role in ("output", "input", "value"))
    found: Responses = {}
    clock = _clock(header)
    for line in body:
        key = line[to].name("output"), line[of].name("input")
        series = found.setdefault(key, Coefficients(None if clock is None else header[clock]))
        series.values.append(line[value])
        series.times += [] if clock is None else [line[clock]]
    return found


def _in_rows(header: Line, body: Sequence[Line]) -> Responses | None:
    numbered = {at: match[1] for at, cell in enumerate(header) if (match := _NUMBERED.fullmatch(cell.text))}
    if len(numbered) < 3:
        return None
    check_headed(header, body)
    to, of = column_of(header, "output") or 0, column_of(header, "input") or 0
    counts = [
        Cell(text, header[at].row, header[at].column, header[at].sheet) for at, text in numbered.items()
    ]
    found: Responses = {}
    for line in body:
        series = Coefficients(None, [line[at] for at in numbered], counts)
        _add(found, (line[to].name("output"), line[of].name("input")), series, line[of])
    return found


def _under_two_headings(header: Line, rest: Sequence[Line]) -> Responses:
    """The first column says which row has the outputs, and then holds times or sample numbers."""
    names, body, clock = {role_of(line[0].text): line for line in (header, rest[0])}, rest[1:], None
    if body and role_of(body[0][0].text) in ("time", "sample"):
        clock, body = body[0][0], body[1:]
    times = [line[0] for line in body] if any(line[0].text for line in body) else []
    found: Responses = {}
    last = {"output": "", "input": ""}
    for at in range(1, len(header)):
        for side in last:  # a merged cell has its text in the first column only
            last[side] = last[side] if last[side] and not names[side][at].text else names[side][at].name(side)
        _add(
            found,
            (last["output"], last["input"]),
            Coefficients(clock, [line[at] for line in body], times),
            header[at],
        )
    return found


def _in_columns(header: Line, body: Sequence[Line], options: ImportOptions) -> Responses | None:
    clock = _clock(header)
    columns = [
        at for at, cell in enumerate(header) if cell.text and role_of(cell.text) not in ("time", "sample")
    ]
    matches = [_ARROW.fullmatch(header[at].text) or _RATIO.fullmatch(header[at].text) for at in columns]
    keys = [(match["output"], match["input"]) for match in matches if match]
    if keys and len(keys) < len(columns):
        raise header[columns[matches.index(None)]].fault(
            "name the channel as OUTPUT:INPUT or INPUT -> OUTPUT"
        )
    if not keys:
        if not columns or len(columns) != len(options.inputs) * len(options.outputs):
            return None
        if any(header[at].is_number for at in columns):
            return None
        titles = [header[at].text for at in columns]
        cvs, sources = (titles if {*titles} == {*own} else own for own in (options.outputs, options.inputs))
        keys = list(product(cvs, sources))
    check_headed(header, body)
    times = [] if clock is None else [line[clock] for line in body]
    found: Responses = {}
    for key, at in zip(keys, columns, strict=True):
        series = Coefficients(None if clock is None else header[clock], [line[at] for line in body], times)
        _add(found, key, series, header[at])
    return found
