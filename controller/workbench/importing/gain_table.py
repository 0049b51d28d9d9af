"""A table of gains, lags and dead times: a row for each channel, or a matrix for each parameter."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from controller.settings.errors import InputError
from controller.settings.schema import SECONDS
from controller.workbench.data.names import folded
from controller.workbench.importing.cells import (
    Cell,
    Line,
    Numbers,
    check_headed,
    column_of,
    role_of,
    split_heading,
    with_units,
)
from controller.workbench.importing.options import ImportOptions, unit_named
from controller.workbench.importing.realisation import Transfer
from controller.workbench.importing.result import Imported

_TIMES = ("lag", "lead", "delay")
_PARAMETERS = ("gain", *_TIMES, "integrating", "unit")
_YES, _NO = (
    ("yes", "y", "true", "1", "x", "ja", "wahr", "oui", "vrai"),
    ("no", "n", "false", "0", "nein", "falsch", "non", "faux"),
)


@dataclass
class Parameters:
    """The cells of each channel with their headings, by output and input."""

    channels: dict[tuple[str, str], list[tuple[str, Cell]]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def in_rows(lines: Sequence[Line]) -> Parameters | None:
    tops = (
        at for at, line in enumerate(lines) if {"output", "input", "gain"} <= {role_of(c.text) for c in line}
    )
    if (top := next(tops, None)) is None:
        return None
    header, found = lines[top], Parameters()
    titles = [cell.text for cell in header]
    body = [line for line in lines[top + 1 :] if [cell.text for cell in line] != titles]
    check_headed(header, body)
    to, of = column_of(header, "output") or 0, column_of(header, "input") or 0
    if body and not body[0][to].text and not body[0][of].text and not any(c.is_number for c in body[0]):
        titles = [cell.text for cell in with_units(header, body.pop(0))]
    used = [at for at, cell in enumerate(header) if role_of(cell.text) in _PARAMETERS]
    for at, cell in enumerate(header):
        if cell.text and at not in (to, of, *used):
            has_numbers = any(line[at].is_number for line in body)
            (found.warnings if has_numbers else found.notes).append(f"the column {cell.text!r} is not used")
    output = ""
    for line in body:
        output = (
            output if output and not line[to].text else line[to].name("output")
        )  # as merged cells leave it
        if (key := (output, line[of].name("input"))) in found.channels:
            raise line[of].fault(f"{key[1]} to {output} is given twice; remove one")
        found.channels[key] = [(titles[at], line[at]) for at in used]
    return found


def in_matrices(sheets: Sequence[tuple[str, Sequence[Line]]], options: ImportOptions) -> Parameters | None:
    """Each matrix has its parameter's name in its corner, in the row above, or as the name of its sheet."""
    blocks: list[tuple[str, Line, list[Line]]] = []
    for title, lines in sheets:
        heading, header = title if role_of(title) in _PARAMETERS else "", None
        for line in lines:
            alone, named = not any(cell.text for cell in line[1:]), role_of(line[0].text) in _PARAMETERS
            if named and not any(cell.is_number for cell in line[1:]):
                heading, header = line[0].text, None
            if heading and header is None and not alone:
                blocks.append((heading, header := line, []))
            elif header is not None:
                blocks[-1][2].append(line)
    if not any(role_of(heading) == "gain" for heading, _, _ in blocks):
        return None
    found = Parameters()
    for heading, header, body in sorted(blocks, key=lambda block: role_of(block[0]) != "gain"):
        check_headed(header, body)
        across = [cell.name("input") for cell in header[1:] if cell.text]
        turned = bool({*across} & {*options.outputs} or {line[0].text for line in body} & {*options.inputs})
        seen = set()
        for line in body:
            for top, cell in zip(header[1:], line[1:], strict=True):
                if top.text:
                    row, column = line[0].name("row"), top.name("column")
                    if (key := (column, row) if turned else (row, column)) in seen:
                        raise cell.fault(f"{key[1]} to {key[0]} is given twice; remove one")
                    if role_of(heading) != "gain" and key not in found.channels:
                        raise cell.fault(f"the matrix of gains has no {key[1]} to {key[0]}; check the names")
                    seen.add(key)
                    found.channels.setdefault(key, []).append((heading, cell))
        if missing := [key for key in found.channels if key not in seen]:
            raise header[0].fault(f"the matrix {heading!r} lacks {missing[0][1]} to {missing[0][0]}")
    if not (options.inputs or options.outputs):
        found.notes.append("rows are read as outputs and columns as inputs; --inputs changes that")
    return found


def from_parameters(found: Parameters, numbers: Numbers, options: ImportOptions) -> Imported:
    result = Imported([], [], options.time_unit, notes=found.notes, warnings=found.warnings)
    for (output, source), entries in found.channels.items():
        given = {
            role: [(h, c) for h, c in entries if role_of(h) == role and not c.is_empty]
            for role in _PARAMETERS
        }
        for role in ("gain", "delay"):
            if len(given[role]) > 1:
                raise given[role][1][1].fault(f"is a second {role} for {source} to {output}; remove one")
        if not given["gain"]:
            if any(numbers.with_unit(cell)[0] for role in _TIMES for _, cell in given[role]):
                raise next(c for h, c in entries if role_of(h) == "gain").fault(
                    "the gain is missing; 0 is none"
                )
            continue
        if not (gain := numbers.plain(given["gain"][0][1])):
            continue
        own = next((unit_named(cell.text, cell.place) for _, cell in given["unit"]), None)
        times: dict[str, list[float]] = {role: [] for role in _TIMES}
        units = set()
        for role in _TIMES:
            for heading, cell in given[role]:
                value, written = numbers.with_unit(cell)
                if value < 0 and role != "lead":
                    raise cell.fault(f"a {role} cannot be negative; an inverse response has a negative lead")
                if value:
                    stated = unit_named(written or split_heading(heading)[1], cell.place) or own
                    if not (stated or options.time_unit):
                        raise cell.fault(f"{heading!r} has no unit; give --time-unit s, min or h")
                    units.add(unit := stated or options.unit(None))
                    result.time_unit = result.time_unit or unit
                    times[role].append(value * SECONDS[unit] / SECONDS[result.time_unit])
        num, den = np.array([gain]), np.ones(1)
        if output in options.integrating or any(_is_yes(cell) for _, cell in given["integrating"]):
            # Its gain is a rate, so it has a time unit too.
            per = own or options.time_unit or (units.pop() if len(units) == 1 else None)
            if per is None:
                raise given["gain"][0][1].fault(
                    "an integrator's gain is a rate; give its unit with --time-unit"
                )
            result.time_unit = result.time_unit or per
            den = np.array([SECONDS[per] / SECONDS[result.time_unit], 0.0])
        for lead in times["lead"]:
            num = np.convolve(num, [lead, 1.0])
        for lag in times["lag"]:
            den = np.convolve(den, [lag, 1.0])
        if len(num) > len(den):
            raise given["lead"][0][1].fault("there are more leads than lags; add a lag or remove a lead")
        result.add(output, source, Transfer(num, den, sum(times["delay"])))
    if not result.response:
        raise InputError("it has no gain other than 0")
    roles = {role_of(heading) for entries in found.channels.values() for heading, _ in entries}
    result.warnings += [f"it has no {role}s, so all are 0" for role in ("lag", "delay") if role not in roles]
    return result


def _is_yes(cell: Cell) -> bool:
    if folded(cell.text) not in (*_YES, *_NO):
        raise cell.fault(f"{cell.text!r} must be yes or no")
    return folded(cell.text) in _YES
