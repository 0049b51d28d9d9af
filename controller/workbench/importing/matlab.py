"""A linear system from the plain arrays of a MATLAB file."""

import math
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import MatlabObject, MatlabOpaque
from scipy.sparse import issparse

from controller.core.arrays import Array
from controller.settings.errors import InputError
from controller.settings.schema import SECONDS
from controller.workbench.importing.options import ImportOptions, unit_named
from controller.workbench.importing.realisation import Matrices
from controller.workbench.importing.result import Imported
from controller.workbench.importing.systems import Fractions, System, convert

Fields = dict[str, Any]

_SYNONYMS = {
    "num": "numerator",
    "den": "denominator",
    "ts": "dt sampletime",
    "iodelay": "iodelays iodelaymatrix delay delays deadtime deadtimes theta td",
    "inputdelay": "inputdelays",
    "outputdelay": "outputdelays",
    "inputname": "inputnames inputs",
    "outputname": "outputnames outputs",
}
_KEYS = {word: key for key, words in _SYNONYMS.items() for word in words.split()}
_DELAYS = ("iodelay", "inputdelay", "outputdelay")
_RECIPE = (
    "in MATLAB, run: [num, den, Ts] = tfdata(sys); IODelay = totaldelay(tf(sys)); InputName = sys.InputName; "
    "OutputName = sys.OutputName; TimeUnit = sys.TimeUnit; "
    "save('model.mat', 'num', 'den', 'Ts', 'IODelay', 'InputName', 'OutputName', 'TimeUnit', '-v7')"
)


def read_matlab(path: Path, options: ImportOptions) -> Imported:
    fields = _system_fields(_variables(path), options.variable)
    dynamics = _matrices(fields) if "a" in fields and "num" not in fields else _fractions(fields)
    stated = unit_named("".join(_texts(fields, "timeunit")), "TimeUnit")
    ts = (
        _numbers(fields["ts"], "Ts").ravel()
        if "ts" in fields
        else np.array([-1.0 if options.sample_time else 0])
    )
    if len(ts) != 1 or not math.isfinite(period := float(ts[0])):
        raise InputError("Ts must be one number: the sample time, or 0 for a continuous system")
    if period < 0:
        if not options.sample_time:
            raise InputError(
                "the system is discrete, but Ts does not give its sample time; give --sample-time"
            )
        unit = stated or options.time_unit or "s"  # nothing in the file is in any unit
        period = options.sample_time / SECONDS[unit]
    else:
        unit = options.unit(stated)
        if options.sample_time and not math.isclose(
            options.sample_time, period * SECONDS[unit], rel_tol=1e-6
        ):
            raise InputError(f"Ts is {period:g} {unit}, which --sample-time contradicts; leave it out")
    system = System(dynamics, period)
    rows, columns = system.shape
    inputs = _names(options.inputs, _texts(fields, "inputname"), columns, "inputs")
    outputs = _names(options.outputs, _texts(fields, "outputname"), rows, "outputs")
    result, delays = Imported(inputs, outputs, unit), _delays(fields, rows, columns)
    if period:
        counted = ", with dead times in samples" * bool(delays.any())
        result.notes.append(f"discrete at {period:g} {unit}{counted}; converted, so it suits any sample time")
    elif "ts" not in fields:
        result.notes.append(
            "there is no Ts, so it is read as continuous; if it is discrete, give --sample-time"
        )
    convert(system, delays * (period or 1), result)
    return result


def _variables(path: Path) -> Fields:
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the names of objects, which are refused below
        if file.read(10).startswith((b"MATLAB 7.3", b"\x89HDF", b"# Created")):
            raise InputError(
                "this is a v7.3 (HDF5) or Octave text file; load it, and save it again with "
                "save('model.mat', '-v7')"
            )
        try:
            file.seek(0)
            return {name: value for name, value in loadmat(file).items() if not name.startswith("__")}
        except Exception as error:  # scipy passes on whatever its unpacking raises
            raise InputError(f"is damaged or not a MATLAB file ({error}); save it again with -v7") from None


def _groups(fields: Fields, name: str = "") -> Iterator[tuple[str, Fields]]:
    """The file's own variables, and the fields of each struct in it."""
    yield name, fields
    for key, value in fields.items():
        if type(value) is np.ndarray and value.dtype.names:
            for index, entry in enumerate(value.ravel("F"), 1):
                inner = f"{name}.{key}".lstrip(".") + f"({index})" * (value.size > 1)
                yield from _groups({each: entry[each] for each in value.dtype.names}, inner)


def _key(name: str) -> str:
    word = name.lower().replace("_", "")
    return _KEYS.get(word, word)


def _system_fields(variables: Fields, wanted: str | None) -> Fields:
    groups = dict(_groups(variables))
    found = [
        name
        for name, group in groups.items()
        if {"a", "b", "c"} <= set(map(_key, group)) or {"num", "den"} <= set(map(_key, group))
    ]
    if not found:
        if any(isinstance(each, MatlabOpaque | MatlabObject) for g in groups.values() for each in g.values()):
            raise InputError(
                f"it holds an object such as ss, tf or zpk, which only MATLAB can read; {_RECIPE}"
            )
        raise InputError(f"it needs A, B and C, or num and den, but has {', '.join(variables) or 'nothing'}")
    if wanted is None and len(found) == 1:
        wanted = found[0]
    if (wanted := "" if wanted == "." else wanted) not in found:
        choices = ", ".join(name or ". (its own variables)" for name in found)
        raise InputError(f"choose a system with --variable; it has {choices}")
    fields: Fields = {}
    # Ts, names or dead times may have been saved beside the struct.
    outer = (
        {}
        if "" in found
        else {k: v for k, v in variables.items() if _key(k) not in ("a", "b", "c", "d", "e")}
    )
    for group in (outer, groups[str(wanted)]):
        given = {name: value for name, value in group.items() if math.prod(np.shape(value))}
        for name, value in given.items():
            twins = [other for other in given if _key(other) == _key(name)]
            if len(twins) > 1 and _key(name) in ("a", "b", "c", "d", *_SYNONYMS):
                raise InputError(f"{' and '.join(twins)} mean the same; save only one of them")
            if (
                re.search("delay|dead", _key(name))
                and _key(name) not in _DELAYS
                and value.dtype.kind in "fiuO"
            ):
                raise InputError(
                    f"{name} may hold dead times, but only IODelay, InputDelay and OutputDelay "
                    f"are read; {_RECIPE}"
                )
            fields[_key(name)] = value
    return fields


def _numbers(value: Any, name: str) -> Array:
    array = np.asarray(value.toarray() if issparse(value) else value)
    if array.dtype.kind not in "fiub" or array.ndim > 2:
        raise InputError(f"{name} must be a matrix of real numbers")
    return np.atleast_2d(array).astype(float)


def _matrices(fields: Fields) -> Matrices:
    a, b, c = (_numbers(fields.get(key), key.upper()) for key in "abc")
    d = _numbers(fields.get("d", 0), "D")
    d = d if d.any() else np.zeros((len(c), b.shape[1]))
    wanted = {
        "A": (len(a), len(a)),
        "B": (len(a), b.shape[1]),
        "C": (len(c), len(a)),
        "D": (len(c), b.shape[1]),
    }
    for (name, shape), matrix in zip(wanted.items(), (a, b, c, d), strict=True):
        if matrix.shape != shape:
            raise InputError(
                f"{name} is {len(matrix)} by {matrix.shape[1]}, but must be {shape[0]} by {shape[1]}"
            )
    if "e" in fields and not np.array_equal(_numbers(fields["e"], "E"), np.eye(len(a))):
        raise InputError(
            "E makes it a descriptor system; save the matrices that ssdata(sys) gives, without E"
        )
    return Matrices(a, b, c, d)


def _fractions(fields: Fields) -> Fractions:
    num, den = (_polynomials(fields.get(key), key) for key in ("num", "den"))
    if den.size > 1 and den.shape != num.shape:
        raise InputError("num and den must be cell arrays of one size, outputs by inputs")
    ascending = "".join(_texts(fields, "variable")).endswith("^-1")

    def pair(top: Array, bottom: Array) -> tuple[Array, Array]:
        more = (len(top) - len(bottom)) * ascending
        return np.pad(top, (0, max(-more, 0))), np.pad(bottom, (0, max(more, 0)))

    return [list(map(pair, *rows)) for rows in zip(num, np.broadcast_to(den, num.shape), strict=True)]


def _polynomials(value: Any, name: str) -> Array:
    """As a cell array. A plain matrix has a row for each output, as ss2tf gives it."""
    if isinstance(value, np.ndarray) and value.dtype == object and value.ndim == 2:
        cells = np.empty(value.shape, object)
        for row, column in np.ndindex(value.shape):
            cells[row, column] = _numbers(value[row, column], f"{name}{{{row + 1},{column + 1}}}").ravel()
        return cells
    matrix = _numbers(value, name)
    if matrix.shape[1] == 1 < len(matrix):
        raise InputError(f"{name} is a column; give a row of coefficients, or a cell array of rows")
    cells = np.empty((len(matrix), 1), object)
    for row, coefficients in enumerate(matrix):
        cells[row, 0] = coefficients
    return cells


def _delays(fields: Fields, rows: int, columns: int) -> Array:
    total = np.zeros((rows, columns))
    shapes = {"IODelay": (rows, columns), "InputDelay": (1, columns), "OutputDelay": (rows, 1)}
    for name, shape in shapes.items():
        given = _numbers(fields.get(name.lower(), 0), name)
        if given.size > 1 and given.shape != shape:
            if 1 not in shape or given.shape != shape[::-1]:
                raise InputError(
                    f"{name} is {len(given)} by {given.shape[1]}, but must be {shape[0]} by {shape[1]}"
                )
            given = given.T
        total += given
    return total


def _texts(fields: Fields, key: str) -> list[str]:
    texts = [np.ravel(each) for each in np.ravel(fields.get(key, []))]
    return [str(each[0]).strip() if len(each) and each.dtype.kind == "U" else "" for each in texts]


def _names(given: Sequence[str], stored: list[str], count: int, side: str) -> list[str]:
    if given and set(given) == set(stored) and list(given) != stored:
        raise InputError(f"its {side} are {', '.join(stored)}, in that order; leave out --{side}")
    if not given and not (stored and all(stored)):
        raise InputError(f"it has no names for its {count} {side}; give them in order with --{side}")
    return list(given or stored)
