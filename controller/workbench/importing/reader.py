"""From a file of any kind that `zonempc import` reads to a sub-model."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from controller.settings.errors import InputError
from controller.settings.limits import MODEL_MEGABYTES
from controller.workbench.data import ReadOptions
from controller.workbench.data.names import squeezed
from controller.workbench.data.reader import open_sheets
from controller.workbench.data.sheet import Sheet
from controller.workbench.importing.cells import Cell, Numbers, lines_of
from controller.workbench.importing.gain_table import Parameters, from_parameters, in_matrices, in_rows
from controller.workbench.importing.matlab import read_matlab
from controller.workbench.importing.options import ImportOptions
from controller.workbench.importing.result import Imported
from controller.workbench.importing.step_responses import from_responses
from controller.workbench.importing.step_table import find_responses

_NO_TABLE = (
    "found no model in it. A table of gains has the headings output, input, gain, lag and delay, or a matrix "
    "under each of the last three. Step responses have a column each, headed OUTPUT:INPUT, "
    "or the headings output, input, time and value"
)


def read_model(path: Path, options: ImportOptions) -> Imported:
    """Raises InputError, with the row and column where there are any."""
    try:
        if path.stat().st_size > MODEL_MEGABYTES * 1_000_000:
            raise InputError(f"is larger than the limit of {MODEL_MEGABYTES} MB")
        with path.open("rb") as file:
            is_matlab = file.read(7) == b"MATLAB " and b"MAT-file" in file.read(20)
        if is_matlab or path.suffix.lower() == ".mat":
            if options.integrating or options.settling:
                raise InputError("its poles say what integrates; leave out --integrating and --settling")
            return read_matlab(path, options)
        reading = ReadOptions(encoding=options.encoding, sheet=options.sheet)
        with open_sheets(path, [*options.inputs, *options.outputs], reading) as sheets:
            # A workbook's sheets go together; a text file's are the ways in which it may be split.
            for group in [sheets] if sheets and sheets[0].name else [[sheet] for sheet in sheets]:
                if result := _from_sheets(group, options):
                    return result
        raise InputError(_NO_TABLE)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None


def _from_sheets(sheets: Sequence[Sheet], options: ImportOptions) -> Imported | None:
    tables = [(sheet.name or "", lines_of(sheet)) for sheet in sheets]
    found = [(name, lines, own) for name, lines in tables if (own := in_rows(lines))]
    matrices = None if found else in_matrices(tables, options)
    candidates: Sequence[tuple[str, list[list[Cell]], Any]] = (
        found
        or ([("", [line for _, lines in tables for line in lines], matrices)] if matrices else [])
        or [(name, lines, steps) for name, lines in tables if (steps := find_responses(lines, options))]
    )
    if not candidates:
        return None
    if len(candidates) > 1:
        names = ", ".join(repr(name) for name, _, _ in candidates)
        raise InputError(f"the sheets {names} could each hold the model; choose one with --sheet")
    name, lines, table = candidates[0]
    keys = list(table.channels if isinstance(table, Parameters) else table)
    outputs = _ordered((key[0] for key in keys), options.outputs, "--outputs")
    inputs = _ordered((key[1] for key in keys), options.inputs, "--inputs")
    for output in (*options.integrating, *options.settling):
        if output not in outputs or (output in options.integrating and output in options.settling):
            raise InputError(
                f"{output!r} must be one of {', '.join(outputs)}, and either integrate or settle"
            )
    numbers = Numbers(lines, sheets[0].separator, options.decimal)
    if isinstance(table, Parameters):
        result = from_parameters(table, numbers, options)
    else:
        result = from_responses(table, numbers, options)
    result.inputs, result.outputs = inputs, outputs
    result.warnings += [*_twins(inputs), *_twins(outputs)]
    if (
        sheets[0].notes
        and not (options.inputs and options.outputs)
        and not "".join(inputs + outputs).isascii()
    ):
        result.warnings.append("the file is not UTF-8; if the names look wrong, give --encoding")
    result.notes += [*sheets[0].notes, *[f"read from the sheet {name!r}"] * (bool(name) and len(sheets) > 1)]
    return result


def _twins(names: Sequence[str]) -> Iterator[str]:
    first: dict[str, str] = {}
    for name in names:
        if (other := first.setdefault(squeezed(name).rstrip("."), name)) != name:
            yield f"{other!r} and {name!r} are read as two variables; if they are one, spell them alike"


def _ordered(found: Iterable[str], given: Sequence[str], flag: str) -> list[str]:
    names = list(dict.fromkeys(found))
    if given and sorted(given) != sorted(names):
        raise InputError(f"{flag} must name {', '.join(names)}, as the table does, or be left out")
    return list(given or names)
