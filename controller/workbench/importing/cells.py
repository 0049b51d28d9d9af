"""The cells of a model's table: what a heading means, and which number a cell holds."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from unicodedata import normalize

from controller.settings.errors import InputError
from controller.settings.spreadsheet import from_cell
from controller.workbench.data.names import folded, split_unit
from controller.workbench.data.numbers import parse_number
from controller.workbench.data.sheet import Sheet
from controller.workbench.importing.options import unit_named

_MOST_CELLS = 5_000_000
_NOTHING = ("", "-", "\u2013", "\u2014")
_UNIT_LAST = re.compile(r"(.+?)[ _](?:in[ _])?(ms|s|sec|seconds|min|minutes|h|hr|hours|days)", re.IGNORECASE)
_HEADINGS = {
    "output": r"(cv|output|dependent|dep|controlled|ausgang|regelgro(ss)?e|sortie|salida)s?"
    r"(name|tag|variable)?",
    "input": r"(mv|dv|mv(or)?dv|input|independent|ind|manipulated|eingang|stellgro(ss)?e|entree|entrada)s?"
    r"(name|tag|variable)?",
    "gain": r"(steadystate|ss|process|static)?gains?|kp?|verstarkung|ganancia",
    "lag": r"((lag|timeconstant|tau|\u03c4|zeitkonstante|constantedet(emps|iempo))s?"
    r"|lagtime|taup)\d?"
    r"|tp?\d",
    "lead": r"(leads?|leadtime|vorhalt|tz)\d?",
    "delay": r"(dead|delay)times?|(time)?delays?|theta|\u03b8|td"
    r"|totzeit|retard|tempsmort|tiempomuerto|retardo",
    "integrating": r"integrat(ing|or)|ramp|integrierend",
    "unit": r"timeunits?|zeiteinheit",
    "time": r"t|time|zeit|temps|tiempo|seconds|minutes|hours",
    "sample": r"(sample|step|index|interval|coefficient|coef|schritt)(no|number|index)"
    r"|sample|step|index|n|i|schritt",
    "value": r"value|coef(f|ficient)?|(step)?response|wert|valeur|valor",
}


@dataclass(frozen=True)
class Cell:
    text: str
    row: int
    column: int  # from 0
    sheet: str | None = None

    @property
    def place(self) -> str:
        return f"sheet {self.sheet!r}, " * bool(self.sheet) + f"row {self.row}, column {self.column + 1}"

    @property
    def is_empty(self) -> bool:
        return self.text in _NOTHING

    @property
    def is_number(self) -> bool:
        return any(parse_number(self.text, mark) for mark in ("point", "comma"))

    def fault(self, text: str) -> InputError:
        return InputError(f"{self.place}: {text}")

    def name(self, what: str) -> str:
        if self.is_empty:
            raise self.fault(f"the name of the {what} is missing")
        return normalize("NFC", from_cell(self.text))


Line = list[Cell]


def lines_of(sheet: Sheet) -> list[Line]:
    """All of one width, without comments and without empty columns at either side."""
    rows, count = [], 0
    for number, cells in sheet.rows():
        if (count := count + len(cells)) > _MOST_CELLS:
            raise InputError(f"it has more than the limit of {_MOST_CELLS} cells")
        if not re.match(r"#(?![A-Z/0]+[!?A]$)|sep=", cells[0].strip()):  # #N/A and #REF! are no comments
            rows.append((number, [" ".join(cell.split()) for cell in cells]))
    used = sorted({column for _, cells in rows for column, cell in enumerate(cells) if cell})
    if len(used) * len(rows) > _MOST_CELLS:
        raise InputError(f"it has more than the limit of {_MOST_CELLS} cells")
    return [
        [Cell(cells[at] if at < len(cells) else "", number, at, sheet.name) for at in used]
        for number, cells in rows
    ]


def split_heading(heading: str) -> tuple[str, str]:
    """Takes "lag [min]" or "lag_min" apart."""
    match = _UNIT_LAST.fullmatch(heading[:100])
    return (match[1], match[2]) if match else split_unit(heading)


def with_units(header: Line, units: Line) -> Line:
    """The headings, with the units of time that the row below them gives."""
    joined = []
    for heading, cell in zip(header, units, strict=True):
        name, own = split_heading(heading.text)
        if role_of(name) in ("lag", "lead", "delay", "time") and not cell.is_empty:
            unit = unit_named(cell.text.strip("[]()"), cell.place)
            if unit_named(own, heading.place) not in (None, unit):
                raise cell.fault(f"{cell.text!r} contradicts the heading {heading.text!r}; remove one unit")
            heading = replace(heading, text=f"{name} [{unit}]")
        joined.append(heading)
    return joined


def role_of(heading: str) -> str | None:
    """A symbol after the word, as in "Gain K", is passed over."""
    words = re.findall(
        r"[^\W_]+", re.sub("[\u0300-\u036f]", "", normalize("NFD", folded(split_heading(heading)[0])))
    )
    roles = [
        next((role for role, pattern in _HEADINGS.items() if re.fullmatch(pattern, "".join(part))), None)
        for part in (words, words[:-1], words[-1:])
    ]
    return roles[0] or (roles[1] if roles[1] == roles[2] else None)


def column_of(header: Line, role: str) -> int | None:
    found = [at for at, cell in enumerate(header) if role_of(cell.text) == role]
    if len(found) > 1:
        raise header[found[1]].fault(f"{header[found[0]].text!r} already gives the {role}; remove one")
    return found[0] if found else None


def check_headed(header: Line, body: Sequence[Line]) -> None:
    """A decimal comma in a comma-separated file shifts the cells, and leaves the last with no heading."""
    for line in body:
        for heading, cell in zip(header, line, strict=True):
            if not heading.text and cell.is_number and cell is not line[0]:
                raise cell.fault(f"{cell.text!r} has no heading; add one, or look for a stray separator")


class Numbers:
    """Reads cells with the one decimal mark that the whole table shows."""

    def __init__(self, lines: Sequence[Line], separator: str | None, mark: str | None) -> None:
        self._separator, self._mark = separator, mark
        for cell in (cell for line in lines for cell in line if "," in cell.text or "." in cell.text):
            if self._mark:
                break
            fitting = [each for each in ("point", "comma") if parse_number(cell.text, each)]
            self._mark = fitting[0] if len(fitting) == 1 else None

    def with_unit(self, cell: Cell) -> tuple[float, str]:
        mark = self._mark or ("comma" if self._separator == ";" and "," in cell.text else "point")
        found, other = (
            parse_number(cell.text, each) for each in (mark, "comma" if mark == "point" else "point")
        )
        if found is None and other:
            raise cell.fault(f"{cell.text!r} does not have the decimal {mark} of the rest; write all one way")
        if found is None or not math.isfinite(found[0]) or cell.text.lower() in ("true", "false"):
            raise cell.fault(f"{cell.text!r} is not a number" if cell.text else "the number is missing")
        usual = (self._separator, "," in cell.text) in (
            (",", False),
            ("\t", False),
            (" ", False),
            (";", True),
        )
        if not self._mark and other not in (None, found) and not usual:
            raise cell.fault(f"{cell.text!r} may have decimals or thousands; give --decimal point or comma")
        return found

    def plain(self, cell: Cell) -> float:
        value, unit = self.with_unit(cell)
        if unit:
            raise cell.fault(f"{cell.text!r} is not a plain number; remove {unit!r}")
        return value
